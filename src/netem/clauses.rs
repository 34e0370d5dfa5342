//! The arguments of each clause. Every function starts after the clause's keyword.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::SpecError;
use super::settings::*;
use super::words::Words;
use crate::units::{
    QuantityError, number_and_unit, parse_duration, parse_integer, parse_percent, parse_rate, parse_size,
};

type Parsed<T> = Result<T, SpecError>;

/// The most packets that a link holds, whatever its spec says: 1.5 GB of full ones.
pub(super) const MOST_PACKETS: u64 = 1_000_000;

pub(super) fn time(words: &mut Words) -> Parsed<Duration> {
    words.value("a time such as 40ms", parse_duration)
}

pub(super) fn period(words: &mut Words) -> Parsed<Duration> {
    Some(time(words)?).filter(|period| !period.is_zero()).ok_or_else(|| words.error("it must be more than 0"))
}

pub(super) fn count(words: &mut Words, range: RangeInclusive<u64>) -> Parsed<u64> {
    words.value("a whole number", |word| parse_integer(word, range.clone()))
}

fn percent(words: &mut Words) -> Parsed<f64> {
    words.value("a percentage such as 1%", parse_percent)
}

fn percent_or(words: &mut Words, default: f64) -> Parsed<f64> {
    Ok(words.optional(parse_percent)?.unwrap_or(default))
}

pub(super) fn chance(words: &mut Words) -> Parsed<Chance> {
    Ok(Chance { share: percent(words)?, correlation: percent_or(words, 0.0)? })
}

pub(super) fn delay(words: &mut Words) -> Parsed<Delay> {
    Ok(Delay {
        mean: time(words)?,
        jitter: words.optional(parse_duration)?.unwrap_or_default(),
        correlation: percent_or(words, 0.0)?,
    })
}

pub(super) fn distribution(words: &mut Words) -> Parsed<Distribution> {
    Ok(Distribution::ALL[words.choice(&Distribution::NAMES)?])
}

pub(super) fn loss(words: &mut Words) -> Parsed<Loss> {
    // `packets` has been taken by now if it was there, and is listed so that it can be suggested.
    const MODELS: [&str; 4] = ["random", "state", "gemodel", "packets"];
    let names_a_model = !words.has_number() && words.peek().is_some();
    let model = if names_a_model { MODELS[words.choice(&MODELS)?] } else { "random" };
    match model {
        "state" => four_state(words),
        "gemodel" => gilbert_elliott(words),
        _ => chance(words).map(Loss::Random),
    }
}

fn four_state(words: &mut Words) -> Parsed<Loss> {
    let p13 = percent(words)?;
    let mut or = |default| percent_or(words, default);
    let (p31, p32, p23, p14) = (or(1.0 - p13)?, or(0.0)?, or(1.0)?, or(0.0)?);
    if (p13 + p14).max(p31 + p32) > 1.0 + 1e-9 {
        return Err(words.error("neither P13 + P14 nor P31 + P32 may be over 100%"));
    }
    Ok(Loss::State { p13, p31, p32, p23, p14 })
}

fn gilbert_elliott(words: &mut Words) -> Parsed<Loss> {
    let to_bad = percent(words)?;
    let mut or = |default| percent_or(words, default);
    Ok(Loss::GilbertElliott { to_bad, to_good: or(1.0 - to_bad)?, while_bad: or(1.0)?, while_good: or(0.0)? })
}

/// `7`, `7,9` or `7 9 20-22`.
pub(super) fn packet_numbers(words: &mut Words) -> Parsed<Vec<RangeInclusive<u64>>> {
    let list = |word: &str| {
        let range = |item: &str| {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            let first = parse_integer(first, 1..=u64::MAX)?;
            Ok(first..=parse_integer(last, first..=u64::MAX)?)
        };
        word.split(',').filter(|item| !item.is_empty()).map(range).collect::<Result<Vec<_>, QuantityError>>()
    };
    let mut numbers = words.value("packet numbers such as 7,20-22", list)?;
    while let Some(more) = words.optional(list)? {
        numbers.extend(more);
    }
    Ok(numbers)
}

pub(super) fn rate(words: &mut Words) -> Parsed<Capacity> {
    let overhead = |word: &str| parse_integer(word, -65_535..=65_535);
    Ok(Capacity::Rate {
        rate: words.value("a rate such as 100mbit", parse_rate)?,
        packet_overhead: words.optional(overhead)?.unwrap_or(0),
        cell_size: words.optional(|word| parse_integer(word, 0..=65_535))?.unwrap_or(0),
        cell_overhead: words.optional(overhead)?.unwrap_or(0),
    })
}

pub(super) fn slot(words: &mut Words) -> Parsed<Slot> {
    let (distribution, mean, jitter) = if words.accept(&["distribution"]) {
        (distribution(words)?, time(words)?, time(words)?)
    } else {
        let least = time(words)?;
        let spread = words.optional(parse_duration)?.unwrap_or(least).checked_sub(least);
        let spread = spread.ok_or_else(|| words.error("a slot's MAX cannot be below its MIN"))?;
        (Distribution::Uniform, least + spread / 2, spread / 2)
    };
    let mut slot = Slot { mean, jitter, distribution, packets: None, bytes: None };
    loop {
        // As in tc, 0 means no limit.
        if words.accept(&["packets"]) {
            slot.packets = Some(count(words, 0..=u32::MAX.into())?).filter(|&packets| packets > 0);
        } else if words.accept(&["bytes"]) {
            slot.bytes = Some(words.value("a size such as 64k", parse_size)?).filter(|&bytes| bytes > 0);
        } else {
            return Ok(slot);
        }
    }
}

fn queue_size(word: &str) -> Result<QueueSize, QuantityError> {
    let (value, unit) = number_and_unit(word, "100p")?;
    match unit.as_str() {
        "p" | "" => {
            parse_integer(word.trim_end_matches(['p', 'P']), 1..=MOST_PACKETS).map(QueueSize::Packets)
        }
        "bdp" => Ok(QueueSize::Bdp(value)),
        _ => (parse_duration(word).map(QueueSize::Time).or_else(|_| parse_size(word).map(QueueSize::Bytes)))
            .map_err(|_| QuantityError::new("a queue is sized like 100p, 64k, 50ms or 1bdp")),
    }
}

pub(super) fn queue(words: &mut Words) -> Parsed<Queue> {
    const OPTIONS: [&str; 4] = ["codel", "droptail", "drop-tail", "ecn"];
    let mut queue = Queue { size: QueueSize::Packets(DEFAULT_LIMIT), codel: None, marks: false };
    let mut is_sized = !words.peek().is_some_and(|word| OPTIONS.contains(&word.as_str()));
    if is_sized {
        queue.size = words.value("a size such as 100p, 64k, 50ms or 1bdp", queue_size)?;
    }
    loop {
        match &mut queue.codel {
            Some(codel) if words.accept(&["target"]) => codel.target = period(words)?,
            Some(codel) if words.accept(&["interval"]) => codel.interval = period(words)?,
            codel if words.accept(&["codel"]) => {
                *codel = Some(CodelSettings {
                    target: Duration::from_millis(5),
                    interval: Duration::from_millis(100),
                });
            }
            codel if words.accept(&["droptail", "drop-tail"]) => *codel = None,
            _ if words.accept(&["ecn"]) => queue.marks = true,
            _ if words.has_number() => {
                queue.size = words.value("a size", queue_size)?;
                if std::mem::replace(&mut is_sized, true) {
                    let cure = "for CoDel's times, write \"codel target 5ms interval 100ms\"";
                    return Err(words.error(format!("the queue has its size already; {cure}")));
                }
            }
            _ => return Ok(queue),
        }
    }
}

pub(super) fn outage(words: &mut Words) -> Parsed<Outage> {
    let start = time(words)?;
    let length = words.value("the outage's length, as in \"outage 5s 200ms\"", parse_duration)?;
    Ok(Outage { start, length, every: words.accept(&["every"]).then(|| period(words)).transpose()? })
}
