//! Outputs that appear whole or not at all, and never in an input's place.

mod folder;
mod listing;

pub use crate::pending::{TEMPORARY_PREFIX, write_atomically};
pub use folder::OutputFolder;
pub use listing::Listing;
