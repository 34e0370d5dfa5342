//! What `--stats` prints.

use towline::netem::LinkStats;
use towline::tcp::Counters;

use super::console::tell;

/// `link` is what an emulated path has done, forward and then reverse.
pub fn print(counters: &Counters, link: Option<[LinkStats; 2]>) {
    tell("tcp:");
    for (_, meaning, count) in counters.iter() {
        tell(format_args!("    {count} {meaning}"));
    }
    if let Some([forward, reverse]) = link {
        tell(format_args!("link:\n    forward: {forward}\n    reverse: {reverse}"));
    }
}
