//! One transfer over one connection, as `send`, `recv`, `cp` and `demo` all run it.

use std::net::Shutdown;
use std::time::{Duration, Instant};

use anyhow::Result;
use towline::TcpStream;
use towline::transfer::{self, Channel, Destination, Offer};

use super::console::raw_stdout;
use super::meter::{Audience, Meter, Role};

pub struct Session {
    pub stream: TcpStream,
    pub channel: Channel<TcpStream, TcpStream>,
    pub audience: Audience,
    pub began: Instant,
}

impl Session {
    /// Sends, and closes the socket. The receiver's confirmation is the last word that matters, so the close
    /// is not waited for.
    pub fn send(self, offer: Offer) -> Result<()> {
        let meter = Meter::start(Role::Sender, self.audience, &self.stream, self.began);
        let result = transfer::send(self.channel, offer, &meter.progress);
        let is_confirmed = result.is_ok();
        let outcome = meter.finish(result);
        if is_confirmed {
            let _ = self.stream.shutdown(Shutdown::Write);
            self.stream.endpoint().close(Duration::ZERO);
        }
        outcome
    }

    /// Receives into `destination`, or with none to standard output.
    pub fn receive(self, destination: Option<&Destination>) -> Result<()> {
        let output = raw_stdout()?;
        let meter = Meter::start(Role::Receiver, self.audience, &self.stream, self.began);
        let result = match destination {
            Some(destination) => transfer::receive(self.channel, destination, &meter.progress),
            None => transfer::receive_to(self.channel, output, &meter.progress),
        };
        let outcome = meter.finish(result);
        linger(&self.stream);
        outcome
    }
}

/// Stays for a peer that has yet to acknowledge our last words, but not for long.
fn linger(stream: &TcpStream) {
    let round_trip = stream.status().ok().and_then(|status| status.srtt).unwrap_or_default();
    let _ = stream.set_write_timeout(Some(Duration::from_secs(2) + 10 * round_trip));
    let _ = stream.wait_until_acknowledged();
    // A sender leaves as soon as it has read those words, so it may never acknowledge a FIN that follows them.
    let _ = stream.shutdown(Shutdown::Write);
}
