//! A non-blocking UDP socket with offloads, ECN and control of the source address.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};

use quinn_udp::{EcnCodepoint, RecvMeta, UdpSocketState};
use socket2::{Domain, Type};

use super::Options;
use super::outbox::{Batch, Sink};
use crate::host::Route;

#[derive(Debug)]
pub(super) struct Socket {
    udp: UdpSocket,
    state: UdpSocketState,
    pub address: SocketAddr,
    /// The size of the receive buffer that the system has granted.
    pub buffer: usize,
    offload: bool,
    dscp: u8,
}

impl Socket {
    pub fn bind(address: SocketAddr, options: &Options) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if address.is_ipv6() {
            // Where dual-stack sockets are forbidden, IPv6 alone still works.
            let _ = socket.set_only_v6(false);
        }
        if options.dscp > if cfg!(target_os = "linux") { 63 } else { 0 } {
            return Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "a DSCP is from 0 to 63, and needs Linux",
            ));
        }
        if let Some(ttl) = options.ttl.map(u32::from) {
            let for_ipv4 = socket.set_ttl_v4(ttl);
            if address.is_ipv6() { socket.set_unicast_hops_v6(ttl) } else { for_ipv4 }?;
        }
        let buffer = size_buffers(&socket, options.socket_buffer);
        socket.bind(&address.into())?;
        let udp = UdpSocket::from(socket);
        let state = UdpSocketState::new((&udp).into())?;
        state.enable_transport_errors((&udp).into())?;
        #[cfg(target_os = "linux")]
        if !options.offload && state.gro_segments() > 1 {
            nix::sys::socket::setsockopt(&udp, nix::sys::socket::sockopt::UdpGroSegment, &false)?;
        }
        Ok(Self {
            address: udp.local_addr()?,
            udp,
            state,
            buffer,
            offload: options.offload,
            dscp: options.dscp,
        })
    }

    pub fn receive(&self, slots: &mut [IoSliceMut], metas: &mut [RecvMeta]) -> io::Result<usize> {
        self.state.recv((&self.udp).into(), slots, metas)
    }

    /// The way from this socket to `remote`.
    pub fn route_to(&self, remote: SocketAddr) -> io::Result<Route> {
        let probe = probe(self.address.ip(), remote)?;
        // The kernel has also made sense of a destination such as 0.0.0.0.
        Ok(Route::new(probe.local_addr()?.ip(), probe.peer_addr()?))
    }
}

/// Connecting a UDP socket sends nothing, but makes the kernel choose a source address and an interface.
fn probe(local: IpAddr, remote: SocketAddr) -> io::Result<UdpSocket> {
    let remote = Route::new(local, remote).remote;
    let probe =
        UdpSocket::bind(if local.is_unspecified() { any_address_like(remote) } else { (local, 0).into() })?;
    probe.connect(remote)?;
    Ok(probe)
}

/// The MTU of the interface that leads along `route`, where the system tells.
#[cfg(target_os = "linux")]
pub(super) fn interface_mtu(route: Route) -> Option<u16> {
    super::linux::path_mtu(&probe(route.local, route.remote).ok()?, route.remote.is_ipv4())
}

#[cfg(not(target_os = "linux"))]
pub(super) fn interface_mtu(_: Route) -> Option<u16> {
    None
}

/// The wildcard address, with any port, from which `remote` can be reached.
pub(super) fn any_address_like(remote: SocketAddr) -> SocketAddr {
    if remote.ip().to_canonical().is_ipv4() {
        (Ipv4Addr::UNSPECIFIED, 0).into()
    } else {
        (Ipv6Addr::UNSPECIFIED, 0).into()
    }
}

/// std's words for a name with no address.
pub(super) fn no_addresses() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, "could not resolve to any addresses")
}

fn size_buffers(socket: &socket2::Socket, wanted: usize) -> usize {
    let wanted = wanted.min(1 << 30);
    // Linux caps a size that is too large; other systems refuse it.
    let mut sizes = std::iter::successors(Some(wanted), |size| (*size > 1 << 16).then_some(size / 2));
    sizes.find(|&size| socket.set_recv_buffer_size(size).and(socket.set_send_buffer_size(size)).is_ok());
    // Linux reports twice what it was given, the rest being for its own bookkeeping.
    let granted = socket.recv_buffer_size().unwrap_or(0) / if cfg!(target_os = "linux") { 2 } else { 1 };
    if granted < Options::default().socket_buffer {
        log::info!(
            "the UDP receive buffer is only {} KiB, which can limit speeds of over a gigabit; the system's cap is \
             the sysctl net.core.rmem_max",
            granted >> 10
        );
    }
    granted
}

impl Sink for Socket {
    fn can_batch(&self) -> bool {
        self.offload && self.state.max_gso_segments() > 1
    }

    fn send(&self, batch: &Batch) -> io::Result<()> {
        // A dual-stack socket wants IPv4 addresses in their mapped form.
        let in_family = |ip: IpAddr| match ip {
            IpAddr::V4(ip) if self.address.is_ipv6() => ip.to_ipv6_mapped().into(),
            ip => ip,
        };
        let mut destination = batch.route.remote;
        destination.set_ip(in_family(destination.ip()));
        let is_ambiguous = self.address.ip().is_unspecified() && !batch.route.local.is_unspecified();
        let transmit = quinn_udp::Transmit {
            destination,
            ecn: EcnCodepoint::from_bits(batch.ecn as u8),
            contents: batch.bytes,
            segment_size: Some(batch.stride),
            src_ip: is_ambiguous.then(|| in_family(batch.route.local)),
        };
        #[cfg(target_os = "linux")]
        if self.dscp != 0 {
            return super::linux::send_with_class(&self.udp, &transmit, self.dscp << 2 | batch.ecn as u8);
        }
        self.state.try_send((&self.udp).into(), &transmit)
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.udp.as_fd()
    }
}

/// With checksums turned off, Linux passes the probe for offload and then refuses every batch.
#[test]
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn a_kernel_that_refuses_a_real_batch_gets_single_datagrams_at_once() {
    use nix::libc;
    use nix::sys::socket::{setsockopt, sockopt};
    nix::setsockopt_impl!(NoCheck, libc::SOL_SOCKET, libc::SO_NO_CHECK, bool, sockopt::SetBool);
    #[derive(Clone, Copy)]
    struct NoCheck;

    let (socket, peer) = (
        Socket::bind(([127, 0, 0, 1], 0).into(), &Options::default()).unwrap(),
        UdpSocket::bind("127.0.0.1:0").unwrap(),
    );
    setsockopt(&socket, NoCheck, &true).unwrap();
    let (route, mut outbox) =
        (socket.route_to(peer.local_addr().unwrap()).unwrap(), super::outbox::Outbox::default());
    for number in 0..5 {
        outbox.room(1000).unwrap().fill(number);
        outbox.commit(route, crate::units::Ecn::Ect0, 1000);
    }
    outbox.flush(&socket, |_, error| panic!("rejected with {error}")).unwrap();
    for number in 0..5 {
        let mut datagram = [0xff; 2000];
        assert_eq!((peer.recv(&mut datagram).unwrap(), datagram[0]), (1000, number));
    }
    assert!(!socket.can_batch());
}
