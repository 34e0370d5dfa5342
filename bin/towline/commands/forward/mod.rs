use std::io::{ErrorKind, Read, Write};
use std::net::{self, Shutdown, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use towline::TcpStream;
use towline::net::Endpoint;
use towline::transfer::{Channel, Code, Door, Error, ReadHalf, Service, WriteHalf};

use crate::options::{SecretArgs, SocketArgs, Traffic};
use crate::support::address::{Address, reachable_at};
use crate::support::console::{is_quiet, say, tell};
use crate::support::failure::describe;
use crate::support::network::{Network, cannot_listen, raise_file_limit};
use crate::support::{doorman, interrupt};

const MOST_UNPROVEN: usize = 2048;
const DIAL_TIMEOUT: Duration = Duration::from_secs(10);

/// Carry any TCP program over towline, like ssh -L
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  towline forward --serve :9293 --to localhost:80                 # on the far machine\n  \
                        towline forward --listen 8080 --via example.org --code k7mq-x2fp  # on this one"
)]
pub struct Args {
    /// The near end: accept TCP connections here; a bare port is on loopback
    #[arg(long, value_name = "TCP_ADDR", requires = "via", required_unless_present = "serve")]
    listen: Option<Address>,
    /// The near end: where the far end is
    #[arg(long, value_name = "HOST[:PORT]", requires = "listen")]
    via: Option<Address>,
    /// The far end: the UDP address to listen on
    #[arg(long, value_name = "ADDR", requires = "to", conflicts_with_all = ["listen", "via"])]
    serve: Option<Address>,
    /// The far end: the only TCP address that it will dial
    #[arg(long, value_name = "TCP_ADDR", requires = "serve", conflicts_with = "listen")]
    to: Option<Address>,
    #[command(flatten)]
    secret: SecretArgs,
    #[command(flatten)]
    socket: SocketArgs,
}

pub fn run(args: Args) -> Result<()> {
    raise_file_limit();
    let mut network = args.socket.network(Traffic::Tunnel)?;
    network.options.backlog = MOST_UNPROVEN;
    match args.serve.zip(args.to) {
        Some((address, target)) => far_end(&network, &address, target, &args.secret),
        None => near_end(
            network,
            &args.listen.unwrap_or_default(),
            args.via.unwrap_or_default(),
            args.secret.required()?,
        ),
    }
}

fn far_end(network: &Network, address: &Address, target: Address, secret: &SecretArgs) -> Result<()> {
    let code = secret.or_generated()?;
    target.resolve()?;
    let listener = network.listen(address)?;
    let best = reachable_at(listener.local_addr()?)[0].to_string();
    if !is_quiet() || code.is_some() && secret.given().is_none() {
        let (via, secret) = (shlex::try_quote(&best)?, secret.for_other_end(code.as_ref()));
        tell(format_args!(
            "Listening on UDP {best}, for {target}\nOn the other machine, run:\n\n    towline forward --listen PORT --via {via} {secret}\n"
        ));
    }
    doorman::admit_all(
        Door::new(listener, Service::Forward, code),
        MOST_UNPROVEN,
        move |channel, tunnel, peer| match dial(&target) {
            Ok(local) => splice(local, channel, tunnel),
            Err(error) => {
                log::warn!("{peer}: {}", describe(&error));
                tunnel.abort();
            }
        },
    );
    interrupt::wait_for_ever()
}

fn dial(target: &Address) -> Result<net::TcpStream> {
    let mut dialled = Err(ErrorKind::NotFound.into());
    for address in target.resolve()? {
        dialled = dialled.or_else(|_| net::TcpStream::connect_timeout(&address, DIAL_TIMEOUT));
    }
    dialled.with_context(|| format!("cannot connect to {target}"))
}

struct Near {
    network: Network,
    endpoint: Endpoint,
    via: Address,
    addresses: Vec<SocketAddr>,
    /// The one of them that worked last.
    preferred: AtomicUsize,
    code: Option<Code>,
}

fn near_end(network: Network, address: &Address, via: Address, code: Option<Code>) -> Result<()> {
    let addresses = via.resolve()?;
    let listener =
        net::TcpListener::bind(&*address.resolve()?).map_err(|error| cannot_listen(address, "TCP", error))?;
    // std's backlog of 128 is too few for a burst.
    socket2::SockRef::from(&listener).listen(MOST_UNPROVEN as i32)?;
    let endpoint = Endpoint::bind(
        &*Address { host: network.options.source.map(|ip| ip.to_string()), port: 0 }.resolve_to_listen()?,
        &network.options,
    )?;
    network.adopt(&endpoint);
    say(format_args!("Listening on TCP {}, via {via}", listener.local_addr()?));
    let near = Arc::new(Near { network, endpoint, via, addresses, preferred: AtomicUsize::new(0), code });
    loop {
        let near = near.clone();
        match listener.accept() {
            Ok((local, peer)) => doorman::spawn(move || match near.open_tunnel() {
                Ok((channel, tunnel)) => splice(local, channel, tunnel),
                Err(error) => {
                    log::warn!("{peer}: {}", describe(&error));
                    reset(&local);
                }
            }),
            Err(error) => {
                log::warn!("cannot accept a connection: {error}");
                std::thread::sleep(Duration::from_millis(100));
            }
        }
    }
}

impl Near {
    fn open_tunnel(&self) -> Result<(Channel<TcpStream, TcpStream>, TcpStream)> {
        let (first, mut tunnel) = (self.preferred.load(Ordering::Relaxed), Err(ErrorKind::NotFound.into()));
        for index in (first..self.addresses.len()).chain(0..first) {
            let connect = |_| self.endpoint.connect(self.addresses[index], self.network.options.tcp_port);
            tunnel = tunnel
                .or_else(|error| connect(error).inspect(|_| self.preferred.store(index, Ordering::Relaxed)));
        }
        let tunnel = tunnel.map_err(|error| self.network.cannot_connect(&self.via, error))?;
        Ok((Channel::connect(tunnel.clone(), tunnel.clone(), Service::Forward, self.code.as_ref())?, tunnel))
    }
}

/// Makes closing send a reset, and wakes whoever is reading.
fn reset(local: &net::TcpStream) {
    let _ = socket2::SockRef::from(local).set_linger(Some(Duration::ZERO));
    let _ = local.shutdown(Shutdown::Read);
}

/// Copies both ways. An end of stream passes through as one, and a failure of either side resets the other.
fn splice(local: net::TcpStream, channel: Channel<TcpStream, TcpStream>, tunnel: TcpStream) {
    let _ = local.set_nodelay(true);
    let (sides, (incoming, outgoing)) = (Arc::new((local, tunnel)), channel.into_halves());
    let settle = |(local, tunnel): &(net::TcpStream, TcpStream), result| {
        if let Err(error) = result {
            let is_routine = matches!(error, Error::Connection(_) | Error::Ended);
            log::log!(if is_routine { log::Level::Info } else { log::Level::Warn }, "{error}");
            tunnel.abort();
            reset(local);
        }
    };
    doorman::spawn({
        let sides = sides.clone();
        move || settle(&sides, copy_out(&sides.0, outgoing, &sides.1))
    });
    settle(&sides, copy_in(incoming, &sides.0, &sides.1));
}

fn copy_out(
    mut local: &net::TcpStream,
    mut outgoing: WriteHalf<TcpStream>,
    tunnel: &TcpStream,
) -> Result<(), Error> {
    // Most of a thousand connections are idle, so a buffer grows only when it is filled.
    let mut buffer = vec![0; 2048];
    loop {
        match local.read(&mut buffer) {
            Ok(0) => {
                return outgoing
                    .finish()
                    .and_then(|()| tunnel.shutdown(Shutdown::Write).map_err(Error::Connection));
            }
            Ok(len) => {
                outgoing.send(&buffer[..len])?;
                buffer.resize(buffer.len().max((2 * len).min(32 << 10)), 0);
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(Error::Connection(error)),
        }
    }
}

fn copy_in(
    mut incoming: ReadHalf<TcpStream>,
    mut local: &net::TcpStream,
    tunnel: &TcpStream,
) -> Result<(), Error> {
    while let Some(bytes) = incoming.receive()? {
        local.write_all(bytes).map_err(Error::Connection)?;
    }
    // A reset may still come, while the other direction is idle.
    local.shutdown(Shutdown::Write).and_then(|()| tunnel.wait_until_closed()).map_err(Error::Connection)
}
