//! An emulated link between any UDP program and its clients.

mod worker;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use self::worker::Worker;
use super::Options;
use super::sleep::Bell;
use super::socket::{Socket, any_address_like};
use crate::netem::LinkStats;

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
///
/// ```
/// use std::net::UdpSocket;
/// use towline::net::{Options, Relay, RelayLimits};
///
/// let mut options = Options::default();
/// options.profile = Some("drop packets 1".parse()?);
/// let (client, server) = (UdpSocket::bind("127.0.0.1:0")?, UdpSocket::bind("127.0.0.1:0")?);
/// let relay = Relay::start("127.0.0.1:0".parse()?, server.local_addr()?, &options, RelayLimits::default())?;
///
/// client.send_to(b"1", relay.local_addr())?;
/// client.send_to(b"2", relay.local_addr())?;
/// let mut first_to_arrive = [0];
/// server.recv(&mut first_to_arrive)?;
/// assert_eq!((&first_to_arrive, relay.stop().forward.chosen), (b"2", 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Relay {
    address: SocketAddr,
    stop: Arc<StopSignal>,
    thread: Option<JoinHandle<RelayStats>>,
}

#[derive(Debug)]
struct StopSignal {
    is_given: AtomicBool,
    bell: Bell,
}

impl Relay {
    /// Starts to relay from `listen` to `server`. Of `options`, it uses those about the path and the socket.
    pub fn start(
        listen: SocketAddr,
        server: SocketAddr,
        options: &Options,
        limits: RelayLimits,
    ) -> io::Result<Self> {
        let front = Socket::bind(listen, options)?;
        let address = front.address;
        let to_server = Socket::bind(any_address_like(server), options)?.route_to(server)?;
        let is_own_address = to_server.remote.ip() == address.ip()
            || address.ip().is_unspecified()
                && (to_server.remote.ip() == to_server.local || to_server.remote.ip().is_loopback());
        if is_own_address && server.port() == address.port() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "the relay would send to itself"));
        }
        let worker = Worker::new(front, to_server, options, limits);
        let stop = Arc::new(StopSignal { is_given: AtomicBool::new(false), bell: Bell::new()? });
        let thread = thread::Builder::new().name("towline-relay".into()).spawn({
            let stop = stop.clone();
            move || worker.run(&stop)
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
        self.stop.is_given.store(true, Ordering::SeqCst);
        self.stop.bell.ring();
        self.thread.take().and_then(|thread| thread.join().ok()).unwrap_or_default()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.halt();
    }
}
