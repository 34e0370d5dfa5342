//! The near end: each TCP connection that it accepts gets a tunnel, all on one UDP socket.

use std::net::{self, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use towline::net::Endpoint;
use towline::transfer::{Channel, Code, Service};

use super::BACKLOG;
use super::splice::{Tunnel, reset, splice};
use crate::support::address::{Address, every_address};
use crate::support::console::say;
use crate::support::doorman;
use crate::support::failure::describe;
use crate::support::network::{Network, cannot_listen};

struct Near {
    network: Network,
    endpoint: Endpoint,
    via: Address,
    /// What `via` resolved to, the one that worked last in front.
    addresses: Mutex<Vec<SocketAddr>>,
    code: Option<Code>,
}

pub fn run(network: Network, address: &Address, via: Address, code: Option<Code>) -> Result<()> {
    let addresses = Mutex::new(via.resolve()?);
    let listener =
        net::TcpListener::bind(&*address.resolve()?).map_err(|error| cannot_listen(address, "TCP", error))?;
    // std's backlog of 128 is too few for a burst.
    socket2::SockRef::from(&listener).listen(BACKLOG as i32)?;
    let source = network.options.source.unwrap_or_else(every_address);
    let endpoint = Endpoint::bind((source, 0), &network.options)
        .with_context(|| format!("cannot send from {source}"))?;
    network.adopt(&endpoint);
    say(format_args!("Listening on TCP {}, via {via}", listener.local_addr()?));

    let near = Arc::new(Near { network, endpoint, via, addresses, code });
    loop {
        let near = near.clone();
        match listener.accept() {
            Ok((local, peer)) => doorman::spawn(move || near.carry(local, peer)),
            Err(error) => {
                log::warn!("cannot accept a connection: {error}");
                std::thread::sleep(Duration::from_millis(100));
            }
        }
    }
}

impl Near {
    fn addresses(&self) -> MutexGuard<'_, Vec<SocketAddr>> {
        self.addresses.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn carry(&self, local: net::TcpStream, peer: SocketAddr) {
        match self.open_tunnel() {
            Ok(tunnel) => splice(local, tunnel),
            Err(error) => {
                log::warn!("{peer}: {}", describe(&error));
                reset(&local);
            }
        }
    }

    fn open_tunnel(&self) -> Result<Tunnel> {
        let addresses = self.addresses().clone();
        let connected = self.endpoint.connect(&*addresses, self.network.options.tcp_port);
        let stream = connected.map_err(|error| self.network.cannot_connect(&self.via, error))?;
        let winner = stream.peer_addr()?;
        self.addresses().sort_by_key(|address| *address != winner);
        let meet = |code| Channel::connect(stream.clone(), stream.clone(), Service::Forward, Some(code));
        Ok(Tunnel { channel: self.code.as_ref().map(meet).transpose()?, stream })
    }
}
