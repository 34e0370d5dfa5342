use std::time::Duration;

use super::Outcome;
use super::run::Run;
use crate::netem::Profile;
use crate::observe::Recorder;
use crate::tcp::Config;
use crate::units::Time;

/// A virtual hour: an experiment with no time limit of its own still ends.
const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(3600);
/// One bulk transfer between two hosts of its own.
///
/// ```
/// use std::time::Duration;
/// use towline::sim::{Experiment, Flow};
///
/// let early = Flow::new(Default::default(), None);
/// let mut late = early.clone();
/// late.start = Duration::from_secs(2);
///
/// let mut experiment = Experiment::new("delay 20ms rate 10mbit queue 1bdp".parse()?, vec![early, late]);
/// experiment.time_limit = Duration::from_secs(20);
/// let outcome = experiment.run();
/// assert_eq!(outcome.flows[1].elapsed, Duration::from_secs(18));
/// assert!(outcome.fairness > Some(0.9));
/// # Ok::<(), towline::netem::SpecError>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Flow {
    /// The settings of both ends.
    pub config: Config,
    /// When it connects.
    pub start: Duration,
    /// How much it sends; `None` sends until the time limit.
    pub bytes: Option<u64>,
}

impl Flow {
    /// A flow that starts at once.
    pub fn new(config: Config, bytes: Option<u64>) -> Self {
        Self { config, start: Duration::ZERO, bytes }
    }
}

/// Flows that share one path.
///
/// ```
/// use towline::sim::{Experiment, Flow};
///
/// let path = "delay 20ms rate 10mbit queue 1bdp loss 1%".parse()?;
/// let experiment = Experiment::new(path, vec![Flow::new(Default::default(), Some(5_000_000))]);
/// let outcome = experiment.run();
/// assert!(outcome.flows[0].goodput().bits_per_second() > 8e6);
/// assert_eq!(outcome, experiment.run());
/// # Ok::<(), towline::netem::SpecError>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Experiment {
    /// The path. Data goes forward and ACKs in reverse.
    pub profile: Profile,
    /// The flows.
    pub flows: Vec<Flow>,
    /// Decides every random choice. It starts as the profile's own seed, or 1.
    pub seed: u64,
    /// When to stop, in virtual time; an hour unless changed.
    pub time_limit: Duration,
    /// Where to record what the senders see.
    pub recorder: Option<Recorder>,
}

impl Experiment {
    /// An experiment that runs until every flow has finished.
    pub fn new(profile: Profile, flows: Vec<Flow>) -> Self {
        Self {
            seed: profile.seed().unwrap_or(1),
            profile,
            flows,
            time_limit: DEFAULT_TIME_LIMIT,
            recorder: None,
        }
    }

    /// Runs it, on this thread.
    pub fn run(&self) -> Outcome {
        Run::new(self).until(Time::ZERO + self.time_limit)
    }
}
