//! The Kalman filter's error, as what it leaves beyond the best matrix with no servo lag.

use altomo_control::{Controller, Plant};
use altomo_numerics::Context;
use altomo_system::{Assumptions, Result, Row};
use altomo_tomography::ErrorTerms;

use super::case::Case;

/// Completes the `terms` of that matrix with the errors of the `plant`'s filter. Returns the rows of any series.
pub(super) fn add_filter(
    case: &Case,
    plant: &Plant,
    terms: &mut ErrorTerms,
    context: Context,
) -> Result<Vec<Row>> {
    let controller =
        |atmosphere: &Assumptions| Controller::new(plant, atmosphere.model(case.real, &case.values));
    let best = controller(&case.truth);
    let actual = case.model.as_ref().map(controller);
    let controllers = Vec::from_iter(actual.iter().chain([&best]));
    let truth = case.truth.optics(case.real);
    let mut found = plant.filter_errors(&controllers, &truth, &case.wavelengths(), context)?;
    terms.exposures = std::mem::take(&mut found[0].exposures);
    terms.raise_to([&found[found.len() - 1].errors, &found[0].errors], &truth.weights);
    let Some(series) = &case.series else { return Ok(vec![]) };
    let errors = |truth: &Assumptions| {
        let matched = controller(&truth.clone().on_matrix_layers(case.system)?);
        let used = actual.as_ref().filter(|_| case.options.model.is_some()).unwrap_or(&matched);
        Ok(used.filter_errors(&truth.optics(case.real), context.quiet())?)
    };
    series.rows(errors, context)
}
