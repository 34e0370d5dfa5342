use std::path::Path;
use std::str::FromStr;

use super::settings::Spec;
use super::{SpecError, files, parse};

/// An emulated path: a netem spec for each direction.
///
/// *Forward* is from the end that connects to the end that listens, which is the way a file goes. The
/// default does nothing to either direction.
///
/// ```
/// use towline::netem::Profile;
///
/// let lossy: Profile = "delay 20ms loss 1%".parse()?;
/// assert_eq!(lossy.with_reverse("delay 20ms")?, "delay 20ms forward: loss 1%".parse()?);
/// # Ok::<(), towline::netem::SpecError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Profile {
    pub(super) forward: Spec,
    pub(super) reverse: Spec,
    pub(super) notes: Vec<String>,
}

impl Profile {
    /// Adds the clauses of `spec` to both directions, each in place of one of its kind.
    pub fn with(self, spec: &str) -> Result<Self, SpecError> {
        parse::parse(self, spec, &|file| files::load_trace(Path::new(file)))
    }

    /// Makes `spec` the whole of the reverse direction.
    pub fn with_reverse(mut self, spec: &str) -> Result<Self, SpecError> {
        let other: Self = spec.parse()?;
        self.reverse = other.reverse;
        self.notes.extend(other.notes);
        Ok(self)
    }

    /// The value of the `seed` clause, if there is one.
    pub fn seed(&self) -> Option<u64> {
        self.forward.seed.or(self.reverse.seed)
    }

    /// Remarks on what is valid but may not be what was meant.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }
}

impl FromStr for Profile {
    type Err = SpecError;

    fn from_str(spec: &str) -> Result<Self, SpecError> {
        Self::default().with(spec)
    }
}
