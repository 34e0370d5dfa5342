//! IP headers, for the places where a segment must look as if it had one of its own.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::Checksum;
use super::checksum::PROTOCOL_TCP;

const HOP_LIMIT: u8 = 64;
const DONT_FRAGMENT: u8 = 0x40;

pub(crate) fn ipv4_header(
    source: Ipv4Addr,
    destination: Ipv4Addr,
    ecn: u8,
    id: u16,
    segment_len: usize,
) -> Vec<u8> {
    let ([len_high, len_low], [id_high, id_low]) =
        ((segment_len as u16).saturating_add(20).to_be_bytes(), id.to_be_bytes());
    let fixed =
        [0x45, ecn, len_high, len_low, id_high, id_low, DONT_FRAGMENT, 0, HOP_LIMIT, PROTOCOL_TCP, 0, 0];
    let mut header = [&fixed[..], &source.octets(), &destination.octets()].concat();
    let checksum = !Checksum::of(&header).value();
    header[10..12].copy_from_slice(&checksum.to_be_bytes());
    header
}

pub(crate) fn ipv6_header(source: Ipv6Addr, destination: Ipv6Addr, ecn: u8, segment_len: usize) -> Vec<u8> {
    let [len_high, len_low] = (segment_len as u16).to_be_bytes();
    [
        &[0x60, ecn << 4, 0, 0, len_high, len_low, PROTOCOL_TCP, HOP_LIMIT][..],
        &source.octets(),
        &destination.octets(),
    ]
    .concat()
}
