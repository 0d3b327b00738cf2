//! What a sensor's two stored slopes measure, and how its stored grid lies.

use std::fmt;

use altomo_geometry::Mask;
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

    /// All eight conventions, starting with `x,y` and ending with the swapped ones.
    pub fn all() -> impl Iterator<Item = Self> {
        let signs = [[1.0, 1.0], [-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]];
        [false, true].into_iter().flat_map(move |is_swapped| signs.map(|signs| Self { is_swapped, signs }))
    }

    /// The composition that applies `inner` first, and then these axes.
    pub fn after(self, inner: Self) -> Self {
        let sign = |axis: usize| self.signs[axis] * inner.signs[axis ^ usize::from(self.is_swapped)];
        Self { is_swapped: self.is_swapped != inner.is_swapped, signs: [sign(0), sign(1)] }
    }

    /// Where a cell `[column, row]` on the pupil is in a square grid that is stored with these axes.
    pub(crate) fn cell(self, across: usize, cell: [usize; 2]) -> [usize; 2] {
        [0, 1].map(|axis| {
            let index = cell[axis ^ usize::from(self.is_swapped)];
            if self.signs[axis] > 0.0 { index } else { across - 1 - index }
        })
    }

    /// The axes that undo these.
    pub(crate) fn inverse(self) -> Self {
        Self { signs: [0, 1].map(|axis| self.signs[axis ^ usize::from(self.is_swapped)]), ..self }
    }

    /// The mask on the pupil, from one that is `stored` with these axes.
    pub(crate) fn mask(self, stored: &Mask) -> Mask {
        Mask::from_fn(stored.across(), |x, y| stored.position(self.cell(stored.across(), [x, y])).is_some())
    }

    /// For each valid cell of a `mask` on the pupil, row by row, its index in that mask as stored with these axes.
    pub(crate) fn indices(self, mask: &Mask) -> Vec<usize> {
        let stored = self.inverse().mask(mask);
        mask.cells().iter().filter_map(|&cell| stored.position(self.cell(mask.across(), cell))).collect()
    }

    /// Reads axes as they are displayed, with any blanks, letter case and plus signs.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = text.split_whitespace().collect::<String>().to_lowercase();
        Self::all().find(|axes| axes.to_string() == text.replace("+x", "x").replace("+y", "y"))
    }

    pub(crate) fn is_default(&self) -> bool {
        *self == Self::default()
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

/// An axis of a mirror or a sensor that is reversed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Flip {
    /// x becomes −x.
    X,
    /// y becomes −y.
    Y,
}

impl Flip {
    pub(crate) fn axes(flip: Option<Self>) -> Axes {
        Axes::new(false, [Self::X, Self::Y].map(|axis| if flip == Some(axis) { -1.0 } else { 1.0 }))
    }

    /// A cell `[column, row]` of a square grid after any `flip`, which is its own inverse.
    pub fn cell(flip: Option<Self>, across: usize, cell: [usize; 2]) -> [usize; 2] {
        Self::axes(flip).cell(across, cell)
    }

    /// A mask after any `flip`.
    pub fn mask(flip: Option<Self>, mask: &Mask) -> Mask {
        Self::axes(flip).mask(mask)
    }

    /// For each valid cell of a `flipped` mask, row by row, its index in the mask as the file states it.
    pub fn places(flip: Option<Self>, flipped: &Mask) -> Vec<usize> {
        Self::axes(flip).indices(flipped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn axes_compose_invert_and_read_back() {
        let cell = [1, 4];
        for outer in Axes::all() {
            assert_eq!(Axes::parse(&outer.to_string()), Some(outer));
            assert_eq!(outer.inverse().cell(7, outer.cell(7, cell)), cell);
            for inner in Axes::all() {
                assert_eq!(outer.after(inner).cell(7, cell), outer.cell(7, inner.cell(7, cell)));
            }
        }
        assert_eq!(Axes::parse("+Y, -x"), Some(Axes::new(true, [1.0, -1.0])));
        assert_eq!(Flip::cell(Some(Flip::X), 7, cell), [5, 4]);
    }
}
