//! Pupils, guide stars, wavefront sensors, mirrors and their projection through turbulent layers.
//!
//! Lengths are in metres, wavefronts in metres of path, angles and slopes in radians. x grows with
//! the column and y with the row, and valid samples are listed row by row.

mod age;
mod anchor;
mod displacement;
mod lattice;
mod mask;
mod mirror;
mod noise;
mod probe;
mod projection;
mod pupil;
mod quadrature;
mod sensor;
mod taps;
mod weighted_points;

pub use age::Age;
pub use anchor::{Anchored, ReferenceMirror};
pub use displacement::Displacement;
pub use lattice::{Bounds, Lattice};
pub use mask::Mask;
pub use mirror::{Influence, Mirror};
pub use noise::{NoiseShape, UnevenNoise};
pub use probe::{Footprint, Probe, Response, Ruler, Source};
pub use projection::{Projection, StackedProjection};
pub use pupil::Pupil;
pub use sensor::{Kind, Modes, Sensor, orthonormalise, remove_components};
pub use taps::{Interpolation, Taps};
pub use weighted_points::WeightedPoints;

/// A position or a direction, `[x, y]`.
pub type Point = [f64; 2];

/// One second of arc in radians.
pub const ARCSEC: f64 = std::f64::consts::PI / 648_000.0;

/// Rotates a point about the origin, from x towards y, by `angle` radians.
#[inline]
pub fn rotate([x, y]: Point, angle: f64) -> Point {
    let (sin, cos) = angle.sin_cos();
    [x * cos - y * sin, x * sin + y * cos]
}
