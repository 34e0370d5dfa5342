//! CUBIC (RFC 9438). Windows here are in bytes, as fractions of a byte matter to their growth.

use super::hystart::HyStart;
use super::reno::may_grow;
use super::{Ack, Congestion, Controller, Signal, Start};
use crate::units::Time;

/// Segments per second cubed.
const C: f64 = 0.4;
const BETA: f64 = 0.7;
/// The additive increase at which this β is as fast as Reno.
const ALPHA: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);

#[derive(Debug)]
pub(super) struct Cubic {
    curve: Curve,
    /// RFC 9438 §4.9.2
    before_congestion: Curve,
    initial_window: f64,
    hystart: HyStart,
    last_ack: Time,
}

#[derive(Clone, Copy, Debug, Default)]
struct Curve {
    window: f64,
    threshold: Option<f64>,
    /// W_max: the plateau of the curve.
    plateau: Option<f64>,
    /// cwnd_prior
    window_at_congestion: f64,
    epoch: Option<Epoch>,
}

/// One stretch of congestion avoidance.
#[derive(Clone, Copy, Debug)]
struct Epoch {
    began: Time,
    /// K
    seconds_to_plateau: f64,
    /// W_est: what Reno's window would be.
    reno_window: f64,
}

impl Cubic {
    pub fn new(start: &Start) -> Self {
        let window = start.window.unwrap_or(10 * start.mss) as f64;
        let curve = Curve { window, ..Curve::default() };
        Self {
            curve,
            before_congestion: curve,
            initial_window: window,
            hystart: HyStart::default(),
            last_ack: start.now,
        }
    }

    fn slow_start(&mut self, ack: &Ack, may_grow: bool) {
        let curve = &mut self.curve;
        // HyStart++ is for the first slow start; later ones have a threshold to stop at.
        let growth = if curve.threshold.is_none() { self.hystart.growth(ack) } else { Some(ack.acked) };
        match growth {
            Some(_) if !may_grow => {}
            Some(bytes) => {
                curve.window = (curve.window + bytes as f64).min(curve.threshold.unwrap_or(f64::MAX))
            }
            None => (curve.threshold, curve.window_at_congestion) = (Some(curve.window), curve.window),
        }
    }
}

impl Curve {
    /// RFC 9438 §4.2 to §4.5
    fn avoid_congestion(&mut self, ack: &Ack) {
        let (window, mss, acked) = (self.window, ack.mss as f64, ack.acked as f64);
        let plateau = *self.plateau.get_or_insert(window);
        let epoch = self.epoch.get_or_insert_with(|| Epoch {
            began: ack.now,
            seconds_to_plateau: libm::cbrt((plateau - window) / mss / C),
            reno_window: window,
        });
        let alpha = if epoch.reno_window >= self.window_at_congestion { 1.0 } else { ALPHA };
        epoch.reno_window += alpha * mss * acked / window;

        let cubic = |seconds: f64| {
            let from_plateau = seconds - epoch.seconds_to_plateau;
            plateau + C * mss * from_plateau * from_plateau * from_plateau
        };
        let elapsed = (ack.now - epoch.began).as_secs_f64();
        if cubic(elapsed) < epoch.reno_window {
            self.window = window.max(epoch.reno_window);
        } else {
            let target = cubic(elapsed + ack.smoothed_rtt.as_secs_f64()).clamp(window, 1.5 * window);
            self.window += (target - window) * (acked / window).min(1.0);
        }
    }
}

impl Controller for Cubic {
    fn on_ack(&mut self, ack: &Ack) {
        let since_last = ack.now - std::mem::replace(&mut self.last_ack, ack.now);
        if ack.recovering {
            return;
        }
        let slow_start = self.curve.threshold.is_none_or(|threshold| self.curve.window < threshold);
        let may_grow = may_grow(ack, self.window(), slow_start);
        if slow_start {
            self.slow_start(ack, may_grow);
        } else if may_grow {
            self.curve.avoid_congestion(ack);
        } else if let Some(epoch) = &mut self.curve.epoch {
            // RFC 9438 §5.8: the curve's clock stops while the window is not in use.
            epoch.began += since_last;
        }
    }

    /// RFC 9438 §4.6 to §4.8
    fn on_congestion(&mut self, congestion: &Congestion) {
        let (curve, mss) = (&mut self.curve, congestion.mss as f64);
        if !congestion.repeated {
            self.before_congestion = *curve;
            // Fast convergence: a plateau that keeps falling means a new flow needs room.
            let falling = curve.plateau.is_some_and(|plateau| curve.window < plateau);
            curve.plateau = Some(curve.window * if falling { (1.0 + BETA) / 2.0 } else { 1.0 });
            curve.window_at_congestion = curve.window;
            curve.window = (curve.window * BETA).max(2.0 * mss);
            curve.threshold = Some(curve.window);
        }
        curve.epoch = None;
        if congestion.signal == Signal::Timeout {
            (curve.window, curve.plateau) = (mss, None);
        }
    }

    fn on_undo(&mut self) {
        if self.curve.window < self.before_congestion.window {
            self.curve = self.before_congestion;
        }
    }

    fn on_resume(&mut self, now: Time, stale: bool) {
        let idle = now - std::mem::replace(&mut self.last_ack, now);
        if stale {
            (self.curve.window, self.curve.epoch) = (self.curve.window.min(self.initial_window), None);
        } else if let Some(epoch) = &mut self.curve.epoch {
            epoch.began += idle;
        }
    }

    fn window(&self) -> u64 {
        self.curve.window as u64
    }

    fn threshold(&self) -> Option<u64> {
        self.curve.threshold.map(|threshold| threshold as u64)
    }
}
