//! Joining a TCP connection to its tunnel.

use std::io::{ErrorKind, Read, Write};
use std::net::{self, Shutdown};
use std::sync::Arc;
use std::time::Duration;

use towline::TcpStream;
use towline::transfer::{Channel, Error, ReadHalf, WriteHalf};

use crate::support::doorman;

/// Makes closing send a reset, and wakes whoever is reading.
pub fn reset(local: &net::TcpStream) {
    let _ = socket2::SockRef::from(local).set_linger(Some(Duration::ZERO));
    let _ = local.shutdown(Shutdown::Read);
}

/// Copies both ways. An end of stream passes through as one, and a failure of either side resets the other.
pub fn splice(local: net::TcpStream, channel: Channel<TcpStream, TcpStream>, tunnel: TcpStream) {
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
