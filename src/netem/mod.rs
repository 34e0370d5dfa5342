//! The link model: tc-netem's grammar and behaviour, and a little more, with no sockets or clocks.
//!
//! A [`Profile`] describes both directions of a path. It knows datagrams, and nothing of TCP.

mod bottleneck;
mod clauses;
mod codel;
mod dice;
mod error;
mod files;
mod line;
mod link;
mod packet;
mod parse;
mod path;
mod profile;
mod settings;
mod slot;
mod stats;
mod tc;
#[cfg(test)]
mod tests;
mod trace;
mod words;

pub use error::SpecError;
pub(crate) use packet::{Fate, Packet};
pub(crate) use path::{Direction, Path};
pub use profile::Profile;
pub use stats::LinkStats;
