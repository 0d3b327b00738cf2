//! The outer scale of greatest likelihood, where the data can tell.

use altomo_numerics::{Context, Result};
use altomo_tomography::System;
use altomo_turbulence::VonKarman;

use crate::OuterScale;
use crate::components::{Component, Parameters};
use crate::likelihood::{Detail, Likelihood};
use crate::measurement::jackknife_error;
use crate::scoring::Scoring;

/// The scales tried, in metres; the best is interpolated between them.
const SCALES: [f64; 9] = [2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0, 512.0];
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
    let mut curves = vec![vec![]; statistics.len()];
    for (index, scale) in SCALES.into_iter().enumerate().rev() {
        context.report("fitting the outer scale", SCALES.len() - 1 - index, SCALES.len())?;
        let form = form.rebuilt(&with_outer_scale(system, scale), components, context.quiet())?;
        let scoring = Scoring {
            form: &form,
            statistic: &statistics[0],
            sensors: system.guides.len(),
            detail: Detail::Full,
        };
        parameters = scoring.minimise(parameters, 15, tolerance, context.quiet())?.parameters;
        // At a minimum the jackknife's own strengths would change its values only in second order.
        let values = form.evaluate(&parameters, &statistics.iter().collect::<Vec<_>>(), Detail::Full)?.values;
        curves.iter_mut().zip(values).for_each(|(curve, value)| curve.insert(0, value));
    }
    let places: Vec<f64> = curves.iter().map(|curve| lowest_place(curve)).collect();
    let error_factor = 2f64.powf(jackknife_error(&places[1..]));
    let is_inside = places[0] > 0.0 && places[0] < (SCALES.len() - 1) as f64;
    Ok((is_inside && places.len() > 1 && error_factor <= MOST_ERROR_FACTOR)
        .then(|| OuterScale { value: SCALES[0] * 2f64.powf(places[0]), error_factor }))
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
