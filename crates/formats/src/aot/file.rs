//! An open AOT file: its description, measurements and clock.

use std::path::Path;

use super::container::{Container, VERSION_KEYWORD};
use super::description::{Description, Sensor};
use super::frames::{FrameSeries, side_by_side};
use super::loops::{self, ControlLoop};
use super::notes::Notes;
use super::sensor::{self, Recording};
use super::{atmosphere, instrument, times};
use crate::array::fits::FitsFile;
use crate::array::{ArrayReader, Locator};
use crate::{Clock, Result};

/// Whether `locator` is a whole AOT file. One of its extensions is a plain array, and so is not.
pub fn is_aot(locator: &Locator) -> bool {
    locator.part().is_none()
        && FitsFile::peek(locator.path()).is_ok_and(|header| header.text(VERSION_KEYWORD).is_some())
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
        let cautions = notes.cautions();
        let description =
            Description { name, telescope, sensors, mirrors, atmosphere, notes: notes.all(), cautions };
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
    pub fn measurements(&self) -> Result<ArrayReader> {
        let open = |(sensor, recording): (&Sensor, &Recording)| {
            let reference = recording.measurements.as_deref().ok_or_else(|| {
                self.container.fault(format!(
                    "sensor `{}` has no MEASUREMENTS; export the telemetry again with its slopes",
                    sensor.name
                ))
            })?;
            Ok(FrameSeries {
                reader: self.container.image(reference)?.reader,
                order: Some(recording.order()),
            })
        };
        let blocks = self.description.sensors.iter().zip(&self.recordings).map(open);
        side_by_side(self.container.locator(), blocks.collect::<Result<_>>()?)
    }

    /// The measurements' frame numbers and times: their own, or else their loop's.
    ///
    /// They are those of the first sensor that has any. A list that lacks a finite value for some
    /// frame, or never advances, is left out.
    pub fn clock(&self) -> Result<Clock> {
        let names: Vec<_> =
            self.recordings.iter().flat_map(|recording| &recording.clocks).map(String::as_str).collect();
        times::read(&self.container, &names, self.description.sensors[0].frames)
    }

    /// For each of the description's sensors, and each lit subaperture row by row, its stored place from zero.
    pub fn stored_places(&self) -> Vec<Vec<usize>> {
        self.recordings.iter().map(|recording| recording.places.clone()).collect()
    }

    /// The values in a frame of the measurements.
    pub(super) fn values(&self) -> usize {
        self.values_before(self.recordings.len())
    }

    pub(super) fn values_before(&self, sensor: usize) -> usize {
        self.recordings[..sensor].iter().map(|recording| 2 * recording.places.len()).sum()
    }
}
