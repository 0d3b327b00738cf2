//! Open-loop measurements from a closed loop: `open[t] = data[t] − interaction · commands[t − delay]`.
//!
//! Each file brings its own loop, and the system's `[loop]` keys outrank it. `t` is the frame's
//! number, so a gap in either series costs only the frames whose commands fall into it.

mod commands;
mod feedback;
mod interaction;
mod terms;

use std::ops::Range;

pub(crate) use self::commands::{CommandStream, Series};
pub(crate) use self::feedback::{Feedback, SAMPLE_FRAMES};
pub(crate) use self::interaction::{Interaction, Interactions, Pairing};
pub(crate) use self::terms::{commands_file, corrections};
use crate::clock::Numbers;

/// What one mirror did to the sensors during one file.
#[derive(Clone)]
pub(crate) struct Correction {
    pub commands: Series,
    pub interaction: Interaction,
    pub delay: f64,
}

/// Where a command is recorded.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Row {
    /// In the series of the file before.
    Earlier(usize),
    Own(usize),
}

impl Correction {
    /// Frames at the start of a record whose commands came before it.
    pub fn lead(&self) -> usize {
        self.delay.ceil() as usize
    }

    /// The commands on the mirror during a frame, older first, with their shares. A fractional delay mixes two.
    pub fn rows(&self, number: i64, earlier: Option<&Self>) -> Option<[(Row, f64); 2]> {
        let earlier = earlier.filter(|earlier| earlier.commands.actuators == self.commands.actuators);
        let row = |delay: f64| {
            let number = number.checked_sub(delay as i64)?;
            let own = self.commands.row(number).map(Row::Own);
            own.or_else(|| earlier?.commands.row(number).map(Row::Earlier))
        };
        let older_share = self.delay.fract();
        Some([(row(self.delay.ceil())?, older_share), (row(self.delay.floor())?, 1.0 - older_share)])
    }
}

/// The runs of rows for which some mirror's commands are not recorded.
pub(crate) fn unpaired(
    numbers: &Numbers,
    corrections: &[Correction],
    earlier: &[Correction],
) -> Vec<Range<usize>> {
    let is_unpaired = |&row: &usize| {
        let mut mirrors = corrections.iter().enumerate();
        mirrors.any(|(mirror, correction)| correction.rows(numbers.of(row), earlier.get(mirror)).is_none())
    };
    let mut runs: Vec<Range<usize>> = vec![];
    for row in (0..numbers.rows()).filter(is_unpaired) {
        match runs.last_mut().filter(|run| run.end == row) {
            Some(run) => run.end += 1,
            None => runs.push(row..row + 1),
        }
    }
    runs
}
