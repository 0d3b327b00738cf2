//! A model's exact error, and its gradient for about one more solve.

use std::ops::Range;

use altomo_numerics::dense::{self, inner, stepwise};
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
    /// The most values that an error and its gradient take.
    pub fn most_values(truth: &System) -> f64 {
        let guides = &truth.guides;
        let size = truth.measurements() as f64;
        let covariance = Covariance::new(truth, Layering::Continuous);
        let batch = &truth.targets[Reconstructor::batches(truth).next().unwrap_or_default()];
        let rows = truth.science_points() * (truth.targets.len() + 2 * batch.len());
        Reconstructor::most_values(truth)
            + size * (3.0 * size + rows as f64)
            + covariance.values_of_traces(guides, batch).max(covariance.values_of_traces(guides, guides))
    }

    pub fn new(truth: &'a System, context: Context) -> Result<Self, Failure> {
        let covariance = Covariance::new(truth, Layering::Continuous);
        let layers = truth.occupied_layers();
        let mut data =
            covariance.try_among(&truth.guides, &vec![1.0; truth.guides.len()], &layers, context)?;
        for (range, noise) in ranges(&truth.guides).into_iter().zip(&truth.noise) {
            range.for_each(|index| data[(index, index)] += noise * noise);
        }
        let cross = |batch: Range<usize>| {
            Ok((
                batch.clone(),
                covariance.try_between(&truth.guides, &truth.targets[batch], &layers, context)?,
            ))
        };
        let crosses = Reconstructor::batches(truth).map(cross).collect::<Result<_, Failure>>()?;
        Ok(Self {
            uncorrected: covariance.mean_variance(&truth.targets[0]),
            truth,
            covariance,
            data,
            crosses,
        })
    }

    /// The variance that a model leaves.
    pub fn variance(&self, model: &System, context: Context) -> Result<f64, Failure> {
        let reconstructor = Reconstructor::new(model, context.quiet())?;
        let parts = self.crosses.iter().map(|cross| Ok(self.errors(&reconstructor, cross, context)?.0));
        Ok(self.uncorrected + parts.sum::<Result<f64, Failure>>()?)
    }

    /// For a run of directions: its part in the variance, `Rᵀ`, and half that part's derivative by `Rᵀ`.
    fn errors(
        &self,
        reconstructor: &Reconstructor,
        (batch, cross): &(Range<usize>, Matrix),
        context: Context,
    ) -> Result<(f64, Matrix, Matrix), Failure> {
        let points = self.truth.science_points();
        let assumed = reconstructor.try_cross(&self.truth.targets[batch.clone()], context)?;
        let transposed = reconstructor.try_solved(assumed, context)?;
        let mut excess = stepwise::product(self.data.as_ref(), transposed.as_ref(), context)?;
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
        Ok((variance, transposed, excess))
    }
}

impl Objective for ExactError<'_> {
    /// With `Qᵀ = Σ⁻¹ · excess`, a change in the model changes the variance by `2⟨Qᵀ, δC_ys⟩ − 2⟨RᵀQ, δC_yy⟩`.
    fn slope(&self, layers: &[Layer], context: Context) -> Result<Slope, Failure> {
        let truth = self.truth;
        let model = assuming(self.truth, layers)?;
        let reconstructor = Reconstructor::new(&model, context.quiet())?;
        let heights: Vec<f64> =
            layers.iter().flat_map(|layer| [layer.height - NUDGE, layer.height + NUDGE]).collect();
        let mut variance = self.uncorrected;
        let mut pulls = vec![0.0; heights.len()];
        let mut add = |factor: f64, traces: Traces| {
            traces.try_at(&heights, context).map(|values| dense::add_scaled(&mut pulls, factor, &values))
        };
        let mut outer = Matrix::zeros(self.data.nrows(), self.data.nrows());
        for cross in &self.crosses {
            let (part, transposed, excess) = self.errors(&reconstructor, cross, context)?;
            let adjoint = reconstructor.try_solved(excess, context)?;
            variance += part;
            add(
                2.0,
                self.covariance.traces(&truth.guides, &truth.targets[cross.0.clone()], adjoint.as_ref()),
            )?;
            stepwise::add_product(outer.as_mut(), transposed.as_ref(), adjoint.transpose(), 1.0, context)?;
        }
        let symmetric = Matrix::from_fn(outer.nrows(), outer.nrows(), |a, b| outer[(a, b)] + outer[(b, a)]);
        add(-1.0, self.covariance.symmetric_traces(&truth.guides, symmetric.as_ref()))?;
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
