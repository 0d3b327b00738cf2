//! The choices that describe a sensor.

use serde::Serialize;

/// What a sensor measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Optical path at points, in nm.
    Wavefront,
    /// Mean gradients over subapertures, in arcsec.
    Slopes,
}

/// How one sensor's slopes follow each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Order {
    /// Every x slope, then every y slope.
    Xy,
    /// Every y slope, then every x slope.
    Yx,
    /// x then y, subaperture after subaperture.
    Interleaved,
}

/// A set of low-order modes. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Modes {
    /// No mode.
    None,
    /// Piston alone.
    Piston,
    /// Piston, tip and tilt.
    Tilt,
    /// Piston, tip, tilt and focus.
    Focus,
}
