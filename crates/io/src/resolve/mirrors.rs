//! `[[mirror]]`.

use super::shared::{check_mask_size, flip, scale, warn_of_kilometres};
use super::{Context, limits};
use crate::document::Section;
use crate::suggest::shown;
use crate::{Mirror, Result, Telescope};

/// Lets a height and a range agree when each is rounded to the metre.
const CONJUGATE_TOLERANCE_M: f64 = 1.0;

/// Resolves one mirror. If its interaction matrix `is_measured`, its pitch can be fitted to that.
pub(super) fn resolve(
    table: &Section,
    telescope: &Telescope,
    is_measured: bool,
    context: &mut Context,
) -> Result<Mirror> {
    let diameter_m = telescope.diameter_m;
    let range_m = conjugate(table, telescope.zenith_angle_deg, context)?;
    let size = table.require("actuators", "the number of actuators across the mirror")?;
    let actuators = size.count(2, limits::MAX_POINTS)?;
    let mask = table.read("mask", |entry| check_mask_size(entry, context.mask(entry)?, size, actuators))?;
    table.not_both("coupling", "influence")?;
    let influence = table.read("influence", |entry| context.array_path(entry))?;
    let coupling = table.number("coupling", &limits::COUPLING)?.unwrap_or(Mirror::DEFAULT_COUPLING);
    let cause = "is the width of the grid of `influence`, which is not given; remove it";
    table.refuse_if(influence.is_none(), "influence_width_m", cause)?;
    let has_default_pitch = range_m == 0.0 || (is_measured && mask.is_some());
    Ok(Mirror {
        height_m: Some(range_m),
        range_m,
        actuators,
        pitch_m: match table.get("pitch_m") {
            None if has_default_pitch => diameter_m / (actuators - 1) as f64,
            _ => pitch(table, actuators, diameter_m, context)?,
        },
        anamorphosis: table.number("anamorphosis", &limits::ANAMORPHOSIS)?.unwrap_or(1.0),
        mask,
        coupling: influence.is_none().then_some(coupling),
        influence,
        influence_width_m: table.number("influence_width_m", &limits::INFLUENCE_WIDTH)?,
        modes: table.read("modes", |entry| context.array_path(entry))?,
        stroke_limit: table.number("stroke_limit", &limits::STROKE)?,
        flip: flip(table.get("flip"))?,
        scale: scale(table.get("scale"))?,
        rotation_deg: table.number("rotation_deg", &limits::ANGLE)?.unwrap_or(0.0),
        shift_m: table.get("shift_m").map_or(Ok([0.0; 2]), |entry| entry.pair(&limits::shift(diameter_m)))?,
    })
}

/// The conjugate range, which `height_m` also states.
///
/// A stored result may give both, with the height as the range times the cosine of the zenith angle.
fn conjugate(table: &Section, zenith_angle_deg: f64, context: &mut Context) -> Result<f64> {
    let Some(entry) = table.first_of(&["range_m", "height_m"]) else { return Ok(0.0) };
    let range_m = entry.number(&limits::RANGE)?;
    warn_of_kilometres(entry, &[range_m], context);
    if let Some(entry) = table.get("height_m") {
        let height_m = entry.number(&limits::RANGE)?;
        let agrees = |factor: f64| (height_m - factor * range_m).abs() <= CONJUGATE_TOLERANCE_M;
        if !(agrees(1.0) || agrees(zenith_angle_deg.to_radians().cos())) {
            let [height, range] = [height_m, range_m].map(shown);
            return Err(entry
                .error(format!("is {height}, but `range_m`, which means the same, is {range}; remove one")));
        }
    }
    Ok(range_m)
}

fn pitch(table: &Section, actuators: usize, diameter_m: f64, context: &mut Context) -> Result<f64> {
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
