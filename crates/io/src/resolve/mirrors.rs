//! `[[mirror]]`.

use altomo_formats::FileError;

use super::shared::{check_count, check_mask_size, scale, warn_of_kilometres};
use super::{Context, limits};
use crate::document::Table;
use crate::suggest::shown;
use crate::{Mirror, Telescope};

const DEFAULT_COUPLING: f64 = 0.3;

pub(super) fn resolve(
    tables: &[Table],
    telescope: &Telescope,
    context: &mut Context<'_>,
) -> Result<Vec<Mirror>, FileError> {
    check_count(tables, limits::MOST_MIRRORS, "mirrors")?;
    tables.iter().map(|table| mirror(table, telescope.diameter_m, context)).collect()
}

fn mirror(table: &Table, diameter_m: f64, context: &mut Context<'_>) -> Result<Mirror, FileError> {
    let height_m = table.number("height_m", &limits::HEIGHT)?.unwrap_or(0.0);
    if let Some(entry) = table.get("height_m") {
        warn_of_kilometres(entry, &[height_m], context);
    }
    let size = table.require("actuators", "the number of actuators across the mirror")?;
    let actuators = size.count(2, limits::MOST_POINTS)?;
    let mask = table.get("mask").map(|entry| context.mask(entry)).transpose()?;
    if let Some((entry, mask)) = table.get("mask").zip(mask.as_ref()) {
        check_mask_size(entry, mask, size, actuators)?;
    }
    table.not_both("coupling", "influence")?;
    let influence = table.get("influence").map(|entry| context.array_path(entry)).transpose()?;
    let coupling = table.number("coupling", &limits::COUPLING)?.unwrap_or(DEFAULT_COUPLING);
    Ok(Mirror {
        height_m,
        actuators,
        pitch_m: pitch(table, height_m, actuators, diameter_m, context)?,
        mask,
        coupling: influence.is_none().then_some(coupling),
        influence,
        scale: scale(table.get("scale"))?,
        rotation_deg: table.number("rotation_deg", &limits::ANGLE)?.unwrap_or(0.0),
        shift_m: table.get("shift_m").map_or(Ok([0.0; 2]), |entry| entry.pair(&limits::shift(diameter_m)))?,
    })
}

fn pitch(
    table: &Table,
    height_m: f64,
    actuators: usize,
    diameter_m: f64,
    context: &mut Context<'_>,
) -> Result<f64, FileError> {
    if height_m == 0.0 && table.get("pitch_m").is_none() {
        return Ok(diameter_m / (actuators - 1) as f64);
    }
    let entry =
        table.require("pitch_m", "the actuators' spacing, which above the ground depends on the field")?;
    let pitch_m = entry.number(&limits::PITCH)?;
    // An actuator reaches about a pitch beyond its own position.
    let reach = pitch_m * (actuators + 1) as f64;
    if reach < diameter_m {
        context.warnings.push(entry.warning(format!(
            "lets {actuators} actuators cover only {} m of a {} m pupil; give the pitch as projected on the pupil",
            shown(reach),
            shown(diameter_m)
        )));
    }
    Ok(pitch_m)
}
