//! A model's exact error, and its gradient for about one more solve.

use std::ops::Range;

use altomo_numerics::dense::{self, inner};
use altomo_numerics::{Context, Failure, Matrix};
use altomo_tomography::covariance::{Covariance, Traces};
use altomo_tomography::{Layering, Reconstructor, System, ranges};
use altomo_turbulence::Layer;

use crate::assuming;
use crate::descent::{Objective, Slope};

/// Half the distance, in metres, over which a layer's covariance is differenced in height.
const NUDGE: f64 = 0.25;

pub(crate) struct ExactError<'a> {
    truth: &'a System,
    covariance: Covariance,
    /// The true `C_yy + N`.
    data: Matrix,
    /// The true `C_ys` of each run of directions.
    crosses: Vec<(Range<usize>, Matrix)>,
    uncorrected: f64,
}

impl<'a> ExactError<'a> {
    pub fn new(truth: &'a System) -> Self {
        let (covariance, layers) = (Covariance::new(truth, Layering::Continuous), truth.occupied_layers());
        let mut data = covariance.among(&truth.guides, &vec![1.0; truth.guides.len()], &layers);
        for (range, noise) in ranges(&truth.guides).into_iter().zip(&truth.noise) {
            range.for_each(|index| data[(index, index)] += noise * noise);
        }
        let cross = |batch: Range<usize>| {
            (batch.clone(), covariance.between(&truth.guides, &truth.targets[batch], &layers))
        };
        let crosses = Reconstructor::batches(truth).map(cross).collect();
        Self { uncorrected: covariance.mean_variance(&truth.targets[0]), truth, covariance, data, crosses }
    }

    /// The variance that a model leaves.
    pub fn variance(&self, model: &System) -> Result<f64, Failure> {
        let reconstructor = Reconstructor::new(model, Context::default())?;
        Ok(self.uncorrected
            + self.crosses.iter().map(|cross| self.errors(&reconstructor, cross).0).sum::<f64>())
    }

    /// For a run of directions: its part in the variance, `Rᵀ`, and half that part's derivative by `Rᵀ`.
    fn errors(
        &self,
        reconstructor: &Reconstructor,
        (batch, cross): &(Range<usize>, Matrix),
    ) -> (f64, Matrix, Matrix) {
        let (points, transposed) =
            (self.truth.science_points(), reconstructor.transposed(&self.truth.targets[batch.clone()]));
        let mut excess = dense::product(self.data.as_ref(), transposed.as_ref());
        dense::add_matrix(excess.as_mut(), -1.0, cross.as_ref());
        let mut variance = 0.0;
        for (place, weight) in
            self.truth.weights[batch.clone()].iter().map(|weight| weight / points as f64).enumerate()
        {
            let own = transposed.subcols(place * points, points);
            variance += weight
                * (inner(own, excess.subcols(place * points, points))
                    - inner(own, cross.subcols(place * points, points)));
            dense::scale(excess.subcols_mut(place * points, points), weight);
        }
        (variance, transposed, excess)
    }
}

impl Objective for ExactError<'_> {
    /// With `Qᵀ = Σ⁻¹ · excess`, a change in the model changes the variance by `2⟨Qᵀ, δC_ys⟩ − 2⟨RᵀQ, δC_yy⟩`.
    fn slope(&self, layers: &[Layer]) -> Result<Slope, Failure> {
        let (truth, model) = (self.truth, assuming(self.truth, layers)?);
        let reconstructor = Reconstructor::new(&model, Context::default())?;
        let heights: Vec<f64> =
            layers.iter().flat_map(|layer| [layer.height - NUDGE, layer.height + NUDGE]).collect();
        let (mut variance, mut pulls) = (self.uncorrected, vec![0.0; heights.len()]);
        let mut add =
            |factor: f64, traces: Traces| dense::add_scaled(&mut pulls, factor, &traces.at(&heights));
        let mut outer = Matrix::zeros(self.data.nrows(), self.data.nrows());
        for cross in &self.crosses {
            let (part, transposed, excess) = self.errors(&reconstructor, cross);
            let adjoint = reconstructor.solved(excess);
            variance += part;
            add(
                2.0,
                self.covariance.traces(&truth.guides, &truth.targets[cross.0.clone()], adjoint.as_ref()),
            );
            dense::add_product(outer.as_mut(), transposed.as_ref(), adjoint.transpose(), 1.0);
        }
        let symmetric = Matrix::from_fn(outer.nrows(), outer.nrows(), |a, b| outer[(a, b)] + outer[(b, a)]);
        add(-1.0, self.covariance.symmetric_traces(&truth.guides, symmetric.as_ref()));
        Ok(Slope {
            variance,
            by_height: pulls
                .chunks(2)
                .zip(layers)
                .map(|(pull, layer)| layer.fraction * (pull[1] - pull[0]) / (2.0 * NUDGE))
                .collect(),
            by_strength: pulls.chunks(2).map(|pull| (pull[0] + pull[1]) / 2.0).collect(),
        })
    }
}
