//! Quasi-Newton descent over heights and strengths, within bounds.
//!
//! The unknowns are the heights in kilometres, and then the logarithms of the strengths. An exact
//! error costs a factorisation, so unlike a library's L-BFGS this descent can start from a Hessian,
//! that of the cheap spectral error, and needs only about ten evaluations.

use altomo_numerics::dense::{self, dot};
use altomo_numerics::quadratic::{BoundedStep, learn_curvature, minimise};
use altomo_numerics::{Context, Failure, Matrix, Result};
use altomo_solvers::Status;
use altomo_turbulence::Layer;

const KILOMETRE: f64 = 1000.0;
/// The bounds on the logarithm of a strength.
const LOG_STRENGTHS: [f64; 2] = [-14.0, 3.0];
/// The longest step, in kilometres and in logarithms.
const REACH: [f64; 2] = [3.0, 1.5];
/// A descent that can take no further step has converged if an unshortened step would gain less than this many
/// times the tolerance.
const NEAR_ENOUGH: f64 = 100.0;

/// A model's mean residual variance over the field, in m², with its derivatives.
pub(crate) struct Evaluation {
    pub variance: f64,
    pub by_height: Vec<f64>,
    pub by_strength: Vec<f64>,
}

pub(crate) trait Objective: Sync {
    fn evaluate(&self, layers: &[Layer], context: Context) -> Result<Evaluation>;
}

/// Where a descent ended, and why.
#[derive(Clone)]
pub(crate) struct Minimum {
    pub layers: Vec<Layer>,
    pub variance: f64,
    pub status: Status,
}

pub(crate) struct Descent<'a> {
    pub objective: &'a dyn Objective,
    /// So many of the first layers keep their heights.
    pub pinned: usize,
    /// The greatest height of a layer, in metres.
    pub top: f64,
}

fn encode(layers: &[Layer]) -> Vec<f64> {
    let logarithms = layers.iter().map(|layer| layer.fraction.ln().clamp(LOG_STRENGTHS[0], LOG_STRENGTHS[1]));
    layers.iter().map(|layer| layer.height / KILOMETRE).chain(logarithms).collect()
}

fn decode(unknowns: &[f64]) -> Vec<Layer> {
    let (heights, logarithms) = unknowns.split_at(unknowns.len() / 2);
    let layer =
        |(height, log): (&f64, &f64)| Layer { height: height.max(0.0) * KILOMETRE, fraction: log.exp() };
    heights.iter().zip(logarithms).map(layer).collect()
}

impl Descent<'_> {
    /// The logarithm of the variance, and its gradient.
    fn log_variance(&self, unknowns: &[f64], context: Context) -> Result<(f64, Vec<f64>)> {
        let layers = decode(unknowns);
        let Evaluation { variance, by_height, by_strength } = self.objective.evaluate(&layers, context)?;
        let by_logarithm = by_strength.iter().zip(&layers).map(|(slope, layer)| slope * layer.fraction);
        let by_kilometre = by_height.iter().map(|slope| slope * KILOMETRE);
        let gradient: Vec<f64> = by_kilometre.chain(by_logarithm).map(|slope| slope / variance).collect();
        let is_sound = variance > 0.0 && dot(&gradient, &gradient).is_finite();
        is_sound.then_some((variance.ln(), gradient)).ok_or(Failure::Singular)
    }

    /// The Hessian by differences, with every curvature made positive.
    pub fn hessian(&self, layers: &[Layer], context: Context) -> Result<Matrix> {
        const NUDGE: f64 = 0.01;
        let unknowns = encode(layers);
        let size = unknowns.len();
        let here = self.log_variance(&unknowns, context)?.1;
        let column = |index: usize| {
            let mut nudged = unknowns.clone();
            nudged[index] += NUDGE;
            let there = self.log_variance(&nudged, context)?.1;
            Ok(there.iter().zip(&here).map(|(there, here)| (there - here) / NUDGE).collect())
        };
        let columns: Vec<Vec<f64>> = (0..size).map(column).collect::<Result<_>>()?;
        let symmetric = Matrix::from_fn(size, size, |a, b| (columns[a][b] + columns[b][a]) / 2.0);
        let (curvatures, axes) = dense::eigen(symmetric.as_ref())?;
        let root = |axis: usize, index| curvatures[axis].abs().max(1e-4).sqrt() * axes[(index, axis)];
        Ok(dense::gram(Matrix::from_fn(size, size, root).as_ref()))
    }

    /// The best layers that so many `evaluations` find. It ends sooner once a
    /// step promises less than `tolerance` of the variance.
    pub fn run(
        &self,
        start: &[Layer],
        mut hessian: Matrix,
        evaluations: usize,
        tolerance: f64,
        context: Context,
    ) -> Result<Minimum> {
        let mut unknowns = encode(start);
        let mut trust = 1.0;
        let mut status = Status::IterationLimit;
        let (mut value, mut gradient) = self.log_variance(&unknowns, context)?;
        for done in 1..evaluations {
            context.report("choosing layers", done, 0)?;
            let step_within = |trust| self.step(&unknowns, &hessian, &gradient, trust, context);
            let BoundedStep { values: step, is_optimal, .. } = step_within(trust)?;
            if -dot(&gradient, &step) < 2.0 * tolerance {
                // A step may promise little only because failures have shortened it.
                let full = step_within(1.0)?.values;
                let is_level = is_optimal && -dot(&gradient, &full) < NEAR_ENOUGH * tolerance;
                status = if is_level { Status::Converged } else { Status::Stalled };
                break;
            }
            let trial: Vec<f64> =
                unknowns.iter().zip(&step).map(|(unknown, change)| unknown + change).collect();
            let outcome = match self.log_variance(&trial, context) {
                Err(stop @ (Failure::Cancelled | Failure::Memory { .. })) => return Err(stop),
                outcome => outcome.ok(),
            };
            if let Some((_, there)) = &outcome {
                let change: Vec<f64> =
                    there.iter().zip(&gradient).map(|(after, before)| after - before).collect();
                learn_curvature(&mut hessian, &step, &change);
            }
            match outcome.filter(|(there, _)| *there < value) {
                Some(better) => {
                    (value, gradient) = better;
                    unknowns = trial;
                    trust = f64::min(1.0, 2.0 * trust);
                }
                None => {
                    let share = |index: usize| step[index].abs() / REACH[2 * index / step.len()];
                    trust = 0.4 * (0..step.len()).map(share).fold(0.0, f64::max);
                }
            }
        }
        let mut layers = decode(&unknowns);
        layers.iter_mut().zip(&start[..self.pinned]).for_each(|(layer, pinned)| layer.height = pinned.height);
        Ok(Minimum { layers, variance: value.exp(), status })
    }

    fn step(
        &self,
        unknowns: &[f64],
        hessian: &Matrix,
        gradient: &[f64],
        trust: f64,
        context: Context,
    ) -> Result<BoundedStep> {
        let room = |(index, unknown): (usize, &f64)| {
            let kind = 2 * index / unknowns.len();
            let [min, max] = [[0.0, self.top / KILOMETRE], LOG_STRENGTHS][kind];
            let reach = trust * REACH[kind] * f64::from(index >= self.pinned);
            ((min - unknown).clamp(-reach, 0.0), (max - unknown).clamp(0.0, reach))
        };
        let (lower, upper): (Vec<f64>, Vec<f64>) = unknowns.iter().enumerate().map(room).unzip();
        minimise(hessian.as_ref(), gradient, [&lower, &upper], &[], context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A bowl around 5 km and half the strength. With a `sign` of −1 its gradient points the wrong way.
    struct Bowl {
        sign: f64,
    }

    impl Objective for Bowl {
        fn evaluate(&self, layers: &[Layer], _: Context) -> Result<Evaluation> {
            let offset = layers[0].height / 5e3 - 1.0;
            let excess = layers[0].fraction - 0.5;
            Ok(Evaluation {
                variance: 1.0 + offset * offset + excess * excess,
                by_height: vec![self.sign * offset / 2.5e3],
                by_strength: vec![self.sign * 2.0 * excess],
            })
        }
    }

    #[test]
    fn a_descent_says_why_it_stopped() {
        let status = |sign, evaluations| {
            let descent = Descent { objective: &Bowl { sign }, pinned: 0, top: 2e4 };
            let start = [Layer { height: 12e3, fraction: 1.0 }];
            descent.run(&start, Matrix::identity(2, 2), evaluations, 1e-6, Context::default()).unwrap().status
        };
        assert_eq!(status(1.0, 80), Status::Converged);
        assert_eq!(status(1.0, 3), Status::IterationLimit);
        assert_eq!(status(-1.0, 80), Status::Stalled);
    }
}
