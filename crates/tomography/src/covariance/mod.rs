//! Dense covariances between probes.
//!
//! A layer enters only by the two footprints on it, so height, wind and delay all just move a footprint.
//! A spread of winds widens the covariance's Gaussians, and boiling weakens them.
//!
//! Between two sensors that are in line with each other, each [Gaussian](altomo_turbulence::Gaussian)
//! of the covariance is a function of the x separation times one of the y separation. Summing over
//! Gaussians and layers is then one matrix product, which gives a small table for each two channels.
//! If the sensors also share a pitch and a star altitude, the table is the map of lags. Other sensors
//! go cell by cell or, if they have few cells, through their [quadrature](altomo_geometry::Sensor::quadrature) points.

mod allowance;
mod axis;
mod bell;
mod cells;
mod crossing;
mod factors;
mod far;
mod gaussians;
mod lags;
mod matrices;
mod outlines;
mod pair;
mod parallel;
mod scattered;
mod separable;
mod tilt;
mod traces;
mod turned;

pub(crate) use self::allowance::lacking_variances;
pub use self::crossing::Crossing;
pub use self::factors::Factors;
pub use self::gaussians::Covariance;
pub(crate) use self::lags::MapOfLags;
pub(crate) use self::matrices::lower_blocks;
pub use self::separable::SeparablePair;
