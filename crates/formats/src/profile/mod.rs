//! Turbulence profiles, series of them, and pointing logs.
//!
//! A file is known by its content, not by its name. `docs/profiles.md` lists the layouts.

mod array;
mod columns;
mod contents;
mod header;
mod heading;
mod json;
mod layers;
pub mod limits;
mod maos;
mod measured;
mod monitors;
mod pointing;
mod read;
mod rows;
mod strengths;
mod warnings;
mod wide;

pub use contents::{ProfileFile, ProfileSeries};
pub use measured::MEASURED_COLUMNS;
pub use pointing::{Moment, Pointing, PointingTable, read_growing_pointing_table, read_pointing_table};
pub use read::{read_profile, read_series};
