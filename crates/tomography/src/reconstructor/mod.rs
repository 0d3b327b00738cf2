//! The minimum-variance (MMSE) estimate of science wavefronts, `R = C_sy (C_yy + N)⁻¹`.

mod inverse;
mod iterative;
mod scratch;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use altomo_geometry::Probe;
use altomo_numerics::dense::stepwise;
use altomo_numerics::{Claim, Context, Matrix, Result, View, ViewMut};

use self::inverse::Inverse;
pub use self::inverse::Inverses;
pub(crate) use self::iterative::iterative_values;
pub use self::scratch::Scratch;
use crate::covariance::Covariance;
use crate::kernels::{LayerGrids, Side, numbered};
use crate::planner::CrossUse;
use crate::probes::count;
use crate::{Form, Layering, Planner, System, memory};

/// Rows solved for together by conjugate gradients.
const ROWS_ITERATED: usize = 32;
/// The solves that a reconstructor of frames is prepared for.
const USUAL_SOLVES: usize = 32;
/// Measurements below which single precision saves no time worth having.
const MIN_SINGLE: usize = 1500;
/// The squared residual, relative to `yᵀz`, at which conjugate gradients stop. It leaves a few parts in a thousand.
pub(crate) const SOLVE_TOLERANCE: f64 = 1e-4;

/// The minimum-variance reconstructor of a model: a [`System`] with the atmosphere and the noise to assume.
///
/// It gives [rows of its matrix](Self::transposed), or is [applied](Self::apply) to frames without that
/// matrix. Threads may share it, each with a [`Scratch`] of its own.
pub struct Reconstructor<'a> {
    model: Cow<'a, System>,
    covariance: Covariance,
    inverse: Arc<Inverse>,
    /// Kept if the reconstructor was prepared for frames.
    science: Option<CrossCovariance>,
}

/// `C_ys` for all science directions.
enum CrossCovariance {
    Dense(Matrix, #[expect(dead_code, reason = "it is held, not read")] Claim),
    Grids(OwnedGrids),
}

self_cell::self_cell!(
    struct OwnedGrids {
        owner: System,
        #[covariant]
        dependent: LayerGrids,
    }
);

impl<'a> Reconstructor<'a> {
    /// Factorises `C_yy + N`, or fails at once if that will not fit in memory.
    pub fn new(model: &'a System, context: Context) -> Result<Self> {
        Self::for_rows(model, Form::Dense, 0, false, context)
    }

    /// Prepares for about so many `rows` of matrices, in a form that [`Planner::building`] can choose.
    ///
    /// With `is_single`, the Cholesky factor is in single precision wherever a test shows that to be safe.
    pub fn for_rows(
        model: &'a System,
        form: Form,
        rows: usize,
        is_single: bool,
        context: Context,
    ) -> Result<Self> {
        let size = model.measurements();
        let (what, values) = match form {
            Form::Dense => ("covariance of", memory::for_reconstructor(model)),
            Form::MatrixFree => ("matrix for", iterative_values(model) + memory::for_batch(model)),
        };
        context.reserve(&format!("the {what} {size} measurements"), values)?;
        let inverse = Inverse::new(model, form, rows, is_single && size >= MIN_SINGLE, context)?;
        Ok(Self::with_inverse(Cow::Borrowed(model), Arc::new(inverse)))
    }

    /// Prepares to be [applied](Self::apply) to many frames, in a form that [`Planner::reconstructing`] can choose.
    pub fn for_frames(model: System, form: Form, context: Context) -> Result<Self> {
        let cross = match form {
            Form::Dense => form,
            Form::MatrixFree => Planner::new(&model, context.beside(iterative_values(&model)))
                .cross_covariance(&model.targets, CrossUse::Frames),
        };
        let inverse = Arc::new(Inverse::new(&model, form, USUAL_SOLVES, false, context)?);
        Self::with_inverse(Cow::Owned(model), inverse).keeping_science(cross, context)
    }

    /// Takes the model's inverse from `inverses`, or else computes it in the given `form` and leaves it there.
    pub(crate) fn shared(
        model: System,
        inverses: &Inverses,
        form: impl FnOnce(Planner, usize) -> Form,
        context: Context,
    ) -> Result<Self> {
        let inverse = inverses.of(&model, form, context)?;
        Ok(Self::with_inverse(Cow::Owned(model), inverse))
    }

    fn with_inverse(model: Cow<'a, System>, inverse: Arc<Inverse>) -> Self {
        Self { covariance: Covariance::new(&model, Layering::Continuous), model, inverse, science: None }
    }

    /// Computes `C_ys` once, for all later calls of [`apply`](Self::apply).
    pub(crate) fn keeping_science(self, form: Form, context: Context) -> Result<Self> {
        Ok(Self { science: Some(self.science(form, context)?), ..self })
    }

    fn science(&self, form: Form, context: Context) -> Result<CrossCovariance> {
        let model = self.model();
        if form == Form::Dense {
            let values = model.measurements() as f64 * count(&model.targets) as f64;
            let claim = context.claim("the covariance with the science points", values)?;
            return Ok(CrossCovariance::Dense(self.cross(&model.targets, context.prepaid())?, claim));
        }
        Ok(CrossCovariance::Grids(OwnedGrids::try_new(model.clone(), |model| {
            LayerGrids::new(model, &model.targets, &model.occupied().0, Layering::Continuous, context)
        })?))
    }

    /// The telescope, under the atmosphere and with the noise that are assumed.
    pub fn model(&self) -> &System {
        &self.model
    }

    /// Whether each row is a conjugate-gradient solve of its own, which a first guess can shorten.
    pub fn is_iterative(&self) -> bool {
        self.inverse.is_iterative()
    }

    /// The number of rows that are worth [solving](Self::solve) together.
    pub fn rows_at_once(&self) -> usize {
        if self.is_iterative() { ROWS_ITERATED } else { memory::ROWS_AT_ONCE }
    }

    /// The model's science directions, in runs whose rows are worth computing together.
    pub fn batches(model: &System) -> impl Iterator<Item = Range<usize>> + use<> {
        memory::batches(model)
    }

    /// `Rᵀ` for these probes: one column for each of their values.
    pub fn transposed(&self, targets: &[Probe], context: Context) -> Result<Matrix> {
        self.solved(self.cross(targets, context)?, context)
    }

    /// `C_ys`, the covariance of the measurements with these probes' values.
    pub fn cross(&self, targets: &[Probe], context: Context) -> Result<Matrix> {
        self.covariance.between(&self.model.guides, targets, &self.model.occupied_layers(), context)
    }

    /// `(C_yy + N)⁻¹ columns`, without the blind modes.
    pub fn solved(&self, mut columns: Matrix, context: Context) -> Result<Matrix> {
        self.solve(columns.as_mut(), None, context)?;
        Ok(columns)
    }

    /// Replaces `columns` by `(C_yy + N)⁻¹ columns`.
    ///
    /// Conjugate gradients start from any `guess`, such as the rows of a similar model.
    pub fn solve(&self, mut columns: ViewMut, guess: Option<View>, context: Context) -> Result<()> {
        self.model.whiten(columns.as_mut());
        let mut start = guess.filter(|_| self.is_iterative()).map(|guess| guess.to_owned());
        start.iter_mut().for_each(|start| self.model.noise_operator().colour_columns(start.as_mut()));
        self.solve_whitened(columns, start.as_mut().map(Matrix::as_mut), SOLVE_TOLERANCE, context)
    }

    /// Replaces whitened `columns` by `Wᵀ Σ⁻¹ columns`, which are weights on the measurements.
    pub(crate) fn solve_whitened(
        &self,
        mut columns: ViewMut,
        guess: Option<ViewMut>,
        tolerance: f64,
        context: Context,
    ) -> Result<()> {
        self.inverse.solve(columns.as_mut(), guess, tolerance, context.quiet())?;
        self.model.noise_operator().whiten_columns_adjoint(columns);
        Ok(())
    }

    /// Overwrites `out` with every direction's wavefront, one after another, for each column of `frames`.
    ///
    /// Each call computes `C_ys` again, unless the reconstructor was prepared [for frames](Self::for_frames).
    pub fn apply(
        &self,
        mut out: ViewMut,
        frames: View,
        scratch: &mut Scratch,
        context: Context,
    ) -> Result<()> {
        let (size, columns) = frames.shape();
        assert_eq!(size, self.model.measurements(), "a frame holds every guide's values");
        assert_eq!(out.shape(), (count(&self.model.targets), columns), "a column holds every direction");
        scratch.data.resize_with(size, columns, |_, _| 0.0);
        scratch.data.copy_from(frames);
        self.model.whiten(scratch.data.as_mut());
        if self.inverse.is_iterative() {
            scratch.start();
        }
        let guess = Some(scratch.solution.as_mut());
        self.inverse.solve(scratch.data.as_mut(), guess, SOLVE_TOLERANCE, context)?;
        let science = match &self.science {
            Some(science) => science,
            None => &self.science(Form::Dense, context)?,
        };
        match science {
            CrossCovariance::Dense(cross, _) => {
                self.model.noise_operator().whiten_columns_adjoint(scratch.data.as_mut());
                out.fill(0.0);
                stepwise::add_product(out, cross.transpose(), scratch.data.as_ref(), 1.0, context)
            }
            CrossCovariance::Grids(grids) => {
                let layers = numbered(&self.model.occupied().1);
                let solved = scratch.data.as_ref();
                grids
                    .borrow_dependent()
                    .multiply(out, &layers, Side::Guides, solved, Side::Targets, || context.poll())
            }
        }
    }

    /// The wavefronts that [`apply`](Self::apply) gives, in a new matrix.
    pub fn wavefronts(&self, frames: View, scratch: &mut Scratch, context: Context) -> Result<Matrix> {
        let solving = context.beside(5.0 * frames.nrows() as f64 * frames.ncols() as f64);
        let mut out = solving.zeros("the wavefronts", count(&self.model.targets), frames.ncols())?;
        self.apply(out.as_mut(), frames, scratch, context)?;
        Ok(out)
    }
}
