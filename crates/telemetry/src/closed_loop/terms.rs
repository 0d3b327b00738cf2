//! Finding a file's loop: in the system's keys, or else in the data.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use altomo_formats::Clock;
use altomo_formats::aot::AotFile;
use altomo_formats::array::Locator;
use altomo_io::{Commands, LoopKeys};

use super::commands::{Origin, Series};
use super::correction::{Correction, Interaction};
use crate::clock::Timeline;
use crate::piece::with_parts;
use crate::segment::Group;
use crate::{Fault, Piece, Remark, Result, sparta};

/// What is known of one mirror's loop.
#[derive(Default)]
struct Terms {
    commands: Option<(Origin, Clock)>,
    interaction: Option<Origin>,
    delay: Option<f64>,
    /// A matrix that the system names is not this mirror's.
    is_low_order: bool,
}

/// The corrections in a group's frames, the first of which is frame `start` of the record.
pub(crate) fn corrections(
    group: &mut Group,
    timeline: &Timeline,
    start: usize,
    keys: &LoopKeys,
) -> Result<Vec<Correction>> {
    let piece = &group.parts[0].0;
    let mut terms = match (&group.array.aot, piece.locator()) {
        (Some(aot), Some(locator)) => of_aot(aot, locator.path(), &mut group.remarks)?,
        (None, Some(locator)) => of_sparta(&locator, keys, &mut group.remarks)?,
        (_, None) => vec![],
    };
    if let Some(locator) = commands_file(keys, piece)? {
        terms.retain(|own| !own.is_low_order);
        let own = if terms.len() == 1 { terms.remove(0) } else { Terms::default() };
        let clock = if is_shared(keys) { Clock::default() } else { Clock::beside(&locator)? };
        terms = vec![Terms { commands: Some((Origin::Array(locator), clock)), ..own }];
    } else if terms.is_empty() && keys.interaction.is_some() && group.array.aot.is_none() {
        terms.push(Terms::default());
    }
    let skipped = if is_shared(keys) { start } else { 0 };
    let complete = |terms: Terms| terms.complete(group, timeline, skipped, keys);
    let mut corrections: Vec<Correction> = terms.into_iter().map(complete).collect::<Result<_>>()?;
    share_matrices(&mut corrections);
    Ok(corrections)
}

fn is_shared(keys: &LoopKeys) -> bool {
    matches!(keys.commands, Some(Commands::File(_)))
}

fn of_aot(aot: &AotFile, path: &Path, remarks: &mut Vec<Remark>) -> Result<Vec<Terms>> {
    let mut terms = vec![];
    for (index, own) in aot.corrections().iter().enumerate() {
        let origin = Origin::Aot(path.to_owned(), index);
        let has_commands = own.commands()?.is_some();
        let is_low_order = own.moves_only_tilt_or_focus();
        if is_low_order && !(has_commands && own.has_interaction()) {
            remarks.push(Remark::LoopPassedOver(own.name().to_owned()));
            continue;
        }
        terms.push(Terms {
            commands: has_commands.then_some((origin.clone(), own.clock().unwrap_or_default())),
            interaction: own.has_interaction().then_some(origin),
            delay: own.delay_frames(),
            is_low_order,
        });
    }
    Ok(terms)
}

/// A raw table does not say whether its loop was closed, so any `[loop]` key is taken to say so.
fn of_sparta(slopes: &Locator, keys: &LoopKeys, remarks: &mut Vec<Remark>) -> Result<Vec<Terms>> {
    let Some(commands) = sparta::commands(slopes) else { return Ok(vec![]) };
    if keys.is_empty() {
        remarks.push(Remark::CommandsUnused(commands.column().unwrap_or_default().to_owned()));
        return Ok(vec![]);
    }
    let clock = Clock::beside(&commands)?;
    let interaction = sparta::interaction(slopes).map(|file| Origin::Array(Locator::parse(&file)));
    Ok(vec![Terms { commands: Some((Origin::Array(commands), clock)), interaction, ..Terms::default() }])
}

impl Terms {
    fn complete(
        self,
        group: &Group,
        timeline: &Timeline,
        skipped: usize,
        keys: &LoopKeys,
    ) -> Result<Correction> {
        let lacks = |key, what| Fault::IncompleteLoop { name: group.parts[0].0.name(), key, what };
        let (origin, clock) = self.commands.ok_or_else(|| lacks("commands", "its commands"))?;
        let stated = keys.interaction.as_ref().filter(|_| !self.is_low_order);
        let interaction = stated.map(|path| Origin::Array(Locator::parse(path))).or(self.interaction);
        let interaction = interaction.ok_or_else(|| lacks("interaction", "its interaction matrix"))?;
        let delay = keys.delay_frames.or(self.delay).ok_or_else(|| {
            lacks("delay_frames", "its delay, the frames from a command to the measurement that sees it")
        })?;
        let shape = origin.commands()?.shape().to_vec();
        let actuators = shape.iter().skip(1).product();
        let paired = timeline
            .of_commands(&group.clock, &clock)
            .filter(|(numbers, _)| shape.first() == Some(&numbers.rows()));
        let (numbers, hold) = paired.unwrap_or_else(|| (timeline.numbers.clone(), 0));
        let frames = skipped + numbers.rows();
        if shape.first().is_none_or(|&rows| rows < frames) {
            return Err(Fault::CommandsShape { name: origin.name(), shape, frames, actuators });
        }
        let aot = group.array.aot.as_ref().filter(|_| matches!(interaction, Origin::Array(_)));
        let aot_places = aot.map(|aot| Arc::new(aot.stored_places()));
        Ok(Correction {
            commands: Series { origin, skipped, surplus: shape[0] - frames, actuators, numbers, hold },
            interaction: Interaction {
                origin: interaction,
                columns: 0..actuators,
                width: actuators,
                aot_places,
            },
            delay,
        })
    }
}

/// Mirrors that share a matrix stand side by side in it.
fn share_matrices(corrections: &mut [Correction]) {
    let widths: Vec<(Origin, usize)> =
        corrections.iter().map(|own| (own.interaction.origin.clone(), own.commands.actuators)).collect();
    for (index, Correction { interaction, commands, .. }) in corrections.iter_mut().enumerate() {
        let width = |mirrors: &[(Origin, usize)]| -> usize {
            mirrors.iter().filter(|(origin, _)| *origin == interaction.origin).map(|(_, width)| width).sum()
        };
        let first = width(&widths[..index]);
        interaction.width = width(&widths);
        interaction.columns = first..first + commands.actuators;
    }
}

/// The array that holds a piece's commands, if the system names one.
pub(crate) fn commands_file(keys: &LoopKeys, piece: &Piece) -> Result<Option<Locator>> {
    let Some(commands) = &keys.commands else { return Ok(None) };
    let path = match (commands, piece.locator()) {
        (Commands::File(path), _) => path.clone(),
        (Commands::Part(part), Some(data)) => with_parts(data.path(), [Some(part), None]),
        (Commands::Pattern(pattern), Some(data)) => paired(pattern, data.path())?,
        (_, None) => return Err(Fault::CommandsOfArray),
    };
    Ok(Some(Locator::parse(&path)))
}

/// The pattern with its `*` replaced by the longest end of the data file's stem that names a file.
fn paired(pattern: &Path, data: &Path) -> Result<PathBuf> {
    let pattern = pattern.to_string_lossy();
    let stem = data.file_stem().unwrap_or_default().to_string_lossy();
    // Never from inside a number: `slopes_12` does not pair with `commands_2`.
    let splits_number = |start: usize| {
        stem[..start].ends_with(|c: char| c.is_ascii_digit())
            && stem[start..].starts_with(|c: char| c.is_ascii_digit())
    };
    let starts = stem.char_indices().map(|(start, _)| start).filter(|&start| !splits_number(start));
    let mut candidates = starts.map(|start| PathBuf::from(pattern.replacen('*', &stem[start..], 1)));
    let found = candidates.find(|path| Locator::parse(path).path().is_file());
    found.ok_or_else(|| Fault::NoCommandsFile {
        name: data.display().to_string(),
        pattern: pattern.to_string(),
    })
}
