//! Methods that minimise over the layers exactly, and so move only the fractions.
//!
//! With `Σ(ρ) = I + Σ_l ρ_l K_l / α` and `z = Σ⁻¹ y`, the best layers are `Φ_l = ρ_l C A_lᵀ z / α`,
//! and what is left to minimise, `J(ρ) = yᵀz`, is smooth and convex.

use altomo_numerics::dense::{self, dot, inner};
use altomo_numerics::quadratic::{learn_curvature, minimise};
use altomo_numerics::{Context, Failure, Matrix, Result, View};

use crate::conjugate::ratio;
use crate::iteration::Iteration;
use crate::kernels::short_runs;
use crate::{Estimate, Method, Problem, Settings, Solution, SystemSolver};

/// The share of the present gap that a step is expected to leave.
const FORCING: f64 = 0.1;
/// A residual lies mostly where `Σ` is large, and so changes `J` about this many times less
/// than it does the gap.
const LENIENCE: f64 = 30.0;
/// The share of the predicted decrease that a step must deliver.
const SUFFICIENT: f64 = 1e-4;
/// Below this gap the curvature hardly changes from step to step.
const NEARLY_QUADRATIC: f64 = 0.02;
/// A step that leaves more than this share of the gap had a wrong curvature.
const SLOW: f64 = 0.2;
/// The most times that the line search halves a step.
const MAX_HALVINGS: i32 = 12;

/// Projected Newton, or AMA and the gradient method with the direct inner solve.
pub(crate) struct Reduced<'a> {
    task: ReducedProblem<'a>,
    method: Method,
    point: Evaluated,
    /// The system at `point`, which only the curvature still needs.
    system: Option<Box<dyn SystemSolver + 'a>>,
    /// Steps that gained little, each with its change in the gradient. They show where an
    /// approximate curvature is wrong, and correct it.
    secants: Vec<[Vec<f64>; 2]>,
}

#[derive(Clone, Copy)]
struct ReducedProblem<'a> {
    problem: Problem<'a>,
    data: View<'a>,
    tolerance: f64,
    context: Context<'a>,
}

/// Fractions, with the best layers for them.
struct Evaluated {
    fractions: Vec<f64>,
    z: Matrix,
    energies: Vec<f64>,
    /// `J`, which is too low by `uncertainty` at most.
    value: f64,
    uncertainty: f64,
    objective: f64,
    gap: f64,
}

impl Evaluated {
    /// The gap that would be left if the solve were exact.
    fn fractions_gap(&self) -> f64 {
        (self.gap - ratio(self.uncertainty, self.objective)).max(0.0)
    }
}

impl<'a> ReducedProblem<'a> {
    fn weights(&self, fractions: &[f64]) -> Vec<f64> {
        fractions.iter().map(|fraction| fraction / self.problem.alpha).collect()
    }

    /// `|C^(-1/2) Φ_l|` for each layer.
    fn norms(&self, fractions: &[f64], energies: &[f64]) -> Vec<f64> {
        let norm = |(weight, energy): (f64, &f64)| weight * energy.max(0.0).sqrt();
        self.weights(fractions).into_iter().zip(energies).map(norm).collect()
    }

    /// The relative squared residual that a solve may leave, after a point whose fractions had this `gap`.
    ///
    /// It adds to the gap, but that matters only at the end.
    fn accuracy(&self, gap: f64) -> f64 {
        let last = (0.25 * self.tolerance).max(1e-13);
        if gap <= 3.0 * self.tolerance { last } else { (LENIENCE * FORCING * gap).max(last) }
    }

    /// Solves from the guess `z`, as accurately as a point that follows one with this `gap` needs.
    fn evaluate(
        &self,
        fractions: Vec<f64>,
        z: Matrix,
        gap: f64,
    ) -> Result<(Evaluated, Box<dyn SystemSolver + 'a>)> {
        let system = self.problem.kernels.system(&self.weights(&fractions), self.context)?;
        Ok((self.point(system.as_ref(), fractions, z, gap)?, system))
    }

    fn energies(&self, z: View) -> Result<Vec<f64>> {
        let mut energies = vec![0.0; self.problem.kernels.layers()];
        for columns in short_runs(self.problem.kernels, z.ncols()) {
            self.context.poll()?;
            dense::add_scaled(&mut energies, 1.0, &self.problem.kernels.energies(z.get(.., columns)));
        }
        Ok(energies)
    }

    fn point(
        &self,
        system: &dyn SystemSolver,
        fractions: Vec<f64>,
        mut z: Matrix,
        gap: f64,
    ) -> Result<Evaluated> {
        let mut residual = system.solve(z.as_mut(), self.data, self.accuracy(gap), self.context.quiet())?;
        let value = inner(self.data, z.as_ref()) + inner(z.as_ref(), residual.as_ref());
        let uncertainty = inner(residual.as_ref(), residual.as_ref());
        // y − AΦ = z + (y − Σz).
        dense::add_matrix(residual.as_mut(), 1.0, z.as_ref());
        let energies = self.energies(z.as_ref())?;
        let misfit = inner(residual.as_ref(), residual.as_ref());
        let objective = self.problem.objective(misfit, &self.norms(&fractions, &energies));
        if !objective.is_finite() {
            return Err(Failure::Singular);
        }
        let gap = self.problem.gap(objective, self.data, z.as_ref(), &energies);
        Ok(Evaluated { fractions, z, energies, value, uncertainty, objective, gap })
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
    ) -> Result<Self> {
        let task = ReducedProblem { problem, data, tolerance: settings.tolerance, context };
        let method = settings.method;
        let z = match warm.map(|warm| &warm.estimate) {
            Some(Estimate::Shared { z, .. }) if z.shape() == data.shape() => z.clone(),
            _ => Matrix::zeros(data.nrows(), data.ncols()),
        };
        let gap = if method == Method::Gradient { 0.0 } else { 1.0 };
        let (point, system) = task.evaluate(start.to_vec(), z, gap)?;
        let system = (method == Method::Newton).then_some(system);
        Ok(Self { task, method, point, system, secants: vec![] })
    }

    fn alternate(&mut self) -> Result<bool> {
        let Evaluated { fractions, z, energies, gap, .. } = &self.point;
        let fractions = self.task.problem.clusters.fractions(&self.task.norms(fractions, energies));
        let has_moved = fractions != self.point.fractions;
        (self.point, _) = self.task.evaluate(fractions, z.clone(), gap / LENIENCE)?;
        Ok(has_moved)
    }

    fn newton_step(&mut self) -> Result<bool> {
        let (Some(system), point) = (self.system.take(), &self.point) else { return Ok(false) };
        if point.fractions_gap() <= 0.7 * self.task.tolerance {
            // The fractions will do; only the solve is too rough to prove it.
            let before = point.gap;
            self.point = self.task.point(system.as_ref(), point.fractions.clone(), point.z.clone(), 0.0)?;
            self.system = Some(system);
            return Ok(self.point.gap < before);
        }
        let Problem { alpha, clusters, .. } = self.task.problem;
        let gradient: Vec<f64> = point.energies.iter().map(|energy| -energy / alpha).collect();
        let mut hessian = system.curvature(point.z.as_ref(), self.task.context)?;
        drop(system);
        dense::scale(hessian.as_mut(), 2.0 / alpha / alpha);
        self.secants.iter().for_each(|[step, change]| learn_curvature(&mut hessian, step, change));
        let lower: Vec<f64> = point.fractions.iter().map(|fraction| -fraction).collect();
        let upper = vec![f64::INFINITY; lower.len()];
        // The gap judges convergence, so a step that is not optimal only costs time.
        let step =
            minimise(hessian.as_ref(), &gradient, [&lower, &upper], clusters.members(), self.task.context)?
                .values;

        let slack = point.uncertainty + 1e-13 * point.value;
        for length in (0..MAX_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            let mut fractions = point.fractions.clone();
            dense::add_scaled(&mut fractions, length, &step);
            let (trial, system) =
                self.task.evaluate(clusters.fractions(&fractions), point.z.clone(), point.fractions_gap())?;
            if trial.value <= point.value + SUFFICIENT * length * dot(&gradient, &step) + slack {
                let has_gained = trial.gap < point.gap || trial.value < point.value * (1.0 - 1e-13);
                let is_inexact = point.uncertainty > 1e-13 * point.value;
                if point.gap < NEARLY_QUADRATIC && trial.fractions_gap() > SLOW * point.fractions_gap() {
                    let energies = point.energies.iter().zip(&trial.energies);
                    let change = energies.map(|(before, after)| (before - after) / alpha);
                    self.secants.push([step.iter().map(|step| length * step).collect(), change.collect()]);
                }
                self.point = trial;
                self.system = Some(system);
                return Ok(has_gained || is_inexact);
            }
        }
        Ok(false)
    }
}

impl Iteration for Reduced<'_> {
    fn step(&mut self) -> Result<bool> {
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
