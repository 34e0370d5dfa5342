//! Van Jacobson header compression (RFC 1144), with the frame types marked as SLIP marks them.
//!
//! A frame that is not compressed is a whole IPv4 packet, as the RFC has it, so a segment is given an IP
//! header first. Its addresses are there only to be summed.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr};

use super::{AddressSum, Checksum, Flags, Header, Seq, Unverified, WireWindow};

pub(crate) const IP_HEADER_LEN: usize = 20;
const SLOTS: usize = 16;
const REMEMBERED_FRAMES: usize = 128;
const TYPE_IP: u8 = 0x45;
const UNCOMPRESSED_TCP: u8 = 0x75;
const COMPRESSED_TCP: u8 = 0x80;
const TCP: u8 = 6;

// The change mask (§3.2.2).
const NEW_URGENT: u8 = 0x01;
const NEW_WINDOW: u8 = 0x02;
const NEW_ACK: u8 = 0x04;
const NEW_SEQ: u8 = 0x08;
const PUSH: u8 = 0x10;
const NEW_IP_ID: u8 = 0x20;
const NEW_SLOT: u8 = 0x40;
/// Both numbers have moved on by the last segment's data: a character has been echoed.
const SPECIAL_ECHO: u8 = NEW_SEQ | NEW_WINDOW | NEW_URGENT;
/// The sequence number alone has: a one-way transfer.
const SPECIAL_DATA: u8 = NEW_SEQ | NEW_ACK | NEW_WINDOW | NEW_URGENT;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrameKind {
    Ip,
    Uncompressed,
    Compressed,
}

/// The last segment of one connection.
#[derive(Clone, Debug)]
struct Slot {
    header: Header,
    /// The header as it was sent, whose options a compressed frame leaves unchanged.
    bytes: Vec<u8>,
    payload_len: u32,
    addresses: AddressSum,
}

impl Slot {
    fn of(segment: &[u8], addresses: AddressSum) -> Option<Self> {
        let parsed = Unverified::parse(segment).ok()?;
        let payload_len = parsed.unchecked().payload.len();
        Some(Self {
            header: *parsed.header(),
            bytes: segment[..segment.len() - payload_len].to_vec(),
            payload_len: payload_len as u32,
            addresses,
        })
    }
}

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

/// A `TYPE_IP` frame: `segment` behind an IP header whose addresses have the sum `addresses`.
pub(crate) fn ip_frame(ends: [IpAddr; 2], addresses: AddressSum, id: u16, segment: &[u8]) -> Vec<u8> {
    let [source, destination] = match ends {
        [IpAddr::V4(source), IpAddr::V4(destination)] if AddressSum::of(ends[0], ends[1]) == addresses => {
            [source, destination]
        }
        _ => [Ipv4Addr::from_bits(addresses.0.into()), Ipv4Addr::UNSPECIFIED],
    };
    [&super::ipv4_header(source, destination, 0, id, segment.len())[..], segment].concat()
}

/// The addresses and segment of an intact frame that starts with an IP header.
#[inline]
pub(crate) fn open_ip_frame(frame: &[u8]) -> Option<(AddressSum, &[u8])> {
    let (header, segment) = frame.split_first_chunk::<IP_HEADER_LEN>()?;
    if usize::from(u16::from_be_bytes([header[2], header[3]])) != frame.len() {
        return None;
    }
    let mut header = *header;
    if header[0] == UNCOMPRESSED_TCP {
        (header[0], header[9]) = (TYPE_IP, TCP);
    }
    let is_intact = (header[0], header[9]) == (TYPE_IP, TCP) && Checksum::of(&header).value() == 0xffff;
    is_intact.then(|| (AddressSum(Checksum::of(&header[12..]).value()), segment))
}

#[derive(Debug, Default)]
pub(crate) struct Compressor {
    /// With each slot's number and last IP identifier, the most recently used first.
    slots: Vec<(u8, u16, Slot)>,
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
        let Some(new) = Slot::of(segment, addresses).filter(is_ordinary) else {
            return (FrameKind::Ip, ip_frame(ends, addresses, 0, segment));
        };
        // RFC 1144 leaves it to the checksum to notice a missed frame, so a state that could fool it is avoided.
        let basis = Basis::of(&new);
        let is_safe = !self.recent.iter().flatten().any(|other| other.is_confusable_with(&basis));
        self.recent.truncate(REMEMBERED_FRAMES - 1);
        self.recent.push_front(is_safe.then_some(basis));
        if !is_safe {
            return (FrameKind::Ip, ip_frame(ends, addresses, 0, segment));
        }
        let ports = |slot: &Slot| (slot.header.source_port, slot.header.destination_port);
        let place = self.slots.iter().position(|(_, _, old)| ports(old) == ports(&new));
        let (number, id, mut frame) = match place {
            Some(place) => {
                let (number, id, old) = self.slots.remove(place);
                (
                    number,
                    id.wrapping_add(1),
                    differences(&old, &new, (place > 0).then_some(number)).filter(|_| !resynchronise),
                )
            }
            None if self.slots.len() == SLOTS => (self.slots.remove(SLOTS - 1).0, 0, None),
            None => (self.slots.len() as u8, 0, None),
        };
        frame.iter_mut().for_each(|frame| frame.extend(&segment[new.bytes.len()..]));
        self.slots.insert(0, (number, id, new));
        frame.map(|frame| (FrameKind::Compressed, frame)).unwrap_or_else(|| {
            let mut frame = ip_frame(ends, addresses, id, segment);
            (frame[0], frame[9]) = (UNCOMPRESSED_TCP, number);
            (FrameKind::Uncompressed, frame)
        })
    }
}

/// The compressed header, unless the change is of a kind that must go whole (§3.2.3).
fn differences(old: &Slot, new: &Slot, slot_number: Option<u8>) -> Option<Vec<u8>> {
    let (was, is) = (&old.header, &new.header);
    let (delta_ack, delta_seq) =
        (u16::try_from(is.ack.ahead_of(was.ack)).ok()?, u16::try_from(is.seq.ahead_of(was.seq)).ok()?);
    let is_urgent = is.flags.has(Flags::URG);
    let encodable = Flags::PSH | Flags::URG;
    if old.bytes[Header::MIN_LEN..] != new.bytes[Header::MIN_LEN..]
        || (was.flags | encodable, old.addresses) != (is.flags | encodable, new.addresses)
        || !is_urgent && (was.urgent != is.urgent || was.flags.has(Flags::URG))
    {
        return None;
    }
    let (mut mask, mut fields) = (0, Vec::new());
    let delta_window = is.window.0.wrapping_sub(was.window.0);
    for (bit, value) in
        [(NEW_URGENT, is.urgent), (NEW_WINDOW, delta_window), (NEW_ACK, delta_ack), (NEW_SEQ, delta_seq)]
    {
        if if bit == NEW_URGENT { is_urgent } else { value != 0 } {
            mask |= bit;
            fields.extend(
                u8::try_from(value)
                    .ok()
                    .filter(|&byte| byte != 0)
                    .map_or_else(|| [&[0], &value.to_be_bytes()[..]].concat(), |byte| vec![byte]),
            );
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

#[derive(Debug, Default)]
pub(crate) struct Decompressor {
    slots: [Option<Slot>; SLOTS],
    current: usize,
}

impl Decompressor {
    /// The segment in `frame`, if its checksum holds.
    ///
    /// UDP does not say that a frame was lost, so a failed checksum does: the slot is then emptied, and its
    /// frames are tossed until a whole header comes (§4.1).
    pub fn decompress(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        let (addresses, segment) = match *frame.first()? {
            COMPRESSED_TCP.. => self.expand(frame)?,
            _ => open_ip_frame(frame).map(|(addresses, segment)| (addresses, segment.to_vec()))?,
        };
        Unverified::parse(&segment).ok()?.verify(addresses)?;
        if frame[0] == UNCOMPRESSED_TCP {
            self.current = Some(frame[9].into()).filter(|&number| number < SLOTS)?;
        }
        if frame[0] != TYPE_IP {
            self.slots[self.current] = Slot::of(&segment, addresses);
        }
        Some(segment)
    }

    fn expand(&mut self, mut frame: &[u8]) -> Option<(AddressSum, Vec<u8>)> {
        let mask = *frame.split_off_first()?;
        if mask & NEW_SLOT != 0 {
            self.current = Some((*frame.split_off_first()?).into()).filter(|&number| number < SLOTS)?;
        }
        let Slot { mut header, mut bytes, payload_len, addresses } = self.slots[self.current].take()?;
        let checksum = frame.split_off(..2)?;
        let changes = mask & SPECIAL_DATA;
        let mut field = |bit: u8, mask: u8| match (mask & bit != 0).then(|| frame.split_off_first()) {
            None => Some(0),
            Some(Some(0)) => frame.split_off(..2).map(|bytes| u16::from_be_bytes([bytes[0], bytes[1]])),
            Some(byte) => byte.map(|&byte| byte.into()),
        };
        let is_special = matches!(changes, SPECIAL_ECHO | SPECIAL_DATA);
        let listed = if is_special { 0 } else { changes };
        let [urgent, window, ack, seq] =
            [NEW_URGENT, NEW_WINDOW, NEW_ACK, NEW_SEQ].map(|bit| field(bit, listed));
        field(NEW_IP_ID, mask)?;

        let moved = |number: Seq, delta: u16, by_data: bool| {
            number + if by_data { payload_len } else { delta.into() }
        };
        header.seq = moved(header.seq, seq?, is_special);
        header.ack = moved(header.ack, ack?, changes == SPECIAL_ECHO);
        header.window = WireWindow(header.window.0.wrapping_add(window?));
        header.urgent = if listed & NEW_URGENT != 0 { urgent? } else { header.urgent };
        header.flags = header.flags.without(Flags::PSH | Flags::URG)
            | Flags::PSH.when(mask & PUSH != 0)
            | Flags::URG.when(listed & NEW_URGENT != 0);
        header.write_fixed(&mut bytes);
        bytes[Header::CHECKSUM].copy_from_slice(checksum);
        bytes.extend(frame);
        Some((addresses, bytes))
    }
}
