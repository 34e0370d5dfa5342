//! A host between its socket's inbox and outbox, with an emulated path in the way if one was asked for.

use std::net::SocketAddr;
use std::task::Waker;

use nix::errno::Errno;

use super::Options;
use super::clock::Clock;
use super::icmp::Bounce;
use super::inbox::Inbox;
use super::moderation::Moderation;
use super::outbox::{Batch, DEVICE_RETRY, Outbox, Stall};
use super::socket::{Socket, interface_mtu};
use super::waiters::Waiters;
use crate::host::{Host, PathError, Route};
use crate::netem::{Direction, Packet, Path};
use crate::observe::{Tap, record_fate};
use crate::units::Time;

/// Bounds the sending in one turn, so that arrivals and other threads are not kept waiting.
const BATCHES_PER_TURN: usize = 8;

/// All that a driver keeps under its lock.
pub(super) struct Stack {
    pub host: Host,
    pub waiters: Waiters,
    pub emulated: Option<Path<Route>>,
    /// Which direction of the emulated path our datagrams take.
    pub outgoing: Direction,
    /// No handle is left, so the thread ends when the connections have.
    pub abandoned: bool,
    /// Nobody wants to wait for connections any longer.
    pub stopped: bool,
    /// The threads in `Driver::wait_until`.
    pub watchers: usize,
    tap: Option<Tap>,
    outbox: Outbox,
    pub moderation: Moderation,
    pub stall: Option<Stall>,
    has_more_to_send: bool,
    /// When the thread will wake by itself; zero while it is awake.
    pub asleep_until: Time,
}

impl Stack {
    pub fn new(options: &Options) -> Self {
        let mut host = Host::new(options.tcp.clone(), rand::random());
        Self {
            tap: options.recorder.as_ref().map(|recorder| recorder.tap(&mut host)),
            host,
            waiters: Waiters::default(),
            emulated: options.path(),
            outgoing: Direction::Forward,
            abandoned: false,
            stopped: false,
            watchers: 0,
            outbox: Outbox::default(),
            moderation: Moderation::default(),
            stall: None,
            has_more_to_send: false,
            asleep_until: Time::ZERO,
        }
    }

    /// Writes out the records, and returns those whose wait is over.
    pub fn take_news(&mut self) -> Vec<Waker> {
        self.waiters.review(&mut self.host);
        if let Some(tap) = &self.tap {
            tap.drain(&mut self.host);
        }
        std::mem::take(&mut self.waiters.ready)
    }

    /// Whether everything that the host has sent has really left.
    pub fn is_flushed(&self) -> bool {
        self.outbox.is_empty()
            && !self.has_more_to_send
            && self.emulated.as_ref().is_none_or(|path| path.is_empty(self.outgoing))
    }

    pub fn is_busy(&self) -> bool {
        !self.is_flushed() || self.host.is_busy()
    }

    pub fn next_wake(&self, now: Time) -> Time {
        let sending = match self.stall {
            Some(Stall::SocketFull) => return self.host.next_timeout().unwrap_or(Time::NEVER),
            Some(Stall::DeviceFull) => return now + DEVICE_RETRY,
            None => self.has_more_to_send.then_some(now),
        };
        let arrival = self.emulated.as_ref().and_then(Path::next_arrival);
        [sending, arrival, self.host.next_timeout()].into_iter().flatten().min().unwrap_or(Time::NEVER)
    }

    pub fn take_in(&mut self, now: Time, bound: SocketAddr, inbox: &Inbox, bounces: &[Bounce]) {
        let (host, incoming) = (&mut self.host, self.outgoing.opposite());
        self.moderation.received += inbox.bytes();
        match &mut self.emulated {
            None => inbox.for_each(bound, |got| host.handle_datagram(got.at, got.route, got.ecn, got.bytes)),
            Some(path) => {
                let deliver = |host: &mut Host, path: &mut Path<Route>, until| {
                    while let Some((at, packet)) = path.receive(incoming, until) {
                        host.handle_datagram(at, packet.tag, packet.ecn, &packet.bytes);
                    }
                };
                inbox.for_each(bound, |got| {
                    deliver(host, path, got.at);
                    let fate = path.send(incoming, got.at, got.to_packet(got.route));
                    record_fate(host, got.at, false, got.route, got.bytes, fate);
                });
                deliver(host, path, now);
            }
        }
        for bounce in bounces {
            host.handle_path_error(now, bounce.destination, &bounce.quoted, bounce.error);
        }
        host.handle_timeout(now);
    }

    pub fn transmit(&mut self, socket: &Socket, clock: &Clock) {
        for _ in 0..BATCHES_PER_TURN {
            let now = clock.now();
            self.has_more_to_send = self.fill_outbox(now);
            self.moderation.sent += self.outbox.filled();
            let (host, mut any_rejected) = (&mut self.host, false);
            let on_rejected = |batch: &Batch, error| {
                log::debug!("cannot send to {}: {error}", batch.route.remote);
                let too_big = (error == Errno::EMSGSIZE).then(|| interface_mtu(batch.route).unwrap_or(1280));
                let error = too_big.map_or(PathError::HostUnreachable, PathError::TooBig);
                host.handle_path_error(now, batch.route.remote, batch.bytes, error);
                any_rejected = true;
            };
            self.stall = self.outbox.flush(socket, on_rejected).err();
            self.has_more_to_send |= any_rejected;
            if self.stall.is_some() || !self.has_more_to_send {
                return;
            }
        }
    }

    /// Returns whether it stopped for lack of room.
    #[inline]
    fn fill_outbox(&mut self, now: Time) -> bool {
        let largest = self.host.largest_datagram();
        let Some(path) = &mut self.emulated else {
            while let Some(room) = self.outbox.room(largest) {
                let Some(transmit) = self.host.poll_transmit(now, room) else { return false };
                self.outbox.commit(transmit.route, transmit.ecn, transmit.len);
            }
            return true;
        };
        while let Some(room) = self.outbox.room(largest) {
            if let Some((_, packet)) = path.receive(self.outgoing, now) {
                room[..packet.bytes.len()].copy_from_slice(&packet.bytes);
                self.outbox.commit(packet.tag, packet.ecn, packet.bytes.len());
            } else if let Some(transmit) = self.host.poll_transmit(now, room) {
                let (route, bytes) = (transmit.route, &room[..transmit.len]);
                let fate = path.send(
                    self.outgoing,
                    now,
                    Packet::new(bytes.to_vec(), route.local, transmit.ecn, route),
                );
                record_fate(&mut self.host, now, true, route, bytes, fate);
            } else {
                if let Some(advice) = path.take_advice() {
                    log::warn!("{advice}");
                }
                return false;
            }
        }
        true
    }
}
