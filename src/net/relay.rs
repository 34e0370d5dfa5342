//! An emulated link between any UDP program and its clients.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags};

use super::Options;
use super::clock::Clock;
use super::driver::DEVICE_RETRY;
use super::icmp::take_bounces;
use super::inbox::{Arrival, Inbox};
use super::outbox::Outbox;
use super::sleep::{self, Bell};
use super::socket::{Socket, any_address_like};
use crate::host::Route;
use crate::netem::{Direction, LinkStats, Packet, Path};
use crate::units::Time;

/// Packets due within this of each other leave together. A fast link could not afford a wake-up for each.
const GRAIN: Duration = Duration::from_micros(100);
const SWEEP_EVERY: Duration = Duration::from_millis(250);

/// How many clients a [`Relay`] serves, and for how long.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct RelayLimits {
    /// Datagrams from further clients are dropped. Each client costs a file descriptor.
    pub clients: usize,
    /// A client is forgotten after this long with no datagram either way.
    pub idle: Duration,
}

impl Default for RelayLimits {
    fn default() -> Self {
        Self { clients: 512, idle: Duration::from_secs(120) }
    }
}

/// What a [`Relay`] has done.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
#[non_exhaustive]
pub struct RelayStats {
    /// From the clients to the server.
    pub forward: LinkStats,
    /// From the server to the clients.
    pub reverse: LinkStats,
    /// Clients served.
    pub clients: u64,
    /// Clients forgotten for being idle.
    pub expired: u64,
    /// Datagrams dropped because there was no room for their client.
    pub turned_away: u64,
    /// Datagrams that left the link but that the system would not send.
    pub unsendable: u64,
}

/// Passes datagrams between its clients and one server through an emulated path, which all clients share.
/// Like a NAT, it gives each client a port of its own. It runs on its own thread until stopped or dropped.
#[derive(Debug)]
pub struct Relay {
    address: SocketAddr,
    stop: Arc<(AtomicBool, Bell)>,
    thread: Option<JoinHandle<RelayStats>>,
}

impl Relay {
    /// Starts to relay from `listen` to `server`. Of `options`, it uses those about the path and the socket.
    pub fn start(
        listen: SocketAddr,
        server: SocketAddr,
        options: &Options,
        limits: RelayLimits,
    ) -> io::Result<Self> {
        let front = Port::new(Socket::bind(listen, options)?);
        let (address, stop) = (front.socket.address, Arc::new((AtomicBool::new(false), Bell::new()?)));
        let to_server = Socket::bind(any_address_like(server), options)?.route_to(server)?;
        let is_own_address = to_server.remote.ip() == address.ip()
            || address.ip().is_unspecified()
                && (to_server.remote.ip() == to_server.local || to_server.remote.ip().is_loopback());
        if is_own_address && server.port() == address.port() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "the relay would send to itself"));
        }
        let profile = options.profile.clone().unwrap_or_default();
        let path = Path::new(&profile, profile.seed().unwrap_or(options.seed));
        let (clients, stats) = (HashMap::new(), RelayStats::default());
        let worker = Worker {
            options: options.clone(),
            limits,
            to_server,
            clock: Clock::new(),
            path,
            front,
            clients,
            stats,
        };
        let thread = thread::Builder::new().name("towline-relay".into()).spawn({
            let stop = stop.clone();
            move || worker.run(&stop.0, &stop.1)
        })?;
        Ok(Self { address, stop, thread: Some(thread) })
    }

    /// The address that clients send to.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Stops, and returns the counters.
    pub fn stop(mut self) -> RelayStats {
        self.halt()
    }

    fn halt(&mut self) -> RelayStats {
        self.stop.0.store(true, Ordering::SeqCst);
        self.stop.1.ring();
        self.thread.take().and_then(|thread| thread.join().ok()).unwrap_or_default()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.halt();
    }
}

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

struct Worker {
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
    fn run(mut self, stop: &AtomicBool, bell: &Bell) -> RelayStats {
        sleep::sharpen_timers();
        let (mut inbox, mut next_sweep) = (Inbox::new(), Time::ZERO);
        while !stop.load(Ordering::SeqCst) {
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
                self.path.take_advice().inspect(|advice| log::warn!("{advice}"));
            }
            let arrival = self.path.next_arrival().map(|arrival| arrival.max(now + GRAIN));
            let wake = [
                arrival,
                (!all_sent).then(|| now + DEVICE_RETRY),
                (!self.clients.is_empty()).then_some(next_sweep),
            ];
            for (client, events) in self.wait(bell, wake.into_iter().flatten().min()) {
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
