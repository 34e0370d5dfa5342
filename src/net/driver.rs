//! Runs a [`Host`] on a real socket.
//!
//! A background thread receives and keeps time. Users' threads send for themselves, under the same lock,
//! so that a write costs no wake-up.

use std::io;
use std::os::fd::AsFd;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags};

use super::Options;
use super::clock::Clock;
use super::icmp::{Bounce, take_bounces};
use super::inbox::Inbox;
use super::moderation::Moderation;
use super::outbox::{Batch, Outbox, Stall};
use super::sleep::{self, Bell};
use super::socket::{Socket, interface_mtu};
use super::waiters::Waiters;
use crate::host::{Host, PathError, Route};
use crate::netem::{Direction, Packet, Path};
use crate::observe::{Tap, record_fate};
use crate::units::Time;

/// Bounds the sending in one turn, so that arrivals and other threads are not kept waiting.
const BATCHES_PER_TURN: usize = 8;
pub(super) const DEVICE_RETRY: Duration = Duration::from_millis(1);

pub(super) struct Driver {
    pub socket: Socket,
    pub options: Options,
    pub clock: Clock,
    bell: Bell,
    core: Mutex<Core>,
    /// Signalled after each turn, while anyone waits for connections to wind down.
    turned: Condvar,
}

pub(super) struct Core {
    pub host: Host,
    pub waiters: Waiters,
    pub emulated: Option<Path<Route>>,
    /// Which direction of the emulated path our datagrams take.
    pub outgoing: Direction,
    /// No handle is left, so the thread ends when the connections have.
    pub abandoned: bool,
    /// Nobody wants to wait for connections any longer.
    pub stopped: bool,
    watchers: usize,
    tap: Option<Tap>,
    outbox: Outbox,
    moderation: Moderation,
    stall: Option<Stall>,
    has_more_to_send: bool,
    /// When the thread will wake by itself; zero while it is awake.
    asleep_until: Time,
}

impl Driver {
    pub fn new(socket: Socket, options: Options) -> io::Result<Self> {
        let mut host = Host::new(options.tcp.clone(), rand::random());
        let tap = options.recorder.as_ref().map(|recorder| recorder.tap(&mut host));
        let core = Core {
            host,
            tap,
            waiters: Waiters::default(),
            emulated: options
                .profile
                .as_ref()
                .map(|profile| Path::new(profile, profile.seed().unwrap_or(options.seed))),
            outgoing: Direction::Forward,
            abandoned: false,
            stopped: false,
            watchers: 0,
            outbox: Outbox::default(),
            moderation: Moderation::default(),
            stall: None,
            has_more_to_send: false,
            asleep_until: Time::ZERO,
        };
        Ok(Self {
            socket,
            options,
            clock: Clock::new(),
            bell: Bell::new()?,
            core: Mutex::new(core),
            turned: Condvar::new(),
        })
    }

    /// For looking. Anything that may cause a segment goes through [`Self::act`].
    pub fn lock(&self) -> MutexGuard<'_, Core> {
        self.core.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `action`, and sends what it has made due.
    #[inline]
    pub fn act<T>(&self, action: impl FnOnce(&mut Core, Time) -> T) -> T {
        let mut core = self.lock();
        let result = action(&mut core, self.clock.now());
        core.transmit(self);
        let is_sooner = core.next_wake(self.clock.now()) < core.asleep_until;
        let must_ring = is_sooner
            || core.asleep_until > Time::ZERO && (core.stall.is_some() || core.abandoned || core.stopped);
        if must_ring {
            core.asleep_until = Time::ZERO;
        }
        self.unlock(core);
        if must_ring {
            self.bell.ring();
        }
        result
    }

    fn unlock(&self, mut guard: MutexGuard<'_, Core>) {
        let core = &mut *guard;
        core.waiters.review(&mut core.host);
        core.tap.as_ref().inspect(|tap| tap.drain(&mut core.host));
        let ready = std::mem::take(&mut core.waiters.ready);
        if core.watchers > 0 {
            self.turned.notify_all();
        }
        drop(guard);
        ready.into_iter().for_each(std::task::Waker::wake);
    }

    /// Waits until `is_done`, for at most `timeout`, and returns whether it came to that.
    pub fn wait_until(&self, timeout: Duration, is_done: impl Fn(&Core) -> bool) -> bool {
        let mut core = self.lock();
        core.watchers += 1;
        let waited = self.turned.wait_timeout_while(core, timeout, |core| !is_done(core) && !core.stopped);
        let mut core = waited.unwrap_or_else(PoisonError::into_inner).0;
        core.watchers -= 1;
        is_done(&core)
    }

    /// The background thread.
    pub fn run(&self) {
        sleep::sharpen_timers();
        let (mut inbox, mut events) = (Inbox::new(), PollFlags::POLLIN);
        loop {
            let filled = if events.contains(PollFlags::POLLIN) {
                inbox.fill(&self.socket, &self.clock)
            } else {
                Ok(false)
            };
            let has_errors = filled.is_err() || events.contains(PollFlags::POLLERR);
            let bounces = if has_errors { take_bounces(&self.socket) } else { Vec::new() };

            let mut core = self.lock();
            core.take_in(self, &inbox, &bounces);
            inbox.clear();
            core.transmit(self);
            if core.stopped || core.abandoned && !core.is_busy() {
                core.stopped = true;
                return self.unlock(core);
            }
            let now = self.clock.now();
            let wake = if filled.unwrap_or(true) { now } else { core.next_wake(now) };
            let wants =
                if core.stall == Some(Stall::SocketFull) { PollFlags::POLLOUT } else { PollFlags::empty() };
            let nap = core.moderation.nap(now, self.socket.buffer).filter(|_| self.options.offload);
            // A nap is too short to be worth ringing for.
            core.asleep_until = if wake > now && nap.is_none() { wake } else { Time::ZERO };
            self.unlock(core);

            events = PollFlags::POLLIN;
            if let Some(nap) = nap.filter(|_| wake > now) {
                std::thread::sleep(nap);
            } else if wake > now {
                let mut fds =
                    [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN | wants), self.bell.poll_fd()];
                sleep::wait(
                    &mut fds,
                    wake.if_ever().map(|wake| wake - self.clock.now()),
                    self.options.offload,
                );
                events = sleep::events(&fds[0]);
                if !sleep::events(&fds[1]).is_empty() {
                    self.bell.silence();
                }
            }
        }
    }
}

impl Core {
    /// Whether everything that the host has sent has really left.
    pub fn is_flushed(&self) -> bool {
        self.outbox.is_empty()
            && !self.has_more_to_send
            && self.emulated.as_ref().is_none_or(|path| path.is_empty(self.outgoing))
    }

    pub fn is_busy(&self) -> bool {
        !self.is_flushed() || self.host.is_busy()
    }

    fn next_wake(&self, now: Time) -> Time {
        let sending = match self.stall {
            Some(Stall::SocketFull) => return self.host.next_timeout().unwrap_or(Time::NEVER),
            Some(Stall::DeviceFull) => return now + DEVICE_RETRY,
            None => self.has_more_to_send.then_some(now),
        };
        let arrival = self.emulated.as_ref().and_then(Path::next_arrival);
        [sending, arrival, self.host.next_timeout()].into_iter().flatten().min().unwrap_or(Time::NEVER)
    }

    fn take_in(&mut self, driver: &Driver, inbox: &Inbox, bounces: &[Bounce]) {
        let (host, incoming, now) = (&mut self.host, self.outgoing.opposite(), driver.clock.now());
        self.moderation.received += inbox.bytes();
        match &mut self.emulated {
            None => inbox.for_each(driver.socket.address, |got| {
                host.handle_datagram(got.at, got.route, got.ecn, got.bytes)
            }),
            Some(path) => {
                let deliver = |host: &mut Host, path: &mut Path<Route>, until| {
                    while let Some((at, packet)) = path.receive(incoming, until) {
                        host.handle_datagram(at, packet.tag, packet.ecn, &packet.bytes);
                    }
                };
                inbox.for_each(driver.socket.address, |got| {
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

    fn transmit(&mut self, driver: &Driver) {
        for _ in 0..BATCHES_PER_TURN {
            let now = driver.clock.now();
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
            self.stall = self.outbox.flush(&driver.socket, on_rejected).err();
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
                path.take_advice().inspect(|advice| log::warn!("{advice}"));
                return false;
            }
        }
        true
    }
}
