//! The one loop of Fisher scoring, for the static profile, the registration's profiles and the winds.
//!
//! A step that does not help is halved in an undamped fit, and damped more in a damped one.

use altomo_numerics::dense::dot;
use altomo_numerics::{Context, Result};
use altomo_solvers::Status;

use crate::likelihood::Evaluation;

pub(crate) const MIN_DAMPING: f64 = 0.01;
const MAX_DAMPING: f64 = 1e4;
const MAX_HALVINGS: i32 = 8;

/// A model, evaluated.
pub(crate) struct Trial<Model> {
    pub model: Model,
    pub evaluation: Evaluation,
    pub status: Status,
}

impl<Model> Trial<Model> {
    /// The likelihood of the whole record: lower is better.
    pub fn value(&self) -> f64 {
        self.evaluation.values[0]
    }
}

/// A likelihood to minimise over some models.
pub(crate) trait Objective {
    type Model;
    const TASK: &str;
    /// A fit that finds no way down has still converged if its step promises under this many tolerances.
    const NEAR_ENOUGH: f64;

    fn evaluate(&self, model: &Self::Model) -> Result<Evaluation>;

    /// The step within the model's bounds, and whether it is optimal.
    fn step(&self, here: &Trial<Self::Model>, damping: f64) -> Result<(Vec<f64>, bool)>;

    fn moved(model: &Self::Model, step: &[f64]) -> Self::Model;

    /// The fit ends once a step promises less than this. Its promise is its product with minus the gradient.
    fn tolerance(&self, here: &Trial<Self::Model>) -> Result<f64>;

    /// Whether the caller knows enough before that. It has `converged` to within so many tolerances.
    fn is_decided(&self, _value: f64, _promise: f64, _converged: impl Fn(f64) -> bool) -> bool {
        false
    }

    /// Takes at most `max_steps` from a `start`. A `damping` of zero stays zero.
    fn descend(
        &self,
        start: Self::Model,
        max_steps: usize,
        mut damping: f64,
        context: Context,
    ) -> Result<Trial<Self::Model>> {
        let at = |model| {
            Result::Ok(Trial { evaluation: self.evaluate(&model)?, model, status: Status::IterationLimit })
        };
        let mut here = at(start)?;
        let mut is_near = false;
        for steps in 0..max_steps {
            context.report(Self::TASK, steps, 0)?;
            let tolerance = self.tolerance(&here)?;
            let (step, is_optimal) = self.step(&here, damping)?;
            let promise = -dot(&here.evaluation.gradient(0), &step);
            let converged = |factor: f64| promise < factor * tolerance && damping <= 10.0 * MIN_DAMPING;
            if converged(1.0) {
                return Ok(Trial {
                    status: if is_optimal { Status::Converged } else { Status::Stalled },
                    ..here
                });
            }
            if self.is_decided(here.value(), promise, converged) {
                return Ok(here);
            }
            is_near = converged(Self::NEAR_ENOUGH);
            let attempt = |halvings: i32| {
                let shortened = Vec::from_iter(step.iter().map(|own| own * 0.5f64.powi(halvings)));
                at(Self::moved(&here.model, &shortened)).ok().filter(|there| there.value() < here.value())
            };
            let better = (0..if damping == 0.0 { MAX_HALVINGS } else { 1 }).find_map(attempt);
            context.poll()?;
            match better {
                Some(there) => {
                    here = there;
                    damping = (damping / 3.0).max(damping.min(MIN_DAMPING));
                }
                // The gradient is only nearly that of the likelihood, so near the minimum no step need help.
                None if promise < Self::NEAR_ENOUGH * tolerance => {
                    return Ok(Trial { status: Status::Converged, ..here });
                }
                None if damping == 0.0 || damping > MAX_DAMPING => {
                    return Ok(Trial { status: Status::Stalled, ..here });
                }
                None => damping *= 6.0,
            }
        }
        Ok(if is_near { Trial { status: Status::Converged, ..here } } else { here })
    }
}
