//! Fits profiles and calibrations to telemetry, reports findings, and decides when a model should change.
//!
//! A [`Fitter`] takes screened frames from a record. It finds what they need before a profile can describe them,
//! which are its [`Corrections`], and uses the profile's likelihood to find a faulty sensor or a wrong convention.
//! What it has to say are typed [`Finding`]s, the most severe of which is the [`Verdict`].
//!
//! [`register`] finds how a system differs from its file, and [`models`] chooses layers and keeps them up to date.

mod calibration;
mod diagnosis;
mod examination;
mod findings;
mod fix;
mod limits;
pub mod models;
mod profile;
mod registration;
mod subject;

pub use calibration::{Corrections, LoopResponse, Saturation};
pub use diagnosis::{Advice, ConventionFix, Diagnosis, Exclusion, Fitter, LiveSystem, ProfileFit};
pub use examination::Examination;
pub use findings::{Code, Finding, Verdict};
pub use fix::Fix;
pub use profile::{GoodnessOfFit, MeasuredProfile, ProfileResult};
pub use registration::{
    GridPoints, MirrorRegistration, Placement, RegisterResult, SensorRegistration, flip_name, register,
};
pub use subject::Subject;

type Result<T, Error = altomo_telemetry::Fault> = std::result::Result<T, Error>;
