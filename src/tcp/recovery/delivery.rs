//! Delivery-rate samples and the counting of round trips (draft-cheng-iccrg-delivery-rate-estimation).

use std::time::Duration;

use super::scoreboard::Sent;
use crate::tcp::congestion::RateSample;
use crate::units::{Rate, Time};

/// How far delivery had got when a segment left.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stamp {
    delivered: u64,
    delivered_at: Time,
    /// When the segment that was delivered last had itself left.
    flight_began: Time,
    app_limited: bool,
}

#[derive(Debug, Default)]
pub(super) struct Delivery {
    latest: Stamp,
    /// Samples say nothing about the path until this much has been delivered.
    app_limited_until: Option<u64>,
    round_ends_at: u64,
}

impl Delivery {
    #[inline]
    pub fn stamp(&mut self, now: Time, nothing_outstanding: bool) -> Stamp {
        if nothing_outstanding {
            (self.latest.delivered_at, self.latest.flight_began) = (now, now);
        }
        Stamp { app_limited: self.app_limited_until.is_some(), ..self.latest }
    }

    pub fn on_app_limited(&mut self, in_flight: u64) {
        self.app_limited_until = Some(self.latest.delivered + in_flight);
    }

    /// `witness` is among the `bytes` just delivered. Also says whether a new round trip has begun.
    #[inline]
    pub fn on_delivered(
        &mut self,
        now: Time,
        bytes: u64,
        witness: &Sent,
        min_rtt: Duration,
    ) -> (Option<RateSample>, bool) {
        let then = witness.stamp;
        let delivered = self.latest.delivered + bytes;
        self.latest =
            Stamp { delivered, delivered_at: now, flight_began: witness.sent_at, app_limited: false };
        self.app_limited_until.take_if(|until| delivered > *until);
        let new_round = then.delivered >= self.round_ends_at;
        if new_round {
            self.round_ends_at = delivered;
        }
        // ACKs can arrive bunched up, but data cannot arrive faster than it was sent.
        let interval = (now - then.delivered_at).max(witness.sent_at - then.flight_began);
        let sample = (interval >= min_rtt && !interval.is_zero()).then(|| RateSample {
            rate: Rate::of(delivered - then.delivered, interval),
            app_limited: then.app_limited,
        });
        (sample, new_round)
    }
}
