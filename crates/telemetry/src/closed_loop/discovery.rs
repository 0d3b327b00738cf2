//! Finding a file's loop: in the system's keys, or else in the data.

use std::path::Path;
use std::sync::Arc;

use altomo_formats::Clock;
use altomo_formats::aot::AotFile;
use altomo_formats::array::Locator;
use altomo_io::{Commands, LoopKeys};

use super::commands::{CommandSeries, Origin};
use super::mirror_loop::{Interaction, MirrorLoop};
use crate::clock::Timeline;
use crate::given_clock::read_for;
use crate::segment::Group;
use crate::stamps::repaired;
use crate::{Fault, Instrument, Remark, Result, companion, sparta};

/// What is known of one mirror's loop.
#[derive(Default)]
struct PartialLoop {
    commands: Option<(Origin, Clock)>,
    interaction: Option<Origin>,
    delay: Option<f64>,
    /// Whether the mirror moves only tilt or focus, so that the system file's matrix and clock are not for it.
    is_low_order: bool,
}

/// The mirrors' loops in a group, whose first frame is frame `start` of the record.
pub(crate) fn loops(
    group: &mut Group,
    timeline: &Timeline,
    start: usize,
    instrument: &Instrument,
) -> Result<Vec<MirrorLoop>> {
    let keys = &instrument.loop_keys;
    let piece = &group.parts[0].0;
    let mut found = match (&group.array.aot, piece.locator()) {
        (Some(aot), Some(locator)) => of_aot(aot, locator.path(), &mut group.remarks)?,
        (None, Some(locator)) => of_sparta(&locator, instrument, &mut group.remarks)?,
        (_, None) => vec![],
    };
    if let Some(source) = &keys.commands {
        let locator = companion::find(source, piece, "commands")?;
        found.retain(|own| !own.is_low_order);
        let own = if found.len() == 1 { found.remove(0) } else { PartialLoop::default() };
        let clock =
            if is_shared(keys) { Clock::default() } else { Clock::beside(&locator).unwrap_or_default() };
        found = vec![PartialLoop { commands: Some((Origin::Array(locator), clock)), ..own }];
    } else if found.is_empty() && keys.interaction.is_some() && group.array.aot.is_none() {
        found.push(PartialLoop::default());
    }
    let complete = |partial: PartialLoop| partial.complete(group, timeline, start, keys);
    let mut loops: Vec<MirrorLoop> = found.into_iter().map(complete).collect::<Result<_>>()?;
    share_matrices(&mut loops);
    Ok(loops)
}

fn is_shared(keys: &LoopKeys) -> bool {
    matches!(keys.commands, Some(Commands::File(_)))
}

fn of_aot(aot: &AotFile, path: &Path, remarks: &mut Vec<Remark>) -> Result<Vec<PartialLoop>> {
    let mut found = vec![];
    for (index, own) in aot.corrections().iter().enumerate() {
        let origin = Origin::Aot(path.to_owned(), index);
        let has_commands = own.commands()?.is_some();
        let is_low_order = own.moves_only_tilt_or_focus();
        if is_low_order && !(has_commands && own.has_interaction()) {
            remarks.push(Remark::LoopPassedOver(own.name().to_owned()));
            continue;
        }
        found.push(PartialLoop {
            commands: has_commands.then_some((origin.clone(), own.clock().unwrap_or_default())),
            interaction: own.has_interaction().then_some(origin),
            delay: own.delay_frames(),
            is_low_order,
        });
    }
    Ok(found)
}

/// A raw table does not say whether its loop was closed. Any `[loop]` key says so, and so do commands that move.
fn of_sparta(
    slopes: &Locator,
    instrument: &Instrument,
    remarks: &mut Vec<Remark>,
) -> Result<Vec<PartialLoop>> {
    let keys = &instrument.loop_keys;
    let commands = sparta::commands(slopes);
    if keys.is_empty() || !sparta::is_slopes(slopes) {
        let Some(commands) = commands else { return Ok(vec![]) };
        let column = commands.column().unwrap_or_default().to_owned();
        if !instrument.is_open_loop && sparta::is_moving(&commands)? {
            return Err(Fault::LoopUnstated { name: slopes.path().display().to_string(), column });
        }
        remarks.push(Remark::CommandsUnused(column));
        return Ok(vec![]);
    }
    let timed = |commands: Locator| Clock::beside(&commands).map(|clock| (Origin::Array(commands), clock));
    let beside = if keys.interaction.is_some() { None } else { sparta::interaction(slopes)? };
    let interaction = beside.map(|(matrix, projection)| match projection {
        Some(projection) => Origin::Modal(matrix, projection),
        None => Origin::Array(matrix),
    });
    Ok(vec![PartialLoop {
        commands: commands.map(timed).transpose()?,
        interaction,
        ..PartialLoop::default()
    }])
}

impl PartialLoop {
    /// Completes the loop from the system's `keys`, for a group that starts at frame `start` of the record.
    fn complete(
        self,
        group: &Group,
        timeline: &Timeline,
        start: usize,
        keys: &LoopKeys,
    ) -> Result<MirrorLoop> {
        let lacks = |key, what| Fault::IncompleteLoop { name: group.name(), key, what };
        let (origin, own_clock) = self.commands.ok_or_else(|| lacks("commands", "its commands"))?;
        let stated = keys.interaction.as_ref().filter(|_| !self.is_low_order);
        let matrix = stated.map(|path| Origin::Array(Locator::parse(path))).or(self.interaction);
        let matrix = matrix.ok_or_else(|| lacks("interaction", "its interaction matrix"))?;
        let delay = keys.delay_frames.or(self.delay).ok_or_else(|| {
            lacks("delay_frames", "its delay, the frames from a command to the measurement that sees it")
        })?;
        let shape = origin.commands()?.shape().to_vec();
        let actuators = shape.iter().skip(1).product();
        let rows = shape.first().copied().unwrap_or(0);
        let paired = match keys.clock.as_ref().filter(|_| !self.is_low_order) {
            Some(source) => {
                let clock =
                    read_for(&companion::find(source, &group.parts[0].0, "clock")?, origin.name(), rows)?;
                let first = if is_shared(keys) { 0 } else { timeline.numbers.of(0) };
                let paired = timeline.of_given(&group.clock, &repaired(clock), first);
                Some(paired.ok_or_else(|| Fault::UnrelatedClocks { name: group.name() })?)
            }
            None => timeline
                .of_commands(&group.clock, &repaired(own_clock))
                .filter(|(numbers, _)| numbers.rows() == rows),
        };
        // Without frame numbers, a shared array's rows for earlier files must be skipped.
        let skipped = if paired.is_none() && is_shared(keys) { start } else { 0 };
        let (numbers, hold) = paired.unwrap_or_else(|| (timeline.numbers.clone(), 0));
        let frames = skipped + numbers.rows();
        if shape.first().is_none_or(|&rows| rows < frames) {
            return Err(Fault::CommandsShape { name: origin.name(), shape, frames, actuators });
        }
        let starts = match (&matrix, &group.array.aot) {
            (Origin::Aot(_, index), Some(aot)) => aot.corrections()[*index].interaction_starts()?,
            _ => vec![],
        };
        if starts.len() > 1 && !timeline.is_counted {
            return Err(Fault::UnnumberedFrames { name: group.name() });
        }
        let aot = group.array.aot.as_ref().filter(|_| matches!(matrix, Origin::Array(_)));
        let aot_indices = aot.map(|aot| Arc::new(aot.stored_places()));
        let interaction =
            Interaction { origin: matrix, columns: 0..actuators, width: actuators, aot_indices, starts };
        let commands =
            CommandSeries { origin, skipped, surplus: shape[0] - frames, actuators, numbers, hold };
        Ok(MirrorLoop { commands, interaction, delay })
    }
}

/// Gives each mirror its columns, where several share one interaction matrix.
fn share_matrices(loops: &mut [MirrorLoop]) {
    let widths: Vec<(Origin, usize)> =
        loops.iter().map(|own| (own.interaction.origin.clone(), own.commands.actuators)).collect();
    for (index, MirrorLoop { interaction, commands, .. }) in loops.iter_mut().enumerate() {
        let width = |mirrors: &[(Origin, usize)]| -> usize {
            mirrors.iter().filter(|(origin, _)| *origin == interaction.origin).map(|(_, width)| width).sum()
        };
        let first = width(&widths[..index]);
        interaction.width = width(&widths);
        interaction.columns = first..first + commands.actuators;
    }
}
