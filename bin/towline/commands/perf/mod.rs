use std::io::{self, Read, Write};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use indicatif::HumanBytes;
use serde_json::json;
use towline::tcp::Status;
use towline::transfer::Error;
use towline::units::Rate;
use towline::{TcpListener, TcpStream};

use crate::options::{SocketArgs, Traffic, parse_timeout};
use crate::support::address::Address;
use crate::support::console::{emit, is_quiet, say};
use crate::support::failure::usage;
use crate::support::{doorman, interrupt};

/// A stream starts with one of these, and then carries zeros one way until the client resets it.
const UPLOAD: &[u8; 16] = b"towline perf 1 >";
const DOWNLOAD: &[u8; 16] = b"towline perf 1 <";
const MOST_STREAMS: usize = 128;

/// Measure the speed between two machines, like iperf3. Not encrypted
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  towline perf --listen :9293 &\n  towline perf localhost --time 5s --profile lossy"
)]
pub struct Args {
    /// The server to measure against
    #[arg(value_name = "HOST[:PORT]", required_unless_present = "listen")]
    server: Option<Address>,
    /// Be the server, on this UDP address
    #[arg(long, value_name = "ADDR", conflicts_with_all = ["server", "time", "download", "parallel"])]
    listen: Option<Address>,
    /// How long to measure
    #[arg(short, long, value_name = "TIME", default_value = "10s", value_parser = parse_timeout, alias = "duration")]
    time: Duration,
    /// Measure the reverse direction: the server sends, with its own --cc
    #[arg(short = 'R', long)]
    download: bool,
    /// The number of streams
    #[arg(short = 'P', long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=MOST_STREAMS as i64))]
    parallel: u16,
    /// Print each line as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
    #[command(flatten)]
    socket: SocketArgs,
}

pub fn run(args: Args) -> Result<()> {
    let network = args.socket.network(Traffic::Bare)?;
    if let Some(address) = &args.listen {
        return serve(&network.listen(address)?);
    }
    if args.time.is_zero() {
        return Err(usage("--time must be more than 0"));
    }
    let began = Instant::now();
    let mut streams = vec![network.connect(&args.server.clone().unwrap_or_default())?];
    let (endpoint, server) = (streams[0].endpoint().clone(), streams[0].peer_addr()?);
    let others: Vec<_> = (1..args.parallel)
        .map(|_| endpoint.clone())
        .map(|endpoint| thread::spawn(move || endpoint.connect(server, args.socket.tcp_port)))
        .collect();
    for other in others {
        streams.push(other.join().ok().context("a thread failed")?.context("cannot open another stream")?);
    }
    for mut stream in streams.iter().cloned() {
        stream.write_all(if args.download { DOWNLOAD } else { UPLOAD })?;
        doorman::spawn(move || _ = if args.download { drain(&stream) } else { flood(&stream) });
    }

    let mut last = Reading::default();
    while last.at < args.time {
        thread::sleep(
            Duration::from_secs(last.at.as_secs() + 1).min(args.time).saturating_sub(began.elapsed()),
        );
        let reading = Reading::take(&streams, args.download, began)?;
        if args.json || !is_quiet() {
            print(&args, "interval", &last, &reading)?;
        }
        last = reading;
    }
    print(&args, "summary", &Reading::default(), &last)
}

/// The streams' totals at one moment.
#[derive(Default)]
struct Reading {
    at: Duration,
    bytes: Vec<u64>,
    retransmissions: u64,
    cwnd: u64,
    srtt: Duration,
}

impl Reading {
    fn take(streams: &[TcpStream], download: bool, began: Instant) -> Result<Self> {
        let status = |stream: &TcpStream| stream.take_error()?.map_or_else(|| stream.status(), Err);
        let all: Vec<Status> =
            streams.iter().map(status).collect::<io::Result<_>>().map_err(Error::Connection)?;
        Ok(Self {
            at: began.elapsed(),
            bytes: all
                .iter()
                .map(|status| if download { status.counters.bytes_received } else { status.delivered })
                .collect(),
            retransmissions: all.iter().map(|status| status.counters.retransmissions).sum(),
            cwnd: all.iter().map(|status| status.cwnd).sum(),
            srtt: all.iter().filter_map(|status| status.srtt).max().unwrap_or_default(),
        })
    }
}

fn print(args: &Args, event: &str, from: &Reading, to: &Reading) -> Result<()> {
    let each: Vec<u64> = to
        .bytes
        .iter()
        .enumerate()
        .map(|(index, bytes)| bytes.saturating_sub(*from.bytes.get(index).unwrap_or(&0)))
        .collect();
    let bytes = each.iter().sum();
    let (start, end, goodput) =
        (from.at.as_secs_f64(), to.at.as_secs_f64(), Rate::of(bytes, to.at - from.at));
    // Only a sender knows these.
    let sender = (!args.download)
        .then(|| (to.retransmissions - from.retransmissions, to.cwnd, to.srtt.as_secs_f64() * 1e3));
    if args.json {
        return Ok(emit(json!({
            "event": event, "start_s": start, "end_s": end, "bytes": bytes, "stream_bytes": each,
            "goodput_bits_per_s": goodput.bits_per_second().round(),
            "retransmissions": sender.map(|it| it.0), "cwnd_bytes": sender.map(|it| it.1), "srtt_ms": sender.map(|it| it.2),
        }))?);
    }
    let detail = match sender {
        Some((again, cwnd, srtt)) if event == "interval" => {
            format!("{again:>7} retransmitted  cwnd {:>10}  rtt {srtt:.1} ms", HumanBytes(cwnd).to_string())
        }
        Some((again, ..)) => format!("{again:>7} retransmitted  in all"),
        None if event == "interval" => String::new(),
        None => "  in all".into(),
    };
    Ok(emit(format_args!(
        "{start:5.1}-{end:5.1} s {:>11} {goodput:>13}{detail}",
        HumanBytes(bytes).to_string()
    ))?)
}

fn flood(mut stream: &TcpStream) -> io::Result<()> {
    let zeros = vec![0; 128 << 10];
    loop {
        stream.write_all(&zeros)?;
    }
}

fn drain(mut stream: &TcpStream) -> io::Result<()> {
    let mut scrap = vec![0; 128 << 10];
    while stream.read(&mut scrap)? > 0 {}
    Ok(())
}

fn serve(listener: &TcpListener) -> Result<()> {
    say(format_args!("Listening on UDP {}", listener.local_addr()?));
    let running = Arc::new(());
    while let Ok((mut stream, peer)) = listener.accept() {
        let place = running.clone();
        if Arc::strong_count(&place) > 2 * MOST_STREAMS {
            stream.abort();
            continue;
        }
        doorman::spawn(move || {
            let (_place, began, mut request) = (place, Instant::now(), [0; UPLOAD.len()]);
            let _ = stream.set_read_timeout(Some(Duration::from_secs(60)));
            let _ = stream.read_exact(&mut request).and_then(|()| match &request {
                UPLOAD => drain(&stream),
                DOWNLOAD => flood(&stream),
                _ => Ok(()),
            });
            let bytes = stream
                .status()
                .map_or(0, |status| status.counters.bytes_received.max(status.counters.bytes_acked));
            say(format_args!("{peer}: {} at {}", HumanBytes(bytes), Rate::of(bytes, began.elapsed())));
            stream.abort();
        });
    }
    interrupt::wait_for_ever()
}
