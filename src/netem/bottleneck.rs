//! The rate, and the queue in front of it.
//!
//! The queue is first in, first out, so a packet's turn is known when it joins, and so is its fate.

use std::collections::VecDeque;
use std::time::Duration;

use super::codel::Codel;
use super::settings::{Capacity, Queue, QueueSize};
use super::trace::Cursor;
use crate::units::{Cause, Rate, Time};

const FULL_PACKET: u64 = 1500;

#[derive(Debug, Default)]
pub(super) struct Bottleneck {
    /// What a trace counts from.
    pub origin: Time,
    free_at: Time,
    /// The part of a nanosecond by which `free_at` is early. At 10 Gbit/s it would add up.
    rounding: f64,
    /// When each packet in the queue will have left, and its size. The one being sent counts.
    queue: VecDeque<(Time, u64)>,
    queued_bytes: u64,
    cursor: Cursor,
    codel: Codel,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Passage {
    pub leaves: Time,
    pub marked: bool,
}

/// The most that a queue holds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Room {
    pub packets: u64,
    pub bytes: u64,
}

/// A `queue` clause, with its size worked out for its link.
#[derive(Debug)]
pub(super) struct SizedQueue {
    pub rules: Queue,
    pub room: Room,
}

impl Capacity {
    pub fn mean_rate(&self) -> Rate {
        match self {
            Self::Rate { rate, .. } => *rate,
            Self::Trace(trace) => trace.mean_rate(),
        }
    }
}

impl QueueSize {
    pub fn room(self, rate: Rate, round_trip: Duration) -> Room {
        // Room for one packet to wait while another is sent, or nothing would ever get through.
        let at_least_two = |bytes: u64| Room { packets: u64::MAX, bytes: bytes.max(2 * FULL_PACKET) };
        match self {
            Self::Packets(packets) => Room { packets, bytes: u64::MAX },
            Self::Bytes(bytes) => Room { packets: u64::MAX, bytes },
            Self::Time(time) => at_least_two(rate.bytes_in(time)),
            Self::Bdp(times) => at_least_two((rate * times).bytes_in(round_trip)),
        }
    }
}

impl Bottleneck {
    /// When a packet that arrives at `ready` would start to be sent.
    #[inline]
    pub fn turn(&self, ready: Time) -> Time {
        self.free_at.max(ready)
    }

    /// Sends a packet of `size` that arrives at `ready`.
    #[inline(always)]
    pub fn pass(
        &mut self,
        capacity: &Capacity,
        queue: Option<&SizedQueue>,
        ready: Time,
        size: u64,
        markable: bool,
    ) -> Result<Passage, Cause> {
        let marked = match queue {
            Some(queue) => self.admit(queue, ready, size, queue.rules.marks && markable)?,
            None => false,
        };
        self.free_at = self.end_of_sending(capacity, self.turn(ready), size);
        if queue.is_some() {
            self.queue.push_back((self.free_at, size));
            self.queued_bytes += size;
        }
        Ok(Passage { leaves: self.free_at, marked })
    }

    #[inline(always)]
    fn end_of_sending(&mut self, capacity: &Capacity, turn: Time, size: u64) -> Time {
        match *capacity {
            Capacity::Trace(ref trace) => {
                self.origin + trace.serve(&mut self.cursor, turn - self.origin, size)
            }
            Capacity::Rate { rate, packet_overhead, cell_size, cell_overhead } => {
                let mut bytes = (size as i64 + packet_overhead).max(0);
                if cell_size > 0 {
                    bytes =
                        (bytes as u64).div_ceil(cell_size) as i64 * (cell_size as i64 + cell_overhead).max(0);
                }
                let nanos = bytes as f64 * 8e9 / rate.bits_per_second() + self.rounding;
                let whole = nanos as i64;
                self.rounding = nanos - whole as f64;
                turn.after_nanos(whole as u64)
            }
        }
    }

    /// Returns whether the packet is marked.
    #[inline(always)]
    fn admit(&mut self, queue: &SizedQueue, ready: Time, size: u64, markable: bool) -> Result<bool, Cause> {
        while let Some(&(_, gone)) = self.queue.front().filter(|(leaves, _)| *leaves <= ready) {
            self.queue.pop_front();
            self.queued_bytes -= gone;
        }
        let (packets, bytes, room) = (self.queue.len() as u64 + 1, self.queued_bytes + size, queue.room);
        if packets > 1 && (packets > room.packets || bytes > room.bytes) {
            return Err(Cause::QueueFull);
        }
        let Some(codel) = queue.rules.codel else {
            return Ok(markable && (packets > room.packets.div_ceil(2) || bytes > room.bytes / 2));
        };
        let turn = self.turn(ready);
        match self.codel.drops(codel, turn, turn - ready, self.queued_bytes <= FULL_PACKET) {
            true if !markable => Err(Cause::Codel),
            marked => Ok(marked),
        }
    }
}
