//! The likelihood to second order about a best fit: what each nuisance would be if it were free, and what it does to the profile.

use altomo_numerics::dense::{self, Cholesky, dot};
use altomo_numerics::{Matrix, Result};

use crate::likelihood::Evaluation;

/// Neighbouring heights are nearly the same term. This share of the curvature keeps them apart.
const RIDGE: f64 = 1e-8;

/// Where the data would put one parameter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Offset {
    /// The change from its present value.
    pub step: f64,
    pub error: f64,
    /// What the likelihood of one frame would gain by that change.
    pub gain: f64,
}

/// Fisher's matrix, and the gradient with its scatter.
pub(crate) struct Quadratic {
    fisher: Matrix,
    gradient: Vec<f64>,
    /// For each part of the likelihood, a root of the jackknife covariance of its gradient.
    parts: Vec<Matrix>,
}

impl Quadratic {
    /// From the `parts` of an evaluation whose first statistics are the record's and this many of its `blocks`'.
    pub fn new(parts: &[Evaluation], blocks: usize) -> Result<Self> {
        let total = Evaluation::sum(parts)?;
        let parts = parts.iter().map(|part| part.gradient_scatter(blocks)).collect();
        Ok(Self { fisher: total.fisher().to_owned(), gradient: total.gradient(0), parts })
    }

    /// The quadratic with only these parameters free, of which the `gains` keep their sum.
    pub fn with_free(&self, free: Vec<usize>, gains: &[usize]) -> Result<Marginal<'_>> {
        let firmness = gains.iter().map(|&gain| self.fisher[(gain, gain)]).sum::<f64>() * 1e4;
        let entry = |a: usize, b: usize| {
            let ridge = if a == b { 1.0 + RIDGE } else { 1.0 };
            self.fisher[(a, b)] * ridge + firmness * f64::from(gains.contains(&a) && gains.contains(&b))
        };
        let factor = Cholesky::new(Matrix::from_fn(free.len(), free.len(), |a, b| entry(free[a], free[b])))?;
        Ok(Marginal { quadratic: self, free, factor })
    }
}

/// A quadratic with some of its parameters free.
pub(crate) struct Marginal<'a> {
    quadratic: &'a Quadratic,
    free: Vec<usize>,
    factor: Cholesky,
}

impl Marginal<'_> {
    /// The step in all the parameters by which the free ones respond to a `gradient`.
    fn response(&self, gradient: &[f64]) -> Vec<f64> {
        let mut own = Matrix::from_fn(self.free.len(), 1, |index, _| -gradient[self.free[index]]);
        self.factor.solve(own.as_mut());
        let mut step = vec![0.0; gradient.len()];
        self.free.iter().zip(own.col_as_slice(0)).for_each(|(&parameter, &own)| step[parameter] = own);
        step
    }

    /// The step in all the parameters that goes with a unit of one that is not free.
    pub fn following(&self, parameter: usize) -> Vec<f64> {
        let mut step = self.response(self.quadratic.fisher.col_as_slice(parameter));
        step[parameter] = 1.0;
        step
    }

    /// Where the data would put a `parameter` that is not among the free ones, if they say anything of it.
    pub fn offset(&self, parameter: usize) -> Option<Offset> {
        let Quadratic { fisher, gradient, parts } = self.quadratic;
        let direction = self.following(parameter);
        let curvature = dot(&direction, fisher.col_as_slice(parameter));
        let step = -dot(gradient, &direction) / curvature;
        let direction = dense::view(&direction, direction.len());
        let slopes = Vec::from_iter(parts.iter().map(|part| dense::product(part.transpose(), direction)));
        let total = slopes[1..].iter().fold(slopes[0].clone(), |sum, part| sum + part);
        let variance = total.squared_norm_l2().max(slopes.iter().map(|part| part.squared_norm_l2()).sum());
        let offset =
            Offset { step, error: variance.sqrt() / curvature, gain: step.powi(2) * curvature / 2.0 };
        (curvature > 100.0 * RIDGE * fisher[(parameter, parameter)].abs() && offset.error > 0.0)
            .then_some(offset)
    }

    /// Steps whose squares add up to the sampling variance of the free parameters.
    pub fn sampling_steps(&self) -> Vec<Vec<f64>> {
        let parts = self.quadratic.parts.iter();
        parts
            .flat_map(|part| (0..part.ncols()).map(|block| self.response(part.col_as_slice(block))))
            .collect()
    }
}
