//! Picking the few segments that tell the story of the opening, the first loss and the close.

use std::collections::VecDeque;

use serde_json::{Value, json};

use crate::observe::trace::Segment;

const RUNGS: usize = 8;
/// How far back the first transmission of a lost segment is looked for.
const MEMORY: usize = 20_000;

#[derive(Clone, Debug)]
pub(super) struct Rung {
    pub time: f64,
    pub outgoing: bool,
    pub segment: Segment,
    pub dropped: bool,
    pub repeat: bool,
}

#[derive(Debug, Default)]
pub(super) struct Ladders {
    opening: Vec<Rung>,
    recent: VecDeque<Rung>,
    loss: Vec<Rung>,
    /// The number whose acknowledgment will end the story of the loss.
    hole: Option<i64>,
    first_close: Option<Rung>,
}

impl Rung {
    fn acknowledges(&self, seq: i64) -> bool {
        !self.outgoing && !self.dropped && self.segment.ack > Some(seq)
    }
}

impl Ladders {
    pub fn add(&mut self, rung: Rung) {
        if self.opening.len() < RUNGS {
            self.opening.push(rung.clone());
        }
        if self.first_close.is_none() && rung.segment.flags.contains(['F', 'R']) {
            self.first_close = Some(rung.clone());
        }
        if self.loss.is_empty() && rung.repeat && rung.segment.len > 0 {
            self.begin_loss(&rung);
        } else if let Some(hole) = self.hole {
            if rung.acknowledges(hole)
                || rung.repeat && rung.segment.seq == hole && self.loss.len() < 2 * RUNGS
            {
                self.loss.push(rung.clone());
            }
            self.hole.take_if(|hole| rung.acknowledges(*hole));
        }
        self.recent.push_back(rung);
        let kept = if self.loss.is_empty() { MEMORY } else { RUNGS };
        self.recent.drain(..self.recent.len().saturating_sub(kept));
    }

    /// The lost segment, the three after it, the ACKs that showed the hole, and `repair`.
    fn begin_loss(&mut self, repair: &Rung) {
        let hole = repair.segment.seq;
        let is_original = |rung: &Rung| rung.outgoing && rung.segment.len > 0 && rung.segment.seq <= hole;
        let since = || {
            self.recent.iter().skip(self.recent.iter().rposition(is_original).unwrap_or(self.recent.len()))
        };
        let data = since().filter(|rung| rung.outgoing && rung.segment.len > 0).take(4);
        let acks = since().filter(|rung| !rung.outgoing && rung.segment.ack == Some(hole)).take(4);
        self.loss = data.chain(acks).chain([repair]).cloned().collect();
        self.loss.sort_by(|a, b| a.time.total_cmp(&b.time));
        self.hole = Some(hole);
    }

    /// The link has dropped the segment that was last sent.
    pub fn mark_dropped(&mut self) {
        let Some(last) = self.recent.back_mut() else { return };
        last.dropped = true;
        let same = |rung: &&mut Rung| {
            (rung.time, rung.outgoing, rung.segment.seq) == (last.time, true, last.segment.seq)
        };
        let copies = [self.opening.last_mut(), self.loss.last_mut(), self.first_close.as_mut()];
        copies.into_iter().flatten().filter(same).for_each(|rung| rung.dropped = true);
    }

    pub fn into_json(mut self) -> Value {
        let mut close: Vec<Rung> = self.recent.drain(self.recent.len().saturating_sub(RUNGS - 2)..).collect();
        match self.first_close {
            None => close.clear(),
            Some(first) if close.first().is_some_and(|rung| first.time < rung.time) => close.insert(0, first),
            Some(_) => {}
        }
        let rung = |Rung { time, outgoing, segment, dropped, repeat }: &Rung| {
            let text = segment.to_string();
            json!({ "t": time, "out": outgoing, "text": text, "dropped": dropped, "repeat": repeat })
        };
        json!([self.opening, self.loss, close].map(|rungs| rungs.iter().map(rung).collect::<Value>()))
    }
}
