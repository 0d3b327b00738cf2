//! AOT, the Adaptive Optics Telemetry standard: a FITS file that describes its instrument too.
//!
//! Fields, units and axes follow versions 1 and 2 of the format, as `aotpy` 3.2 reads them.

mod atmosphere;
mod container;
mod correction;
mod description;
mod file;
mod frames;
mod instrument;
mod interaction;
mod loops;
mod notes;
mod sensor;
mod times;
mod versions;

pub use correction::Correction;
pub use description::{Atmosphere, Description, Mirror, MirrorKind, Sensor, Telescope};
pub use file::{AotFile, is_aot};
