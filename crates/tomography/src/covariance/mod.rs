//! Dense covariances between probes.
//!
//! A layer enters only by the two footprints on it, so height, wind and delay all just move a footprint.
//! A spread of winds widens the covariance's Gaussians, and boiling weakens them.
//!
//! Between two sensors that are aligned with each other, each [Gaussian](altomo_turbulence::Gaussian)
//! of the covariance is a function of the x separation times one of the y separation. Summing over
//! Gaussians and layers is then one matrix product, which gives a small table for each two channels.
//! If the sensors also share a pitch and a star altitude, the table is a covariance map. Other sensors
//! go cell by cell or, if they have few cells, through their [quadrature](altomo_geometry::Sensor::quadrature) points.

mod axis;
mod cells;
mod crossing;
mod factors;
mod far;
mod gaussian_table;
mod gaussians;
mod lags;
mod matrices;
mod noise_floor;
mod outlines;
mod pair;
mod parallel;
mod rotated;
mod scattered;
mod separable;
mod tilt;
mod traces;

pub use self::crossing::Crossing;
pub use self::factors::Factors;
pub use self::gaussians::Covariance;
pub(crate) use self::lags::CovarianceMap;
pub(crate) use self::matrices::lower_blocks;
pub(crate) use self::noise_floor::noise_floor_variances;
pub use self::separable::SeparablePair;
