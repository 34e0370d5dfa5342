//! Timed packet scripts in packetdrill's notation, run against one host on virtual time.

mod assertion;
mod call;
mod cursor;
mod packet;
mod parse;
mod process;
mod run;
mod settings;
mod socket_options;

use std::path::Path;

use crate::observe::Recorder;
use crate::tcp::Counters;
use crate::text;

const LONGEST_SCRIPT: u64 = 4 << 20;

/// A test of the stack: socket calls with their results, packets that arrive, and packets that must be sent.
///
/// ```
/// let script: towline::sim::Script = "
///     0   < S 0:0(0) win 1000
///     +0  > R. 0:0(0) ack 1       // nothing is listening
/// ".parse()?;
/// script.run(None)?;
/// # Ok::<(), towline::sim::ScriptError>(())
/// ```
#[derive(Debug)]
pub struct Script {
    settings: settings::Settings,
    steps: Vec<parse::Step>,
}

/// Why a script could not be read, or did not pass.
///
/// ```
/// let script: towline::sim::Script = "0 < S 0:0(0)\n+0 > S. 0:0(0) ack 1".parse()?;
/// let error = script.run(None).unwrap_err();
/// assert_eq!(error.line, 2);
/// assert!(error.problem.contains("but saw at 0.000: > R."));
/// # Ok::<(), towline::sim::ScriptError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{problem}", if *line > 0 { format!("line {line}: ") } else { String::new() })]
#[non_exhaustive]
pub struct ScriptError {
    /// The line's number, or 0 if it is about the whole file.
    pub line: usize,
    /// What is written there.
    pub source_text: String,
    /// What was expected and what was seen, or what is not understood.
    pub problem: String,
}

impl Script {
    /// Reads a script of up to 4 MiB, in any usual encoding.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ScriptError> {
        let unreadable = |error| ScriptError {
            line: 0,
            source_text: String::new(),
            problem: format!("cannot read it: {error}"),
        };
        text::read(path.as_ref(), LONGEST_SCRIPT).map_err(unreadable)?.parse()
    }

    /// Runs it, and stops at the first line that fails. Returns the host's counters.
    pub fn run(&self, recorder: Option<&Recorder>) -> Result<Counters, ScriptError> {
        run::run(self, recorder)
    }
}

impl std::str::FromStr for Script {
    type Err = ScriptError;

    fn from_str(text: &str) -> Result<Self, ScriptError> {
        parse::parse(text)
    }
}
