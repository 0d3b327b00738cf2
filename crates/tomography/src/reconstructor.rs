//! The minimum-variance estimate of science wavefronts, `R = C_sy (C_yy + N)⁻¹`.

use altomo_geometry::Probe;
use altomo_numerics::dense::Cholesky;
use altomo_numerics::{Claim, Context, Failure, Matrix, ViewMut};
use altomo_turbulence::Layer;

use crate::covariance::Covariance;
use crate::probes::count;
use crate::{Layering, System, uncancelled};

/// Rows of the matrix worked on together: enough for fast products, few enough to bound the memory.
const ROWS_AT_ONCE: usize = 2000;

/// The reconstructor of a model: a [`System`] with the atmosphere and the noise to assume.
pub struct Reconstructor<'a> {
    model: &'a System,
    layers: Vec<Layer>,
    covariance: Covariance,
    factor: Cholesky,
    _claim: Claim,
}

impl<'a> Reconstructor<'a> {
    /// Factorises the measurements' covariance, or says at once that it will not fit.
    pub fn new(model: &'a System, context: Context) -> Result<Self, Failure> {
        let size = model.measurements();
        let what = format!("the covariance of {size} measurements");
        context.reserve(&what, Self::most_values(model))?;
        let _claim = context.claim(&what, (size as f64).powi(2))?;
        let layers = model.occupied_layers();
        let covariance = Covariance::new(model, Layering::Continuous);
        context.report("factorising the covariance", 0, 0)?;
        let factor = Cholesky::try_of_lower(size, context, |mut matrix| {
            covariance.fill_whitened(matrix.as_mut(), model.noise_operator(), &layers, context)?;
            (0..size).for_each(|index| matrix[(index, index)] += 1.0);
            Ok(())
        })?;
        Ok(Self { model, layers, covariance, factor, _claim })
    }

    /// The most values that a model's reconstructor takes, with one of its [`batches`](Self::batches).
    pub fn most_values(model: &System) -> f64 {
        let covariance = Covariance::new(model, Layering::Continuous);
        let size = model.measurements() as f64;
        let batch = &model.targets[Self::batches(model).next().unwrap_or_default()];
        let of_batch = size * count(batch) as f64 + covariance.values_to_fill(&model.guides, batch);
        size * size + of_batch.max(covariance.values_to_fill(&model.guides, &model.guides))
    }

    /// The model's directions, in runs whose rows are worth computing together.
    pub fn batches(model: &System) -> impl Iterator<Item = std::ops::Range<usize>> + use<> {
        let count = model.targets.len();
        let step = (ROWS_AT_ONCE / model.science_points()).max(1);
        (0..count).step_by(step).map(move |first| first..count.min(first + step))
    }

    /// The transpose of `R` for these probes: one column for each of their values.
    pub fn transposed(&self, targets: &[Probe]) -> Matrix {
        self.solved(self.cross(targets))
    }

    /// `C_ys`, the covariance of the measurements with these probes' values.
    pub fn cross(&self, targets: &[Probe]) -> Matrix {
        uncancelled(self.try_cross(targets, Context::default()))
    }

    /// [`cross`](Self::cross), which `context` can refuse or cancel.
    pub fn try_cross(&self, targets: &[Probe], context: Context) -> Result<Matrix, Failure> {
        self.covariance.try_between(&self.model.guides, targets, &self.layers, context)
    }

    /// `(C_yy + N)⁻¹ columns`, without the blind modes.
    pub fn solved(&self, columns: Matrix) -> Matrix {
        uncancelled(self.try_solved(columns, Context::default()))
    }

    /// [`solved`](Self::solved), which `context` can cancel.
    pub fn try_solved(&self, mut columns: Matrix, context: Context) -> Result<Matrix, Failure> {
        let noise = self.model.noise_operator();
        noise.whiten_columns(columns.as_mut());
        self.solve_whitened(columns.as_mut(), context)?;
        noise.whiten_columns_adjoint(columns.as_mut());
        Ok(columns)
    }

    /// Replaces `columns` by `(I + W C_yy Wᵀ)⁻¹ columns`.
    pub(crate) fn solve_whitened(&self, columns: ViewMut, context: Context) -> Result<(), Failure> {
        self.factor.try_solve(columns, context)
    }
}
