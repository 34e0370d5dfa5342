//! Van Jacobson header compression (RFC 1144), with the frame types marked as SLIP marks them.
//!
//! A frame that is not compressed is a whole IPv4 packet, as the RFC has it, so a segment is given an IP
//! header first. Its addresses are there only to be summed.

mod compress;
mod decompress;

use std::net::{IpAddr, Ipv4Addr};

pub(crate) use self::compress::Compressor;
pub(crate) use self::decompress::Decompressor;
use super::checksum::PROTOCOL_TCP;
use super::{AddressSum, Checksum, Header, Unverified};

pub(crate) const IP_HEADER_LEN: usize = 20;
const SLOTS: usize = 16;
const TYPE_IP: u8 = 0x45;
const UNCOMPRESSED_TCP: u8 = 0x75;
const COMPRESSED_TCP: u8 = 0x80;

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
        (header[0], header[9]) = (TYPE_IP, PROTOCOL_TCP);
    }
    let is_intact =
        (header[0], header[9]) == (TYPE_IP, PROTOCOL_TCP) && Checksum::of(&header).value() == 0xffff;
    is_intact.then(|| (AddressSum(Checksum::of(&header[12..]).value()), segment))
}
