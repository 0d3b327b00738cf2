//! The minimum-variance estimate of science wavefronts, `R = C_sy (C_yy + N)⁻¹`.

use std::sync::Arc;

use altomo_geometry::Probe;
use altomo_numerics::dense::{self, Cholesky, SingleCholesky};
use altomo_numerics::{Claim, Context, Failure, Matrix, View, ViewMut};
use altomo_turbulence::Layer;

use crate::covariance::Covariance;
use crate::inverse::IterativeInverse;
use crate::probes::count;
use crate::{Form, Layering, System, uncancelled};

/// Rows of the matrix worked on together: enough for fast products, few enough to bound the memory.
const ROWS_AT_ONCE: usize = 2000;
/// The same where each row is an iterative solve.
const ROWS_ITERATED: usize = 32;
/// The relative error in the estimate that single precision may add.
const SINGLE_TOLERANCE: f64 = 2e-5;
/// Measurements below which it saves no time worth having.
const LEAST_SINGLE: usize = 1500;
/// The squared residual, relative to `yᵀz`, at which a row is done. It leaves a few parts in a thousand.
const ROW_TOLERANCE: f64 = 1e-4;

/// The reconstructor of a model: a [`System`] with the atmosphere and the noise to assume.
pub struct Reconstructor<'a> {
    model: &'a System,
    layers: Vec<Layer>,
    covariance: Covariance,
    inverse: Inverse,
    _claim: Claim,
}

enum Inverse {
    Double(Cholesky),
    Single(SingleCholesky),
    Iterative(IterativeInverse),
}

impl<'a> Reconstructor<'a> {
    /// Factorises the measurements' covariance, or says at once that it will not fit.
    pub fn new(model: &'a System, context: Context) -> Result<Self, Failure> {
        Self::factorised(model, false, context)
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
        if form == Form::Dense {
            let has_room = context
                .reserve("", Self::most_values(model) + 0.5 * (model.measurements() as f64).powi(2))
                .is_ok();
            return Self::factorised(
                model,
                is_single && has_room && model.measurements() >= LEAST_SINGLE,
                context,
            );
        }
        let what = format!("the matrix for {} measurements", model.measurements());
        context.reserve(&what, IterativeInverse::most_values(model) + Self::values_of_batch(model))?;
        let inverse = Inverse::Iterative(IterativeInverse::new(&Arc::new(model.clone()), rows, context)?);
        let covariance = Covariance::new(model, Layering::Continuous);
        Ok(Self { model, layers: model.occupied_layers(), covariance, inverse, _claim: Claim::default() })
    }

    fn factorised(model: &'a System, tries_single: bool, context: Context) -> Result<Self, Failure> {
        let size = model.measurements();
        let what = format!("the covariance of {size} measurements");
        context.reserve(&what, Self::most_values(model))?;
        let _claim = context.claim(&what, (size as f64).powi(2))?;
        let layers = model.occupied_layers();
        let covariance = Covariance::new(model, Layering::Continuous);
        context.report("factorising the covariance", 0, 0)?;
        let fill = |mut matrix: ViewMut| {
            covariance.fill_whitened(matrix.as_mut(), model.noise_operator(), &layers, context)?;
            (0..size).for_each(|index| matrix[(index, index)] += 1.0);
            Ok(())
        };
        let single =
            tries_single.then(|| SingleCholesky::try_of_lower(size, SINGLE_TOLERANCE, context, fill));
        let inverse = match single.transpose()?.flatten() {
            Some(factor) => Inverse::Single(factor),
            None => Inverse::Double(Cholesky::try_of_lower(size, context, fill)?),
        };
        Ok(Self { model, layers, covariance, inverse, _claim })
    }

    /// The most values that a model's reconstructor takes, with one of its [`batches`](Self::batches).
    pub fn most_values(model: &System) -> f64 {
        let filling =
            Covariance::new(model, Layering::Continuous).values_to_fill(&model.guides, &model.guides);
        (model.measurements() as f64).powi(2) + Self::values_of_batch(model).max(filling)
    }

    fn values_of_batch(model: &System) -> f64 {
        let batch = &model.targets[Self::batches(model).next().unwrap_or_default()];
        let tables = Covariance::new(model, Layering::Continuous).values_to_fill(&model.guides, batch);
        model.measurements() as f64 * count(batch) as f64 + tables
    }

    /// Whether each row is a solve of its own, which a guess can shorten.
    pub fn is_iterative(&self) -> bool {
        matches!(self.inverse, Inverse::Iterative(_))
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
        self.solve(columns.as_mut(), None, context)?;
        Ok(columns)
    }

    /// The same in place. An iterative solve starts from any `guess`, such as the rows of a like model.
    pub fn solve(&self, mut columns: ViewMut, guess: Option<View>, context: Context) -> Result<(), Failure> {
        let noise = self.model.noise_operator();
        noise.whiten_columns(columns.as_mut());
        let start = guess.filter(|_| self.is_iterative()).map(|guess| {
            let mut start = guess.to_owned();
            dense::columns_mut(start.as_mut()).into_iter().for_each(|own| noise.unwhiten_adjoint(own));
            start
        });
        self.solve_whitened(columns.as_mut(), start, context)?;
        noise.whiten_columns_adjoint(columns);
        Ok(())
    }

    /// Replaces `columns` by `(I + W C_yy Wᵀ)⁻¹ columns`.
    pub(crate) fn solve_whitened(
        &self,
        mut columns: ViewMut,
        start: Option<Matrix>,
        context: Context,
    ) -> Result<(), Failure> {
        match &self.inverse {
            Inverse::Double(factor) => factor.try_solve(columns, context),
            Inverse::Single(factor) => factor.try_solve(columns, context),
            Inverse::Iterative(inverse) => {
                let mut answers = start.unwrap_or_else(|| Matrix::zeros(columns.nrows(), columns.ncols()));
                inverse.solve(answers.as_mut(), columns.as_ref(), ROW_TOLERANCE, context.quiet())?;
                columns.copy_from(answers);
                Ok(())
            }
        }
    }
}
