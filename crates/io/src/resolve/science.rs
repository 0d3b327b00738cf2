//! `[science]`: where the wavefront is wanted.

use super::limits;
use super::shared::{MODES, normalised};
use crate::document::{Entry, Section};
use crate::system::finest;
use crate::{FitField, Kind, Mask, Modes, Result, Science, Star, Telescope};

const DEFAULT_WAVELENGTH_NM: f64 = 1650.0;

pub(super) fn resolve(table: &Section, telescope: &Telescope, stars: &[Star]) -> Result<Science> {
    let directions_arcsec = table.get("directions_arcsec").map_or(Ok(vec![[0.0; 2]]), directions)?;
    let has_lasers = stars.iter().any(|star| star.altitude_m.is_some());
    let measures_tilt = stars.iter().any(|star| star.blind < Modes::Tilt);
    let unmeasured = if has_lasers && !measures_tilt { Modes::Tilt } else { Modes::Piston };
    for key in ["jitter_minor_mas", "jitter_angle_deg"] {
        let cause = "shapes `science.jitter_mas`, which is not given; give that too";
        table.refuse_if(table.get("jitter_mas").is_none(), key, cause)?;
    }
    Ok(Science {
        wavelength_nm: table.number("wavelength_nm", &limits::WAVELENGTH)?.unwrap_or(DEFAULT_WAVELENGTH_NM),
        weights: weights(table.get("weights"), directions_arcsec.len())?,
        fit: fit_field(table, &directions_arcsec)?,
        directions_arcsec,
        samples: samples(table, telescope, stars)?,
        remove: table.choice("remove", &MODES, unmeasured)?,
        extra_error_nm: table.number("extra_error_nm", &limits::EXTRA_ERROR)?,
        extra_error_exponent: table.number("extra_error_exponent", &limits::EXPONENT)?,
        jitter_mas: table.number("jitter_mas", &limits::JITTER)?,
        jitter_minor_mas: table.number("jitter_minor_mas", &limits::JITTER)?,
        jitter_angle_deg: table.number("jitter_angle_deg", &limits::ANGLE)?,
    })
}

fn directions(entry: &Entry) -> Result<Vec<[f64; 2]>> {
    let directions = entry.pairs(&limits::OFFSET)?;
    if !(1..=limits::MAX_DIRECTIONS).contains(&directions.len()) {
        let found = directions.len();
        return Err(entry.error(format!("has {found} directions; give from 1 to {}", limits::MAX_DIRECTIONS)));
    }
    Ok(directions)
}

/// `fit_weights` without `fit_directions_arcsec` apply to the science directions.
fn fit_field(table: &Section, science: &[[f64; 2]]) -> Result<Option<FitField>> {
    let [own, own_weights] = ["fit_directions_arcsec", "fit_weights"].map(|key| table.get(key));
    if own.is_none() && own_weights.is_none() {
        return Ok(None);
    }
    let fit_directions_arcsec = own.map_or(Ok(science.to_vec()), directions)?;
    let fit_weights = weights(own_weights, fit_directions_arcsec.len())?;
    Ok(Some(FitField { fit_directions_arcsec, fit_weights }))
}

fn weights(entry: Option<&Entry>, directions: usize) -> Result<Vec<f64>> {
    let Some(entry) = entry else { return Ok(normalised(&vec![1.0; directions])) };
    let weights = entry.one_for_each(&limits::WEIGHT, directions, "directions")?;
    if weights.iter().all(|&weight| weight == 0.0) {
        return Err(entry.error("are all zero; give some direction a weight"));
    }
    Ok(normalised(&weights))
}

fn samples(table: &Section, telescope: &Telescope, stars: &[Star]) -> Result<usize> {
    let default = finest(stars).map_or(0, |star| star.samples + usize::from(star.kind == Kind::Slopes));
    let entry = table.get("samples");
    let samples = entry.map_or(Ok(default), |entry| entry.count(2, limits::MAX_POINTS))?;
    if Mask::pupil(Kind::Wavefront, samples, telescope.obscuration).count() > 0 {
        return Ok(samples);
    }
    table.refuse_if(true, "samples", format!("is {samples}, which puts no point in the pupil; use more"))?;
    Err(table.missing("samples", &format!("it, since the default of {samples} puts no point in the pupil")))
}
