//! Seeing TCP work: packet captures, traces, a running commentary, and reports made from traces.

mod explain;
mod pcap;
mod recorder;
mod report;
mod statistics;
mod trace;
mod transcribe;

pub use recorder::Recorder;
pub(crate) use recorder::{Tap, record_fate};
pub use report::Report;
pub use statistics::mean_and_margin;
