//! Slots: a shared medium such as Wi-Fi holds packets and lets them go in bursts.

use super::dice::Stream;
use super::settings::{Delay, Slot};
use crate::units::Time;

/// After an idle spell of this many slots, the rhythm starts afresh.
const MOST_SKIPPED: usize = 64;

#[derive(Debug)]
pub(super) struct Gate {
    pub opens: Time,
    packets_used: u64,
    bytes_used: u64,
    waits: Stream,
}

impl Gate {
    pub fn new(waits: Stream) -> Self {
        Self { opens: Time::ZERO, packets_used: 0, bytes_used: 0, waits }
    }

    fn next_slot(&mut self, slot: &Slot) {
        let wait = Delay { mean: slot.mean, jitter: slot.jitter, correlation: 0.0 };
        self.opens += self.waits.time(&wait, slot.distribution);
        (self.packets_used, self.bytes_used) = (0, 0);
    }

    /// The first slot with room for a packet that is ready at `ready`.
    pub fn slot_for(&mut self, slot: &Slot, ready: Time) -> Time {
        for _ in 0..MOST_SKIPPED {
            if self.opens < ready {
                self.next_slot(slot);
            }
        }
        if self.opens < ready {
            self.opens = ready;
            self.next_slot(slot);
        }
        self.opens
    }

    pub fn on_passed(&mut self, slot: &Slot, size: u64) {
        (self.packets_used, self.bytes_used) = (self.packets_used + 1, self.bytes_used + size);
        if slot.packets.is_some_and(|most| self.packets_used >= most)
            || slot.bytes.is_some_and(|most| self.bytes_used >= most)
        {
            self.next_slot(slot);
        }
    }
}
