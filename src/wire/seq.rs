use std::fmt;
use std::ops::{Add, Sub};

/// A sequence number. They wrap, so there is deliberately no `<`.
///
/// ```
/// # use towline::wire::Seq;
/// assert_eq!(Seq(u32::MAX) + 3, Seq(2));
/// assert_eq!(Seq(2).ahead_of(Seq(u32::MAX)), 3);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Seq(pub u32);

impl Seq {
    /// How far this number lies ahead of `other`, the short way round; negative if it lies behind.
    pub fn ahead_of(self, other: Self) -> i32 {
        self.0.wrapping_sub(other.0) as i32
    }
}

impl Add<u32> for Seq {
    type Output = Self;
    fn add(self, count: u32) -> Self {
        Self(self.0.wrapping_add(count))
    }
}

impl Sub<u32> for Seq {
    type Output = Self;
    fn sub(self, count: u32) -> Self {
        Self(self.0.wrapping_sub(count))
    }
}

impl fmt::Display for Seq {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
