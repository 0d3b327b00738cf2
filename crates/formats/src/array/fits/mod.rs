//! FITS images and tables.
//!
//! `fitsio-pure` parses cards and column formats. Sizes are checked and data are read here, because
//! it loads whole tables, trusts counts when it allocates, and drops extensions after a cut header.

mod ascii_column;
mod eso;
mod file;
mod header;
mod image;
mod table;

pub(super) use eso::sparta_clock;
pub use eso::zenith_angle_deg;
pub(crate) use file::FitsFile;
pub(super) use file::MAGIC;
pub use header::Keywords;
pub(crate) use table::Cell;
