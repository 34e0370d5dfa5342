//! The real stack on virtual time: repeatable experiments that run far faster than their links.

mod experiment;
mod network;
mod outcome;
mod packer;
mod percentiles;
mod run;
mod script;
#[cfg(test)]
mod tests;
mod transfer;

pub use experiment::{Experiment, Flow};
pub use outcome::{FlowOutcome, Outcome, RoundTrips};
pub use script::{Script, ScriptError};
