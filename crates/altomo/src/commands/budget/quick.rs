//! The budget of an endless pupil.

use altomo_eval::weighted_mean;
use altomo_numerics::Context;
use altomo_tomography::{self as tomography, EndlessPupil};

use super::case::{Case, Findings, Stages};
use crate::System;
use crate::cause::{Result, option, require};
use crate::commands::prediction::{history_choices, in_loop, predicting};
use crate::commands::residual::strehl;
use crate::system::NANOMETRE;
use crate::workspace::Workspace;

/// Subapertures across, below which so much of the pupil is near its edge that the estimate says little.
const LEAST_ACROSS: usize = 16;

/// Whether the system file says all that an endless pupil needs of the mirrors.
fn has_plain_mirrors(system: &System) -> bool {
    let is_measured = system.file.control.as_ref().is_some_and(|control| control.interaction.is_some());
    !is_measured && system.file.mirrors.iter().all(|mirror| mirror.modes.is_none())
}

/// The telescope with the directions in which its mirrors are fitted, if it has any.
fn fitted(system: &System, truth: &tomography::System) -> Option<tomography::System> {
    (!truth.mirrors.is_empty()).then(|| system.aimed_for_mirrors(truth).unwrap_or_else(|| truth.clone()))
}

pub(super) fn score(case: &Case, workspace: &mut Workspace) -> Result<Findings> {
    let context = workspace.context;
    require(has_plain_mirrors(case.system), || {
        option("quick").then(
            " knows mirrors only by their pitch, not by `modes` or a measured `interaction`; leave it out",
        )
    })?;
    if case.truth.finest().mask().across() < LEAST_ACROSS {
        workspace.warn("this pupil has so few samples that its edge matters, so the quick estimate may be far too low; the full budget takes only seconds");
    }
    let fitted = fitted(case.system, &case.truth);
    let [perfect, mirrors] = [None, fitted.as_ref()].map(EndlessPupil::new);
    let truth = &case.matrix_of(&case.truth);
    let model = case.model.as_ref().map(|model| case.matrix_of(model));
    let stages = Stages {
        ideal: perfect.residual(truth, truth, context)?,
        modelled: model.as_ref().map(|model| perfect.residual(truth, model, context)).transpose()?,
        fitted: fitted
            .as_ref()
            .map(|_| mirrors.residual(truth, model.as_ref().unwrap_or(truth), context))
            .transpose()?,
        misplaced: None,
        given: None,
    };
    let residual = |truth: &_, model: &_| Ok(mirrors.residual(truth, model, context)?);
    Ok(Findings {
        rows: case.rows(stages.so_far()[3], |row| residual(row, row), context)?,
        whole: mirrors.whole(&case.looped, truth, model.as_ref(), &case.wavelengths(), context)?,
        history: history_choices(
            case.system,
            &case.truth,
            case.model.as_ref(),
            case.options.history,
            workspace,
            residual,
        )?,
        stages,
    })
}

/// A caution, if [`expected_strehl`] lacks what the mirrors cannot shape.
pub(in crate::commands) fn strehl_flattery(system: &System) -> Option<String> {
    let mirrors = &system.file.mirrors;
    let lack = if mirrors.iter().any(|mirror| mirror.modes.is_some()) {
        "takes every actuator to be free, whatever a mirror's `modes`"
    } else if mirrors.is_empty() && !has_plain_mirrors(system) {
        "has no fitting error, since no [[mirror]] gives a pitch"
    } else {
        return None;
    };
    Some(format!(
        "each window's Strehl ratio {lack}, so it is too high; `altomo budget` of the published model gives the true one"
    ))
}

/// The field's mean Strehl ratio for a model whose reconstructor is known to leave `error_nm` at the science points.
///
/// What the mirrors and the loop add to that is quickly estimated.
pub(in crate::commands) fn expected_strehl(
    system: &System,
    [truth, model]: [&tomography::System; 2],
    error_nm: f64,
    context: Context,
) -> Result<f64> {
    let known = (error_nm * NANOMETRE).powi(2);
    let fitted = fitted(system, truth);
    // A loop that runs away has no budget, and publishes nothing.
    let looped = in_loop(system, truth).ok().filter(|_| fitted.is_some() || system.file.control.is_some());
    let Some((looped, _)) = looped else { return Ok(strehl(system, known)) };
    let estimate = EndlessPupil::new(None).residual(truth, model, context)?.under(&truth.profile.fractions());
    let whole =
        EndlessPupil::new(fitted.as_ref()).residual(&looped, &predicting(system, model).0, context)?;
    // The edge only ever adds to an error.
    let strehls =
        whole.by_direction.iter().map(|variance| strehl(system, variance + (known - estimate).max(0.0)));
    Ok(weighted_mean(strehls, &truth.weights))
}
