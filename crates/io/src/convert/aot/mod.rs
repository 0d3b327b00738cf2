//! The instrument that an AOT telemetry file describes.

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::aot::{Atmosphere, Description, Mirror, MirrorKind, Sensor};

use super::ASSUMED_NOISE_ARCSEC;
use super::draft::Draft;
use super::layers::outer_scale;
use crate::resolve::limits::{MOST_POINTS, MOST_SAMPLES};
use crate::suggest::shortened;
use crate::{Kind, Mask};

const ASSUMED_R0_M: f64 = 0.15;
const ASSUMED_HEIGHTS_M: [f64; 4] = [0.0, 2000.0, 5000.0, 10000.0];
const ASSUMED_FRACTIONS: [f64; 4] = [0.6, 0.15, 0.1, 0.15];

/// How far from a grid point, in pitches, an actuator may be and still count as on it.
const GRID_TOLERANCE: f64 = 0.1;

pub(super) fn convert(description: &Description, path: &Path) -> Result<Draft, FileError> {
    let telescope = &description.telescope;
    let diameter_m = telescope.diameter_m.ok_or_else(|| {
        FileError::input(
            path,
            "the file gives no telescope diameter; start from a preset, such as `altomo init canary`",
        )
    })?;
    let mut draft = Draft::new(path, "AOT");
    description.notes.iter().for_each(|note| draft.note(note));
    draft.table("[telescope]");
    draft.number("diameter_m", diameter_m, "the main telescope's diameter");
    let obscuration = stated_or(&mut draft, "obscuration", telescope.obscuration, 0.0);
    stated_or(&mut draft, "zenith_angle_deg", telescope.zenith_angle_deg, 0.0);
    atmosphere(&description.atmosphere.clone().unwrap_or_default(), &mut draft);

    draft.table("[sensor]");
    draft.word("kind", "slopes", "");
    stated_or(&mut draft, "noise_arcsec", None, ASSUMED_NOISE_ARCSEC);
    draft.note("The science field and wavelength are the defaults: on axis, at 1650 nm.");
    for sensor in &description.sensors {
        star(sensor, obscuration, &mut draft);
    }
    for corrector in &description.mirrors {
        mirror(corrector, &mut draft);
    }
    Ok(draft)
}

/// Writes the file's value or, with a note, the assumed one. Returns what it wrote.
fn stated_or(draft: &mut Draft, key: &str, stated: Option<f64>, assumed: f64) -> f64 {
    if stated.is_none() {
        draft.note(format!("The file gives nothing for `{key}`, so {assumed} is assumed."));
    }
    draft.number(key, stated.unwrap_or(assumed), if stated.is_some() { "" } else { "assumed" });
    stated.unwrap_or(assumed)
}

fn atmosphere(atmosphere: &Atmosphere, draft: &mut Draft) {
    draft.table("[atmosphere]");
    if let (None, Some(seeing)) = (atmosphere.r0_m, atmosphere.seeing_arcsec) {
        draft.number("seeing_arcsec", seeing, "");
    } else {
        stated_or(draft, "r0_m", atmosphere.r0_m, ASSUMED_R0_M);
    }
    match atmosphere.outer_scale_m {
        Some(outer_scale_m) => outer_scale(draft, outer_scale_m, ""),
        None => draft.note("The file gives no outer scale, so the default of 25 m applies."),
    }
    if atmosphere.heights_m.is_empty() {
        draft
            .note("The file has no layers, so those here are a first guess; `altomo profile` measures them.");
        draft.numbers("heights_m", &ASSUMED_HEIGHTS_M, "assumed");
        draft.numbers("fractions", &ASSUMED_FRACTIONS, "assumed");
    } else {
        draft.numbers("heights_m", &atmosphere.heights_m, "");
        draft.numbers("fractions", &atmosphere.fractions, "");
    }
}

fn star(sensor: &Sensor, obscuration: f64, draft: &mut Draft) {
    let name = format!("sensor `{}`", shortened(&sensor.name));
    draft.star([sensor.x_arcsec, sensor.y_arcsec], &name);
    if let Some(altitude_m) = sensor.altitude_m {
        draft.number("altitude_m", altitude_m, &name);
    }
    match sensor.arcsec_per_unit {
        Some(scale) => draft.number("scale", scale, "arcseconds for one stored unit"),
        None => draft
            .note(format!("The slopes of {name} are taken to be in arcseconds; if not, set its `scale`.")),
    }
    if let Some(rate) = sensor.frame_rate_hz {
        draft.number("frame_rate_hz", rate, "");
    }
    if let Some((across, lit)) = sensor.samples.zip(sensor.mask.clone()) {
        draft.number("samples", across as f64, &name);
        return draft.mask(&Mask { across, lit, places: None }, &name);
    }
    let (across, lit) = likeliest_grid(sensor.subapertures, obscuration);
    draft.number("samples", across as f64, "assumed");
    let wanted = sensor.subapertures;
    if lit != wanted {
        draft.note(format!(
            "The file has no mask for {name}, and no round pupil has its {wanted} subapertures ({across} across \
             gives {lit}); its data cannot be read until it is given `samples` and a `mask`."
        ));
    } else if across > 1 {
        draft.note(format!(
            "The {wanted} subapertures of {name} are taken to fill the pupil, {across} across, row by row."
        ));
    }
}

/// The subapertures across, and their lit number, that come closest to `wanted` lit.
fn likeliest_grid(wanted: usize, obscuration: f64) -> (usize, usize) {
    let area = std::f64::consts::FRAC_PI_4 * (1.0 - obscuration.powi(2));
    let estimate = ((wanted as f64 / area).sqrt() as usize).clamp(1, MOST_SAMPLES);
    let grids = estimate.saturating_sub(2).max(1)..=(estimate + 2).min(MOST_SAMPLES);
    let counted = grids.map(|across| (across, Mask::pupil(Kind::Slopes, across, obscuration).count()));
    counted.min_by_key(|&(_, lit)| lit.abs_diff(wanted)).unwrap_or((1, 1))
}

fn mirror(mirror: &Mirror, draft: &mut Draft) {
    let name = format!("corrector `{}`", shortened(&mirror.name));
    let pitch_m = mirror.pitch_m.filter(|_| mirror.kind == MirrorKind::Deformable);
    let Some((pitch_m, mask)) =
        pitch_m.and_then(|pitch_m| Some((pitch_m, on_grid(&mirror.positions_m, pitch_m)?)))
    else {
        return draft
            .note(format!("The {name} is left out: the file gives it no actuators on a square grid."));
    };
    draft.table("[[mirror]]");
    draft.number("height_m", 0.0, "assumed");
    draft.number("actuators", mask.across as f64, &name);
    draft.number("pitch_m", pitch_m, &name);
    draft.mask(&mask, &name);
    draft.note(format!(
        "The {name} is taken to be at the ground and centred on the pupil, with the default coupling and its \
         commands row by row."
    ));
}

/// The mask of actuators that lie on a square grid along x and y, if they do.
fn on_grid(positions_m: &[[f64; 2]], pitch_m: f64) -> Option<Mask> {
    let least = |axis: usize| positions_m.iter().map(|position| position[axis]).fold(f64::INFINITY, f64::min);
    let corner = [least(0), least(1)];
    let index = |position: &[f64; 2], axis: usize| {
        let steps = (position[axis] - corner[axis]) / pitch_m;
        ((steps - steps.round()).abs() < GRID_TOLERANCE && steps.round() < MOST_POINTS as f64)
            .then_some(steps.round() as usize)
    };
    let cells: Vec<[usize; 2]> = positions_m
        .iter()
        .map(|position| Some([index(position, 0)?, index(position, 1)?]))
        .collect::<Option<_>>()?;
    let last = |axis: usize| cells.iter().map(|cell| cell[axis]).max();
    // A grid that is longer one way than the other would not be centred in a square mask.
    let across = last(0).filter(|&columns| columns > 0 && last(1) == Some(columns))? + 1;
    let mut lit = vec![false; across * across];
    for [column, row] in cells {
        lit[row * across + column] = true;
    }
    Some(Mask { across, lit, places: None })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn actuators_on_a_grid_become_a_mask_with_x_along_the_rows() {
        let mask = on_grid(&[[-0.25, -0.25], [0.25, -0.25], [-0.25, 0.26]], 0.5).unwrap();
        assert_eq!(mask.rows(), ["11", "10"]);
        assert_eq!(on_grid(&[[0.0, 0.0], [0.5, 0.0], [0.25, 0.433]], 0.5), None);
        assert_eq!(on_grid(&[[0.0, 0.0], [f64::NAN, 1.0]], 0.0), None);
        assert_eq!(on_grid(&[], 0.5), None);
    }

    #[test]
    fn a_count_of_subapertures_gives_its_grid() {
        assert_eq!(likeliest_grid(36, 0.238), (7, 36));
        assert_eq!(likeliest_grid(1, 0.3), (1, 1));
        assert_eq!(likeliest_grid(4, 0.1), (2, 4));
    }
}
