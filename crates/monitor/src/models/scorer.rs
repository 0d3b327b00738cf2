//! The errors of models' controllers under one true atmosphere.

use altomo_control::{Controller, Plant};
use altomo_numerics::Context;
use altomo_system::units::{rms_nm, uncertainty_nm};
use altomo_system::{Assumptions, Flaws, Result, System};
use altomo_tomography::{self as tomography, Budget, Errors};

use super::Choice;

/// Scores models' controllers under one true atmosphere.
pub struct Scorer<'a> {
    /// The system.
    pub system: &'a System,
    /// The system's telescope, mirrors and loop.
    pub plant: &'a Plant,
    /// The true atmosphere and sensors.
    pub atmosphere: Assumptions,
    /// The indices of the measurements that are in use.
    pub values: Vec<usize>,
    /// The telescope with only those measurements, under that atmosphere.
    pub truth: tomography::System,
    /// The error budget under that atmosphere.
    pub budget: Budget,
    /// What the controller of every true layer leaves.
    pub(super) full: Errors,
    /// Progress, cancellation and the memory limit.
    pub context: Context<'a>,
}

impl<'a> Scorer<'a> {
    /// Prepares the budget, and scores the model that has every true layer.
    pub fn new(
        system: &'a System,
        plant: &'a Plant,
        atmosphere: Assumptions,
        context: Context<'a>,
    ) -> Result<Self> {
        let values = atmosphere.values(system)?;
        let budget = plant.budget(&atmosphere.optics(system), &values, context);
        let model = atmosphere.model(system, &values);
        let (truth, _) = model.system.with_values(&values);
        let full = errors(&Controller::new(plant, model), &budget, &atmosphere.optics(system), context)?;
        Ok(Self { system, plant, atmosphere, values, truth, budget, full, context })
    }

    /// A model's controller, for the values that can be trusted now.
    pub fn controller(&self, model: &Choice) -> Result<Controller<'a>> {
        Ok(Controller::new(self.plant, model.assumed()?.model(self.system, &self.values)))
    }

    /// A model with its errors under this atmosphere.
    pub(super) fn scored(&self, model: Choice) -> Result<Choice> {
        let errors = errors(
            &self.controller(&model)?,
            &self.budget,
            &self.atmosphere.optics(self.system),
            self.context,
        )?;
        Ok(self.with_errors(model, &errors))
    }

    pub(super) fn with_errors(&self, model: Choice, errors: &Errors) -> Choice {
        Choice {
            flaws: Flaws::leaving(&self.values, &self.system.optics().guides),
            error_nm: rms_nm(errors.mean),
            strehl_mean: Some(self.system.mean_strehl(&errors.by_direction)),
            full_error_nm: rms_nm(self.full.mean),
            excess_nm: rms_nm(errors.mean - self.full.mean),
            uncertainty_nm: errors.uncertainty.map(|error| uncertainty_nm(errors.mean, error)),
            ..model
        }
    }
}

/// A controller's errors under a `truth`: by its `budget`, or by simulation for the Kalman filter.
fn errors(
    controller: &Controller,
    budget: &Budget,
    truth: &tomography::System,
    context: Context,
) -> Result<Errors> {
    Ok(match controller.plant().has_filter() {
        true => controller.filter_errors(truth, context)?,
        false => controller.errors(budget, context)?,
    })
}
