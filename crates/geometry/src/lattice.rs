//! Square lattices on which layers are sampled.

use crate::Point;

/// An axis-aligned bounding box.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    /// The minimum x and y.
    pub low: Point,
    /// The maximum x and y.
    pub high: Point,
}

impl Bounds {
    /// The smallest box around some points; around none, the origin.
    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        Self::union(points.into_iter().map(|point| Self { low: point, high: point }))
    }

    /// The smallest box around some boxes; around none, the origin.
    pub fn union(boxes: impl IntoIterator<Item = Self>) -> Self {
        let both = |a: Self, b: Self| Self {
            low: [0, 1].map(|axis| a.low[axis].min(b.low[axis])),
            high: [0, 1].map(|axis| a.high[axis].max(b.high[axis])),
        };
        boxes.into_iter().reduce(both).unwrap_or(Self { low: [0.0; 2], high: [0.0; 2] })
    }
}

/// A rectangle of nodes. A field on it is stored row by row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lattice {
    /// The first node.
    pub origin: Point,
    /// The distance between nodes.
    pub pitch: f64,
    /// Nodes along x and y.
    pub shape: [usize; 2],
}

impl Lattice {
    /// The part of the lattice through `(anchor, anchor)` that covers `bounds`, and `margin` nodes more.
    pub fn covering(bounds: Bounds, anchor: f64, pitch: f64, margin: usize) -> Self {
        // An edge that is on a node but for rounding needs no node beyond it.
        let first = bounds.low.map(|low| ((low - anchor) / pitch + 1e-9).floor() - margin as f64);
        let last = bounds.high.map(|high| ((high - anchor) / pitch - 1e-9).ceil() + margin as f64);
        let shape = [0, 1].map(|axis| (last[axis] - first[axis]) as usize + 1);
        Self { origin: first.map(|index| anchor + index * pitch), pitch, shape }
    }

    /// The total number of nodes.
    pub fn nodes(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    /// The position of a node, from its index in a field.
    pub fn node(&self, index: usize) -> Point {
        let cell = [index % self.shape[0], index / self.shape[0]];
        [0, 1].map(|axis| self.origin[axis] + self.pitch * cell[axis] as f64)
    }
}
