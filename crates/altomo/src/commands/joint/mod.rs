//! What `solve` and `simulate` share: the model and the path through `alpha`.

mod options;

use altomo_geometry::Probe;
use altomo_numerics::{Context, View};
use altomo_solvers::{self as solvers, Clusters, Problem, Settings, Solution, Status};
use altomo_system::{Result, System, status_name};
use altomo_tomography::{Form, LayerModel, NodalModel, Planner};
use schemars::JsonSchema;
use serde::Serialize;

pub use self::options::{InnerSolve, SolveMethod, SolveOptions};
use crate::workspace::Workspace;

/// The answer for one `alpha`.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Fit {
    /// The weight of the prior.
    pub alpha: f64,
    /// Each candidate layer's fraction.
    pub fractions: Vec<f64>,
    /// The paper's objective `G`.
    pub objective: f64,
    /// The objective exceeds the minimum by at most this share of itself.
    pub gap: f64,
    /// Outer iterations made.
    pub iterations: usize,
    /// Whether the gap is within the tolerance.
    pub converged: bool,
    /// Why the solver stopped: `converged`, `iteration_limit` or `stalled`.
    pub status: &'static str,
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
            status: status_name(solution.status),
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

/// The system with the noise that makes it as hard for an iterative solver as these options do.
///
/// A small `alpha` acts as less noise, and so in effect does a tolerance near rounding.
fn equally_hard(system: &System, options: &SolveOptions) -> altomo_tomography::System {
    let min_alpha = options.alpha.iter().copied().fold(f64::INFINITY, f64::min);
    let factor = (min_alpha * (options.tolerance / 1e-6).clamp(1e-6, 1.0)).sqrt();
    let noise = system.optics().noise.iter().map(|noise| noise * factor).collect();
    altomo_tomography::System { noise, ..system.optics().clone() }
}

impl<'a> Joint<'a> {
    /// Prepares to solve for so many `frames` at a time.
    pub fn new(
        system: &'a System,
        options: &'a SolveOptions,
        frames: usize,
        context: Context,
    ) -> Result<Self> {
        let settings = options.settings(system)?;
        let clusters = system.clusters()?;
        let heights = system.candidate_heights();
        let size = system.measurements();
        let layering = system.layering();
        let columns = frames.min(size);
        let copies = if options.method == SolveMethod::Newton { 6 } else { 7 * heights.len() };
        let values = copies as f64 * size as f64 * columns as f64;
        context.reserve(&format!("solving for {frames} frames of {size} values"), values)?;
        let context = context.beside(values);
        let form =
            Planner::new(&equally_hard(system, options), context).solving(heights.len(), layering, columns);
        let model = LayerModel::new(system.optics(), &heights, layering, form, context)
            .map_err(|failure| system.failure(failure))?;
        if options.method != SolveMethod::Newton
            && options.inner_solve != InnerSolve::Direct
            && !settings.needs_nodes()
        {
            context.reserve("this method's map of each layer", model.values_to_apply_each())?;
        }
        let nodal = settings
            .needs_nodes()
            .then(|| model.nodal(context))
            .transpose()
            .map_err(|failure| system.failure(failure))?;
        Ok(Self { heights, model, nodal, clusters, settings, alphas: &options.alpha })
    }

    /// A probe of every node of the layers, if there is room for it and for one frame of them.
    pub fn canvas(&self, context: Context) -> Result<[Probe; 1]> {
        let nodes = (self.model.canvas_lattice().shape[0] as f64).powi(2);
        context.reserve("one frame's layers", (3.0 * self.heights.len() as f64 + 8.0) * nodes)?;
        Ok([self.model.canvas().1])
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
            let earlier = path.last().map(|solutions| &solutions[0]);
            let solutions = match data.ncols() == frames {
                true => vec![problem.solve(data, &self.settings, earlier, context)?],
                false => problem.solve_each(data, frames, &self.settings, context)?,
            };
            for warning in solutions.iter().filter_map(|solution| self.shortfall(alpha, solution)) {
                workspace.warnings.push(warning);
            }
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
        Some(format!("with alpha {alpha:?} the gap to the minimum is not within the tolerance: {cause}"))
    }
}
