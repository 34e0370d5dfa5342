//! Quantities that every layer shares.

mod datagram;
mod parse;
mod rate;
mod time;

pub use datagram::Ecn;
pub(crate) use datagram::{Cause, datagram_overhead};
pub use parse::{QuantityError, parse_duration, parse_rate, parse_size};
pub(crate) use parse::{number_and_unit, parse_integer, parse_percent};
pub use rate::Rate;
pub use time::Time;
pub(crate) use time::nanos;
