//! The minimum-variance estimate of science wavefronts, `R = C_sy (C_yy + N)⁻¹`.

use altomo_geometry::Probe;
use altomo_numerics::{Context, Failure, Matrix, View, ViewMut, dense};
use altomo_turbulence::Layer;

use crate::covariance::Covariance;
use crate::inverse::Inverse;
use crate::probes::count;
use crate::{Form, Layering, System};

/// Rows of the matrix worked on together: enough for fast products, few enough to bound the memory.
const ROWS_AT_ONCE: usize = 2000;
/// The same where each row is an iterative solve.
const ROWS_ITERATED: usize = 32;
/// Measurements below which single precision saves no time worth having.
const MIN_SINGLE: usize = 1500;
/// The squared residual, relative to `yᵀz`, at which a row is done. It leaves a few parts in a thousand.
const ROW_TOLERANCE: f64 = 1e-4;

/// The reconstructor of a model: a [`System`] with the atmosphere and the noise to assume.
pub struct Reconstructor<'a> {
    model: &'a System,
    layers: Vec<Layer>,
    covariance: Covariance,
    inverse: Inverse,
}

impl<'a> Reconstructor<'a> {
    /// Factorises the measurements' covariance, or says at once that it will not fit.
    pub fn new(model: &'a System, context: Context) -> Result<Self, Failure> {
        Self::for_rows(model, Form::Dense, 0, false, context)
    }

    /// For so many `rows` of matrices, in a form that [`Planner::building`](crate::Planner::building) can choose.
    ///
    /// If they will be stored in single precision, so is a factor, wherever a test shows that safe.
    pub fn for_rows(
        model: &'a System,
        form: Form,
        rows: usize,
        is_single: bool,
        context: Context,
    ) -> Result<Self, Failure> {
        let size = model.measurements();
        if form == Form::Dense {
            context.reserve(&format!("the covariance of {size} measurements"), Self::max_values(model))?;
        } else {
            let values = Inverse::max_values(model, form) + Self::values_of_batch(model);
            context.reserve(&format!("the matrix for {size} measurements"), values)?;
        }
        let inverse = Inverse::new(model, form, rows, is_single && size >= MIN_SINGLE, context)?;
        let covariance = Covariance::new(model, Layering::Continuous);
        Ok(Self { model, layers: model.occupied_layers(), covariance, inverse })
    }

    /// The most values that a model's reconstructor takes, with one of its [`batches`](Self::batches).
    pub fn max_values(model: &System) -> f64 {
        Inverse::max_values(model, Form::Dense)
            .max((model.measurements() as f64).powi(2) + Self::values_of_batch(model))
    }

    fn values_of_batch(model: &System) -> f64 {
        let batch = &model.targets[Self::batches(model).next().unwrap_or_default()];
        let tables = Covariance::new(model, Layering::Continuous).values_to_fill(&model.guides, batch);
        model.measurements() as f64 * count(batch) as f64 + tables
    }

    /// Whether each row is a solve of its own, which a guess can shorten.
    pub fn is_iterative(&self) -> bool {
        self.inverse.is_iterative()
    }

    /// Rows that are worth [solving](Self::solve) together.
    pub fn rows_at_once(&self) -> usize {
        if self.is_iterative() { ROWS_ITERATED } else { ROWS_AT_ONCE }
    }

    /// The model's directions, in runs whose rows are worth computing together.
    pub fn batches(model: &System) -> impl Iterator<Item = std::ops::Range<usize>> + use<> {
        let count = model.targets.len();
        let step = (ROWS_AT_ONCE / model.science_points()).max(1);
        (0..count).step_by(step).map(move |first| first..count.min(first + step))
    }

    /// The transpose of `R` for these probes: one column for each of their values.
    pub fn transposed(&self, targets: &[Probe], context: Context) -> Result<Matrix, Failure> {
        self.solved(self.cross(targets, context)?, context)
    }

    /// `C_ys`, the covariance of the measurements with these probes' values.
    pub fn cross(&self, targets: &[Probe], context: Context) -> Result<Matrix, Failure> {
        self.covariance.between(&self.model.guides, targets, &self.layers, context)
    }

    /// One guide's rows of that.
    pub(crate) fn cross_of_guide(
        &self,
        guide: usize,
        targets: &[Probe],
        context: Context,
    ) -> Result<Matrix, Failure> {
        self.covariance.between(&self.model.guides[guide..=guide], targets, &self.layers, context)
    }

    /// `(C_yy + N)⁻¹ columns`, without the blind modes.
    pub fn solved(&self, mut columns: Matrix, context: Context) -> Result<Matrix, Failure> {
        self.solve(columns.as_mut(), None, context)?;
        Ok(columns)
    }

    /// The same in place. An iterative solve starts from any `guess`, such as the rows of a like model.
    pub fn solve(&self, mut columns: ViewMut, guess: Option<View>, context: Context) -> Result<(), Failure> {
        let noise = self.model.noise_operator();
        noise.whiten_columns(columns.as_mut());
        let mut start = guess.filter(|_| self.is_iterative()).map(|guess| {
            let mut start = guess.to_owned();
            dense::columns_mut(start.as_mut()).into_iter().for_each(|own| noise.colour(own));
            start
        });
        self.inverse.solve(
            columns.as_mut(),
            start.as_mut().map(Matrix::as_mut),
            ROW_TOLERANCE,
            context.quiet(),
        )?;
        noise.whiten_columns_adjoint(columns);
        Ok(())
    }
}
