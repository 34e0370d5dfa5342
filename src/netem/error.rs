/// What is wrong with a spec, a profile or a trace: one line that points at the word and names the cure.
///
/// ```
/// let error = "delay 10ms los 1%".parse::<towline::netem::Profile>().unwrap_err();
/// assert_eq!(error.to_string(), r#"word 3, "los": not a netem word; did you mean "loss"?"#);
/// ```
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SpecError(pub(super) String);

impl SpecError {
    pub(super) fn within(self, place: impl std::fmt::Display) -> Self {
        Self(format!("{place}: {}", self.0))
    }
}

/// The end of a message about `word`: the closest of `known` if one is close, otherwise all of them.
pub(crate) fn suggest(word: &str, known: &[&str]) -> String {
    let word: String = word.to_lowercase().chars().take(40).collect();
    let distance = |name: &str| {
        if word.len() > 2 && name.starts_with(&word) { 1 } else { strsim::osa_distance(&word, name) }
    };
    match known
        .iter()
        .min_by_key(|name| distance(name))
        .filter(|name| distance(name) <= name.len().div_ceil(3))
    {
        Some(name) => format!("did you mean \"{name}\"?"),
        None => format!("expected one of {}", known.join(", ")),
    }
}
