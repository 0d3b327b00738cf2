//! The errors of models' controllers under one true atmosphere.

use altomo_control::{Controller, Plant};
use altomo_numerics::Context;
use altomo_tomography::{self as tomography, Budget, Errors};

use super::Choice;
use crate::commands::assumed::Assumed;
use crate::commands::residual::{mean_strehl, rms_nm, uncertainty_nm};
use crate::error::Result;
use crate::{Flaws, System};

/// Scores models' controllers under one true atmosphere.
pub(in crate::commands) struct Scorer<'a> {
    pub system: &'a System,
    pub plant: &'a Plant,
    pub atmosphere: Assumed,
    /// The values that can be trusted, and the telescope that has only those.
    pub values: Vec<usize>,
    pub truth: tomography::System,
    pub budget: Budget,
    /// What the controller of every true layer leaves.
    pub(super) full: Errors,
    pub context: Context<'a>,
}

impl<'a> Scorer<'a> {
    pub fn new(
        system: &'a System,
        plant: &'a Plant,
        atmosphere: Assumed,
        context: Context<'a>,
    ) -> Result<Self> {
        let values = atmosphere.values(system)?;
        let budget = plant.budget(&atmosphere.optics(system), &values, context);
        let model = atmosphere.model(system, &values);
        let (truth, _) = model.system.with_values(&values);
        let full = Controller::new(plant, model).errors(&budget, context)?;
        Ok(Self { system, plant, atmosphere, values, truth, budget, full, context })
    }

    /// A model's controller, for the values that can be trusted now.
    pub fn controller(&self, model: &Choice) -> Result<Controller<'a>> {
        Ok(Controller::new(self.plant, model.assumed()?.model(self.system, &self.values)))
    }

    /// A model with its errors under this atmosphere.
    pub fn scored(&self, model: Choice) -> Result<Choice> {
        let errors = self.controller(&model)?.errors(&self.budget, self.context)?;
        Ok(self.with_errors(model, &errors))
    }

    pub(super) fn with_errors(&self, model: Choice, errors: &Errors) -> Choice {
        Choice {
            flaws: Flaws::leaving(&self.values, &self.system.optics.guides),
            error_nm: rms_nm(errors.mean),
            strehl_mean: Some(mean_strehl(self.system, &errors.by_direction)),
            full_error_nm: rms_nm(self.full.mean),
            excess_nm: rms_nm(errors.mean - self.full.mean),
            uncertainty_nm: errors.uncertainty.map(|error| uncertainty_nm(errors.mean, error)),
            ..model
        }
    }
}
