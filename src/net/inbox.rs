//! Receiving in batches, and splitting what the kernel has joined.

use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::time::Duration;

use quinn_udp::{EcnCodepoint, RecvMeta};

use super::clock::{Clock, wall_clock};
use super::socket::Socket;
use crate::host::Route;
use crate::netem::Packet;
use crate::units::{Ecn, Time};

const SLOTS: usize = 16;
/// Receive offload can put this much in one slot.
const SLOT: usize = 64 << 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival<'a> {
    /// When the kernel got it, which a busy process would otherwise take for delay on the path.
    pub at: Time,
    pub route: Route,
    pub ecn: Ecn,
    pub bytes: &'a [u8],
}

impl Arrival<'_> {
    /// A copy for an emulated link to carry along `route`.
    pub fn to_packet(self, route: Route) -> Packet<Route> {
        Packet::new(self.bytes.to_vec(), route.local, self.ecn, route)
    }
}

pub(super) struct Inbox {
    buffer: Vec<u8>,
    metas: [RecvMeta; SLOTS],
    filled: usize,
    /// Both clocks when the batch was read. The kernel's stamps are on the wall clock, which can jump.
    read_at: (Time, Duration),
}

impl Inbox {
    pub fn new() -> Self {
        Self {
            buffer: vec![0; SLOTS * SLOT],
            metas: [RecvMeta::default(); SLOTS],
            filled: 0,
            read_at: Default::default(),
        }
    }

    /// Reads one batch, and returns whether there may be more. An error is an ICMP error's herald.
    pub fn fill(&mut self, socket: &Socket, clock: &Clock) -> io::Result<bool> {
        let mut chunks = self.buffer.chunks_mut(SLOT);
        let mut slots: [IoSliceMut; SLOTS] =
            std::array::from_fn(|_| IoSliceMut::new(chunks.next().unwrap_or_default()));
        self.filled = 0;
        match socket.receive(&mut slots, &mut self.metas) {
            Ok(filled) => (self.filled, self.read_at) = (filled, (clock.now(), wall_clock())),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
        Ok(self.filled == SLOTS.min(quinn_udp::BATCH_SIZE))
    }

    pub fn bytes(&self) -> usize {
        self.metas[..self.filled].iter().map(|meta| meta.len).sum()
    }

    pub fn clear(&mut self) {
        self.filled = 0;
    }

    #[inline]
    pub fn for_each(&self, bound: SocketAddr, mut handle: impl FnMut(Arrival)) {
        const LONGEST_BELIEVABLE_WAIT: Duration = Duration::from_millis(100);
        for (meta, slot) in self.metas[..self.filled].iter().zip(self.buffer.chunks(SLOT)) {
            let waited = meta.timestamp.and_then(|stamp| self.read_at.1.checked_sub(stamp));
            let at = self.read_at.0
                - waited.filter(|&waited| waited < LONGEST_BELIEVABLE_WAIT).unwrap_or_default();
            let route = Route::new(meta.dst_ip.unwrap_or(bound.ip()), meta.addr);
            let ecn = meta.ecn.map_or(Ecn::NotEct, |codepoint| match codepoint {
                EcnCodepoint::Ect0 => Ecn::Ect0,
                EcnCodepoint::Ect1 => Ecn::Ect1,
                EcnCodepoint::Ce => Ecn::Ce,
            });
            match &slot[..meta.len.min(SLOT)] {
                bytes if bytes.is_empty() || meta.stride == 0 => handle(Arrival { at, route, ecn, bytes }),
                joined => {
                    joined.chunks(meta.stride).for_each(|bytes| handle(Arrival { at, route, ecn, bytes }))
                }
            }
        }
    }
}
