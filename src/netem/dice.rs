//! Every random choice of a link.
//!
//! Each impairment has a stream of its own and draws for every packet, whatever becomes of it. So adding an
//! impairment leaves what the others do to the nth packet unchanged.

use std::f64::consts::{SQRT_2, TAU};
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use super::settings::{Chance, Delay, Distribution, Loss, Settings};

/// netem's tables stop at four standard deviations.
const CLIP: f64 = 4.0;

#[derive(Debug)]
pub(super) struct Stream {
    generator: Xoshiro256PlusPlus,
    previous: Option<f64>,
}

impl Stream {
    pub fn new(seed: u64, name: (u8, u8)) -> Self {
        let key = siphasher::sip::SipHasher24::new_with_keys(seed, 0).hash(&[name.0, name.1]);
        Self { generator: Xoshiro256PlusPlus::seed_from_u64(key), previous: None }
    }

    /// From 0 up to, but not including, 1.
    #[inline]
    fn uniform(&mut self) -> f64 {
        (self.generator.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Repeats the last value with probability `correlation`. That makes it the correlation of neighbours,
    /// and leaves the distribution alone.
    #[inline]
    fn correlated(&mut self, correlation: f64, draw: impl FnOnce(&mut Self) -> f64) -> f64 {
        let kept = self.previous.filter(|_| correlation > 0.0 && self.uniform() < correlation);
        let value = kept.unwrap_or_else(|| draw(self));
        self.previous = Some(value);
        value
    }

    #[inline(always)]
    pub fn happens(&mut self, chance: &Option<Chance>) -> bool {
        chance.is_some_and(|chance| self.correlated(chance.correlation, Self::uniform) < chance.share)
    }

    /// A deviation, in jitters.
    fn deviation(&mut self, distribution: Distribution) -> f64 {
        let pareto = |tail: f64| ((1.0 / libm::cbrt(tail) - 1.5) * 4.0 / 3.0).min(CLIP);
        // Box and Muller's method. libm gives the same bits on every machine.
        let mut normal = || (-2.0 * libm::log(1.0 - self.uniform())).sqrt() * libm::cos(TAU * self.uniform());
        match distribution {
            Distribution::Normal => normal().clamp(-CLIP, CLIP),
            Distribution::ParetoNormal => {
                // The two are mixed at the same quantile.
                let normal = normal();
                0.25 * normal.clamp(-CLIP, CLIP) + 0.75 * pareto(libm::erfc(normal / SQRT_2) / 2.0)
            }
            Distribution::Pareto => pareto(1.0 - self.uniform()),
            Distribution::Uniform => 2.0 * self.uniform() - 1.0,
        }
    }

    /// `mean` give or take `jitter`, but not below zero.
    #[inline(always)]
    pub fn time(&mut self, delay: &Delay, distribution: Distribution) -> Duration {
        if delay.jitter.is_zero() { delay.mean } else { self.jittered(delay, distribution) }
    }

    fn jittered(&mut self, delay: &Delay, distribution: Distribution) -> Duration {
        let deviation = self.correlated(delay.correlation, |stream| stream.deviation(distribution));
        Duration::from_nanos(
            (delay.mean.as_nanos() as f64 + deviation * delay.jitter.as_nanos() as f64) as u64,
        )
    }
}

/// The states of both loss models, numbered as in the four-state one.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Weather {
    Good,
    GoodInBurst,
    Bad,
    IsolatedLoss,
}

/// What chance has in store for one packet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Roll {
    pub lost: bool,
    /// How far through the packet a bit is flipped, from 0 to 1.
    pub corrupt_at: Option<f64>,
    pub delay: Duration,
    pub reorder: bool,
}

#[derive(Debug)]
pub(super) struct Dice {
    loss: Stream,
    weather: Weather,
    corrupt: Stream,
    delay: Stream,
    reorder: Stream,
}

impl Dice {
    /// Uses the four streams from `first` on.
    pub fn new(seed: u64, direction: u8, first: u8) -> Self {
        let [loss, corrupt, delay, reorder] =
            [0, 1, 2, 3].map(|index| Stream::new(seed, (direction, first + index)));
        Self { loss, weather: Weather::Good, corrupt, delay, reorder }
    }

    #[inline(always)]
    pub fn roll(&mut self, settings: &Settings) -> Roll {
        let delay = |delay| self.delay.time(delay, settings.distribution.unwrap_or_default());
        Roll {
            delay: settings.delay.as_ref().map(delay).unwrap_or_default(),
            lost: settings.loss.as_ref().is_some_and(|loss| self.is_lost(loss)),
            corrupt_at: self.corrupt.happens(&settings.corrupt).then(|| self.corrupt.uniform()),
            reorder: self.reorder.happens(&settings.reorder),
        }
    }

    fn is_lost(&mut self, loss: &Loss) -> bool {
        use Weather::*;
        match *loss {
            Loss::Random(chance) => self.loss.happens(&Some(chance)),
            Loss::State { p13, p31, p32, p23, p14 } => {
                let draw = self.loss.uniform();
                self.weather = match self.weather {
                    Good if draw < p14 => IsolatedLoss,
                    Good if draw < p14 + p13 => Bad,
                    GoodInBurst if draw < p23 => Bad,
                    Bad if draw < p32 => GoodInBurst,
                    Bad if draw < p32 + p31 => Good,
                    IsolatedLoss => Good,
                    unchanged => unchanged,
                };
                matches!(self.weather, Bad | IsolatedLoss)
            }
            Loss::GilbertElliott { to_bad, to_good, while_bad, while_good } => {
                let draw = self.loss.uniform();
                let is_bad = if self.weather == Bad { draw >= to_good } else { draw < to_bad };
                self.weather = if is_bad { Bad } else { Good };
                self.loss.uniform() < if is_bad { while_bad } else { while_good }
            }
        }
    }
}
