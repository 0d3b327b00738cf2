//! What can be asked of the joint estimate.

use altomo_solvers::{self as solvers, Settings, Step};
use altomo_system::{Result, System, option, require};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// How to minimise the paper's objective.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SolveMethod {
    /// Projected Newton on the fractions: exact, and much the fastest
    #[default]
    Newton,
    /// Alternating minimisation
    Ama,
    /// Iterative shrinkage
    Ista,
    /// Accelerated shrinkage, with restart
    Fista,
    /// The layers alone, for fractions that stay as they start
    Gradient,
}

/// How AMA and the gradient method find the layers for given fractions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InnerSolve {
    /// Plain gradient steps, as in the paper; needs small grid layers
    Gradient,
    /// Gradient steps preconditioned by the prior
    #[default]
    Preconditioned,
    /// The exact minimiser
    Direct,
}

/// The options of [`solve`](crate::solve).
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SolveOptions {
    /// How to minimise
    #[arg(long, value_enum, default_value_t)]
    pub method: SolveMethod,
    /// The weight of the prior; a list such as 0.1,1,10 is solved in turn, each from the last
    #[arg(long, value_delimiter = ',', default_value = "1", allow_negative_numbers = true)]
    pub alpha: Vec<f64>,
    /// The most outer iterations: by default 100 for newton, 1000 for ama and gradient, else 10000
    #[arg(long)]
    pub iterations: Option<usize>,
    /// Gradient steps in each outer iteration: by default 10 for ama and gradient, else 1
    #[arg(long)]
    pub inner: Option<usize>,
    /// The relative gap at which to stop
    #[arg(long, default_value_t = Settings::default().tolerance, allow_negative_numbers = true)]
    pub tolerance: f64,
    /// How ama and gradient find the layers
    #[arg(long, value_enum, default_value_t, help_heading = VARIANTS)]
    pub inner_solve: InnerSolve,
    /// Fractions to start from, one a layer: by default equal, or the atmosphere's for gradient
    #[arg(long, value_delimiter = ',', value_name = "FRACTIONS", help_heading = VARIANTS)]
    pub start: Vec<f64>,
    /// A fixed length for gradient steps, in units of the noise
    #[arg(long, help_heading = VARIANTS, allow_negative_numbers = true)]
    pub step: Option<f64>,
    /// In ista and fista, the steepest-descent step on the misfit (a heuristic)
    #[arg(long, help_heading = VARIANTS, conflicts_with = "step")]
    pub steepest_descent: bool,
    /// In ista and fista, leaves the covariance out of the step (a heuristic; needs small grid layers)
    #[arg(long, help_heading = VARIANTS)]
    pub without_covariance: bool,
    /// Weights each layer's step by its fraction (in ista and fista, a heuristic)
    #[arg(long, help_heading = VARIANTS)]
    pub weighted: bool,
}

const VARIANTS: &str = "The paper's variants";

impl Default for SolveOptions {
    fn default() -> Self {
        crate::call::defaults()
    }
}

impl SolveOptions {
    pub(super) fn settings(&self, system: &System) -> Result<Settings> {
        let mut settings = Settings::new(match self.method {
            SolveMethod::Newton => solvers::Method::Newton,
            SolveMethod::Ama => solvers::Method::Ama,
            SolveMethod::Ista => solvers::Method::Ista,
            SolveMethod::Fista => solvers::Method::Fista,
            SolveMethod::Gradient => solvers::Method::Gradient,
        });
        settings.inner_solve = match self.inner_solve {
            InnerSolve::Gradient => solvers::InnerSolve::Gradient,
            InnerSolve::Preconditioned => solvers::InnerSolve::Preconditioned,
            InnerSolve::Direct => solvers::InnerSolve::Direct,
        };
        settings.iterations = self.iterations.unwrap_or(settings.iterations);
        settings.inner = self.inner.unwrap_or(settings.inner);
        settings.tolerance = self.tolerance;
        settings.step = self
            .step
            .map_or(if self.steepest_descent { Step::SteepestDescent } else { Step::Automatic }, Step::Fixed);
        settings.covariance_in_step = !self.without_covariance;
        settings.weighted = self.weighted;
        let heights = system.candidate_heights();
        let by_default = (self.method == SolveMethod::Gradient).then(|| system.nearest_shares(&heights));
        settings.start = if self.start.is_empty() { by_default } else { Some(self.start.clone()) };
        settings.check(heights.len())?;
        let is_usable = |alpha: &f64| (1e-100..=1e100).contains(alpha);
        require(!self.alpha.is_empty() && self.alpha.iter().all(is_usable), || {
            option("alpha").then(format!(" is {:?}, but each value must be from 1e-100 to 1e100", self.alpha))
        })?;
        Ok(settings)
    }
}
