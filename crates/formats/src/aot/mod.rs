//! AOT, the Adaptive Optics Telemetry standard: a FITS file that describes its instrument too.
//!
//! Fields, units and axes follow version 2 of the format as `aotpy` 3.2 writes it.

mod atmosphere;
mod closed_loop;
mod container;
mod description;
mod frames;
mod instrument;
mod mask;
mod sensor;

use std::path::Path;

pub use closed_loop::ClosedLoop;
pub use description::{Atmosphere, Description, Mirror, MirrorKind, Sensor, Telescope};

use self::closed_loop::ControlLoop;
use self::container::{Container, VERSION_KEYWORD};
use self::frames::{Block, side_by_side};
use self::sensor::Recording;
use crate::FileError;
use crate::array::fits::FitsFile;
use crate::array::{ArrayReader, Locator};

/// Whether `locator` is a whole AOT file. One of its extensions is a plain array, and so is not.
pub fn is_aot(locator: &Locator) -> bool {
    locator.part().is_none()
        && FitsFile::peek(locator.path()).is_ok_and(|header| header.text(VERSION_KEYWORD).is_some())
}

/// An AOT file whose tables have been read. Its frames are streamed on demand.
#[derive(Debug)]
pub struct AotFile {
    container: Container,
    description: Description,
    /// One for each of the description's sensors.
    recordings: Vec<Recording>,
    loops: Vec<ControlLoop>,
}

impl AotFile {
    /// Reads the description of the instrument.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let container = Container::open(path)?;
        let mut notes = Vec::new();
        let telescope = instrument::telescope(&container, &mut notes)?;
        let (mut sensors, recordings) = sensor::read(&container, &telescope, &mut notes)?;
        let mirrors = instrument::mirrors(&container, &mut notes)?;
        let atmosphere = atmosphere::read(&container, &mut notes)?;
        let loops = closed_loop::read(&container, &mut sensors, &recordings, &mut notes)?;
        let name = container.primary().text("SYS-NAME").map(str::to_owned);
        let description = Description { name, telescope, sensors, mirrors, atmosphere, notes };
        Ok(Self { container, description, recordings, loops })
    }

    /// The instrument, as far as the file describes it.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// The slopes in stored units, of shape `[frames, values]`.
    ///
    /// A frame holds the description's sensors in turn, each all x and then all y, with the lit
    /// subapertures row by row. A sensor without a mask keeps its stored order.
    pub fn measurements(&self) -> Result<ArrayReader, FileError> {
        let open = |(sensor, recording): (&Sensor, &Recording)| {
            let reference = recording.measurements.as_deref().ok_or_else(|| {
                self.container.fault(format!(
                    "sensor `{}` has no MEASUREMENTS; export the telemetry again with its slopes",
                    sensor.name
                ))
            })?;
            Ok(Block { reader: self.container.image(reference)?.reader, order: Some(recording.order()) })
        };
        let blocks = self.description.sensors.iter().zip(&self.recordings).map(open);
        side_by_side(self.container.locator(), blocks.collect::<Result<_, FileError>>()?)
    }

    /// What turns closed-loop measurements into open-loop ones, or `None` if they are so already.
    ///
    /// A closed loop that lacks its commands, interaction matrix or delay is an error.
    pub fn closed_loop(&self) -> Result<Option<ClosedLoop>, FileError> {
        closed_loop::assemble(&self.container, &self.loops, &self.description.sensors, &self.recordings)
    }
}
