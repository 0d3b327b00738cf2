//! What Fisher scoring needs of a likelihood, whichever form it takes.

use altomo_numerics::{Context, Failure, Matrix, Result, View, dense};
use altomo_tomography::System;
use altomo_turbulence::Layer;

use crate::components::{Component, Parameters};

/// `log det Σ + tr(Σ⁻¹ S)`, for a statistic `S` that is quadratic in the frames.
pub(crate) trait Likelihood: Sized + Sync {
    /// `S`, or a component's expectation of it.
    type Statistic: Clone + Send + Sync + 'static;

    /// A likelihood of this form for the same sensors, under other turbulence.
    fn rebuilt(&self, system: &System, components: &[Component], context: Context) -> Result<Self>;

    /// Each component's expected statistic.
    fn terms(&self) -> &[Self::Statistic];

    fn zero(&self) -> Self::Statistic;

    /// Adds `weight` times each frame's statistic.
    fn add_frames(&self, sum: &mut Self::Statistic, weight: f64, frames: View);

    fn add(&self, sum: &mut Self::Statistic, factor: f64, other: &Self::Statistic);

    /// Takes out of a statistic what weighting its frames did to the products of different values.
    ///
    /// `weights` is the mean statistic of the weights themselves, and `even` that of a frame of ones.
    /// Each value's product with itself is left, and passes for noise: the statistic then stays positive.
    fn even_out(&self, statistic: &mut Self::Statistic, weights: &Self::Statistic, even: &Self::Statistic);

    /// Each sensor's power.
    fn powers(&self, statistic: &Self::Statistic) -> Vec<f64>;

    /// The total power.
    fn power(&self, statistic: &Self::Statistic) -> f64 {
        self.powers(statistic).iter().sum()
    }

    /// The power in the smoothest modes that all sensors share, which a closed loop removes first.
    fn smooth_power(&self, statistic: &Self::Statistic) -> f64;

    /// The order of the matrices that it compares.
    fn order(&self) -> usize;

    /// Values that the likelihood counts in one frame.
    fn size(&self, detail: Detail) -> f64;

    /// The expected statistic of some layers of a `system` with the same sensors.
    fn of_layers(&self, system: &System, layers: &[Layer], context: Context) -> Result<Self::Statistic>;

    /// The derivatives of a `model` by each sensor's shift along one axis, and then along the other, if the form has them.
    fn by_shifts(&self, _system: &System, _model: &Self::Statistic) -> Vec<Self::Statistic> {
        vec![]
    }

    /// The likelihood of each statistic under these `terms`, and its derivatives, in parts whose sampling
    /// errors are nearly independent.
    fn evaluate_parts(
        &self,
        terms: &[&Self::Statistic],
        parameters: &Parameters,
        statistics: &[&Self::Statistic],
        detail: Detail,
    ) -> Result<Vec<Evaluation>>;

    /// The likelihood of each statistic and its derivatives, under the form's own components.
    fn evaluate(
        &self,
        parameters: &Parameters,
        statistics: &[&Self::Statistic],
        detail: Detail,
    ) -> Result<Evaluation> {
        let terms = Vec::from_iter(self.terms());
        Evaluation::sum(&self.evaluate_parts(&terms, parameters, statistics, detail)?)
    }

    /// For each of some frames without gains, `yᵀ Σ⁻¹ y` over its part within the sensors. It is the smaller, the better
    /// they predict each other.
    fn disagreements(&self, parameters: &Parameters, frames: View) -> Result<Vec<f64>>;

    /// The statistic that a model expects, gains aside.
    fn expected(&self, parameters: &Parameters) -> Self::Statistic {
        self.combination(self.terms().iter().zip(parameters.strengths.iter().copied()))
    }

    /// The sum of some statistics, each times its factor.
    fn combination<'a>(
        &self,
        terms: impl IntoIterator<Item = (&'a Self::Statistic, f64)>,
    ) -> Self::Statistic {
        let mut sum = self.zero();
        for (term, factor) in terms.into_iter().filter(|(_, factor)| *factor != 0.0) {
            self.add(&mut sum, factor, term);
        }
        sum
    }

    /// The sum of the statistics of some frames, times `weight`.
    fn of_frames(&self, weight: f64, frames: View) -> Self::Statistic {
        let mut sum = self.zero();
        self.add_frames(&mut sum, weight, frames);
        sum
    }
}

/// What evens out a product that was there with this share of its usual weight. One so rare is mostly noise.
pub(crate) fn evening_factor(share: f64) -> f64 {
    if share > 0.2 { share.recip() } else { 1.0 }
}

/// How much of the data to use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Detail {
    Full,
    /// Enough to compare two conventions for the same data.
    Sketch,
}

/// With `W Σ Wᴴ = I`: the inner products among `W (∂Σ/∂p) Wᴴ` for each parameter `p`, and then the
/// residuals `W S Wᴴ − I` of each statistic.
///
/// The first block is Fisher's matrix, and its products with a residual are minus the gradient.
pub(crate) struct Evaluation {
    pub values: Vec<f64>,
    pub products: Matrix,
}

impl Evaluation {
    pub fn zeros(parameters: usize, statistics: usize) -> Self {
        let size = parameters + statistics;
        Self { values: vec![0.0; statistics], products: Matrix::zeros(size, size) }
    }

    /// The total of `parts` of which only the lower triangles are filled.
    pub fn sum(parts: &[Self]) -> Result<Self> {
        let mut total = Self::zeros(parts[0].parameters(), parts[0].values.len());
        for part in parts {
            dense::add_scaled(&mut total.values, 1.0, &part.values);
            dense::add_matrix(total.products.as_mut(), 1.0, part.products.as_ref());
        }
        dense::mirror_lower(&mut total.products);
        total.values.iter().all(|value| value.is_finite()).then_some(total).ok_or(Failure::Singular)
    }

    /// The evaluation restricted to these `parameters`.
    pub fn picked(&self, parameters: &[usize]) -> Self {
        let kept = Vec::from_iter(parameters.iter().copied().chain(self.parameters()..self.products.nrows()));
        let products = Matrix::from_fn(kept.len(), kept.len(), |a, b| self.products[(kept[a], kept[b])]);
        Self { values: self.values.clone(), products }
    }

    fn parameters(&self) -> usize {
        self.products.nrows() - self.values.len()
    }

    pub fn fisher(&self) -> View<'_> {
        self.products.submatrix(0, 0, self.parameters(), self.parameters())
    }

    pub fn gradient(&self, statistic: usize) -> Vec<f64> {
        let row = self.parameters() + statistic;
        (0..self.parameters()).map(|parameter| -self.products[(row, parameter)]).collect()
    }

    /// A root of the gradient's jackknife covariance, with a column for each of the statistics 1 to `blocks`.
    pub fn gradient_scatter(&self, blocks: usize) -> Matrix {
        let gradients = self.products.submatrix(self.parameters() + 1, 0, blocks, self.parameters());
        let count = blocks as f64;
        Matrix::from_fn(self.parameters(), blocks, |parameter, block| {
            let mean = gradients.col(parameter).sum() / count;
            (mean - gradients[(block, parameter)]) * ((count - 1.0) / count).sqrt()
        })
    }

    /// The inner product of two statistics' residuals.
    pub fn residuals(&self, first: usize, second: usize) -> f64 {
        self.products[(self.parameters() + first, self.parameters() + second)]
    }
}
