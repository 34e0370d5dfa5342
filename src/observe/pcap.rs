//! Captures in which each segment sits directly in an IP packet, so that Wireshark sees ordinary TCP.

use std::io;
use std::net::IpAddr;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};
use pcap_file::{DataLink, Endianness};

use super::recorder::Output;
use crate::host::record::{Datagram, Passage};
use crate::units::Time;
use crate::wire::{Checksum, ipv4_header, ipv6_header};

pub(super) struct Capture {
    writer: PcapWriter<Output>,
    /// Arrivals are stamped by the kernel, which can put one a moment before the last departure.
    latest: Time,
}

impl Capture {
    pub fn new(output: Output) -> io::Result<Self> {
        let header = PcapHeader {
            snaplen: 1 << 18,
            datalink: DataLink::RAW,
            ts_resolution: PcapTsResolution::NanoSecond,
            endianness: Endianness::Little,
            ..PcapHeader::default()
        };
        Ok(Self {
            writer: PcapWriter::with_header(output, header).map_err(io::Error::other)?,
            latest: Time::ZERO,
        })
    }

    pub fn write(&mut self, at: Time, datagram: &Datagram) -> io::Result<()> {
        if matches!(datagram.passage, Passage::Dropped { .. }) {
            return Ok(());
        }
        self.latest = self.latest.max(at);
        let packet = ip_packet(datagram);
        let packet = PcapPacket::new(self.latest - Time::ZERO, packet.len() as u32, packet)
            .map_err(io::Error::other)?;
        self.writer.write_packet(&packet).map(drop).map_err(io::Error::other)
    }

    pub fn into_output(self) -> Output {
        self.writer.into_inner()
    }
}

fn ip_packet(datagram: &Datagram) -> Vec<u8> {
    let mut segment = datagram.bytes.clone();
    let seen = datagram.route.address_sum();
    if let Some(field) = segment.get_mut(16..18).filter(|_| datagram.summed_with != seen) {
        // What a NAT would have done (RFC 1624). A checksum that was wrong stays wrong.
        let words = [!u16::from_be_bytes([field[0], field[1]]), !datagram.summed_with.0, seen.0];
        field.copy_from_slice(
            &(!Checksum::of(words.map(u16::to_be_bytes).as_flattened()).value()).to_be_bytes(),
        );
    }
    let (ours, theirs) = (datagram.route.local, datagram.route.remote.ip());
    let (ecn, len) = (datagram.ecn as u8, segment.len());
    let as_ipv6 = |address| match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    };
    let ends = if datagram.passage.is_outgoing() { (ours, theirs) } else { (theirs, ours) };
    let header = match ends {
        (IpAddr::V4(source), IpAddr::V4(destination)) => ipv4_header(source, destination, ecn, 0, len),
        (source, destination) => ipv6_header(as_ipv6(source), as_ipv6(destination), ecn, len),
    };
    [header, segment].concat()
}
