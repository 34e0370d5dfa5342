//! A profile as `tc` commands, for a testbed that does have root.

use std::time::Duration;

use super::bottleneck::Room;
use super::clauses::MOST_PACKETS;
use super::settings::*;
use super::{Profile, SpecError};

impl Profile {
    /// A shell script of `tc` commands for `device`. What tc cannot express is said in its comments.
    ///
    /// ```
    /// let script = "loss 1% delay 0.1s".parse::<towline::netem::Profile>()?.to_tc("eth0")?;
    /// assert!(script.ends_with("tc qdisc add dev eth0 root netem delay 100ms loss 1%\n"));
    /// # Ok::<(), towline::netem::SpecError>(())
    /// ```
    pub fn to_tc(&self, device: &str) -> Result<String, SpecError> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-:@".contains(c);
        if !(1..16).contains(&device.len()) || !device.chars().all(is_plain) || device.starts_with('-') {
            return Err(SpecError(
                "a device's name is up to 15 letters, digits and ._-:@, such as eth0".into(),
            ));
        }
        let script =
            |heading: &str, spec, opposite| format!("# {heading}\n{}", commands(spec, opposite, device));
        if self.forward == self.reverse {
            return Ok(script(
                "netem shapes only what leaves: run this on both machines.",
                &self.forward,
                &self.reverse,
            ));
        }
        Ok(script("On the machine that connects (forward):", &self.forward, &self.reverse)
            + &script("On the machine that listens (reverse):", &self.reverse, &self.forward))
    }
}

fn commands(spec: &Spec, opposite: &Spec, device: &str) -> String {
    let (mut lines, mut gaps, mut clock) = (Vec::new(), Vec::new(), Duration::ZERO);
    for (index, (from, settings)) in spec.stages().iter().enumerate() {
        if index > 0 {
            lines.push(format!("sleep {}", (*from - clock).as_secs_f64()));
            clock = *from;
        }
        let round_trip =
            [settings, &opposite.initial].iter().map(|side| side.delay.unwrap_or_default().mean).sum();
        let mut clauses = clauses(settings, round_trip, &mut gaps);
        clauses.extend(spec.seed.map(|seed| format!("seed {seed}")));
        let verb = if index == 0 { "add" } else { "change" };
        lines.push(
            format!("tc qdisc {verb} dev {device} root netem {}", clauses.join(" ")).trim_end().to_owned(),
        );
    }
    gaps.extend(spec.repeat.map(|_| "repeat: run the changes in a loop"));
    gaps.extend(spec.outages.first().map(|_| "outage: change to \"loss 100%\" and back on a timer"));
    gaps.extend(spec.chosen.first().map(|_| "dropping packets by number"));
    gaps.sort_unstable();
    gaps.dedup();
    lines.extend(gaps.iter().map(|gap| format!("# tc netem cannot express {gap}")));
    lines.join("\n") + "\n"
}

fn time(time: Duration) -> String {
    format!("{}ms", time.as_nanos() as f64 / 1e6)
}

fn percents(shares: &[f64]) -> String {
    shares.iter().map(|share| format!("{}%", (share * 1e11).round() / 1e9)).collect::<Vec<_>>().join(" ")
}

fn clauses(settings: &Settings, round_trip: Duration, gaps: &mut Vec<&'static str>) -> Vec<String> {
    let mut clauses = Vec::new();
    let mut is_correlated = false;
    let mut tail = |correlation: f64| {
        is_correlated |= correlation > 0.0;
        if correlation > 0.0 { format!(" {}", percents(&[correlation])) } else { String::new() }
    };
    clauses.extend(limit(settings, round_trip, gaps).map(|limit| format!("limit {limit}")));
    clauses.extend(settings.delay.map(|Delay { mean, jitter, correlation }| match jitter {
        Duration::ZERO => format!("delay {}", time(mean)),
        _ => format!("delay {} {}{}", time(mean), time(jitter), tail(correlation)),
    }));
    // Uniform is the default, and tc has no table of that name.
    let distribution = settings.distribution.filter(|&shape| shape != Distribution::Uniform);
    clauses.extend(distribution.map(|shape| format!("distribution {}", Distribution::NAMES[shape as usize])));
    clauses.extend(settings.loss.map(|loss| match loss {
        Loss::Random(chance) => format!("loss {}{}", percents(&[chance.share]), tail(chance.correlation)),
        Loss::State { p13, p31, p32, p23, p14 } => {
            format!("loss state {}", percents(&[p13, p31, p32, p23, p14]))
        }
        Loss::GilbertElliott { to_bad, to_good, while_bad, while_good } => {
            format!("loss gemodel {}", percents(&[to_bad, to_good, while_bad, while_good]))
        }
    }));
    clauses.extend(settings.ecn.and(settings.loss).map(|_| "ecn".to_owned()));
    for (name, chance) in
        [("corrupt", settings.corrupt), ("duplicate", settings.duplicate), ("reorder", settings.reorder)]
    {
        clauses.extend(
            chance.map(|chance| format!("{name} {}{}", percents(&[chance.share]), tail(chance.correlation))),
        );
    }
    clauses.extend(settings.gap.map(|gap| format!("gap {gap}")));
    clauses.extend(settings.capacity.as_ref().map(|capacity| rate(capacity, gaps)));
    clauses.extend(settings.slot.map(slot));
    gaps.extend(settings.mtu.map(|_| "mtu: drop larger packets with a firewall rule"));
    gaps.extend(is_correlated.then_some("a correlation that keeps the mean: Linux's changes it"));
    clauses
}

/// netem's one limit must hold both the packets in their delay and those in the queue.
fn limit(settings: &Settings, round_trip: Duration, gaps: &mut Vec<&'static str>) -> Option<u64> {
    let Some((queue, capacity)) = settings.queue.zip(settings.capacity.as_ref()) else {
        return settings.limit;
    };
    gaps.push("queue: the limit stands for it, and is right only for 1500-byte packets on a busy link");
    gaps.extend(
        (queue.codel.is_some() || queue.marks)
            .then_some("CoDel or a marking queue: use tbf with a codel child"),
    );
    let Room { packets, bytes } = queue.size.room(capacity.mean_rate(), round_trip);
    let in_delay = capacity.mean_rate().bytes_in(settings.delay.unwrap_or_default().mean) / 1500;
    Some((in_delay + packets.min(bytes / 1500)).clamp(1, settings.limit.unwrap_or(MOST_PACKETS)))
}

fn rate(capacity: &Capacity, gaps: &mut Vec<&'static str>) -> String {
    let bits = capacity.mean_rate().bits_per_second().round() as u64;
    let units = [(1_000_000_000, "gbit"), (1_000_000, "mbit"), (1000, "kbit")];
    let (scale, unit) =
        units.into_iter().find(|(scale, _)| bits.is_multiple_of(*scale)).unwrap_or((1, "bit"));
    let overheads = match capacity {
        Capacity::Trace(_) => {
            gaps.push("trace: the rate is its mean");
            String::new()
        }
        Capacity::Rate { packet_overhead: 0, cell_size: 0, .. } => String::new(),
        Capacity::Rate { packet_overhead, cell_size, cell_overhead, .. } => {
            format!(" {packet_overhead} {cell_size} {cell_overhead}")
        }
    };
    format!("rate {}{unit}{overheads}", bits / scale)
}

fn slot(Slot { mean, jitter, distribution, packets, bytes }: Slot) -> String {
    let wait = match distribution {
        Distribution::Uniform => format!("{} {}", time(mean.saturating_sub(jitter)), time(mean + jitter)),
        shape => {
            format!("distribution {} {} {}", Distribution::NAMES[shape as usize], time(mean), time(jitter))
        }
    };
    let most = |name: &str, most: Option<u64>| most.map(|most| format!(" {name} {most}")).unwrap_or_default();
    format!("slot {wait}{}{}", most("packets", packets), most("bytes", bytes))
}
