//! The outer scale of greatest likelihood, where the data can tell.

use altomo_numerics::{Context, Result};
use altomo_tomography::System;
use altomo_turbulence::VonKarman;

use crate::OuterScale;
use crate::components::{Component, Parameters};
use crate::likelihood::{Detail, Likelihood};
use crate::measurement::jackknife_error;
use crate::scoring::Scoring;

/// The base-2 logarithms of the scales tried first, in metres.
const OCTAVES: [f64; 9] = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0];
/// Those tried next, about the best. The likelihood is far steeper towards small scales, so that a
/// parabola through whole octaves would be a quarter too high.
const NEARBY: [f64; 5] = [-2.0 / 3.0, -1.0 / 3.0, 0.0, 1.0 / 3.0, 2.0 / 3.0];
/// An estimate whose error is a greater factor than this says nothing.
const MOST_ERROR_FACTOR: f64 = 3.0;

pub(crate) fn with_outer_scale(system: &System, outer_scale: f64) -> System {
    System { turbulence: VonKarman { outer_scale, ..system.turbulence }, ..system.clone() }
}

/// `None` if the likelihood has no clear minimum among the scales.
pub(crate) fn estimate<Form: Likelihood>(
    form: &Form,
    (system, components): (&System, &[Component]),
    statistics: &[Form::Statistic],
    mut parameters: Parameters,
    tolerance: f64,
    context: Context,
) -> Result<Option<OuterScale>> {
    let mut done = 0;
    let mut best_among = |octaves: &[f64]| -> Result<Vec<f64>> {
        let mut curves = vec![vec![]; statistics.len()];
        for octave in octaves.iter().rev() {
            context.report("fitting the outer scale", done, OCTAVES.len() + NEARBY.len())?;
            done += 1;
            let form = form.rebuilt(&with_outer_scale(system, octave.exp2()), components, context.quiet())?;
            let scoring = Scoring {
                form: &form,
                statistic: &statistics[0],
                sensors: system.guides.len(),
                detail: Detail::Full,
            };
            parameters = scoring.minimise(parameters.clone(), 15, tolerance, context.quiet())?.parameters;
            // At a minimum the jackknife's own strengths would change its values only in second order.
            let values =
                form.evaluate(&parameters, &statistics.iter().collect::<Vec<_>>(), Detail::Full)?.values;
            curves.iter_mut().zip(values).for_each(|(curve, value)| curve.insert(0, value));
        }
        Ok(curves.iter().map(|curve| octaves[0] + (octaves[1] - octaves[0]) * lowest_place(curve)).collect())
    };
    let rough = best_among(&OCTAVES)?;
    if rough.len() == 1 || rough[0] <= OCTAVES[0] || rough[0] >= OCTAVES[OCTAVES.len() - 1] {
        return Ok(None);
    }
    let fine = best_among(&NEARBY.map(|step| rough[0] + step))?;
    // A flat likelihood sends the jackknife's minima beyond the nearby scales.
    let error_factor = jackknife_error(&rough[1..]).max(jackknife_error(&fine[1..])).exp2();
    Ok((error_factor <= MOST_ERROR_FACTOR).then(|| OuterScale { value: fine[0].exp2(), error_factor }))
}

/// Where a curve is lowest, in steps from its start, by a parabola through its three lowest points.
fn lowest_place(curve: &[f64]) -> f64 {
    let best = (0..curve.len()).min_by(|&a, &b| curve[a].total_cmp(&curve[b])).unwrap_or(0);
    match curve.get(best.wrapping_sub(1)..best + 2) {
        Some(&[before, at, after]) if before + after > 2.0 * at => {
            best as f64 + 0.5 * (before - after) / (before - 2.0 * at + after)
        }
        _ => best as f64,
    }
}
