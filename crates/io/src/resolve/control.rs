//! `[control]` and `[loop]`: how the mirrors are driven, and where their commands are recorded.

use super::shared::heights;
use super::{Context, limits};
use crate::document::{Document, Entry, Section};
use crate::{Commands, Control, LoopKeys, Reconstruction, Result, Scheme, Star};

const COMMANDS: &str = "a file, a part of each data file as \"[name]\", or a pattern with one `*`";

/// `[control]` and `[loop]` are one loop, so each takes what it lacks from the other.
pub(super) fn resolve(
    document: &Document,
    stars: &[Star],
    context: &mut Context,
) -> Result<(LoopKeys, Option<Control>)> {
    let mut loop_keys = loop_keys(document.table("loop"), context)?;
    let table = document.table("control");
    if !table.is_given() {
        return Ok((loop_keys, None));
    }
    if stars.iter().all(|star| star.frame_rate_hz.is_none()) {
        return Err(table.origin.error("[control] needs `sensor.frame_rate_hz`, to say how long a frame is"));
    }
    let default = Control::default();
    let schemes = [("pseudo_open", Scheme::PseudoOpen), ("open", Scheme::Open)];
    let interaction = table.read("interaction", |entry| context.array_path(entry))?;
    let history_frames = table.read("history_frames", ages)?;
    let gains = if history_frames.is_some() { &limits::PREDICTING_GAIN } else { &limits::GAIN };
    let is_one_matrix =
        interaction.is_none() || loop_keys.interaction.is_none() || interaction == loop_keys.interaction;
    let methods = [("matrix", Reconstruction::Matrix), ("kalman", Reconstruction::Kalman)];
    let mut control = Control {
        reconstructor: table.choice("reconstructor", &methods, default.reconstructor)?,
        interaction_gain: interaction_gain(table)?.or(loop_keys.interaction_gain.filter(|_| is_one_matrix)),
        scheme: table.choice("scheme", &schemes, default.scheme)?,
        gain: table.number("gain", gains)?.unwrap_or(default.gain),
        delay_frames: (table.number("delay_frames", &limits::CONTROL_DELAY)?.or(loop_keys.delay_frames))
            .unwrap_or(default.delay_frames),
        interaction: interaction.or_else(|| loop_keys.interaction.clone()),
        history_frames,
        layer_heights_m: table.read("layer_heights_m", |entry| heights(entry, context))?,
    };
    if control.reconstructor == Reconstruction::Kalman {
        drop_matrix_keys(table, &mut control, context)?;
    }
    let cause = "is so low that the loop would never settle; give 0.001 or more, or 0 for no correction";
    table.refuse_if(control.gain > 0.0 && control.gain < limits::PREDICTING_GAIN.min, "gain", cause)?;
    let refusal = |cause| table.origin.error(format!("[control] takes the loop's delay, which is {cause}"));
    limits::CONTROL_DELAY.check(control.delay_frames).map_err(refusal)?;
    if loop_keys.commands.is_some() {
        loop_keys.delay_frames.get_or_insert(control.delay_frames);
        loop_keys.interaction = loop_keys.interaction.take().or_else(|| control.interaction.clone());
        loop_keys.interaction_gain =
            loop_keys.interaction_gain.or(control.interaction_gain.filter(|_| is_one_matrix));
    }
    Ok((loop_keys, Some(control)))
}

/// The Kalman filter has no gain and takes every past frame. It can still be tried on a file that is written for a matrix.
fn drop_matrix_keys(table: &Section, control: &mut Control, context: &mut Context) -> Result<()> {
    let is_tried = table.get("reconstructor").is_some_and(Entry::is_from_command_line);
    let stated = [table.get("gain").filter(|_| control.gain != 1.0), table.get("history_frames")];
    for entry in stated.into_iter().flatten() {
        if !is_tried || entry.is_from_command_line() {
            return Err(entry.error(
                "is only for a matrix, since the Kalman filter weighs all past frames itself; remove it",
            ));
        }
        context.warnings.push(entry.warning("is only for a matrix, and the Kalman filter ignores it"));
    }
    control.gain = 1.0;
    control.history_frames = None;
    Ok(())
}

fn ages(entry: &Entry) -> Result<Vec<usize>> {
    let ages = entry.numbers(&limits::AGE)?;
    let is_repeated = |index: usize| ages[..index].contains(&ages[index]);
    let complaint = if !(1..=limits::MAX_AGES).contains(&ages.len()) {
        format!("has {} ages; give from 1 to {}", ages.len(), limits::MAX_AGES)
    } else if ages.iter().any(|age| age.fract() != 0.0) || (0..ages.len()).any(is_repeated) {
        "must be different, whole numbers of frames, as in [0, 5, 20, 60]".into()
    } else if !ages.contains(&0.0) {
        "lists ages, and lacks the newest frame's, 0; `budget --history N` offers N good ages".into()
    } else {
        return Ok(ages.iter().map(|&age| age as usize).collect());
    };
    Err(entry.error(complaint))
}

/// Resolves `[loop]`, which says where to find the commands in closed-loop data.
fn loop_keys(table: &Section, context: &mut Context) -> Result<LoopKeys> {
    Ok(LoopKeys {
        delay_frames: table.number("delay_frames", &limits::DELAY)?,
        interaction_gain: interaction_gain(table)?,
        commands: table.read("commands", |entry| locate(entry, context))?,
        clock: table.read("clock", |entry| locate(entry, context))?,
        interaction: table.read("interaction", |entry| context.array_path(entry))?,
    })
}

fn interaction_gain(table: &Section) -> Result<Option<f64>> {
    let gain = table.number("interaction_gain", &limits::SCALE)?;
    let cause = "is zero; give what the mirrors do over what the matrix says, such as 0.8";
    table.refuse_if(gain == Some(0.0), "interaction_gain", cause).map(|()| gain)
}

fn locate(entry: &Entry, context: &mut Context) -> Result<Commands> {
    match Commands::parse(entry.text(COMMANDS)?.as_ref()).ok_or_else(|| entry.wrong_type(COMMANDS))? {
        Commands::File(_) => context.array_path(entry).map(Commands::File),
        Commands::Pattern(_) => entry.path().map(Commands::Pattern),
        part => Ok(part),
    }
}
