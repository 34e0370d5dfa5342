//! From segments to frames (RFC 1144 §3.2.3).

use std::collections::VecDeque;

use super::*;
use crate::wire::{Flags, Seq, WireWindow};

/// After a longer run of losses than this, a wrong state is left to the checksum alone, as in the RFC.
const REMEMBERED_FRAMES: usize = 128;

/// What a decompressor in some state takes the next frame's numbers to start from.
#[derive(Clone, Copy, Debug)]
struct Basis {
    /// For listed changes, and for each of the two special cases.
    numbers: [(Seq, Seq); 3],
    window: WireWindow,
}

impl Basis {
    fn of(Slot { header: Header { seq, ack, window, .. }, payload_len, .. }: &Slot) -> Self {
        let (next_seq, next_ack) = (*seq + *payload_len, *ack + *payload_len);
        Self { numbers: [(*seq, *ack), (next_seq, *ack), (next_seq, next_ack)], window: *window }
    }

    /// Whether a frame meant for one would, applied to the other, get wrong numbers and a right checksum.
    fn is_confusable_with(&self, other: &Self) -> bool {
        let sum = |(seq, ack): (Seq, Seq), window: WireWindow| {
            (u64::from(seq.0) + u64::from(ack.0) + u64::from(window.0)) % 0xffff
        };
        let mut pairs = self.numbers.into_iter().zip(other.numbers);
        pairs.any(|(ours, theirs)| ours != theirs && sum(ours, self.window) == sum(theirs, other.window))
    }
}

#[derive(Debug)]
struct SlotInUse {
    number: u8,
    last_ip_id: u16,
    last: Slot,
}

#[derive(Debug, Default)]
pub(crate) struct Compressor {
    /// The most recently used first.
    slots: Vec<SlotInUse>,
    /// The states that loss or reordering may have left the peer in.
    recent: VecDeque<Option<Basis>>,
}

impl Compressor {
    /// With `resynchronise`, the header goes whole, since the peer may have missed a frame.
    pub fn compress(
        &mut self,
        ends: [IpAddr; 2],
        addresses: AddressSum,
        segment: &[u8],
        resynchronise: bool,
    ) -> (FrameKind, Vec<u8>) {
        let is_ordinary = |new: &Slot| {
            new.header.flags.has(Flags::ACK)
                && !new.header.flags.has_any(Flags::SYN | Flags::FIN | Flags::RST)
        };
        let Some(new) = Slot::of(segment, addresses).filter(|new| is_ordinary(new) && self.admit(new)) else {
            return (FrameKind::Ip, ip_frame(ends, addresses, 0, segment));
        };
        let ports = |slot: &Slot| (slot.header.source_port, slot.header.destination_port);
        let (number, id, changes) = match self.slots.iter().position(|old| ports(&old.last) == ports(&new)) {
            Some(place) => {
                let old = self.slots.remove(place);
                let changes = differences(&old.last, &new, (place > 0).then_some(old.number));
                (old.number, old.last_ip_id.wrapping_add(1), changes.filter(|_| !resynchronise))
            }
            None if self.slots.len() == SLOTS => (self.slots.remove(SLOTS - 1).number, 0, None),
            None => (self.slots.len() as u8, 0, None),
        };
        let payload = &segment[new.bytes.len()..];
        self.slots.insert(0, SlotInUse { number, last_ip_id: id, last: new });
        if let Some(changes) = changes {
            return (FrameKind::Compressed, [&changes, payload].concat());
        }
        let mut frame = ip_frame(ends, addresses, id, segment);
        (frame[0], frame[9]) = (UNCOMPRESSED_TCP, number);
        (FrameKind::Uncompressed, frame)
    }

    /// Whether `new` may become the peer's state. RFC 1144 leaves it to the checksum to notice a missed frame,
    /// so a state that could fool it is avoided.
    fn admit(&mut self, new: &Slot) -> bool {
        let basis = Basis::of(new);
        let is_safe = !self.recent.iter().flatten().any(|other| other.is_confusable_with(&basis));
        self.recent.truncate(REMEMBERED_FRAMES - 1);
        self.recent.push_front(is_safe.then_some(basis));
        is_safe
    }
}

/// From 1 to 255 is one byte, and anything else is a zero and then two (§3.2.2).
fn push_number(fields: &mut Vec<u8>, number: u16) {
    match number.to_be_bytes() {
        [0, low @ 1..=255] => fields.push(low),
        [high, low] => fields.extend([0, high, low]),
    }
}

/// The compressed header, unless the change is of a kind that must go whole.
fn differences(old: &Slot, new: &Slot, slot_number: Option<u8>) -> Option<Vec<u8>> {
    let (was, is) = (&old.header, &new.header);
    let delta_ack = u16::try_from(is.ack.ahead_of(was.ack)).ok()?;
    let delta_seq = u16::try_from(is.seq.ahead_of(was.seq)).ok()?;
    let delta_window = is.window.0.wrapping_sub(was.window.0);
    let is_urgent = is.flags.has(Flags::URG);
    let encodable = Flags::PSH | Flags::URG;
    if old.bytes[Header::MIN_LEN..] != new.bytes[Header::MIN_LEN..]
        || (was.flags | encodable, old.addresses) != (is.flags | encodable, new.addresses)
        || !is_urgent && (was.urgent != is.urgent || was.flags.has(Flags::URG))
    {
        return None;
    }
    let (mut mask, mut fields) = (0, Vec::new());
    if is_urgent {
        mask |= NEW_URGENT;
        push_number(&mut fields, is.urgent);
    }
    for (bit, delta) in [(NEW_WINDOW, delta_window), (NEW_ACK, delta_ack), (NEW_SEQ, delta_seq)] {
        if delta != 0 {
            mask |= bit;
            push_number(&mut fields, delta);
        }
    }
    let follows_last_data = u32::from(delta_seq) == old.payload_len;
    (mask, fields) = match mask {
        // Data after a bare ACK is ordinary. Any other repeat is a retransmission or a duplicate ACK, which
        // means that something was lost: this is how the two ends get back in step (§4.2).
        0 | NEW_URGENT if new.payload_len == 0 || old.payload_len > 0 => return None,
        SPECIAL_ECHO | SPECIAL_DATA => return None,
        NEW_SEQ if follows_last_data => (SPECIAL_DATA, Vec::new()),
        _ if mask == NEW_SEQ | NEW_ACK && follows_last_data && delta_ack == delta_seq => {
            (SPECIAL_ECHO, Vec::new())
        }
        _ => (mask, fields),
    };
    mask |= COMPRESSED_TCP
        | if is.flags.has(Flags::PSH) { PUSH } else { 0 }
        | slot_number.map_or(0, |_| NEW_SLOT);
    Some([&[mask], slot_number.as_slice(), &new.bytes[Header::CHECKSUM], &fields].concat())
}
