//! Turbulence profiles, the von Kármán covariance and phase screens.
//!
//! Lengths are in metres and angles in radians. Wavefronts are in metres of optical path, which is
//! the same at every wavelength. r0 and all that follows from it are at 500 nm and at zenith.

mod boiling;
mod factor;
mod flow;
mod infinite;
mod mixture;
mod periodic;
mod profile;
mod radial;
mod recent;
mod screen;
mod sites;
pub mod sodium;
pub mod strength;
mod von_karman;

pub use boiling::{BoilingScreen, Mixture, Window};
pub use factor::CovarianceFactor;
pub use flow::Flow;
pub use infinite::InfiniteScreen;
pub use mixture::Gaussian;
pub use periodic::LatticeCovariance;
pub use profile::{Layer, Profile, ProfileError};
pub use radial::RadialTable;
pub use screen::{Screen, ScreenPlan};
pub use sites::{SITES, Site};
pub use von_karman::VonKarman;
