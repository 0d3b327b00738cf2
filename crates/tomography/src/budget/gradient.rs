//! The exact error of many models under one true atmosphere, and its gradient by their profiles.

use altomo_geometry::Probe;
use altomo_numerics::dense::{self, inner, stepwise};
use altomo_numerics::{Context, Matrix, Result, View};

use super::exact::TrueCovariances;
use crate::{Form, Reconstructor, System};

/// The exact tomographic error of any model's reconstructor under one true atmosphere, with no mirrors.
pub struct ExactError<'a> {
    truth: &'a System,
    stored: TrueCovariances,
}

impl<'a> ExactError<'a> {
    /// Stores the true covariances, so that each model then costs only its own reconstructor.
    pub fn new(truth: &'a System, context: Context) -> Result<Self> {
        Ok(Self { truth, stored: TrueCovariances::new(truth, None, context.quiet())? })
    }

    /// The telescope under the true atmosphere.
    pub fn truth(&self) -> &'a System {
        self.truth
    }

    /// The field's mean residual variance, in m², that a model leaves.
    pub fn variance(&self, model: &System, context: Context) -> Result<f64> {
        let reconstructor = Reconstructor::new(model, context.quiet())?;
        self.over_field(&reconstructor, context, |_, _, _| Ok(()))
    }

    /// [`variance`](Self::variance) to about 1e-5 of itself, and sooner, in single precision where that is safe.
    pub fn rough_variance(&self, model: &System, context: Context) -> Result<f64> {
        self.over_field(&rough(model, context)?, context, |_, _, _| Ok(()))
    }

    /// The [`rough_variance`](Self::rough_variance), and its derivative by the model's strength at each of some
    /// heights, in multiples of the true total.
    ///
    /// With `Qᵀ = Σ⁻¹ ((C_yy + N) Rᵀ − C_ys)`, a change in the model adds `2⟨Qᵀ, δC_ys⟩ − 2⟨RᵀQ, δC_yy⟩`.
    pub fn gradient(&self, model: &System, heights: &[f64], context: Context) -> Result<(f64, Vec<f64>)> {
        let reconstructor = &rough(model, context)?;
        let mut gradient = vec![0.0; heights.len()];
        let System { guides, .. } = self.truth;
        let covariance = &self.stored.covariance;
        let mut outer = Matrix::zeros(self.truth.measurements(), self.truth.measurements());
        let variance = self.over_field(reconstructor, context, |targets, rows, excess| {
            let adjoint = reconstructor.solved(excess, context)?;
            let gained = covariance.traces(guides, targets, adjoint.as_ref(), heights, context)?;
            dense::add_scaled(&mut gradient, 2.0, &gained);
            stepwise::add_lower_product(outer.as_mut(), rows, adjoint.transpose(), 1.0, context)?;
            stepwise::add_lower_product(outer.as_mut(), adjoint.as_ref(), rows.transpose(), 1.0, context)
        })?;
        dense::mirror_lower(&mut outer);
        let passed = covariance.symmetric_traces(guides, outer.as_ref(), heights, context)?;
        dense::add_scaled(&mut gradient, -1.0, &passed);
        Ok((variance, gradient))
    }

    /// The field's mean variance. Each batch of directions is visited with its `Rᵀ` and half the variance's
    /// derivative by that.
    fn over_field(
        &self,
        reconstructor: &Reconstructor,
        context: Context,
        mut visit: impl FnMut(&[Probe], View, Matrix) -> Result<()>,
    ) -> Result<f64> {
        let TrueCovariances { uncorrected, measured, crosses, .. } = &self.stored;
        let points = self.truth.science_points();
        let mut variance = 0.0;
        for batch in Reconstructor::batches(self.truth) {
            let targets = &self.truth.targets[batch.clone()];
            let rows = reconstructor.transposed(targets, context)?;
            let mut excess = stepwise::product(measured.as_ref(), rows.as_ref(), context)?;
            for (index, direction) in batch.enumerate() {
                let weight = self.truth.weights[direction];
                let cross = crosses[direction].as_ref();
                let own = rows.subcols(index * points, points);
                let mut excess = excess.subcols_mut(index * points, points);
                let added = inner(own, excess.as_ref()) - 2.0 * inner(own, cross);
                variance += weight * (uncorrected + added / points as f64);
                dense::add_matrix(excess.as_mut(), -1.0, cross);
                dense::scale(excess, weight / points as f64);
            }
            visit(targets, rows.as_ref(), excess)?;
        }
        Ok(variance)
    }
}

fn rough<'a>(model: &'a System, context: Context) -> Result<Reconstructor<'a>> {
    Reconstructor::for_rows(model, Form::Dense, 0, true, context.quiet())
}
