//! What a mirror did to the sensors, frame by frame.

use std::ops::Range;
use std::sync::Arc;

use altomo_numerics::{Matrix, dense};

use super::commands::{CommandSeries, Cursor, Origin};
use crate::clock::Numbers;
use crate::runs::Runs;
use crate::{Defect, Result};

/// One mirror's columns of a stored matrix.
#[derive(Clone, PartialEq)]
pub(crate) struct Interaction {
    pub origin: Origin,
    pub columns: Range<usize>,
    /// The columns of all the mirrors that share the matrix.
    pub width: usize,
    /// Beside AOT data, where that file stores each sensor's subapertures.
    pub aot_indices: Option<Arc<Vec<Vec<usize>>>>,
    /// The frame numbers from which its versions hold, ascending; empty if it has only one.
    pub starts: Vec<i64>,
}

impl Interaction {
    /// Splits ascending frame numbers by the version of the matrix in force. The first version also serves earlier frames.
    pub fn spans(&self, numbers: &[i64]) -> Vec<Range<usize>> {
        let changes =
            self.starts.iter().skip(1).map(|&start| numbers.partition_point(|&number| number < start));
        let bounds: Vec<usize> = [0].into_iter().chain(changes).chain([numbers.len()]).collect();
        bounds.windows(2).map(|pair| pair[0]..pair[1]).collect()
    }
}

/// One mirror's loop during one file: its commands, its interaction matrix and its delay in frames.
#[derive(Clone)]
pub(crate) struct MirrorLoop {
    pub commands: CommandSeries,
    pub interaction: Interaction,
    pub delay: f64,
}

/// One mirror's commands, frame after frame through a file.
pub(crate) struct CommandStream<'a> {
    delay: f64,
    /// The file's own commands, then those of the file before it, which its first frames may need.
    cursors: Vec<Cursor<'a>>,
}

impl<'a> CommandStream<'a> {
    /// A stream for each of a file's `loops`, given the `earlier` file's.
    pub fn all(loops: &'a [MirrorLoop], earlier: &'a [MirrorLoop]) -> Vec<Self> {
        let stream = |(mirror, own): (usize, &'a MirrorLoop)| {
            let earlier =
                earlier.get(mirror).filter(|other| other.commands.actuators == own.commands.actuators);
            let cursors = [own].into_iter().chain(earlier).map(|source| Cursor::new(&source.commands));
            Self { delay: own.delay, cursors: cursors.collect() }
        };
        loops.iter().enumerate().map(stream).collect()
    }

    /// The frames for which some mirror's commands are not recorded, in a file that starts at frame `first`.
    pub fn unpaired(loops: &[MirrorLoop], earlier: &[MirrorLoop], numbers: &Numbers, first: usize) -> Runs {
        let streams = CommandStream::all(loops, earlier);
        let is_unpaired = |&row: &usize| streams.iter().any(|stream| stream.rows(numbers.of(row)).is_none());
        let mut runs = Runs::default();
        (0..numbers.rows()).filter(is_unpaired).for_each(|row| runs.add(first + row, Defect::Unpaired));
        runs
    }

    /// The two commands that a fractional delay mixes during a frame, older first, as (cursor, row, weight).
    fn rows(&self, number: i64) -> Option<[(usize, usize, f64); 2]> {
        let row = |delay: f64, weight: f64| {
            let number = number.checked_sub(delay as i64)?;
            let mut series = self.cursors.iter().map(|cursor| cursor.series).enumerate();
            series.find_map(|(cursor, own)| Some((cursor, own.numbers.row(number, own.hold)?, weight)))
        };
        Some([
            row(self.delay.ceil(), self.delay.fract())?,
            row(self.delay.floor(), 1.0 - self.delay.fract())?,
        ])
    }

    /// The command on the mirror during each of these frames: NaN where it was not recorded.
    pub fn applied(&mut self, numbers: &[i64]) -> Result<Matrix> {
        let mut applied = Matrix::zeros(self.cursors[0].series.actuators, numbers.len());
        for (shape, &number) in dense::columns_mut(applied.as_mut()).into_iter().zip(numbers) {
            let Some(rows) = self.rows(number) else {
                shape.fill(f64::NAN);
                continue;
            };
            for (cursor, row, weight) in rows {
                dense::add_scaled(shape, weight, self.cursors[cursor].row(row)?);
            }
        }
        Ok(applied)
    }
}

/// Frames at the start of a record whose commands came before it.
pub(crate) fn lead_in(loops: &[MirrorLoop]) -> usize {
    loops.iter().map(|own| own.delay.ceil() as usize).max().unwrap_or(0)
}
