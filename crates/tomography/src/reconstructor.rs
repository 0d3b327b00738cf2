//! The minimum-variance estimate of science wavefronts, `R = C_sy (C_yy + N)⁻¹`.

use altomo_geometry::Probe;
use altomo_numerics::dense::{Cholesky, stepwise};
use altomo_numerics::{Context, Failure, Matrix, View};
use altomo_turbulence::Layer;

use crate::covariance::Covariance;
use crate::kernels::{kernels, matrix_free_values};
use crate::system::count;
use crate::{Form, Layering, System, Viewer, uncancelled};

/// The squared residual, relative to `yᵀz`, at which an iterative solve stops.
pub(crate) const SOLVE_TOLERANCE: f64 = 1e-3;
/// Rows of the matrix worked on together: enough for fast products, few enough to bound the memory.
const ROWS_AT_ONCE: usize = 2000;

/// The reconstructor of a model: a [`System`] with the atmosphere and the noise to assume.
pub struct Reconstructor<'a> {
    model: &'a System,
    layers: Vec<Layer>,
    covariance: Covariance,
    factor: Cholesky,
}

impl<'a> Reconstructor<'a> {
    /// Factorises the measurements' covariance, or says at once that it will not fit.
    pub fn new(model: &'a System, context: Context) -> Result<Self, Failure> {
        let size = model.measurements();
        context.reserve(&format!("the covariance of {size} measurements"), Self::most_values(model))?;
        let layers = model.occupied_layers();
        let covariance = Covariance::new(model, Layering::Continuous);
        context.report("factorising the covariance", 0, 0)?;
        let factor = Cholesky::try_of_lower(size, context, |mut matrix| {
            covariance.try_fill_lower(matrix.as_mut(), &model.guides, &model.noise, &layers, context)?;
            (0..size).for_each(|index| matrix[(index, index)] += 1.0);
            Ok(())
        })?;
        Ok(Self { model, layers, covariance, factor })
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
        self.model.whiten(columns.as_mut());
        self.factor.try_solve(columns.as_mut(), context)?;
        self.model.whiten(columns.as_mut());
        Ok(columns)
    }

    /// Runs `work` with a function from measurements to every direction's wavefront, in whichever
    /// form is quicker for so many `frames`. The matrix-free form never stores a matrix.
    pub fn applying<R, Error: From<Failure>>(
        model: &System,
        frames: usize,
        form: Option<Form>,
        context: Context,
        work: impl FnOnce(&dyn Fn(View) -> Result<Matrix, Failure>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let (heights, fractions): (Vec<f64>, Vec<f64>) =
            model.occupied_layers().iter().map(|layer| (layer.height, layer.fraction)).unzip();
        let form = form
            .unwrap_or_else(|| Form::choose(model, Layering::Continuous, heights.len(), frames, 0, context));
        let cross = 2.0 * model.measurements() as f64 * count(&model.targets) as f64;
        if form == Form::Dense && context.reserve("", Reconstructor::most_values(model) + cross).is_ok() {
            let reconstructor = Reconstructor::new(model, context)?;
            let cross = reconstructor.try_cross(&model.targets, context)?;
            return work(&|y| {
                let solved = reconstructor.try_solved(y.to_owned(), context)?;
                stepwise::product(cross.transpose(), solved.as_ref(), context)
            });
        }
        let solving = matrix_free_values(model, &heights, Layering::Continuous);
        context.reserve(&format!("solving for {} measurements", model.measurements()), solving)?;
        let viewer = Viewer::new(
            model,
            &model.targets,
            &heights,
            Layering::Continuous,
            None,
            context.beside(solving),
        )?;
        let kernels = kernels(model, &heights, Layering::Continuous, Form::MatrixFree, context)?;
        let solver = kernels.try_system(&fractions, context)?;
        let layers: Vec<(usize, f64)> = fractions.iter().copied().enumerate().collect();
        work(&|y| {
            let mut data = y.to_owned();
            let mut z = Matrix::zeros(y.nrows(), y.ncols());
            model.whiten(data.as_mut());
            solver.solve(z.as_mut(), data.as_ref(), SOLVE_TOLERANCE, context)?;
            viewer.weighted(&layers, z.as_ref(), context)
        })
    }
}
