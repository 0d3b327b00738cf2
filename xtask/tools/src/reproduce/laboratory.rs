//! Draws of the atmosphere, and the model on which recipes are run against them.

use std::f64::consts::TAU;
use std::ops::Range;

use altomo_eval::Score;
use altomo_numerics::{Context, Failure, Matrix, Random, dense};
use altomo_solvers::{Estimate, InnerSolve, Method, NodalLayer, Problem, Solution};
use altomo_tomography::{
    Form, Frames, LayerModel, Layering, Motion, NodalModel, Simulator, System, Truth, ranges,
};

use super::recipe::Recipe;
use super::trials::{Sweep, Trial, Trials};

const SEED: u64 = 1;
/// Draws solved together: enough for quick matrix products, and few enough to stay in the cache.
pub const BATCH: usize = 32;

/// Candidate layers on the paper's grid, with whitened measurements and the true science wavefronts.
pub struct Laboratory<'a> {
    pub system: &'a System,
    pub nodal: NodalModel<'a>,
    model: LayerModel<'a>,
    frames: Frames,
}

impl<'a> Laboratory<'a> {
    /// Looks for layers at their true heights, in so many draws of a continuous atmosphere.
    pub fn new(system: &'a System, draws: usize) -> Result<Self, Failure> {
        Self::with_truth(system, draws, Truth::Continuous)
    }

    pub fn with_truth(system: &'a System, draws: usize, truth: Truth) -> Result<Self, Failure> {
        let simulator =
            Simulator::new(system, truth, &Motion::Independent, Random::new(SEED), Context::default())?;
        let mut frames = simulator.draw(0..draws, Context::default()).unwrap();
        system.whiten(frames.measurements.as_mut());
        Self::at_heights(system, &system.profile.heights(), frames)
    }

    /// The same draws, with only these of the true layers as candidates.
    pub fn keeping(&self, layers: &[usize]) -> Result<Self, Failure> {
        let heights: Vec<f64> =
            layers.iter().map(|&layer| self.system.profile.layers()[layer].height).collect();
        Self::at_heights(self.system, &heights, self.frames.clone())
    }

    fn at_heights(system: &'a System, heights: &[f64], frames: Frames) -> Result<Self, Failure> {
        let model = LayerModel::new(system, heights, Layering::Grid, Form::Dense, Context::default())?;
        Ok(Self { system, nodal: model.nodal(Context::default())?, model, frames })
    }

    /// The noise's variance in square radians at the science wavelength.
    pub fn noise_variance(&self) -> f64 {
        (TAU * self.system.noise[0] / self.system.wavelength).powi(2)
    }

    /// Solves and scores the first `draws` draws.
    pub fn run(&self, recipe: &Recipe, draws: usize) -> Result<Trials, Failure> {
        self.run_on(&self.nodal.layers(), recipe, draws)
    }

    /// [`run`](Self::run) with other operators for the layers.
    pub fn run_on(&self, nodes: &[NodalLayer], recipe: &Recipe, draws: usize) -> Result<Trials, Failure> {
        let mut trials = vec![];
        for first in (0..draws).step_by(BATCH) {
            let solutions = self.solve(nodes, recipe, first..draws.min(first + BATCH))?;
            trials.extend(self.score(&solutions, first)?);
        }
        Ok(Trials(trials))
    }

    /// Runs a recipe for each value of some parameter.
    pub fn sweep(
        &self,
        values: &[f64],
        draws: usize,
        recipe: impl Fn(f64) -> Recipe,
    ) -> Result<Sweep, Failure> {
        values.iter().map(|&value| Ok((value, self.run(&recipe(value), draws)?))).collect()
    }

    /// Keeps the fractions found for each draw, and solves exactly for the layers that go with them.
    pub fn refit(&self, sweep: &Sweep) -> Result<Sweep, Failure> {
        sweep.iter().map(|(value, trials)| Ok((*value, self.refit_trials(trials)?))).collect()
    }

    fn refit_trials(&self, trials: &Trials) -> Result<Trials, Failure> {
        let mut solutions = vec![];
        for (draw, trial) in trials.0.iter().enumerate() {
            solutions.extend(self.solve(&[], &Recipe::converged(&trial.fractions), draw..draw + 1)?);
        }
        self.score(&solutions, 0).map(Trials)
    }

    fn solve(
        &self,
        nodes: &[NodalLayer],
        recipe: &Recipe,
        draws: Range<usize>,
    ) -> Result<Vec<Solution>, Failure> {
        let (alpha, settings) = recipe.whitened(self.noise_variance());
        let problem = Problem::new(self.model.kernels(), &recipe.clusters, alpha).with_nodes(nodes);
        let data = self.frames.measurements.subcols(draws.start, draws.len());
        if (settings.method, settings.inner_solve) != (Method::Gradient, InnerSolve::Direct) {
            return problem.solve_each(data, 1, &settings, Context::default());
        }
        // With fixed fractions the draws can pass for frames of one problem, and share a factorisation.
        let joint = problem.solve(data, &settings, None, Context::default())?;
        let own = |draw: usize| {
            let mut solution = joint.clone();
            solution.estimate = joint.estimate.map(|matrix| matrix.subcols(draw, 1).to_owned());
            solution
        };
        Ok((0..draws.len()).map(own).collect())
    }

    fn score(&self, solutions: &[Solution], first: usize) -> Result<Vec<Trial>, Failure> {
        let projector = self.model.projector(&self.system.targets, Some(&self.nodal), Context::default())?;
        let estimates = projector.total(&side_by_side(solutions), Context::default()).unwrap();
        let trial = |(index, solution): (usize, &Solution)| {
            let truth = self.frames.science.col_as_slice(first + index);
            let estimate = estimates.col_as_slice(index);
            let score = |points: Range<usize>| {
                Score::new(&truth[points.clone()], &estimate[points], self.system.wavelength)
            };
            Trial::new(self.system, solution, ranges(&self.system.targets).into_iter().map(score).collect())
        };
        Ok(solutions.iter().enumerate().map(trial).collect())
    }
}

/// One estimate with a column for each solution, so that viewing them is a matrix product too.
fn side_by_side(solutions: &[Solution]) -> Estimate {
    let layer = |layer: usize| {
        let columns: Vec<Matrix> = solutions.iter().map(|solution| solution.estimate.layer(layer)).collect();
        let values: Vec<f64> = columns.iter().flat_map(|column| column.col_as_slice(0)).copied().collect();
        dense::view(&values, columns[0].nrows()).to_owned()
    };
    let layers = (0..solutions[0].fractions.len()).map(layer).collect();
    match solutions[0].estimate {
        Estimate::Nodal(_) => Estimate::Nodal(layers),
        _ => Estimate::Sources(layers),
    }
}

/// Turns divergence into `None`, for runs in which it is a finding.
pub fn unless_diverged(result: Result<Trials, Failure>) -> Result<Option<Trials>, Failure> {
    match result {
        Err(Failure::Diverged) => Ok(None),
        other => other.map(Some),
    }
}
