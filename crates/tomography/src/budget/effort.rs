//! Exactly, or by Monte Carlo.

use altomo_numerics::Context;

use crate::{Form, Planner, System};

/// Random draws where the caller names no number; on a large telescope they give about 0.5%.
pub(super) const DEFAULT_DRAWS: usize = 24;

/// How to compute an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effort {
    /// From dense matrices.
    Exact,
    /// By Monte Carlo, from about this many draws, with no matrix.
    MonteCarlo(usize),
    /// The same for the field's mean alone, which each direction is then given. One draw serves all directions.
    OverField(usize),
    /// By Monte Carlo, from the usual number of draws; a whole budget draws until its rms is known to 1%.
    Sampled,
}

impl Effort {
    /// Exact if that is quick and fits in memory.
    pub fn for_system(system: &System, context: Context) -> Self {
        match Planner::new(system, context).budgeting() {
            Form::Dense => Self::Exact,
            Form::MatrixFree => Self::MonteCarlo(DEFAULT_DRAWS),
        }
    }

    /// The same for a [whole budget](crate::WholeBudget), with mirrors that are fitted in so many directions.
    pub fn for_whole(truth: &System, fitted: usize, context: Context) -> Self {
        match Planner::new(truth, context).budgeting_whole(fitted) {
            Form::Dense => Self::Exact,
            Form::MatrixFree => Self::Sampled,
        }
    }

    /// The like effort where only the field's mean is wanted, with at `most` so many draws.
    pub fn over_field(self, most: usize) -> Self {
        match self {
            Self::Exact => self,
            Self::MonteCarlo(draws) | Self::OverField(draws) => Self::OverField(draws.min(most)),
            Self::Sampled => Self::OverField(DEFAULT_DRAWS.min(most)),
        }
    }
}
