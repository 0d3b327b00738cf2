//! Wavefront-sensor telemetry, from observatories' files to clean, numbered frames.
//!
//! A [`Record`] reads files in any stored layout, each with its own clock, pointing and loop, and
//! gives blocks of frames in metres and radians. A [`Survey`] of some frames finds what is corrupted
//! in them, and its [`Screen`] then cleans each block as it is read. Memory does not grow with the
//! length of the record. [`Arrivals`] and a [`PointingLog`] follow a night.

mod arrivals;
mod block;
mod clock;
mod closed_loop;
mod companion;
mod defects;
mod fault;
mod given_clock;
mod instrument;
mod layout;
mod loader;
mod opening;
mod piece;
mod pointing;
mod rate;
mod reading;
mod record;
mod remarks;
mod runs;
mod screening;
mod segment;
mod sparta;
mod stamps;
mod stored;

pub use arrivals::{Arrival, Arrivals};
pub use block::{CleanBlock, FrameBlock};
pub use closed_loop::read_interaction;
pub use defects::{Defect, FaultySensor, SensorFault};
pub use fault::Fault;
use fault::Result;
pub use instrument::{Instrument, OverriddenKeys};
pub use layout::Storage;
pub use loader::Loader;
pub use piece::{FileStamp, Piece, file_stamp};
pub use pointing::PointingLog;
pub use record::Record;
pub use remarks::Remark;
pub use screening::{Counts, Screen, Survey};
