//! The round trip with no queue, and from it the queue.

use std::time::Duration;

use crate::tcp::congestion::{Ack, Start};
use crate::units::{Time, nanos};

/// Below this, a round trip measures the hosts' schedulers rather than the path.
const SHORTEST: Duration = Duration::from_millis(1);
/// Queueing delay under this is lost in the noise.
const NOISE: Duration = Duration::from_millis(2);
const AVERAGED_SAMPLES: u64 = 32;

#[derive(Debug)]
pub(super) struct Delay {
    latest: Duration,
    least: Option<Duration>,
    /// On a path that reorders, single segments jump the queue or even the delay, so only averages are used.
    reordering: bool,
    average: Duration,
    least_average: Option<Duration>,
    samples: u64,
    /// The round trip with no queue. It and the two that follow change seldom, and are read often.
    base: Duration,
    slack: Duration,
    eighth_of_base: Duration,
    /// When the queue was last seen empty.
    pub empty_at: Time,
    /// The longest queue seen: the buffer is at least this deep.
    depth: Duration,
}

impl Delay {
    pub fn new(start: &Start) -> Self {
        let rtt = start.rtt.unwrap_or_default();
        let mut delay = Self {
            latest: rtt,
            base: Duration::ZERO,
            slack: Duration::ZERO,
            eighth_of_base: Duration::ZERO,
            least: start.rtt,
            reordering: false,
            average: rtt,
            least_average: None,
            samples: 0,
            empty_at: start.now,
            depth: Duration::ZERO,
        };
        delay.update_base();
        delay
    }

    pub fn update(&mut self, ack: &Ack) {
        let Some(rtt) = ack.rtt else { return };
        let lower = |least: Option<Duration>, sample| Some(least.map_or(sample, |least| least.min(sample)));
        self.samples = (self.samples + 1).min(AVERAGED_SAMPLES);
        let total = nanos(self.average).saturating_mul(self.samples - 1).saturating_add(nanos(rtt));
        self.average = Duration::from_nanos(total / self.samples);
        (self.latest, self.least, self.reordering) = (rtt, lower(self.least, rtt), ack.reordering);
        if self.samples >= AVERAGED_SAMPLES / 2 {
            self.least_average = lower(self.least_average, self.average);
        }
        self.update_base();
        self.depth = self.depth.max(self.average.saturating_sub(self.base()));
        if self.queue() <= self.slack() {
            self.empty_at = ack.now;
        }
    }

    fn current(&self) -> Duration {
        if self.reordering { self.average } else { self.latest }
    }

    #[inline]
    fn update_base(&mut self) {
        let least = if self.reordering { self.least_average } else { self.least };
        let base = least.unwrap_or(self.current()).max(SHORTEST);
        if base != self.base {
            (self.base, self.slack, self.eighth_of_base) = (base, (base / 32).max(NOISE), base / 8);
        }
    }

    #[inline]
    pub fn base(&self) -> Duration {
        self.base
    }

    /// The round trip to size the window by. With jitter, the base is seldom seen, and would be too short.
    #[inline]
    pub fn typical(&self) -> Duration {
        self.least_average.unwrap_or(self.average).min(self.base + self.base).max(self.base)
    }

    #[inline]
    pub fn queue(&self) -> Duration {
        self.current().saturating_sub(self.base())
    }

    /// The queue that is too short to count as one.
    #[inline]
    pub fn slack(&self) -> Duration {
        self.slack
    }

    /// Whether congestion here would show as delay before it showed as loss. Behind a policer it would not.
    pub fn has_buffer(&self) -> bool {
        self.depth > self.eighth_of_base.max(3 * NOISE)
    }

    /// Whether the queue is long enough to be what drops packets.
    pub fn is_crowded(&self) -> bool {
        self.queue() >= NOISE
            && self.has_buffer()
            && self.queue() > (self.depth / 3).min(self.eighth_of_base + NOISE)
    }

    /// Lets the next samples set the base afresh, for the route may have changed.
    pub fn forget(&mut self, now: Time) {
        (self.least, self.least_average, self.empty_at) = (None, None, now);
        self.update_base();
    }
}
