//! A reconstructor that is prepared once and applied to many frames, with or without a matrix.

use std::sync::Arc;

use altomo_numerics::dense::stepwise;
use altomo_numerics::{Claim, Context, Failure, Matrix, View, ViewMut};
use altomo_solvers::SystemSolver;

use crate::covariance::Covariance;
use crate::kernels::{Side, ThroughGrids, matrix_free_values, numbered};
use crate::model::OwnedModel;
use crate::probes::count;
use crate::{Form, Layering, Planner, Reconstructor, System};

/// The squared residual, relative to `yᵀz`, at which an iterative solve stops.
pub(crate) const SOLVE_TOLERANCE: f64 = 1e-3;

/// The map from measurements to every science direction's wavefront.
///
/// It owns its model, and threads may share it, each with a [`Scratch`] of its own.
pub struct ReconstructorPlan {
    model: Arc<System>,
    solver: Solver,
    /// `C_ys`, unless the wavefronts come through the solver's layer grids.
    cross: Option<(Matrix, Claim)>,
}

enum Solver {
    Dense(Factorised),
    MatrixFree(Iterative),
}

self_cell::self_cell!(
    struct Factorised {
        owner: Arc<System>,
        #[covariant]
        dependent: Reconstructor,
    }
);

self_cell::self_cell!(
    struct Iterative {
        owner: OwnedModel,
        #[covariant]
        dependent: Products,
    }
);

struct Products<'a> {
    system: Box<dyn SystemSolver + 'a>,
    grids: Option<ThroughGrids<'a>>,
}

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
        let model = Arc::new(model);
        let solving = || matrix_free_values(&model, &model.occupied().0, Layering::Continuous);
        let is_through_grids = form == Form::MatrixFree
            && Planner::new(&model, context.beside(solving()))
                .projecting(&model.targets, Layering::Continuous)
                == form;
        let solver = match form {
            Form::Dense => {
                Solver::Dense(Factorised::try_new(model.clone(), |model| Reconstructor::new(model, context))?)
            }
            Form::MatrixFree => Solver::MatrixFree(iterative(&model, is_through_grids, context)?),
        };
        let cross = (!is_through_grids).then(|| cross(&model, context)).transpose()?;
        Ok(Self { model, solver, cross })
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
        match &self.solver {
            Solver::Dense(cell) => cell.borrow_dependent().solve(scratch.data.as_mut(), context)?,
            Solver::MatrixFree(cell) => {
                let Products { system, grids } = cell.borrow_dependent();
                self.model.whiten(scratch.data.as_mut());
                scratch.start();
                system.solve(scratch.solution.as_mut(), scratch.data.as_ref(), SOLVE_TOLERANCE, context)?;
                if let Some(grids) = grids {
                    let layers = numbered(&self.model.occupied().1);
                    return grids.multiply(
                        out,
                        &layers,
                        Side::Guides,
                        scratch.solution.as_ref(),
                        Side::Targets,
                        context,
                    );
                }
                scratch.data.copy_from(&scratch.solution);
                self.model.noise_operator().whiten_columns_adjoint(scratch.data.as_mut());
            }
        }
        let (cross, _) = self.cross.as_ref().expect("a plan without grids has a matrix");
        out.fill(0.0);
        stepwise::add_product(out, cross.transpose(), scratch.data.as_ref(), 1.0, context)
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

fn cross(model: &System, context: Context) -> Result<(Matrix, Claim), Failure> {
    let covariance = Covariance::new(model, Layering::Continuous);
    let values = model.measurements() as f64 * count(&model.targets) as f64;
    let claim = context.claim("the covariance with the science points", values)?;
    Ok((
        covariance.try_between(&model.guides, &model.targets, &model.occupied_layers(), context.prepaid())?,
        claim,
    ))
}

fn iterative(model: &Arc<System>, is_through_grids: bool, context: Context) -> Result<Iterative, Failure> {
    let (heights, fractions) = model.occupied();
    Iterative::try_new(OwnedModel::at(model.clone(), &heights, context)?, |layers| {
        let system = layers.kernels().try_system(&fractions, context)?;
        let model = layers.borrow_owner();
        let grids = || ThroughGrids::new(model, &model.targets, &heights, Layering::Continuous, context);
        Ok(Products { system, grids: is_through_grids.then(grids).transpose()? })
    })
}

impl Reconstructor<'_> {
    /// Runs `work` with a function from measurements to every direction's wavefront.
    #[deprecated(note = "use `ReconstructorPlan`")]
    pub fn applying<R, Error: From<Failure>>(
        model: &System,
        frames: usize,
        form: Option<Form>,
        context: Context,
        work: impl FnOnce(&dyn Fn(View) -> Result<Matrix, Failure>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let form = form.unwrap_or_else(|| Planner::new(model, context).reconstructing(frames));
        let plan = match ReconstructorPlan::new(model.clone(), form, context) {
            Err(Failure::Memory { .. }) => ReconstructorPlan::new(model.clone(), Form::MatrixFree, context),
            plan => plan,
        }?;
        work(&|frames| plan.wavefronts(frames, &mut Scratch::default(), context))
    }
}
