//! What both TCP and the link model know about a datagram.

use std::net::IpAddr;

/// The two ECN bits of an IP header (RFC 3168 §5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum Ecn {
    /// The sender does not use ECN.
    #[default]
    NotEct = 0,
    /// ECN-capable, the second codepoint.
    Ect1 = 1,
    /// ECN-capable.
    Ect0 = 2,
    /// Congestion experienced: a queue marked the packet instead of dropping it.
    Ce = 3,
}

/// Why a link dropped a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    Loss,
    Chosen,
    Outage,
    TooBig,
    Limit,
    QueueFull,
    Codel,
}

/// The bytes that the IP and UDP headers add to each datagram sent to or from `address`.
#[inline]
pub(crate) fn datagram_overhead(address: IpAddr) -> usize {
    if address.to_canonical().is_ipv4() { 20 + 8 } else { 40 + 8 }
}
