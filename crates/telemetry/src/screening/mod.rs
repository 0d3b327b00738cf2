//! Screening: finding what is corrupted in telemetry, and leaving it out without bias.
//!
//! No threshold here is in arcseconds. Each compares the data with themselves, so that it holds for
//! any seeing, noise and unit.

mod agreement;
mod baseline;
mod classifier;
mod copies;
mod darkness;
mod lag;
mod screen;
mod stated_noise;
mod survey;
mod value_statistics;

pub use self::screen::{Counts, Screen};
pub use self::survey::Survey;
