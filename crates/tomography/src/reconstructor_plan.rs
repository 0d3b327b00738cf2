//! A reconstructor that is prepared once and applied to many frames, with or without a matrix.

use std::sync::Arc;

use altomo_numerics::dense::stepwise;
use altomo_numerics::{Claim, Context, Failure, Matrix, View, ViewMut};

use crate::covariance::Covariance;
use crate::inverse::Inverse;
use crate::kernels::{Side, ThroughGrids, numbered};
use crate::probes::count;
use crate::{Form, Layering, Planner, System};

/// The squared residual, relative to `yᵀz`, at which an iterative solve stops.
pub(crate) const SOLVE_TOLERANCE: f64 = 1e-4;
/// The solves that a plan is prepared for.
const USUAL_SOLVES: usize = 32;

/// The map from measurements to every science direction's wavefront.
///
/// It owns its model, and threads may share it, each with a [`Scratch`] of its own.
pub struct ReconstructorPlan {
    model: Arc<System>,
    inverse: Arc<Inverse>,
    cross: Cross,
}

/// `C_ys`.
enum Cross {
    Dense(Matrix, #[expect(dead_code, reason = "it is held, not read")] Claim),
    Grids(Grids),
}

self_cell::self_cell!(
    struct Grids {
        owner: Arc<System>,
        #[covariant]
        dependent: ThroughGrids,
    }
);

/// A caller's space for applying a [`ReconstructorPlan`]. By default every solve starts from zero.
#[derive(Clone, Debug)]
pub struct Scratch {
    data: Matrix,
    solution: Matrix,
    is_warm: bool,
}

impl Default for Scratch {
    fn default() -> Self {
        Self { data: Matrix::new(), solution: Matrix::new(), is_warm: false }
    }
}

impl Scratch {
    /// For frames that follow each other in time: each matrix-free solve starts from the last frame of
    /// the call before. Within the solver's tolerance, the answer then depends on what came before.
    pub fn warm() -> Self {
        Self { is_warm: true, ..Self::default() }
    }

    /// Sets the first guess for the data.
    fn start(&mut self) {
        let Self { data, solution, is_warm } = self;
        let last = solution.col_iter().next_back().filter(|last| *is_warm && last.nrows() == data.nrows());
        let last = last.filter(|last| last.is_all_finite()).map(|last| last.to_owned());
        solution.resize_with(data.nrows(), data.ncols(), |_, _| 0.0);
        for (mut guess, frame) in solution.col_iter_mut().zip(data.col_iter()) {
            // The tolerance is relative to the frame, so only zero itself will do for a frame of zeros.
            match last.as_ref().filter(|_| frame.norm_max() > 0.0) {
                Some(last) => guess.copy_from(last),
                None => guess.fill(0.0),
            }
        }
    }
}

impl ReconstructorPlan {
    /// Prepares a model's reconstructor in a form, which [`Planner::reconstructing`] can choose.
    pub fn new(model: System, form: Form, context: Context) -> Result<Self, Failure> {
        let cross = match form {
            Form::Dense => form,
            Form::MatrixFree => {
                Planner::new(&model, context.beside(Inverse::max_values(&model, form))).estimating()
            }
        };
        let inverse = Arc::new(Inverse::new(&model, form, USUAL_SOLVES, false, context)?);
        Self::with_inverse(model, inverse, cross, context)
    }

    /// The same with the model's inverse, and a form for the covariance with the science points.
    pub(crate) fn with_inverse(
        model: System,
        inverse: Arc<Inverse>,
        form: Form,
        context: Context,
    ) -> Result<Self, Failure> {
        let model = Arc::new(model);
        let cross = match form {
            Form::Dense => dense_cross(&model, context)?,
            Form::MatrixFree => Cross::Grids(Grids::try_new(model.clone(), |model| {
                ThroughGrids::new(model, &model.targets, &model.occupied().0, Layering::Continuous, context)
            })?),
        };
        Ok(Self { model, inverse, cross })
    }

    /// The telescope, under the atmosphere and with the noise that are assumed.
    pub fn model(&self) -> &System {
        &self.model
    }

    /// Overwrites `out` with every direction's wavefront, one after another, for each column of `frames`.
    pub fn apply(
        &self,
        mut out: ViewMut,
        frames: View,
        scratch: &mut Scratch,
        context: Context,
    ) -> Result<(), Failure> {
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
        match &self.cross {
            Cross::Dense(cross, _) => {
                self.model.noise_operator().whiten_columns_adjoint(scratch.data.as_mut());
                out.fill(0.0);
                stepwise::add_product(out, cross.transpose(), scratch.data.as_ref(), 1.0, context)
            }
            Cross::Grids(grids) => {
                let layers = numbered(&self.model.occupied().1);
                let solved = scratch.data.as_ref();
                grids.borrow_dependent().multiply(out, &layers, Side::Guides, solved, Side::Targets, context)
            }
        }
    }

    /// [`apply`](Self::apply), into a new matrix.
    pub fn wavefronts(
        &self,
        frames: View,
        scratch: &mut Scratch,
        context: Context,
    ) -> Result<Matrix, Failure> {
        let points = count(&self.model.targets);
        context.reserve("the wavefronts", (points + 5 * frames.nrows()) as f64 * frames.ncols() as f64)?;
        let mut wavefronts = Matrix::zeros(points, frames.ncols());
        self.apply(wavefronts.as_mut(), frames, scratch, context)?;
        Ok(wavefronts)
    }
}

fn dense_cross(model: &System, context: Context) -> Result<Cross, Failure> {
    let covariance = Covariance::new(model, Layering::Continuous);
    let values = model.measurements() as f64 * count(&model.targets) as f64;
    let claim = context.claim("the covariance with the science points", values)?;
    let layers = model.occupied_layers();
    Ok(Cross::Dense(covariance.between(&model.guides, &model.targets, &layers, context.prepaid())?, claim))
}
