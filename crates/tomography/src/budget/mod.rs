//! The expected error that a reconstructor leaves under a true atmosphere.
//!
//! `error² = mean diag(C_ss − 2 R C_ys + R (C_yy + N) Rᵀ)` is linear in the truth. So one `R` gives
//! an error for each height, and then any number of profiles cost nothing.

mod cross;
mod exact;
mod residual;
mod sampled;
mod sensing;
mod variance;

use altomo_numerics::{Context, Failure, Matrix, Result, dense};

pub use self::exact::ExactError;
pub use self::residual::Residual;
use crate::probes::remove_blind_modes;
use crate::{Form, MirrorFit, Planner, System};

/// Random draws where the caller names no number; on a large telescope they give about 0.5%.
const DEFAULT_DRAWS: usize = 24;

/// How to compute an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effort {
    /// From dense matrices.
    Exact,
    /// By Monte Carlo, from about this many draws, with no matrix.
    MonteCarlo(usize),
}

impl Effort {
    /// Exact if that is quick and fits in memory.
    pub fn for_system(system: &System, context: Context) -> Self {
        match Planner::new(system, context).budgeting() {
            Form::Dense => Self::Exact,
            Form::MatrixFree => Self::MonteCarlo(DEFAULT_DRAWS),
        }
    }
}

impl Residual {
    /// What the reconstructor of `model`, and then the `mirrors`' fit if given, leave of `truth`.
    pub fn new(
        truth: &System,
        model: &System,
        mirrors: Option<&MirrorFit>,
        effort: Effort,
        context: Context,
    ) -> Result<Self> {
        let residual = match effort {
            Effort::Exact => ExactError::budget(truth, model, mirrors, context)?,
            Effort::MonteCarlo(draws) => sampled::residual(truth, model, mirrors, draws, context)?,
        };
        residual.checked()
    }

    /// What the `mirrors` leave of `truth` under anyone's matrix, exactly.
    ///
    /// Each row of `control` is the commands that cancel one unit of a measurement.
    pub fn of_control(
        truth: &System,
        mirrors: &MirrorFit,
        mut control: Matrix,
        context: Context,
    ) -> Result<Self> {
        assert_eq!(control.shape(), (truth.measurements(), mirrors.commands()), "a row holds every command");
        let what = format!("the exact error budget of {} measurements", truth.measurements());
        context.reserve(&what, ExactError::most_values(truth))?;
        dense::scale(control.as_mut(), -1.0);
        dense::columns_mut(control.as_mut())
            .into_iter()
            .for_each(|column| remove_blind_modes(&truth.guides, column));
        ExactError::of_commands(truth, mirrors, control.as_ref(), context)?.checked()
    }

    fn checked(mut self) -> Result<Self> {
        if !self.by_direction.iter().chain(&self.by_height).all(|variance| variance.is_finite()) {
            return Err(Failure::Singular);
        }
        // A difference of large terms can round to just below zero.
        self.by_direction
            .iter_mut()
            .chain(&mut self.by_height)
            .for_each(|variance| *variance = variance.max(0.0));
        Ok(self)
    }
}
