//! What `solve` and `simulate` share: the options, the model and the path through `alpha`.

use altomo_numerics::dense::{self, add_lower_product};
use altomo_numerics::{Context, Matrix, View};
use altomo_solvers::{self as solvers, Clusters, Estimate, Problem, Settings, Solution, Status, Step};
use altomo_tomography::{Form, LayerModel, NodalModel};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::System;
use crate::error::{Result, require};
use crate::job::Workspace;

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
        super::defaults()
    }
}

impl SolveOptions {
    fn settings(&self, system: &System) -> Result<Settings> {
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
        (settings.covariance_in_step, settings.weighted) = (!self.without_covariance, self.weighted);
        let heights = system.candidate_heights();
        let by_default = (self.method == SolveMethod::Gradient).then(|| nearest_shares(system, &heights));
        settings.start = if self.start.is_empty() { by_default } else { Some(self.start.clone()) };
        settings.check(heights.len())?;
        let is_usable = |alpha: &f64| (1e-100..=1e100).contains(alpha);
        require(!self.alpha.is_empty() && self.alpha.iter().all(is_usable), || {
            format!("--alpha must be positive and finite, not {:?}", self.alpha)
        })?;
        Ok(settings)
    }
}

/// The system's atmosphere, with each layer moved to the nearest of some heights.
pub(crate) fn nearest_shares(system: &System, heights: &[f64]) -> Vec<f64> {
    let mut shares = vec![0.0; heights.len()];
    for layer in system.optics.profile.layers() {
        let distance = |index: &usize| (heights[*index] - layer.height).abs();
        (0..heights.len())
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .into_iter()
            .for_each(|index| shares[index] += layer.fraction);
    }
    shares
}

/// The answer for one `alpha`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Fit {
    /// The weight of the prior.
    pub alpha: f64,
    /// Each candidate layer's fraction.
    pub fractions: Vec<f64>,
    /// `G`.
    pub objective: f64,
    /// The objective exceeds the minimum by at most this share of itself.
    pub gap: f64,
    /// Outer iterations made.
    pub iterations: usize,
    /// Whether the gap is within the tolerance.
    pub converged: bool,
}

impl Fit {
    pub(super) fn new(alpha: f64, solution: &Solution) -> Self {
        let Solution { objective, gap, iterations, .. } = *solution;
        Self {
            alpha,
            fractions: solution.fractions.clone(),
            objective,
            gap,
            iterations,
            converged: solution.status == Status::Converged,
        }
    }
}

/// The paper's problem for a system, less the data.
pub(super) struct Joint<'a> {
    pub heights: Vec<f64>,
    pub model: LayerModel<'a>,
    pub nodal: Option<NodalModel<'a>>,
    clusters: Clusters,
    settings: Settings,
    alphas: &'a [f64],
}

impl<'a> Joint<'a> {
    /// Prepares to solve for so many `frames` at a time.
    pub fn new(
        system: &'a System,
        options: &'a SolveOptions,
        frames: usize,
        context: Context,
    ) -> Result<Self> {
        let (settings, clusters, heights) =
            (options.settings(system)?, system.clusters()?, system.candidate_heights());
        let (size, layering) = (system.measurements(), system.layering());
        let columns = frames.min(size);
        let copies = if options.method == SolveMethod::Newton { 6 } else { 7 * heights.len() };
        context.reserve(
            &format!("solving for {frames} frames of {size} values"),
            copies as f64 * size as f64 * columns as f64,
        )?;
        let form = LayerModel::best_form(&system.optics, heights.len(), layering, columns, context);
        let model = LayerModel::new(&system.optics, &heights, layering, form, context)
            .map_err(|failure| system.blame(failure))?;
        let nodal = settings
            .needs_nodes()
            .then(|| model.nodal(context))
            .transpose()
            .map_err(|failure| system.blame(failure))?;
        Ok(Self { heights, model, nodal, clusters, settings, alphas: &options.alpha })
    }

    /// Whether realisations are solved sooner together than one by one.
    pub fn batches_well(&self) -> bool {
        self.alphas.len() == 1
            && self.settings.method != solvers::Method::Newton
            && self.model.form() == Form::Dense
    }

    /// For each `alpha`, the solution of each realisation: each run of `frames` columns of `data`.
    pub fn solve(
        &self,
        data: View,
        frames: usize,
        workspace: &mut Workspace,
        context: Context,
    ) -> Result<Vec<Vec<Solution>>> {
        let nodes = self.nodal.as_ref().map(NodalModel::layers).unwrap_or_default();
        let mut path: Vec<Vec<Solution>> = vec![];
        for &alpha in self.alphas {
            let problem = Problem::new(self.model.kernels(), &self.clusters, alpha).with_nodes(&nodes);
            let solutions = match data.ncols() == frames {
                true => vec![problem.solve(
                    data,
                    &self.settings,
                    path.last().map(|earlier| &earlier[0]),
                    context,
                )?],
                false => problem.solve_each(data, frames, &self.settings, context)?,
            };
            solutions
                .iter()
                .filter_map(|solution| self.shortfall(alpha, solution))
                .for_each(|warning| workspace.warn(warning));
            path.push(solutions);
        }
        Ok(path)
    }

    fn shortfall(&self, alpha: f64, solution: &Solution) -> Option<String> {
        let cause = match solution.status {
            Status::Converged => return None,
            _ if self.settings.method == solvers::Method::Gradient => {
                "the gradient method keeps its fractions, so it does not seek that minimum"
            }
            Status::Stalled => "rounding stops further progress; loosen --tolerance",
            _ if self.settings.method == solvers::Method::Newton => {
                "the iterations ran out; raise --iterations"
            }
            _ => "the iterations ran out; raise --iterations, or use --method newton",
        };
        Some(format!("with alpha {alpha} the gap to the minimum is not within the tolerance: {cause}"))
    }
}

/// Whitened frames, gathered in no more columns than they have rows.
///
/// The objective sees frames only through `Y Yᵀ`, so a long record is replaced by a square root of that.
pub(super) struct Gathering {
    matrix: Matrix,
    /// Columns filled, or `None` if `matrix` is `Y Yᵀ`.
    filled: Option<usize>,
}

/// Columns that stand for some frames.
pub(super) struct Gathered {
    pub columns: Matrix,
    /// If the columns are not the frames themselves, the map from a frame to its mix of them.
    mixing: Option<Matrix>,
}

impl Gathering {
    pub fn new(size: usize, frames: usize) -> Self {
        Self { matrix: Matrix::zeros(size, frames.min(size)), filled: (frames <= size).then_some(0) }
    }

    pub fn add(&mut self, frames: View) {
        match &mut self.filled {
            Some(filled) => {
                self.matrix.subcols_mut(*filled, frames.ncols()).copy_from(frames);
                *filled += frames.ncols();
            }
            None => add_lower_product(self.matrix.as_mut(), frames, frames.transpose(), 1.0),
        }
    }

    pub fn finish(self) -> Result<Gathered> {
        if self.filled.is_some() {
            return Ok(Gathered { columns: self.matrix, mixing: None });
        }
        let (values, vectors) = dense::eigen(self.matrix.as_ref())?;
        let floor = 1e-14 * values[values.len() - 1];
        let root = |index: usize| if values[index] > floor { values[index].sqrt() } else { 0.0 };
        let size = values.len();
        let mixing = Matrix::from_fn(size, size, |row, column| {
            if root(row) > 0.0 { vectors[(column, row)] / root(row) } else { 0.0 }
        });
        Ok(Gathered {
            columns: Matrix::from_fn(size, size, |row, column| vectors[(row, column)] * root(column)),
            mixing: Some(mixing),
        })
    }
}

impl Gathered {
    /// The estimate of some of the frames, which start at `first`. Every method is linear in the frame.
    pub fn estimate_of(&self, estimate: &Estimate, frames: View, first: usize) -> Estimate {
        match &self.mixing {
            None => estimate.map(|matrix| matrix.subcols(first, frames.ncols()).to_owned()),
            Some(mixing) => {
                let mix = dense::product(mixing.as_ref(), frames);
                estimate.map(|matrix| dense::product(matrix.as_ref(), mix.as_ref()))
            }
        }
    }
}
