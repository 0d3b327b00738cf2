//! The mirror commands whose effect is in an AOT file's measurements.

use std::collections::BTreeSet;

use super::container::{Image, as_written};
use super::interaction::zeros;
use super::loops::{ControlLoop, MAX_ACTUATORS, frames_and_actuators};
use super::{AotFile, MirrorKind, times};
use crate::array::{Array, ArrayReader};
use crate::{Clock, Result};

/// One series of commands to one corrector, with the closed loops that apply it.
///
/// It adds `interaction × commands[t - delay_frames]` to frame `t` of the measurements, in stored units.
#[derive(Clone, Debug)]
pub struct Correction<'a> {
    file: &'a AotFile,
    /// The loops that apply these commands. There is at least one.
    loops: Vec<&'a ControlLoop>,
}

impl AotFile {
    /// Each series of commands that closed loops apply to the sensors; none if the data are open-loop.
    ///
    /// A series counts once, however many loops share it or hold copies of it, unless they state
    /// different delays.
    pub fn corrections(&self) -> Vec<Correction<'_>> {
        let mut corrections: Vec<Correction<'_>> = Vec::new();
        for control in &self.loops {
            match corrections.iter_mut().find(|correction| correction.admits(control)) {
                Some(correction) => correction.loops.push(control),
                None => corrections.push(Correction { file: self, loops: vec![control] }),
            }
        }
        corrections
    }
}

impl Correction<'_> {
    /// The name of the first loop that applies the commands, for messages.
    pub fn name(&self) -> &str {
        &self.loops[0].name
    }

    /// Whether the corrector is a tip-tilt mirror or a linear stage.
    pub fn moves_only_tilt_or_focus(&self) -> bool {
        let mut mirrors = self.file.description.mirrors.iter();
        mirrors.any(|mirror| mirror.name == self.loops[0].corrector && mirror.kind != MirrorKind::Deformable)
    }

    /// The loop delay, from the middle of an exposure to the middle of its command, if the file states it.
    pub fn delay_frames(&self) -> Option<f64> {
        self.loops.iter().find_map(|control| control.delay)
    }

    /// The loop gain: the first numerator of the temporal filter, or its median over the modes in use.
    pub fn gain(&self) -> Result<Option<f64>> {
        let Some(filter) = self.loops.iter().find_map(|control| control.filter.as_deref()) else {
            return Ok(None);
        };
        let Array { shape, values } = self.file.container.image(filter)?.reader.into_array()?;
        let firsts = values.into_iter().step_by(shape.last().copied().unwrap_or(1));
        let mut gains: Vec<f64> = firsts.filter(|gain| gain.is_normal()).map(as_written).collect();
        gains.sort_by(f64::total_cmp);
        Ok(gains.get(gains.len() / 2).copied())
    }

    /// The commands, of shape `[frames, actuators]`. The frames need not be those of the sensors.
    pub fn commands(&self) -> Result<Option<ArrayReader>> {
        Ok(self.image()?.map(|image| image.reader))
    }

    /// When the commands were sent: by their own times, or else by their loop's.
    pub fn clock(&self) -> Result<Clock> {
        let Some(image) = self.image()? else { return Ok(Clock::default()) };
        let of_loops = self.loops.iter().filter_map(|control| control.clock.clone());
        let names: Vec<_> = image.clock.into_iter().chain(of_loops).collect();
        times::read(&self.file.container, &names, image.reader.shape()[0])
    }

    /// Whether each sensor that sees the corrector has an interaction matrix, or the modal pair.
    pub fn has_interaction(&self) -> bool {
        let is_served = |sensor| {
            self.loops.iter().any(|control| control.sensor == sensor && control.interaction.is_some())
        };
        self.loops.iter().all(|control| is_served(control.sensor))
    }

    /// The frame numbers from which each version of the interaction matrix holds; empty if it never changes.
    pub fn interaction_starts(&self) -> Result<Vec<i64>> {
        let mut starts = BTreeSet::new();
        for interaction in self.loops.iter().filter_map(|control| control.interaction.as_ref()) {
            starts.extend(interaction.starts(&self.file.container)?);
        }
        Ok(starts.into_iter().collect())
    }

    /// The interaction matrix `[values, actuators]` in force at a frame number, if the file has one.
    ///
    /// Rows are in the order of the measurements, and are zero for sensors that no loop links to this corrector.
    pub fn interaction_at(&self, frame: i64) -> Result<Option<Array>> {
        let container = &self.file.container;
        let interaction = self.loops.iter().find_map(|control| control.interaction.as_ref());
        let Some(interaction) = interaction.filter(|_| self.has_interaction()) else { return Ok(None) };
        let actuators = match self.commands()? {
            Some(commands) => commands.shape()[1],
            None => interaction.actuators(container)?,
        };
        let recordings = &self.file.recordings;
        let rows_before =
            |sensor: usize| recordings[..sensor].iter().map(|own| 2 * own.indices.len()).sum::<usize>();
        let mut matrix = zeros(container, rows_before(recordings.len()), actuators)?;
        // Rows are overwritten, so a sensor that is linked twice counts once.
        for control in &self.loops {
            let Some(interaction) = &control.interaction else { continue };
            let sensor = control.sensor;
            let rows =
                &mut matrix.values[rows_before(sensor) * actuators..rows_before(sensor + 1) * actuators];
            interaction.write(container, &recordings[sensor].indices, frame, rows)?;
        }
        Ok(Some(matrix))
    }

    /// Whether `control` drives this corrector, and contradicts neither these commands nor this delay.
    fn admits(&self, control: &ControlLoop) -> bool {
        self.loops.iter().all(|own| {
            let commands = own.commands.as_ref().zip(control.commands.as_ref());
            own.corrector == control.corrector
                && commands.is_none_or(|(own, other)| own == other)
                && !own.differs_in_delay(control)
        })
    }

    fn image(&self) -> Result<Option<Image>> {
        let container = &self.file.container;
        let Some(reference) = self.loops.iter().find_map(|control| control.commands.as_deref()) else {
            return Ok(None);
        };
        let image = container.image(reference)?;
        let shape = image.reader.shape();
        if frames_and_actuators(shape).is_none() {
            return Err(container.invalid(format!(
                "loop `{}` has COMMANDS of shape {shape:?}, not [frames, actuators] with at most \
                 {MAX_ACTUATORS} actuators",
                self.name()
            )));
        }
        Ok(Some(image))
    }
}
