//! Turning the command line into the runs of a sweep.

use std::str::FromStr;
use std::time::Duration;

use anyhow::Result;
use towline::netem::Profile;
use towline::tcp::congestion::Algorithm;
use towline::units::parse_duration;

use crate::options::LinkArgs;
use crate::support::failure::usage;

const MOST_LINKS: usize = 10_000;

/// `NAME` or `NAME@START`.
#[derive(Clone)]
pub struct FlowSpec {
    pub algorithm: Algorithm,
    pub start: Duration,
}

impl FromStr for FlowSpec {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, start) = text.split_once('@').unwrap_or((text, "0"));
        Ok(Self { algorithm: name.parse()?, start: parse_duration(start)? })
    }
}

/// `K/N`: of every N runs, the Kth.
#[derive(Clone, Copy)]
pub struct Shard {
    index: u64,
    count: u64,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 1, count: 1 };

    /// Its share of the numbers below `total`.
    pub fn runs_of(self, total: u64) -> impl Iterator<Item = u64> {
        (self.index - 1..total).step_by(usize::try_from(self.count).unwrap_or(usize::MAX))
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers =
            text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
        let shard = numbers.map(|(index, count)| Self { index, count });
        shard
            .filter(|shard| (1..=shard.count).contains(&shard.index))
            .ok_or("expected K/N, with K from 1 to N")
    }
}

/// One of the links of a sweep.
pub struct Link {
    pub profile: Profile,
    /// As it could be given on its own.
    pub description: String,
    /// The value that each `{a,b}` has here, under the name of its clause.
    pub varied: Choices,
}

/// The name and the value of each choice that was made among braces.
pub type Choices = Vec<(String, String)>;

/// Every spec that the braces in `spec` stand for, with what was chosen for each.
fn expand(spec: &str, prefix: &str) -> Result<Vec<(String, Choices)>> {
    let (mut all, mut rest) = (vec![(String::new(), Choices::new())], spec);
    while let Some((before, after)) = rest.split_once('{') {
        let (choices, after) = after.split_once('}').ok_or_else(|| usage("a { in the spec has no }"))?;
        if all.len() * choices.split(',').count() > MOST_LINKS {
            return Err(usage(format!("a sweep can have at most {MOST_LINKS} links")));
        }
        let unit = after.split([' ', '{']).next().unwrap_or_default();
        let so_far = &spec[..spec.len() - rest.len() + before.len()];
        let clause =
            so_far.split_whitespace().rfind(|word| word.chars().all(char::is_alphabetic)).unwrap_or("link");
        let mut name = format!("{prefix}{}", clause.to_lowercase());
        while all[0].1.iter().any(|(taken, _)| *taken == name) {
            name.push('+');
        }
        let choose = |(text, varied): &(String, Vec<_>), choice: &str| {
            (
                format!("{text}{before}{choice}"),
                [&varied[..], &[(name.clone(), format!("{choice}{unit}"))]].concat(),
            )
        };
        all =
            all.iter().flat_map(|one| choices.split(',').map(|choice| choose(one, choice.trim()))).collect();
        rest = after;
    }
    Ok(all.into_iter().map(|(text, varied)| (text + rest, varied)).collect())
}

pub fn links(args: &LinkArgs) -> Result<Vec<Link>> {
    let (base, mut links) = (args.base()?, Vec::new());
    let reverses = expand(args.reverse.as_deref().unwrap_or_default(), "reverse_")?;
    for (netem, varied) in expand(args.netem.as_deref().unwrap_or_default(), "")? {
        for (reverse, varied_in_reverse) in &reverses {
            if links.len() == MOST_LINKS {
                return Err(usage(format!("a sweep can have at most {MOST_LINKS} links")));
            }
            let one = LinkArgs {
                netem: Some(netem.clone()),
                reverse: args.reverse.as_ref().map(|_| reverse.clone()),
                ..args.clone()
            };
            let name = args.profile.as_ref().map(|profile| profile.to_string_lossy().into_owned());
            let words = [
                name,
                Some(netem.clone()),
                one.reverse.as_ref().map(|reverse| format!("(reverse: {reverse})")),
            ];
            let description = words.into_iter().flatten().collect::<Vec<_>>().join(" ").trim().to_owned();
            links.push(Link {
                profile: one.over(base.clone())?,
                description,
                varied: [&varied[..], varied_in_reverse].concat(),
            });
        }
    }
    Ok(links)
}

#[test]
fn braces_multiply_and_are_named_by_their_clause() {
    let all = expand("delay {10,20}ms loss {0.1, 1}% rate 1mbit", "").unwrap();
    let pair = |name: &str, value: &str| (name.to_owned(), value.to_owned());
    assert_eq!(all.len(), 4);
    assert_eq!(
        all[1],
        ("delay 10ms loss 1% rate 1mbit".into(), vec![pair("delay", "10ms"), pair("loss", "1%")])
    );
}
