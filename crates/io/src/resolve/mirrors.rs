//! `[[mirror]]`.

use super::shared::{check_count, check_mask_size, flip, scale, warn_of_kilometres};
use super::{Context, limits};
use crate::Result;
use crate::document::Section;
use crate::suggest::shown;
use crate::{Mirror, Telescope};

/// Lets a height and a range agree when each is rounded to the metre.
const CONJUGATE_TOLERANCE_M: f64 = 1.0;

/// If their interaction matrix `is_measured`, their pitches can be fitted to it.
pub(super) fn resolve(
    tables: &[Section],
    telescope: &Telescope,
    is_measured: bool,
    context: &mut Context<'_>,
) -> Result<Vec<Mirror>> {
    check_count(tables, limits::MAX_MIRRORS, "mirrors")?;
    tables.iter().map(|table| mirror(table, telescope, is_measured, context)).collect()
}

fn mirror(
    table: &Section,
    telescope: &Telescope,
    is_measured: bool,
    context: &mut Context<'_>,
) -> Result<Mirror> {
    let diameter_m = telescope.diameter_m;
    let range_m = conjugate(table, telescope.zenith_angle_deg, context)?;
    let size = table.require("actuators", "the number of actuators across the mirror")?;
    let actuators = size.count(2, limits::MAX_POINTS)?;
    let mask = table.get("mask").map(|entry| context.mask(entry)).transpose()?;
    if let Some((entry, mask)) = table.get("mask").zip(mask.as_ref()) {
        check_mask_size(entry, mask, size, actuators)?;
    }
    table.not_both("coupling", "influence")?;
    let influence = table.get("influence").map(|entry| context.array_path(entry)).transpose()?;
    let coupling = table.number("coupling", &limits::COUPLING)?.unwrap_or(Mirror::DEFAULT_COUPLING);
    Ok(Mirror {
        height_m: Some(range_m),
        range_m,
        actuators,
        pitch_m: pitch(
            table,
            range_m == 0.0 || (is_measured && mask.is_some()),
            actuators,
            diameter_m,
            context,
        )?,
        anamorphosis: table.number("anamorphosis", &limits::ANAMORPHOSIS)?.unwrap_or(1.0),
        mask,
        coupling: influence.is_none().then_some(coupling),
        influence,
        influence_width_m: influence_width(table)?,
        modes: table.get("modes").map(|entry| context.array_path(entry)).transpose()?,
        flip: flip(table.get("flip"))?,
        scale: scale(table.get("scale"))?,
        rotation_deg: table.number("rotation_deg", &limits::ANGLE)?.unwrap_or(0.0),
        shift_m: table.get("shift_m").map_or(Ok([0.0; 2]), |entry| entry.pair(&limits::shift(diameter_m)))?,
    })
}

/// The conjugate range, which `height_m` also states.
///
/// A stored result may give both, with the height as the range times the cosine of the zenith angle.
fn conjugate(table: &Section, zenith_angle_deg: f64, context: &mut Context<'_>) -> Result<f64> {
    let Some(entry) = table.get("range_m").or(table.get("height_m")) else { return Ok(0.0) };
    let range_m = entry.number(&limits::RANGE)?;
    warn_of_kilometres(entry, &[range_m], context);
    if let Some(entry) = table.get("height_m") {
        let height_m = entry.number(&limits::RANGE)?;
        let agrees = |factor: f64| (height_m - factor * range_m).abs() <= CONJUGATE_TOLERANCE_M;
        if !(agrees(1.0) || agrees(zenith_angle_deg.to_radians().cos())) {
            return Err(entry.error(format!(
                "is {}, but `range_m`, which means the same, is {}; remove one",
                shown(height_m),
                shown(range_m)
            )));
        }
    }
    Ok(range_m)
}

fn influence_width(table: &Section) -> Result<Option<f64>> {
    if let (Some(entry), None) = (table.get("influence_width_m"), table.get("influence")) {
        return Err(entry.error("is the width of the grid of `influence`, which is not given; remove it"));
    }
    table.number("influence_width_m", &limits::INFLUENCE_WIDTH)
}

fn pitch(
    table: &Section,
    is_optional: bool,
    actuators: usize,
    diameter_m: f64,
    context: &mut Context<'_>,
) -> Result<f64> {
    if is_optional && table.get("pitch_m").is_none() {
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
