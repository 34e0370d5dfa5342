//! The relay's thread: one socket in front, and one towards the server for each client.

use std::collections::HashMap;
use std::os::fd::AsFd;
use std::sync::atomic::Ordering;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags};

use super::{RelayLimits, RelayStats, StopSignal};
use crate::host::Route;
use crate::net::Options;
use crate::net::clock::Clock;
use crate::net::icmp::take_bounces;
use crate::net::inbox::{Arrival, Inbox};
use crate::net::outbox::{DEVICE_RETRY, Outbox};
use crate::net::sleep::{self, Bell};
use crate::net::socket::{Socket, any_address_like};
use crate::netem::{Direction, Packet, Path, Profile};
use crate::units::Time;

/// Packets due within this of each other leave together. A fast link could not afford a wake-up for each.
const GRAIN: Duration = Duration::from_micros(100);
const SWEEP_EVERY: Duration = Duration::from_millis(250);

struct Port {
    socket: Socket,
    outbox: Outbox,
    last_used: Time,
}

impl Port {
    fn new(socket: Socket) -> Self {
        Self { socket, outbox: Outbox::default(), last_used: Time::ZERO }
    }

    /// Returns whether everything has gone.
    fn flush(&mut self, stats: &mut RelayStats) -> bool {
        self.outbox.flush(&self.socket, |_, _| stats.unsendable += 1).is_ok()
    }

    fn send(&mut self, route: Route, packet: &Packet<Route>, stats: &mut RelayStats) {
        let len = packet.bytes.len();
        if self.outbox.room(len).is_none() {
            self.flush(stats);
        }
        let Some(room) = self.outbox.room(len) else { return stats.unsendable += 1 };
        room.copy_from_slice(&packet.bytes);
        self.outbox.commit(route, packet.ecn, len);
    }
}

pub(super) struct Worker {
    options: Options,
    limits: RelayLimits,
    to_server: Route,
    clock: Clock,
    /// Each packet is tagged with its client.
    path: Path<Route>,
    front: Port,
    clients: HashMap<Route, Port>,
    stats: RelayStats,
}

impl Worker {
    pub fn new(front: Socket, to_server: Route, options: &Options, limits: RelayLimits) -> Self {
        Self {
            options: options.clone(),
            limits,
            to_server,
            clock: Clock::new(),
            path: options.path().unwrap_or_else(|| Path::new(&Profile::default(), options.seed)),
            front: Port::new(front),
            clients: HashMap::new(),
            stats: RelayStats::default(),
        }
    }

    pub fn run(mut self, stop: &StopSignal) -> RelayStats {
        sleep::sharpen_timers();
        let (mut inbox, mut next_sweep) = (Inbox::new(), Time::ZERO);
        while !stop.is_given.load(Ordering::SeqCst) {
            let now = self.clock.now();
            self.deliver(now);
            let mut all_sent = true;
            for port in self.clients.values_mut().chain([&mut self.front]) {
                all_sent &= port.flush(&mut self.stats);
            }
            if now >= next_sweep {
                next_sweep = now + SWEEP_EVERY;
                self.stats.expired +=
                    self.clients.extract_if(|_, port| now - port.last_used > self.limits.idle).count() as u64;
                if let Some(advice) = self.path.take_advice() {
                    log::warn!("{advice}");
                }
            }
            let arrival = self.path.next_arrival().map(|arrival| arrival.max(now + GRAIN));
            let wake = [
                arrival,
                (!all_sent).then(|| now + DEVICE_RETRY),
                (!self.clients.is_empty()).then_some(next_sweep),
            ];
            for (client, events) in self.wait(&stop.bell, wake.into_iter().flatten().min()) {
                self.receive(&mut inbox, client, events);
            }
        }
        let [forward, reverse] = self.path.stats();
        RelayStats { forward, reverse, ..self.stats }
    }

    /// Returns the sockets that have something to read: a client's, or with `None` the front one.
    fn wait(&self, bell: &Bell, until: Option<Time>) -> Vec<(Option<Route>, PollFlags)> {
        let ports =
            || self.clients.iter().map(|(client, port)| (Some(*client), port)).chain([(None, &self.front)]);
        let sockets = ports().map(|(_, port)| PollFd::new(port.socket.as_fd(), PollFlags::POLLIN));
        let mut fds: Vec<_> = sockets.chain([bell.poll_fd()]).collect();
        sleep::wait(&mut fds, until.map(|until| until - self.clock.now()), self.options.offload);
        let ready = ports().zip(&fds).map(|((client, _), fd)| (client, sleep::events(fd)));
        ready.filter(|(_, events)| !events.is_empty()).collect()
    }

    fn receive(&mut self, inbox: &mut Inbox, client: Option<Route>, events: PollFlags) {
        let Some(port) = client.map_or(Some(&self.front), |client| self.clients.get(&client)) else { return };
        if inbox.fill(&port.socket, &self.clock).is_err() || events.contains(PollFlags::POLLERR) {
            take_bounces(&port.socket);
        }
        inbox.for_each(port.socket.address, |arrival| match client {
            None if self.admit(arrival.route, arrival.at) => {
                self.enter(Direction::Forward, arrival.route, arrival)
            }
            None => self.stats.turned_away += 1,
            Some(client) if arrival.route.remote == self.to_server.remote => {
                self.enter(Direction::Reverse, client, arrival)
            }
            Some(_) => {}
        });
    }

    fn admit(&mut self, client: Route, now: Time) -> bool {
        if !self.clients.contains_key(&client) && self.clients.len() < self.limits.clients {
            match Socket::bind(any_address_like(self.to_server.remote), &self.options) {
                Ok(socket) => {
                    self.clients.insert(client, Port::new(socket));
                    self.stats.clients += 1;
                }
                Err(error) => log::debug!("no socket for {}: {error}", client.remote),
            }
        }
        self.clients.get_mut(&client).map(|port| port.last_used = now).is_some()
    }

    fn enter(&mut self, direction: Direction, client: Route, arrival: Arrival) {
        self.deliver(arrival.at);
        self.path.send(direction, arrival.at, arrival.to_packet(client));
    }

    fn deliver(&mut self, now: Time) {
        while let Some((_, packet)) = self.path.receive(Direction::Forward, now) {
            // It may have spent longer in the link than a client may idle.
            self.admit(packet.tag, now);
            match self.clients.get_mut(&packet.tag) {
                Some(port) => port.send(self.to_server, &packet, &mut self.stats),
                None => self.stats.turned_away += 1,
            }
        }
        while let Some((_, packet)) = self.path.receive(Direction::Reverse, now) {
            self.clients.entry(packet.tag).and_modify(|port| port.last_used = now);
            self.front.send(packet.tag, &packet, &mut self.stats);
        }
    }
}
