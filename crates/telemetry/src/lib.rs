//! Wavefront-sensor telemetry, from observatories' files to clean, numbered frames.
//!
//! A [`Record`] reads files in any stored layout, each with its own clock, pointing and loop, and
//! gives blocks of frames in metres and radians. A [`Survey`] of some frames finds what is spoiled
//! in them, and its [`Screen`] then cleans each block as it is read. Memory does not grow with the
//! length of the record.

mod clock;
mod closed_loop;
mod fault;
mod instrument;
mod layout;
mod piece;
mod reading;
mod record;
mod remarks;
mod screening;
mod segment;
mod source;
mod sparta;

pub use fault::Fault;
pub use instrument::Instrument;
pub use layout::Storage;
pub use piece::{Piece, natural_order};
pub use reading::Block;
pub use record::Record;
pub use remarks::Remark;
pub use screening::{Ailment, Clean, Counts, Finding, Screen, Spoil, Survey};

type Result<T> = std::result::Result<T, Fault>;
