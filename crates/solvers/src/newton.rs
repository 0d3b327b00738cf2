//! Methods that minimise over the layers exactly, and so move only the fractions.
//!
//! With `Σ(ρ) = I + Σ_l ρ_l K_l / α` and `z = Σ⁻¹ y`, the best layers are `Φ_l = ρ_l C A_lᵀ z / α`,
//! and what is left to minimise, `J(ρ) = yᵀz`, is smooth and convex.

use altomo_numerics::dense::{self, dot, inner};
use altomo_numerics::quadratic::bounded_step;
use altomo_numerics::{Context, Failure, Matrix, View};

use crate::iteration::Iteration;
use crate::{Estimate, Method, Problem, Settings, Solution, SystemSolver};

/// The share of the present gap that a step is expected to leave.
const FORCING: f64 = 0.1;
/// The share of the predicted decrease that a step must deliver.
const SUFFICIENT: f64 = 1e-4;
const MOST_HALVINGS: usize = 12;

/// Projected Newton, or AMA and the gradient method with the direct inner solve.
pub(crate) struct Reduced<'a> {
    task: Task<'a>,
    method: Method,
    point: Point,
    /// The system at `point`, which only the curvature still needs.
    system: Option<Box<dyn SystemSolver + 'a>>,
}

#[derive(Clone, Copy)]
struct Task<'a> {
    problem: Problem<'a>,
    data: View<'a>,
    tolerance: f64,
    context: Context<'a>,
}

/// Fractions, with the best layers for them.
struct Point {
    fractions: Vec<f64>,
    z: Matrix,
    energies: Vec<f64>,
    /// `J`, which is too low by `uncertainty` at most.
    value: f64,
    uncertainty: f64,
    objective: f64,
    gap: f64,
}

impl<'a> Task<'a> {
    fn weights(&self, fractions: &[f64]) -> Vec<f64> {
        fractions.iter().map(|fraction| fraction / self.problem.alpha).collect()
    }

    /// `|C^(-1/2) Φ_l|` for each layer.
    fn norms(&self, fractions: &[f64], energies: &[f64]) -> Vec<f64> {
        self.weights(fractions)
            .iter()
            .zip(energies)
            .map(|(weight, energy)| weight * energy.max(0.0).sqrt())
            .collect()
    }

    /// The relative squared residual that keeps an iterative solve's errors below the coming gap.
    ///
    /// It adds to the gap directly, and through the energies by its root over that of the data's size.
    fn accuracy(&self, gap: f64) -> f64 {
        let coming = (FORCING * gap).max(0.5 * self.tolerance).max(1e-12);
        (0.5 * coming).min(0.1 * self.data.nrows() as f64 * coming * coming)
    }

    /// Solves from the guess `z`, as accurately as a point that follows one with this `gap` needs.
    fn evaluate(
        &self,
        fractions: Vec<f64>,
        mut z: Matrix,
        gap: f64,
    ) -> Result<(Point, Box<dyn SystemSolver + 'a>), Failure> {
        let system = self.problem.kernels.system(&self.weights(&fractions))?;
        let mut residual = system.solve(z.as_mut(), self.data, self.accuracy(gap), self.context.quiet())?;
        let value = inner(self.data, z.as_ref()) + inner(z.as_ref(), residual.as_ref());
        let uncertainty = inner(residual.as_ref(), residual.as_ref());
        // y − AΦ = z + (y − Σz).
        dense::add_matrix(residual.as_mut(), 1.0, z.as_ref());
        let energies = self.problem.kernels.energies(z.as_ref());
        let misfit = inner(residual.as_ref(), residual.as_ref());
        let objective = self.problem.objective(misfit, &self.norms(&fractions, &energies));
        if !objective.is_finite() {
            return Err(Failure::Singular);
        }
        let gap = self.problem.gap(objective, self.data, z.as_ref(), &energies);
        Ok((Point { fractions, z, energies, value, uncertainty, objective, gap }, system))
    }
}

impl<'a> Reduced<'a> {
    pub(crate) fn new(
        problem: Problem<'a>,
        data: View<'a>,
        settings: &Settings,
        start: &[f64],
        warm: Option<&Solution>,
        context: Context<'a>,
    ) -> Result<Self, Failure> {
        let (task, method) =
            (Task { problem, data, tolerance: settings.tolerance, context }, settings.method);
        let fractions = warm.map_or_else(|| start.to_vec(), |warm| warm_fractions(method, warm, start));
        let z = match warm.map(|warm| &warm.estimate) {
            Some(Estimate::Shared { z, .. }) if z.shape() == data.shape() => z.clone(),
            _ => Matrix::zeros(data.nrows(), data.ncols()),
        };
        let (point, system) =
            task.evaluate(fractions, z, if method == Method::Gradient { 0.0 } else { 1.0 })?;
        Ok(Self { task, method, point, system: (method == Method::Newton).then_some(system) })
    }

    fn alternate(&mut self) -> Result<bool, Failure> {
        let Point { fractions, z, energies, gap, .. } = &self.point;
        let fractions = self.task.problem.clusters.fractions(&self.task.norms(fractions, energies));
        let has_moved = fractions != self.point.fractions;
        (self.point, _) = self.task.evaluate(fractions, z.clone(), *gap)?;
        Ok(has_moved)
    }

    fn newton_step(&mut self) -> Result<bool, Failure> {
        let (Some(system), point) = (self.system.take(), &self.point) else { return Ok(false) };
        let Problem { alpha, clusters, .. } = self.task.problem;
        let gradient: Vec<f64> = point.energies.iter().map(|energy| -energy / alpha).collect();
        let mut hessian = system.curvature(point.z.as_ref(), self.task.context)?;
        drop(system);
        dense::scale(hessian.as_mut(), 2.0 / alpha / alpha);
        let lower: Vec<f64> = point.fractions.iter().map(|fraction| -fraction).collect();
        let step = bounded_step(
            hessian.as_ref(),
            &gradient,
            [&lower, &vec![f64::INFINITY; lower.len()]],
            clusters.members(),
        )?;

        let slack = point.uncertainty + 1e-13 * point.value;
        for length in (0..MOST_HALVINGS).map(|halvings| 0.5f64.powi(halvings as i32)) {
            let mut fractions = point.fractions.clone();
            dense::add_scaled(&mut fractions, length, &step);
            let (trial, system) =
                self.task.evaluate(clusters.fractions(&fractions), point.z.clone(), point.gap)?;
            if trial.value <= point.value + SUFFICIENT * length * dot(&gradient, &step) + slack {
                let has_gained = trial.gap < point.gap || trial.value < point.value * (1.0 - 1e-13);
                let is_inexact = point.uncertainty > 1e-13 * point.value;
                (self.point, self.system) = (trial, Some(system));
                return Ok(has_gained || is_inexact);
            }
        }
        Ok(false)
    }
}

/// Where to start after an earlier solution. AMA never refills an empty layer, so it gets a little in each.
pub(crate) fn warm_fractions(method: Method, warm: &Solution, start: &[f64]) -> Vec<f64> {
    let carried = match method {
        Method::Gradient => 0.0,
        Method::Ama => 0.9,
        _ => 1.0,
    };
    warm.fractions
        .iter()
        .zip(start)
        .map(|(earlier, fresh)| carried * earlier + (1.0 - carried) * fresh)
        .collect()
}

impl Iteration for Reduced<'_> {
    fn step(&mut self) -> Result<bool, Failure> {
        match self.method {
            Method::Newton => self.newton_step(),
            Method::Ama => self.alternate(),
            _ => Ok(false),
        }
    }

    fn objectives(&self) -> Vec<f64> {
        vec![self.point.objective]
    }

    fn gaps(&self) -> Vec<f64> {
        vec![self.point.gap]
    }

    fn gap_is_costly(&self) -> bool {
        false
    }

    fn finish(self) -> Vec<(Vec<f64>, Estimate)> {
        let weights = self.task.weights(&self.point.fractions);
        vec![(self.point.fractions, Estimate::Shared { z: self.point.z, weights })]
    }
}
