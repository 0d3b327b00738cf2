//! The choice among the exact, Monte Carlo and Fourier error budgets.

use altomo_numerics::Context;

use crate::{Form, Planner, System};

/// Draws times subapertures that give an error to about 1%, and the fewest and the most draws.
const CELLS_FOR_ERROR: usize = 20_000;
const DRAWS: [usize; 2] = [12, 96];

/// How to compute an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effort {
    /// From dense matrices.
    Exact,
    /// By Monte Carlo, from about this many draws, with no matrix.
    MonteCarlo(usize),
    /// By Monte Carlo for the field's mean alone, which each direction is then given. One draw serves them all.
    OverField(usize),
    /// By Monte Carlo over the field, from as many draws as give the rms to about 1%.
    Sampled,
    /// By the Fourier model of an infinite aperture, with the pupil's edge and its lowest modes added.
    Fourier,
}

impl Effort {
    /// The effort for a budget at the science points: exact if that is quick and fits in memory, or else sampled.
    pub fn for_system(system: &System, context: Context) -> Self {
        Self::Sampled.unless_dense(Planner::new(system, context).budgeting())
    }

    /// The effort for the total error over the pupil, with so many mirror `commands` `fitted` in so many
    /// directions.
    pub fn for_total(truth: &System, commands: usize, fitted: usize, context: Context) -> Self {
        Self::Sampled.unless_dense(Planner::new(truth, context).budgeting_total(commands, fitted, false))
    }

    /// The Fourier model, unless the exact error takes only a moment.
    pub fn for_quick(truth: &System, commands: usize, fitted: usize, context: Context) -> Self {
        Self::Fourier.unless_dense(Planner::new(truth, context).budgeting_total(commands, fitted, true))
    }

    fn unless_dense(self, form: Form) -> Self {
        if form == Form::Dense { Self::Exact } else { self }
    }
}

/// The draws that give the rms to about 1%. A larger pupil averages over more of the turbulence in each.
pub(super) fn usual_draws(truth: &System) -> usize {
    (CELLS_FOR_ERROR / truth.finest().mask().across().pow(2)).clamp(DRAWS[0], DRAWS[1])
}
