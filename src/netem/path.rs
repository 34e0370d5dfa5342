use super::link::Link;
use super::{Fate, LinkStats, Packet, Profile};
use crate::units::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    /// From the end that connects to the end that listens.
    Forward,
    Reverse,
}

impl Direction {
    pub fn opposite(self) -> Self {
        match self {
            Self::Forward => Self::Reverse,
            Self::Reverse => Self::Forward,
        }
    }
}

/// Both directions of an emulated path. Its schedules and traces start with its first packet.
#[derive(Debug)]
pub(crate) struct Path<T> {
    links: [Link<T>; 2],
    has_started: bool,
    advised: bool,
}

impl<T: Clone> Path<T> {
    pub fn new(profile: &Profile, seed: u64) -> Self {
        let Profile { forward, reverse, .. } = profile;
        let links = [
            Link::new(forward, reverse, seed, Direction::Forward),
            Link::new(reverse, forward, seed, Direction::Reverse),
        ];
        Self { links, has_started: false, advised: false }
    }

    /// Take out what has arrived first, or it counts against the limit.
    #[inline(always)]
    pub fn send(&mut self, direction: Direction, now: Time, packet: Packet<T>) -> Fate {
        if !self.has_started {
            self.has_started = true;
            self.links.iter_mut().for_each(|link| link.start(now));
        }
        self.links[direction as usize].send(now, packet)
    }

    /// When [`Self::receive`] may next have a packet.
    #[inline(always)]
    pub fn next_arrival(&self) -> Option<Time> {
        self.links[0].next_arrival.min(self.links[1].next_arrival).if_ever()
    }

    /// The next packet that has arrived by `now`, and when it did.
    #[inline(always)]
    pub fn receive(&mut self, direction: Direction, now: Time) -> Option<(Time, Packet<T>)> {
        self.links[direction as usize].receive(now)
    }

    pub fn is_empty(&self, direction: Direction) -> bool {
        self.links[direction as usize].is_empty()
    }

    /// The explanation of an overflow, once, when there has been one.
    pub fn take_advice(&mut self) -> Option<&'static str> {
        let advice = self.links.iter().find_map(|link| link.stats.overflow_advice())?;
        (!std::mem::replace(&mut self.advised, true)).then_some(advice)
    }

    /// Forward, then reverse.
    pub fn stats(&self) -> [LinkStats; 2] {
        [self.links[0].stats, self.links[1].stats]
    }
}
