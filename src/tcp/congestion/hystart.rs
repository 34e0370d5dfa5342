//! HyStart++ (RFC 9406): leaves slow start when the round trip grows, before the queue overflows.

use std::time::Duration;

use super::Ack;

const LEAST_THRESHOLD: Duration = Duration::from_millis(4);
const MOST_THRESHOLD: Duration = Duration::from_millis(16);
const THRESHOLD_DIVISOR: u32 = 8;
const SAMPLES_NEEDED: u32 = 8;
const CONSERVATIVE_DIVISOR: u64 = 4;
const CONSERVATIVE_ROUNDS: u32 = 5;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct HyStart {
    last_round_least: Option<Duration>,
    this_round_least: Option<Duration>,
    samples: u32,
    /// In conservative slow start: the round trip that began it, and the rounds since.
    conservative: Option<(Duration, u32)>,
}

impl HyStart {
    /// How much the window grows for this ACK; `None` when slow start is over.
    pub fn growth(&mut self, ack: &Ack) -> Option<u64> {
        if ack.new_round {
            (self.last_round_least, self.samples) = (self.this_round_least.take(), 0);
            if let Some((_, rounds)) = &mut self.conservative {
                *rounds += 1;
            }
        }
        if let Some(rtt) = ack.rtt {
            let least = self.this_round_least.map_or(rtt, |least| least.min(rtt));
            (self.this_round_least, self.samples) = (Some(least), self.samples + 1);
            if self.samples >= SAMPLES_NEEDED {
                self.judge(least);
            }
        }
        match self.conservative {
            None => Some(ack.acked),
            Some((_, rounds)) => (rounds < CONSERVATIVE_ROUNDS).then_some(ack.acked / CONSERVATIVE_DIVISOR),
        }
    }

    fn judge(&mut self, least: Duration) {
        match (self.conservative, self.last_round_least) {
            // The rise was only jitter.
            (Some((baseline, _)), _) if least < baseline => self.conservative = None,
            (None, Some(last))
                if least >= last + (last / THRESHOLD_DIVISOR).clamp(LEAST_THRESHOLD, MOST_THRESHOLD) =>
            {
                self.conservative = Some((least, 0));
            }
            _ => {}
        }
    }
}
