//! From frames back to segments (RFC 1144 §3.2.4).

use super::*;
use crate::wire::{Flags, Seq, WireWindow};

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
