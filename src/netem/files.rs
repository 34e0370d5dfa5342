//! Profiles and traces by name: those built in, and those in files.

use std::path::Path;

use super::error::suggest;
use super::trace::{self, Trace};
use super::{Profile, SpecError, parse};
use crate::text::{self, quote};

macro_rules! built_in {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../netem/", $name, ".netem")))),*] };
}

const BUILT_IN: [(&str, &str); 13] = built_in![
    "lan",
    "broadband",
    "wifi",
    "lte",
    "3g",
    "satellite-geo",
    "satellite-leo",
    "transatlantic",
    "lossy",
    "bursty",
    "reorder",
    "bufferbloat",
    "dialup"
];

impl Profile {
    /// The name of each built-in profile and its text, whose first line says what it models.
    pub fn built_in() -> impl Iterator<Item = (&'static str, &'static str)> {
        BUILT_IN.into_iter()
    }

    /// A built-in profile, or else the one in the file of that name. Its traces are found beside it.
    ///
    /// ```
    /// # use towline::netem::Profile;
    /// assert_eq!(Profile::load("lte")?.with("seed 7")?.seed(), Some(7));
    /// # Ok::<(), towline::netem::SpecError>(())
    /// ```
    pub fn load(name_or_file: impl AsRef<Path>) -> Result<Self, SpecError> {
        let path = name_or_file.as_ref();
        let name = path.to_string_lossy();
        if let Some((_, text)) = Self::built_in().find(|(known, _)| known.eq_ignore_ascii_case(&name)) {
            return text.parse();
        }
        let text = text::read(path, parse::MOST_TEXT).map_err(|error| match error.kind() {
            std::io::ErrorKind::NotFound if !name.contains('/') => SpecError(format!(
                "no such profile or file; {}",
                suggest(&name, &BUILT_IN.map(|(name, _)| name))
            )),
            _ => SpecError(format!("cannot read it: {error}")),
        });
        let folder = path.parent().unwrap_or(Path::new(""));
        text.and_then(|text| parse::parse(Self::default(), &text, &|file| load_trace(&folder.join(file))))
            // A file that was saved empty must not pass for a perfect link.
            .and_then(|profile| match profile == Self::default() {
                true => Err(SpecError("it has no clauses; for a perfect link, write \"delay 0\"".into())),
                false => Ok(profile),
            })
            .map_err(|error| error.within(format_args!("profile {}", quote(&name))))
    }
}

pub(super) fn load_trace(path: &Path) -> Result<Trace, SpecError> {
    let text = text::read(path, trace::MOST_TEXT)
        .map_err(|error| SpecError(format!("cannot read the trace: {error}")))?;
    Trace::parse(&text)
}
