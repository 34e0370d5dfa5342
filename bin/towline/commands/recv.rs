use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::unistd::{AccessFlags, access};
use serde_json::json;
use towline::TcpListener;
use towline::transfer::{self, Code, Destination, Door, Service};

use crate::options::{SecretArgs, SocketArgs, Traffic};
use crate::support::address::{Address, reachable_at};
use crate::support::console::{emit, is_quiet, tell};
use crate::support::doorman;
use crate::support::failure::{Reported, describe, shown};
use crate::support::meter::Audience;
use crate::support::network::Network;
use crate::support::session::Session;

const MOST_UNPROVEN: usize = 128;
const MOST_SENDERS: usize = 128;

/// Wait for files from `towline send`
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline recv --out incoming\n  towline recv --stdout | tar x")]
pub struct Args {
    /// The UDP address to listen on [default: every address, port 9293]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,
    /// The folder to put files in, which is made if it is missing
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    /// Write the one file that is sent to standard output
    #[arg(long, conflicts_with_all = ["out", "keep_open", "overwrite", "json"])]
    stdout: bool,
    /// Go on after the first transfer, serving several senders at once
    #[arg(long)]
    keep_open: bool,
    /// Replace files that differ
    #[arg(long)]
    overwrite: bool,
    /// Print events as JSON Lines
    #[arg(long, help_heading = "Output")]
    json: bool,
    #[command(flatten)]
    secret: SecretArgs,
    #[command(flatten)]
    socket: SocketArgs,
}

pub fn run(args: Args) -> Result<()> {
    let code = args.secret.or_generated()?;
    let network = args.socket.network(Traffic::Transfer)?;
    let mut destination = Destination::new(&args.out);
    destination.overwrite = args.overwrite;
    let listener = network.listen(&args.listen.clone().unwrap_or_default())?;
    if !args.stdout {
        // Better to fail now than when somebody has pasted the command.
        let usable =
            std::fs::create_dir_all(&args.out).and_then(|()| Ok(access(&args.out, AccessFlags::W_OK)?));
        usable.with_context(|| format!("cannot write in {}", shown(&args.out)))?;
    }
    announce(&args, &network, listener.local_addr()?, code.as_ref())?;
    serve(listener, code, (!args.stdout).then_some(destination), args.keep_open, Audience::given(args.json))
}

fn announce(args: &Args, network: &Network, bound: SocketAddr, code: Option<&Code>) -> Result<()> {
    let addresses = reachable_at(bound);
    let generated = code.filter(|_| args.secret.given().is_none());
    if args.json {
        emit(json!({ "event": "listening", "addresses": addresses, "code": generated.map(Code::reveal) }))?;
    }
    // --quiet leaves out the invitation only if the sender can know all of it already.
    if is_quiet() && generated.is_none() && args.listen.as_ref().is_none_or(|listen| listen.port != 0) {
        return Ok(());
    }
    let list = addresses.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    let target = shlex::try_quote(&addresses[0].to_string())?.into_owned();
    tell(format_args!(
        "Listening on UDP {list}\nOn the other machine, run:\n\n    towline send FILE {target} {}{}\n",
        args.secret.for_other_end(code),
        network.flags_for_other_end()
    ));
    Ok(())
}

/// Takes one transfer, or with `keep_open` any number. Visitors that are refused do not count.
pub fn serve(
    listener: TcpListener,
    code: Option<Code>,
    destination: Option<Destination>,
    keep_open: bool,
    audience: Audience,
) -> Result<()> {
    let endpoint = listener.endpoint().clone();
    let (finished, outcomes) = mpsc::channel();
    let places = AtomicUsize::new(if keep_open { MOST_SENDERS } else { 1 });
    let receive = move |channel, stream, peer| {
        if places.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |free| free.checked_sub(1)).is_err() {
            return transfer::decline(
                channel,
                "it is busy with another sender; try again, or give recv --keep-open",
            );
        }
        log::info!("receiving from {peer}");
        match (Session { stream, channel, audience, began: Instant::now() }).receive(destination.as_ref()) {
            outcome if !keep_open => return drop(finished.send(outcome)),
            Err(error) if !error.is::<Reported>() => {
                tell(format_args!("towline: {peer}: {}", describe(&error)))
            }
            _ => {}
        }
        places.fetch_add(1, Ordering::SeqCst);
    };
    doorman::spawn(move || {
        doorman::admit_all(Door::new(listener, Service::Transfer, code), MOST_UNPROVEN, receive)
    });
    outcomes.recv().context("stopped listening")??;
    endpoint.close(Duration::from_millis(50));
    Ok(())
}
