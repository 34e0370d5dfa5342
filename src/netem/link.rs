//! A packet's way through a link, in netem's order: duplicate, lose or mark, corrupt, limit, reorder or
//! delay, rate, slot.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::bottleneck::{Bottleneck, Passage, SizedQueue};
use super::clauses::MOST_PACKETS;
use super::dice::{Dice, Roll, Stream};
use super::line::DelayLine;
use super::settings::{DEFAULT_LIMIT, Outage, Settings, Spec, wrap};
use super::slot::Gate;
use super::{Direction, Fate, LinkStats, Packet};
use crate::units::{Cause, Ecn, Time};

/// However large its packets, a link holds no more than this.
const MOST_BYTES: u64 = 3 << 29;

/// The settings from one time of a schedule until the next.
#[derive(Debug)]
struct Stage {
    from: Duration,
    settings: Settings,
    limit: u64,
    queue: Option<SizedQueue>,
}

/// One direction of a path.
#[derive(Debug)]
pub(super) struct Link<T> {
    /// What schedules, outages and traces count from.
    origin: Time,
    stages: Vec<Stage>,
    stage: usize,
    repeat: Option<Duration>,
    outages: Vec<Outage>,
    /// The next to start is last.
    chosen: Vec<RangeInclusive<u64>>,
    dice: Dice,
    duplicates: Stream,
    dice_for_copies: Dice,
    delayed_since_reorder: u64,
    bottleneck: Bottleneck,
    gate: Gate,
    line: DelayLine<Packet<T>>,
    bytes_held: u64,
    /// When [`Self::receive`] may next have a packet.
    pub next_arrival: Time,
    pub stats: LinkStats,
}

impl<T: Clone> Link<T> {
    pub fn new(spec: &Spec, opposite: &Spec, seed: u64, direction: Direction) -> Self {
        let mean_delay = |settings: &Settings| settings.delay.unwrap_or_default().mean;
        let stage = |(from, settings): (Duration, Settings)| {
            let round_trip = mean_delay(&settings) + mean_delay(&opposite.initial);
            let queue = settings.queue.zip(settings.capacity.as_ref()).map(|(mut queue, capacity)| {
                queue.marks |= queue.codel.is_some() && settings.ecn.is_some();
                SizedQueue { rules: queue, room: queue.size.room(capacity.mean_rate(), round_trip) }
            });
            let limit = settings.limit.unwrap_or(if queue.is_some() { MOST_PACKETS } else { DEFAULT_LIMIT });
            Stage { from, settings, limit, queue }
        };
        let mut chosen = spec.chosen.clone();
        chosen.sort_by_key(|range| std::cmp::Reverse(*range.start()));
        let direction = direction as u8;
        Self {
            origin: Time::ZERO,
            stages: spec.stages().into_iter().map(stage).collect(),
            stage: 0,
            repeat: spec.repeat,
            outages: spec.outages.clone(),
            chosen,
            dice: Dice::new(seed, direction, 0),
            dice_for_copies: Dice::new(seed, direction, 4),
            duplicates: Stream::new(seed, (direction, 8)),
            gate: Gate::new(Stream::new(seed, (direction, 9))),
            delayed_since_reorder: 0,
            bottleneck: Bottleneck::default(),
            line: DelayLine::new(),
            bytes_held: 0,
            next_arrival: Time::NEVER,
            stats: LinkStats::default(),
        }
    }

    pub fn start(&mut self, origin: Time) {
        (self.origin, self.gate.opens, self.bottleneck.origin) = (origin, origin, origin);
    }

    pub fn is_empty(&self) -> bool {
        self.line.len() == 0
    }

    #[inline(always)]
    pub fn send(&mut self, now: Time, packet: Packet<T>) -> Fate {
        self.stats.packets += 1;
        self.stats.bytes += packet.size();
        if self.stages.len() > 1 {
            self.follow_schedule(now);
        }
        let settings = &self.stages[self.stage].settings;
        let roll = self.dice.roll(settings);
        let copy_roll =
            self.duplicates.happens(&settings.duplicate).then(|| self.dice_for_copies.roll(settings));
        match (self.doom(now, packet.size()), copy_roll) {
            (Some(cause), _) => self.drop_for(cause),
            (None, None) => self.carry(now, packet, roll),
            (None, Some(copy_roll)) => self.carry_twice(now, packet, [roll, copy_roll]),
        }
    }

    fn follow_schedule(&mut self, now: Time) {
        let elapsed = wrap(now - self.origin, self.repeat);
        self.stage = self.stages.partition_point(|stage| stage.from <= elapsed) - 1;
        self.update_next_arrival();
    }

    /// The drops that owe nothing to chance.
    #[inline(always)]
    fn doom(&mut self, now: Time, size: u64) -> Option<Cause> {
        let number = self.stats.packets;
        while self.chosen.pop_if(|range| *range.end() < number).is_some() {}
        if self.chosen.last().is_some_and(|range| range.contains(&number)) {
            Some(Cause::Chosen)
        } else if self.outages.iter().any(|outage| outage.covers(now - self.origin)) {
            Some(Cause::Outage)
        } else {
            self.stages[self.stage].settings.mtu.is_some_and(|mtu| size > mtu).then_some(Cause::TooBig)
        }
    }

    fn drop_for(&mut self, cause: Cause) -> Fate {
        self.stats.count_drop(cause);
        Fate::Dropped(cause)
    }

    #[cold]
    fn carry_twice(&mut self, now: Time, packet: Packet<T>, rolls: [Roll; 2]) -> Fate {
        self.stats.duplicated += 1;
        match rolls.map(|roll| self.carry(now, packet.clone(), roll)) {
            [_, Fate::Arrives] => Fate::Arrives,
            [fate, _] => fate,
        }
    }

    #[inline(always)]
    fn carry(&mut self, now: Time, mut packet: Packet<T>, roll: Roll) -> Fate {
        let passage = match self.schedule(now, &packet, roll) {
            Ok(passage) => passage,
            Err(cause) => return self.drop_for(cause),
        };
        if passage.marked || roll.lost {
            packet.ecn = Ecn::Ce;
            self.stats.marked += 1;
        }
        let is_corrupted = roll.corrupt_at.is_some_and(|place| packet.corrupt(place));
        self.stats.corrupted += u64::from(is_corrupted);
        self.bytes_held += packet.size();
        self.line.push(passage.leaves, packet);
        if passage.leaves < self.next_arrival {
            self.update_next_arrival();
        }
        if is_corrupted { Fate::Corrupted } else { Fate::Arrives }
    }

    #[inline(always)]
    fn schedule(&mut self, now: Time, packet: &Packet<T>, roll: Roll) -> Result<Passage, Cause> {
        let Stage { settings, limit, queue, .. } = &self.stages[self.stage];
        let markable = packet.ecn != Ecn::NotEct;
        if roll.lost && !(markable && settings.ecn.is_some()) {
            return Err(Cause::Loss);
        }
        if self.line.len() as u64 >= *limit || self.bytes_held > MOST_BYTES {
            return Err(Cause::Limit);
        }
        if roll.reorder && self.delayed_since_reorder + 1 >= settings.gap.unwrap_or(1) {
            self.delayed_since_reorder = 0;
            self.stats.reordered += 1;
            return Ok(Passage { leaves: now, marked: false });
        }
        self.delayed_since_reorder += 1;
        let ready = now + roll.delay;
        let Some(capacity) = &settings.capacity else { return Ok(Passage { leaves: ready, marked: false }) };
        let turn = self.bottleneck.turn(ready);
        let passage = self.bottleneck.pass(capacity, queue.as_ref(), ready, packet.size(), markable)?;
        self.stats.count_wait(ready, turn);
        Ok(passage)
    }

    #[inline(always)]
    fn update_next_arrival(&mut self) {
        let (due, has_slots) = (self.line.next_due(), self.stages[self.stage].settings.slot.is_some());
        self.next_arrival = if has_slots { due.max(self.gate.opens) } else { due };
    }

    #[inline(always)]
    pub fn receive(&mut self, now: Time) -> Option<(Time, Packet<T>)> {
        if self.next_arrival > now {
            return None;
        }
        let mut arrival = self.next_arrival;
        let slot = self.stages[self.stage].settings.slot.as_ref();
        if let Some(slot) = slot {
            arrival = self.gate.slot_for(slot, arrival);
            if arrival > now {
                self.next_arrival = arrival;
                return None;
            }
        }
        let packet = self.line.pop()?;
        if let Some(slot) = slot {
            self.gate.on_passed(slot, packet.size());
        }
        self.update_next_arrival();
        self.bytes_held -= packet.size();
        self.stats.delivered += 1;
        Some((arrival, packet))
    }
}
