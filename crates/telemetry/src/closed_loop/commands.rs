//! A mirror's commands, found by the number of the frame that they answer.

use std::collections::VecDeque;
use std::path::PathBuf;

use altomo_formats::aot::AotFile;
use altomo_formats::array::{ArrayReader, Locator};

use crate::clock::Numbers;
use crate::{Fault, Result};

/// Where an array of the loop is stored.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Origin {
    Array(Locator),
    /// With one of an AOT file's loops.
    Aot(PathBuf, usize),
    /// An interaction matrix as a product: from modes to measurements, times from commands to modes.
    Modal(Locator, Locator),
}

impl Origin {
    pub fn name(&self) -> String {
        match self {
            Self::Array(locator) | Self::Modal(locator, _) => locator.to_string(),
            Self::Aot(path, _) => path.display().to_string(),
        }
    }

    pub fn commands(&self) -> Result<ArrayReader> {
        let reader = match self {
            Self::Array(locator) => Some(ArrayReader::open(locator)?),
            Self::Modal(..) => None,
            Self::Aot(path, index) => {
                AotFile::open(path)?.corrections().get(*index).map_or(Ok(None), |own| own.commands())?
            }
        };
        reader.ok_or_else(|| Fault::Changed { name: self.name() })
    }
}

/// The commands that were recorded with one file of frames.
#[derive(Clone)]
pub(crate) struct CommandSeries {
    pub origin: Origin,
    /// Rows before this file's own, where one array serves the whole record.
    pub skipped: usize,
    /// Rows after this file's own.
    pub surplus: usize,
    pub actuators: usize,
    /// For each row, the number of the frame that it answers.
    pub numbers: Numbers,
    /// For how many more frames a command stays on the mirror.
    pub hold: i64,
}

/// Reads a series forwards, and remembers the few rows that a delay can reach back to.
pub(super) struct Cursor<'a> {
    pub series: &'a CommandSeries,
    reader: Option<ArrayReader>,
    next: usize,
    recent: VecDeque<(usize, Vec<f64>)>,
}

impl<'a> Cursor<'a> {
    pub fn new(series: &'a CommandSeries) -> Self {
        Self { series, reader: None, next: 0, recent: VecDeque::new() }
    }

    pub fn row(&mut self, row: usize) -> Result<&[f64]> {
        let CommandSeries { origin, skipped, actuators, .. } = self.series;
        if let Some(index) = self.recent.iter().position(|(known, _)| *known == row) {
            return Ok(&self.recent[index].1);
        }
        // Only stamps that are out of order can lead backwards.
        self.reader.take_if(|_| skipped + row < self.next);
        let reader = match &mut self.reader {
            Some(reader) => reader,
            none => {
                self.next = 0;
                none.insert(origin.commands()?)
            }
        };
        let mut values = vec![0.0; *actuators];
        reader.skip((skipped + row - self.next) * actuators)?;
        reader.read(&mut values)?;
        self.next = skipped + row + 1;
        self.recent.truncate(2);
        self.recent.push_front((row, values));
        Ok(&self.recent[0].1)
    }
}
