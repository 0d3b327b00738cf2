//! An open AOT file: its description, measurements and clock.

use std::path::Path;

use super::container::{Container, VERSION_KEYWORD};
use super::description::{Description, Sensor};
use super::loops::{self, ControlLoop};
use super::notes::Notes;
use super::sensor::{self, Recording};
use super::{atmosphere, frames, instrument, times};
use crate::array::{ArrayReader, Keywords, Locator};
use crate::{Clock, Result};

/// Whether `locator` is a whole AOT file. One of its extensions is a plain array, and so is not.
pub fn is_aot(locator: &Locator) -> bool {
    locator.part().is_none()
        && Keywords::read(locator).is_some_and(|header| header.text(VERSION_KEYWORD).is_some())
}

/// An AOT file whose tables have been read. Its frames are streamed on demand.
#[derive(Debug)]
pub struct AotFile {
    pub(super) container: Container,
    pub(super) description: Description,
    /// One for each of the description's sensors.
    pub(super) recordings: Vec<Recording>,
    pub(super) loops: Vec<ControlLoop>,
}

impl AotFile {
    /// Reads the description of the instrument.
    pub fn open(path: &Path) -> Result<Self> {
        let container = Container::open(path)?;
        let mut notes = Notes::default();
        let telescope = instrument::telescope(&container, &mut notes)?;
        let (mut sensors, mut recordings) = sensor::read(&container, &telescope, &mut notes)?;
        let mirrors = instrument::mirrors(&container, &mut notes)?;
        let atmosphere = atmosphere::read(&container, &mut notes)?;
        let loops = loops::read(&container, &mut sensors, &mut recordings, &mut notes)?;
        times::compare_sensors(&container, &sensors, &recordings, &mut notes);
        let name = container.primary().text("SYS-NAME").map(str::to_owned);
        let (notes, cautions) = notes.sentences();
        let description = Description { name, telescope, sensors, mirrors, atmosphere, notes, cautions };
        Ok(Self { container, description, recordings, loops })
    }

    /// The instrument, as far as the file describes it.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// The slopes in stored units, of shape `[frames, values]`.
    ///
    /// A frame holds the description's sensors in turn, each all x and then all y, with the valid
    /// subapertures row by row. A sensor without a mask keeps its stored order.
    pub fn measurements(&self) -> Result<ArrayReader> {
        let open = |(sensor, recording): (&Sensor, &Recording)| {
            let reference = recording.measurements.as_deref().ok_or_else(|| {
                self.container.fault(format!(
                    "sensor `{}` has no MEASUREMENTS; export the telemetry again with its slopes",
                    sensor.name
                ))
            })?;
            Ok((self.container.image(reference)?.reader, recording.indices.clone()))
        };
        let blocks = self.description.sensors.iter().zip(&self.recordings).map(open);
        frames::join(&self.container.locator, blocks.collect::<Result<_>>()?)
    }

    /// The frame numbers and times of the measurements, or else those of the sensors' loop.
    ///
    /// They come from the first sensor that has any. A list that lacks a finite value for some
    /// frame, or never advances, is left out.
    pub fn clock(&self) -> Result<Clock> {
        let names: Vec<_> = self.recordings.iter().flat_map(|recording| recording.clocks.clone()).collect();
        times::read(&self.container, &names, self.description.sensors[0].frames)
    }

    /// For each sensor, the index in the stored data of each valid subaperture, taken row by row.
    pub fn stored_places(&self) -> Vec<Vec<usize>> {
        self.recordings.iter().map(|recording| recording.indices.clone()).collect()
    }
}
