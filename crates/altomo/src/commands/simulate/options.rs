//! What can be asked of `simulate`.

use serde::{Deserialize, Serialize};

use crate::SolveOptions;

/// The options of [`simulate`](crate::simulate).
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SimulateOptions {
    /// The seed of the atmosphere and the noise
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
    /// Frames that share one set of fractions: frozen flow if the atmosphere has winds, else independent
    #[arg(long, default_value_t = 1)]
    pub frames: usize,
    /// Times to repeat the whole experiment
    #[arg(long, default_value_t = 1)]
    pub realisations: usize,
    /// Draws the truth on the solver's own grid, which makes the scores optimistic
    #[arg(long)]
    pub truth_on_grid: bool,
    /// Only draws the measurements, as telemetry for the other commands
    #[arg(long)]
    pub no_solve: bool,
    /// How to solve.
    #[command(flatten)]
    #[serde(flatten)]
    pub solve: SolveOptions,
}

impl Default for SimulateOptions {
    fn default() -> Self {
        crate::call::defaults()
    }
}
