mod plan;
mod print;
mod rows;

use std::path::PathBuf;
use std::sync::Once;
use std::time::Duration;

use anyhow::{Context, Result};
use rayon::prelude::*;
use towline::observe::Report;
use towline::sim::{Experiment, Flow};
use towline::tcp::congestion::Algorithm;
use towline::transfer::printable;
use towline::units::{parse_duration, parse_size};

use self::plan::{FlowSpec, Link, Shard};
use self::rows::Row;
use super::report::{self, Scratch};
use crate::options::{LinkArgs, TcpArgs, WatchArgs};
use crate::support::console::emit;
use crate::support::failure::usage;
use crate::support::{meter, stats};

const DEFAULT_LINK: &str = "delay 20ms rate 100mbit queue 1bdp";
const DEFAULT_BYTES: u64 = 10 << 20;
const MOST_ROWS: u64 = 200_000;

/// Run the real stack on virtual time: one transfer, flows that compete, or a whole sweep
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline sim --profile lossy --cc tug,cubic\n  \
                        towline sim --flow cubic --flow bbr@5s --duration 30s\n  \
                        towline sim --netem 'delay 20ms rate 100mbit loss {0.1,1,5}%' --cc tug,cubic --seeds 10")]
pub struct Args {
    /// The algorithms to compare, each in runs of its own: tug, bbr, cubic, newreno, reno or tahoe
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', default_value = "tug")]
    cc: Vec<Algorithm>,
    /// A flow, with its start time; repeat it for flows that share the link
    #[arg(long, value_name = "NAME[@TIME]", value_delimiter = ',', conflicts_with_all = ["cc", "flows"])]
    flow: Vec<FlowSpec>,
    /// This many flows of each --cc share the link
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1000))]
    flows: u16,
    /// How much each flow sends [default: 10m, or no end with --duration]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    bytes: Option<u64>,
    /// Stop after this much virtual time [default: 1h]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// Repeat each run with this many seeds, counting up from --seed
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=MOST_ROWS))]
    seeds: u64,
    /// Do only the Kth of every N runs, K counting from 1
    #[arg(long, value_name = "K/N")]
    shard: Option<Shard>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    jobs: u16,
    /// Print one JSON object for each flow of each run
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Print the same as CSV
    #[arg(long, conflicts_with = "json", help_heading = "Output")]
    csv: bool,
    /// With --json or --csv, print means over the seeds with 95% confidence intervals, as the table does
    #[arg(long, help_heading = "Output")]
    means: bool,
    /// Write an HTML page: the runs side by side if only --cc varies, or else curves of the sweep
    #[arg(long, value_name = "FILE", help_heading = "Watching")]
    report: Option<PathBuf>,
    #[command(flatten)]
    link: LinkArgs,
    #[command(flatten)]
    watch: WatchArgs,
    #[command(flatten)]
    tcp: TcpArgs,
}

/// One experiment. Runs of one cell differ only in their seed.
struct Run<'a> {
    cell: usize,
    link: &'a Link,
    flows: &'a [FlowSpec],
    seed: u64,
}

pub fn run(mut args: Args) -> Result<()> {
    if args.link.profile.is_none() {
        args.link.netem.get_or_insert(DEFAULT_LINK.into());
    }
    let links = plan::links(&args.link)?;
    let alike = |algorithm: &Algorithm| {
        vec![FlowSpec { algorithm: algorithm.clone(), start: Duration::ZERO }; args.flows.into()]
    };
    let line_ups: Vec<_> =
        if args.flow.is_empty() { args.cc.iter().map(alike).collect() } else { vec![args.flow.clone()] };
    let runs = plan_runs(&args, &links, &line_ups)?;
    if args.watch.records() && runs.len() > 1 {
        return Err(usage("a recording is of one run: give one --cc, one link and one seed"));
    }
    links[0].profile.notes().iter().for_each(|note| log::warn!("{note}"));

    let traces = (args.report.is_some() && links.len() == 1 && args.seeds == 1).then(Scratch::default);
    let bar = meter::bar("[{wide_bar}] {pos}/{len} runs  {eta} left", runs.len() > 1);
    bar.set_length(runs.len() as u64);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(usize::from(args.jobs).min(runs.len())).build()?;
    let results = pool.install(|| {
        runs.par_iter()
            .with_max_len(1)
            .map(|run| execute(&args, run, traces.as_ref()).inspect(|_| bar.inc(1)))
            .collect::<Result<Vec<_>>>()
    });
    bar.finish_and_clear();
    let results = results?;
    show(&args, &runs, &results)?;
    let Some(page) = &args.report else { return Ok(()) };
    report::save(traces.map_or_else(|| curves(&results), Scratch::into_report)?, page)
}

fn curves(results: &[Vec<Row>]) -> Result<Report> {
    let lines: String = results.iter().flatten().map(|row| format!("{}\n", serde_json::json!(row))).collect();
    let mut report = Report::default();
    report.add("the sweep", lines.as_bytes())?;
    Ok(report)
}

fn plan_runs<'a>(args: &Args, links: &'a [Link], line_ups: &'a [Vec<FlowSpec>]) -> Result<Vec<Run<'a>>> {
    let first_seed = args.link.seed.or(links[0].profile.seed()).unwrap_or(1);
    // Runs are numbered by link, then by line-up, then by seed.
    let run = |number: u64| {
        let cell = (number / args.seeds) as usize;
        let (link, flows) = (&links[cell / line_ups.len()], &line_ups[cell % line_ups.len()]);
        Run { cell, link, flows, seed: first_seed.wrapping_add(number % args.seeds) }
    };
    let ours = args
        .shard
        .unwrap_or(Shard::WHOLE)
        .runs_of((links.len() * line_ups.len()) as u64 * args.seeds)
        .map(run);
    let most_runs = MOST_ROWS as usize / line_ups[0].len();
    let runs: Vec<_> = ours.take(most_runs + 1).collect();
    if runs.len() > most_runs {
        Err(usage(format!("that is over {MOST_ROWS} results; split the sweep with --shard")))
    } else {
        Ok(runs)
    }
}

fn execute(args: &Args, run: &Run, traces: Option<&Scratch>) -> Result<Vec<Row>> {
    static ADVISED: Once = Once::new();
    let flow = |spec: &FlowSpec| {
        let mut flow = Flow::new(
            args.tcp.config(&spec.algorithm),
            args.bytes.or(args.duration.is_none().then_some(DEFAULT_BYTES)),
        );
        flow.start = spec.start;
        flow
    };
    let mut experiment = Experiment::new(run.link.profile.clone(), run.flows.iter().map(flow).collect());
    experiment.seed = run.seed;
    experiment.time_limit = args.duration.unwrap_or(experiment.time_limit);
    let label = run.flows.iter().map(|flow| flow.algorithm.name()).collect::<Vec<_>>().join(" + ");
    experiment.recorder = args.watch.recorder(&label)?;
    if let Some(traces) = traces {
        experiment.recorder = Some(traces.attach(experiment.recorder.take(), &label, run.cell)?);
    }
    let outcome = experiment.run();
    experiment
        .recorder
        .as_ref()
        .map_or(Ok(()), |recorder| recorder.finish())
        .context("the capture or trace is incomplete")?;
    if let Some(advice) = outcome.link.iter().find_map(|link| link.overflow_advice()) {
        ADVISED.call_once(|| log::warn!("{advice}"));
    }
    if args.watch.stats {
        let mut both_ends = towline::tcp::Counters::default();
        outcome.flows.iter().flat_map(|flow| [&flow.sender, &flow.receiver]).for_each(|end| both_ends += end);
        stats::print(&both_ends, Some(outcome.link));
    }
    Ok(rows::of_run(run.link, &experiment, &outcome))
}

fn show(args: &Args, runs: &[Run], results: &[Vec<Row>]) -> Result<()> {
    let is_table = !args.json && !args.csv;
    let rows: Vec<Row> = if is_table || args.means {
        let mut rest = results;
        runs.chunk_by(|a, b| a.cell == b.cell)
            .flat_map(|cell| rows::means(rest.split_off(..cell.len()).unwrap_or_default()))
            .collect()
    } else {
        results.concat()
    };
    if args.json {
        return Ok(rows.into_iter().try_for_each(|row| emit(serde_json::Value::Object(row)))?);
    }
    if args.csv {
        return print::csv(&rows);
    }
    let Some(first) = runs.first() else { return Ok(()) };
    let link = if first.link.varied.is_empty() {
        first.link.description.clone()
    } else {
        args.link.netem.clone().unwrap_or_default()
    };
    let seeds = match args.seeds {
        1 => format!("seed {}", first.seed),
        count => format!("{count} seeds from {}; means ± 95% confidence", first.seed),
    };
    emit(format_args!("{}; {seeds}", printable(link)))?;
    print::table(&rows)
}
