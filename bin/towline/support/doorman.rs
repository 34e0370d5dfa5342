//! Giving each connection a thread, so that one that stalls holds up no other.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use towline::TcpStream;
use towline::transfer::{Channel, Door, Error};

use super::console::say;

/// Threads here keep their buffers on the heap, and there may be thousands.
pub fn spawn(work: impl FnOnce() + Send + 'static) {
    if let Err(error) = thread::Builder::new().stack_size(512 << 10).spawn(work) {
        log::warn!("cannot start a thread for a connection: {error}");
    }
}

/// Calls `serve` for each visitor that knows the code, until the socket closes. When more than `most_unproven`
/// have yet to prove themselves, the one that has taken longest is reset.
pub fn admit_all(
    door: Door,
    most_unproven: usize,
    serve: impl Fn(Channel<TcpStream, TcpStream>, TcpStream, SocketAddr) + Send + Sync + 'static,
) {
    let (all_unproven, serve) = (Arc::new(Mutex::new(BTreeMap::<u64, TcpStream>::new())), Arc::new(serve));
    for (number, visitor) in (0..).zip(std::iter::from_fn(|| door.accept().ok())) {
        let (stream, address) = (visitor.stream().clone(), visitor.address());
        let mut unproven = all_unproven.lock().unwrap_or_else(PoisonError::into_inner);
        unproven.insert(number, stream.clone());
        if unproven.len() > most_unproven
            && let Some((_, slowest)) = unproven.pop_first()
        {
            slowest.abort();
        }
        drop(unproven);
        let (all_unproven, serve) = (all_unproven.clone(), serve.clone());
        spawn(move || {
            let admitted = visitor.admit();
            all_unproven.lock().unwrap_or_else(PoisonError::into_inner).remove(&number);
            match admitted {
                Ok(channel) => serve(channel, stream, address),
                Err(error @ (Error::Connection(_) | Error::Ended)) => log::info!("{address} left: {error}"),
                Err(Error::WrongCode) => say(format_args!("Refused {address}: wrong code")),
                Err(Error::TooManyGuesses) => {
                    log::info!("{address} was turned away, after too many wrong codes")
                }
                Err(error) => say(format_args!("Refused {address}: {error}")),
            }
        });
    }
}
