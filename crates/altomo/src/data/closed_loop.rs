//! Open-loop measurements from a closed loop: `open[t] = data[t] − interaction · commands[t − delay]`.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Path, PathBuf};

use altomo_formats::aot::AotFile;
use altomo_formats::array::{Array, ArrayReader, Locator};
use altomo_io::Commands;
use altomo_numerics::{Matrix, dense};

use super::{Piece, Storage};
use crate::System;
use crate::error::{Error, Result, require};

/// What the mirror did to the sensors.
pub(super) struct Loop {
    /// Stored units for each unit of command, with rows in the system's own order.
    interaction: Matrix,
    delay: f64,
}

impl Loop {
    /// The system's loop if it has one, or else that of an AOT file.
    pub fn find(system: &System, aot: Option<&AotFile>, name: &str) -> Result<Option<Self>> {
        if let Some(table) = &system.file.closed_loop {
            let array = Array::read(&Locator::parse(&table.interaction))?;
            return Self::new(
                &array,
                &Storage::new(system).places,
                table.delay_frames,
                &table.interaction.display().to_string(),
            )
            .map(Some);
        }
        let places: Vec<usize> = (0..system.measurements()).collect();
        let own = aot.map(AotFile::closed_loop).transpose()?.flatten();
        own.map(|own| Self::new(&own.interaction, &places, own.delay_frames, name)).transpose()
    }

    fn new(Array { shape, values }: &Array, places: &[usize], delay: f64, name: &str) -> Result<Self> {
        let size = places.len();
        require(values.iter().all(|value| value.is_finite()), || {
            format!("{name}: the interaction matrix holds NaN or infinity")
        })?;
        let interaction = match shape[..] {
            [rows, actuators] if rows == size => {
                Matrix::from_fn(size, actuators, |row, column| values[places[row] * actuators + column])
            }
            [actuators, columns] if columns == size => {
                Matrix::from_fn(size, actuators, |row, column| values[column * size + places[row]])
            }
            _ => {
                return Err(Error::Input(format!(
                    "{name}: the interaction matrix has shape {shape:?}, but must be [{size}, actuators]"
                )));
            }
        };
        Ok(Self { interaction, delay })
    }

    /// Frames at the start of a record whose commands came before it.
    pub fn lead(&self) -> usize {
        self.delay.ceil() as usize
    }

    /// Opens the commands that go with a piece, which holds these `frames` of the record.
    pub fn commands(
        &self,
        system: &System,
        piece: &Piece,
        aot: Option<&AotFile>,
        frames: Range<usize>,
    ) -> Result<ArrayReader> {
        let locator = commands_file(system, piece)?;
        let name = locator.as_ref().map_or_else(|| piece.name(), Locator::to_string);
        let mut reader = match (&locator, aot) {
            (Some(locator), _) => ArrayReader::open(locator)?,
            (None, aot) => {
                let own = aot.map(AotFile::closed_loop).transpose()?.flatten();
                own.ok_or_else(|| {
                    Error::Input(format!("{name}: its loop is open, but the first file's is closed"))
                })?
                .commands
            }
        };
        let is_shared =
            matches!(system.file.closed_loop.as_ref().map(|table| &table.commands), Some(Commands::File(_)));
        let (first, actuators) = (if is_shared { frames.start } else { 0 }, self.interaction.ncols());
        let (shape, needed) = (reader.shape().to_vec(), first + frames.len());
        require(
            shape.first().is_some_and(|&rows| rows >= needed)
                && shape[1..].iter().product::<usize>() == actuators,
            || {
                format!(
                    "{name}: the commands have shape {shape:?}, but the data and the interaction matrix need [{needed}, {actuators}]"
                )
            },
        )?;
        reader.skip(first * actuators)?;
        Ok(reader)
    }
}

/// The file that holds a piece's commands, if the system has a `loop` table.
pub(super) fn commands_file(system: &System, piece: &Piece) -> Result<Option<Locator>> {
    let Some(table) = &system.file.closed_loop else { return Ok(None) };
    Ok(Some(match (&table.commands, piece) {
        (Commands::File(path), _) => Locator::parse(path),
        (Commands::Part(part), Piece::File(path)) => {
            Locator::parse(Locator::parse(path).path()).with_part(part)
        }
        (Commands::Pattern(pattern), Piece::File(path)) => {
            Locator::parse(&paired(pattern, Locator::parse(path).path())?)
        }
        _ => {
            return Err(system.fault(
                "data in memory have no file to pair commands with; let loop.commands name one file",
            ));
        }
    }))
}

/// The pattern with its `*` replaced by the longest end of the data file's stem that names a file.
fn paired(pattern: &Path, data: &Path) -> Result<PathBuf> {
    let (text, stem) = (pattern.to_string_lossy(), data.file_stem().unwrap_or_default().to_string_lossy());
    // Never from inside a number: `slopes_12` does not pair with `commands_2`.
    let splits_number = |start: usize| {
        stem[..start].ends_with(|c: char| c.is_ascii_digit())
            && stem[start..].starts_with(|c: char| c.is_ascii_digit())
    };
    let starts = stem.char_indices().map(|(start, _)| start).filter(|&start| !splits_number(start));
    let mut candidates = starts.map(|start| PathBuf::from(text.replacen('*', &stem[start..], 1)));
    let missing =
        || Error::Input(format!("{}: no file of the pattern {text} holds its commands", data.display()));
    candidates.find(|path| Locator::parse(path).path().is_file()).ok_or_else(missing)
}

/// The latest commands, which outlast any one file.
#[derive(Default)]
pub(super) struct History(VecDeque<Vec<f64>>);

impl History {
    /// Reads the commands of the next `count` frames, and gives what the mirror added to each.
    ///
    /// A fractional delay mixes the two commands around it. A frame before any command gives NaN.
    pub fn mirror_signal(
        &mut self,
        closed: &Loop,
        commands: &mut ArrayReader,
        count: usize,
    ) -> Result<Matrix> {
        let (actuators, older_share) = (closed.interaction.ncols(), closed.delay - closed.delay.floor());
        let mut applied = Matrix::zeros(actuators, count);
        for frame in 0..count {
            let mut latest = vec![0.0; actuators];
            commands.read(&mut latest)?;
            self.0.push_front(latest);
            self.0.truncate(closed.lead() + 1);
            match self.0.get(closed.lead()) {
                Some(older) => {
                    dense::add_scaled(applied.col_as_slice_mut(frame), older_share, older);
                    dense::add_scaled(
                        applied.col_as_slice_mut(frame),
                        1.0 - older_share,
                        &self.0[closed.delay as usize],
                    );
                }
                None => applied.col_as_slice_mut(frame).fill(f64::NAN),
            }
        }
        Ok(dense::product(closed.interaction.as_ref(), applied.as_ref()))
    }
}
