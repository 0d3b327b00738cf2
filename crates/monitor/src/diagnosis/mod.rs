//! Fitting a profile to screened frames, and finding the sensor or the convention that is at fault.

mod alternatives;
mod convention;
mod fit;
mod fitting;
mod inconsistency;
mod lag;
mod pass;
mod sample;
mod search;
mod subsample;
mod trial;
mod wind;

pub(crate) use self::alternatives::Conventions;
pub use self::convention::ConventionFix;
pub use self::fit::{LiveSystem, ProfileFit};
pub(crate) use self::sample::FrameSample;
pub use self::search::{Diagnosis, Exclusion, Fitter};
pub use self::trial::Advice;
