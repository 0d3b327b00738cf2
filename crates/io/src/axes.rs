//! What a sensor's two stored slopes measure.

use std::fmt;

use serde::{Serialize, Serializer};

/// One of the eight ways to swap and negate x and y, written as in `y,x` or `-x,y`.
///
/// Stored slope `k`, 0 or 1, is `signs[k]` times the true slope along axis `k ^ is_swapped`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Axes {
    /// Whether the first stored slope is along y, and the second along x.
    pub is_swapped: bool,
    /// The sign of each stored slope: 1 or -1.
    pub signs: [f64; 2],
}

impl Axes {
    /// Axes with the signs of `signs`, whatever their size.
    pub fn new(is_swapped: bool, signs: [f64; 2]) -> Self {
        Self { is_swapped, signs: signs.map(|sign| 1f64.copysign(sign)) }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = text.split_whitespace().collect::<String>().to_lowercase();
        let (first, second) = text.split_once(',')?;
        let [(first_sign, first), (second_sign, second)] = [first, second].map(signed);
        let is_swapped = match (first, second) {
            ("x", "y") => false,
            ("y", "x") => true,
            _ => return None,
        };
        Some(Self::new(is_swapped, [first_sign, second_sign]))
    }

    pub(crate) fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

fn signed(axis: &str) -> (f64, &str) {
    match axis.strip_prefix('-') {
        Some(name) => (-1.0, name),
        None => (1.0, axis.strip_prefix('+').unwrap_or(axis)),
    }
}

impl Default for Axes {
    fn default() -> Self {
        Self::new(false, [1.0; 2])
    }
}

impl fmt::Display for Axes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, second] = if self.is_swapped { ['y', 'x'] } else { ['x', 'y'] };
        let [first_sign, second_sign] = self.signs.map(|sign| if sign < 0.0 { "-" } else { "" });
        write!(formatter, "{first_sign}{first},{second_sign}{second}")
    }
}

impl Serialize for Axes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
