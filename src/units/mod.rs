//! Quantities that every layer shares.
//!
//! ```
//! use towline::units::{Rate, Time, parse_duration, parse_rate, parse_size};
//!
//! let (rate, round_trip) = (parse_rate("100mbit")?, parse_duration("40ms")?);
//! assert_eq!(rate.bytes_in(round_trip), 500_000);
//! assert_eq!(Rate::of(parse_size("64k")?, round_trip).to_string(), "13.1 Mbit/s");
//! assert_eq!((Time::ZERO + rate.time_for(1500)).as_nanos(), 120_000);
//! # Ok::<(), towline::units::QuantityError>(())
//! ```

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
