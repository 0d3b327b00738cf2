//! The error of one instant at the science points, as each source of error is added to those before it.

use altomo_control::Controller;
use altomo_numerics::Context;
use altomo_system::Result;
use altomo_tomography::{self as tomography, Budget, Correction, Effort, Inverses, MirrorFit, Residual};

use super::case::Case;

/// Draws for these errors, unless more are asked for. They are only a guide to the error over the whole pupil.
const DRAWS: usize = 12;
const DRAWS_BESIDE_LOOP: usize = 4;

pub(super) struct Stages {
    /// The true telescope and atmosphere.
    pub truth: tomography::System,
    /// Whether the errors are known in each direction, and not only over the field.
    pub has_directions: bool,
    pub ideal: Residual,
    pub modelled: Option<Residual>,
    pub fitted: Option<Residual>,
    /// With a matrix that is made for another geometry, or that is given.
    pub mismatched: Option<Residual>,
}

impl Stages {
    /// For the `best` controller and any `actual` one, whose commands go on the real mirrors by `moved` if they
    /// were fitted to others.
    pub fn new(
        case: &Case,
        best: &Controller,
        actual: Option<&Controller>,
        moved: Option<&MirrorFit>,
        inverses: &Inverses,
        context: Context,
    ) -> Result<Self> {
        let mut exactly = best.model().clone();
        exactly.system = case.truth.optics(case.real);
        let truth = Controller::new(&case.plant, exactly).predictor().clone();
        let draws = if case.servo().is_some() { DRAWS_BESIDE_LOOP } else { DRAWS };
        let effort = match (case.budget.effort(), case.servo()) {
            (effort @ Effort::Fourier, _) | (effort @ Effort::MonteCarlo(_), None) => effort,
            (Effort::MonteCarlo(draws), Some(_)) => Effort::OverField(draws),
            _ if Effort::for_system(&truth, context) == Effort::Exact => Effort::Exact,
            _ => Effort::OverField(draws),
        };
        let budget = Budget::new(truth.clone(), effort);
        let residual = |correction: Correction| budget.by_height(correction.sharing(inverses), context);
        let perfect = |controller: &Controller| residual(Correction::of_model(controller.predictor(), None));
        let with_mirrors = |controller: &Controller, fit: Option<&MirrorFit>| -> Result<Residual> {
            let Some((mirrors, fit)) = case.plant.mirrors().zip(fit) else {
                return Ok(residual(
                    Correction::of_model(controller.predictor(), None).fitted_over(case.plant.field()),
                )?);
            };
            let fit = mirrors.driven_by(fit.clone(), &truth, context)?;
            Ok(residual(controller.correction(effort, context)?.on_mirrors(Some(&fit)))?)
        };
        let fit = if case.is_fourier() { None } else { case.plant.fit(context)? };
        let modelled = case.model.as_ref().map(|model| case.controller(model));
        let is_mismatched = case.mistaken.is_some() || case.options.matrix.is_some();
        Ok(Self {
            ideal: perfect(best)?,
            modelled: modelled.as_ref().map(perfect).transpose()?,
            fitted: case
                .plant
                .mirrors()
                .map(|_| with_mirrors(modelled.as_ref().unwrap_or(best), fit))
                .transpose()?,
            mismatched: actual
                .filter(|_| is_mismatched)
                .map(|actual| with_mirrors(actual, moved.or(fit)))
                .transpose()?,
            has_directions: !matches!(effort, Effort::OverField(_)),
            truth,
        })
    }

    /// Each stage, or the one before if the system lacks that source of error.
    pub fn so_far(&self) -> [&Residual; 4] {
        let modelled = self.modelled.as_ref().unwrap_or(&self.ideal);
        let fitted = self.fitted.as_ref().unwrap_or(modelled);
        [&self.ideal, modelled, fitted, self.mismatched.as_ref().unwrap_or(fitted)]
    }
}
