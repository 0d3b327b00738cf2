//! Frame numbers or times that the user gives for data that lack them.

use std::ops::Range;
use std::path::Path;

use altomo_formats::Clock;
use altomo_formats::array::Locator;
use altomo_io::Commands;

use crate::piece::{FileStamp, file_stamp};
use crate::stored::StoredArray;
use crate::{Fault, Piece, Result, companion};

/// The clock of a record's frames from some frame on.
pub(crate) struct GivenClock {
    name: String,
    /// The file, part or pattern that holds the clock. `None` for an array in memory.
    pub source: Option<Commands>,
    /// The frame that the first entry is for, if one clock serves every file.
    first: usize,
    /// The clock that serves every file, with its file's stamp when it was read, since the file may grow.
    shared: Option<(Clock, Option<FileStamp>)>,
}

/// The file, part or pattern that some text names. An existing file of that exact name takes precedence.
pub(crate) fn source(text: &Path) -> Commands {
    let named = Commands::parse(text).filter(|_| !Locator::parse(text).path().exists());
    named.unwrap_or_else(|| Commands::File(text.to_owned()))
}

impl GivenClock {
    /// The clock in a piece, for the frames from `first` on.
    pub fn new(piece: &Piece, first: usize) -> Result<Self> {
        let mut given = match piece {
            Piece::File(path) => Self { name: piece.name(), source: Some(source(path)), first, shared: None },
            Piece::Memory(values, shape) => {
                let name = String::from("the clock array");
                // Opening the array checks its length against its shape.
                StoredArray::open(piece)?;
                let clock = Clock::from_array(shape, values)
                    .map_err(|cause| Fault::NoClock { name: name.clone(), cause })?;
                Self { name, source: None, first, shared: Some((clock, None)) }
            }
            Piece::Clock(inner) => return Self::new(inner, first),
        };
        given.refresh()?;
        Ok(given)
    }

    /// Whether one clock serves every file, and so falls out of step if one is lost.
    pub fn is_shared(&self) -> bool {
        self.shared.is_some()
    }

    fn refresh(&mut self) -> Result<()> {
        let Some(Commands::File(path)) = &self.source else { return Ok(()) };
        let locator = Locator::parse(path);
        let stamp = file_stamp(locator.path());
        if self.shared.as_ref().is_none_or(|(_, then)| *then != stamp) {
            self.shared = Some((Clock::read(&locator)?, stamp));
        }
        Ok(())
    }

    /// The clock of a piece that holds these `frames` of the record. What it lacks comes from the piece's `own`.
    pub fn of(&mut self, piece: &Piece, frames: Range<usize>, mut own: Clock) -> Result<Clock> {
        self.refresh()?;
        let rows = frames.start - self.first..frames.end - self.first;
        let (numbers, times_s) = match (&self.shared, &self.source) {
            (Some((shared, _)), _) if shared.frames() >= rows.end => (
                shared.numbers.as_ref().map(|numbers| numbers[rows.clone()].to_vec()),
                shared.times_s.as_ref().map(|times| times[rows.clone()].to_vec()),
            ),
            (None, Some(source)) => {
                let clock = read_for(&companion::find(source, piece, "clock")?, piece.name(), frames.len())?;
                (clock.numbers, clock.times_s)
            }
            _ => return Err(self.length_mismatch(frames.end)),
        };
        own.numbers = numbers.or(own.numbers);
        own.times_s = times_s.or(own.times_s);
        Ok(own)
    }

    /// Refuses a clock that goes on beyond the `end` of its frames, since it need not then start with them.
    pub fn require_end(&self, end: usize) -> Result<()> {
        let is_longer = self.shared.as_ref().is_some_and(|(shared, _)| self.first + shared.frames() > end);
        if is_longer && end > self.first { Err(self.length_mismatch(end)) } else { Ok(()) }
    }

    fn length_mismatch(&self, end: usize) -> Fault {
        let entries = self.shared.as_ref().map_or(0, |(shared, _)| shared.frames());
        let rows = end - self.first;
        Fault::ClockLength { name: self.name.clone(), entries, other: "the data".into(), rows }
    }
}

/// Reads a clock, which must have an entry for each of the `rows` of the array called `other`.
pub(crate) fn read_for(locator: &Locator, other: String, rows: usize) -> Result<Clock> {
    let clock = Clock::read(locator)?;
    match clock.frames() {
        entries if entries == rows => Ok(clock),
        entries => Err(Fault::ClockLength { name: locator.to_string(), entries, other, rows }),
    }
}
