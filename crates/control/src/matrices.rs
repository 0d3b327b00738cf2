//! A controller's matrices, row by row.

use altomo_numerics::{Context, Failure, Matrix, Result, View, ViewMut, dense};
use altomo_tomography::{Planner, Reconstructor};

use crate::Controller;

/// Warm starts for iterative solves: returns the next so many rows of a similar model's matrix, as columns.
pub type WarmStarts<'a> = &'a mut dyn FnMut(usize) -> Option<Matrix>;

/// Solves for the rows of a controller's matrices. Each row takes a frame of each age.
pub struct Matrices<'a> {
    controller: &'a Controller<'a>,
    reconstructor: Reconstructor<'a>,
    context: Context<'a>,
}

/// The progress of the solve for one matrix.
struct Task<'a> {
    name: &'static str,
    done: usize,
    rows: usize,
    guesses: WarmStarts<'a>,
}

impl Controller<'_> {
    /// Prepares to solve for so many `rows` in all, which will be stored in single precision if `is_single`.
    pub fn matrices<'b>(
        &'b self,
        rows: usize,
        is_single: bool,
        context: Context<'b>,
    ) -> Result<Matrices<'b>> {
        self.require_matrix()?;
        let form = Planner::new(&self.predictor, context).building(rows);
        let reconstructor = Reconstructor::for_rows(&self.predictor, form, rows, is_single, context)?;
        Ok(Matrices { controller: self, reconstructor, context })
    }

    /// The control matrix, whose commands cancel the turbulence: commands by the measurements of each age.
    pub fn control(&self, context: Context) -> Result<View<'_>> {
        if self.rows.get().is_none() {
            self.matrices(self.plant.commands(), false, context)?.solve_control(&mut |_| None)?;
        }
        Ok(self.rows.wait().transpose())
    }
}

impl Matrices<'_> {
    /// Visits the reconstructor's rows for each science point in each direction, or for the `mean` over the field.
    pub fn wavefront_rows<Error: From<Failure>>(
        &self,
        mean: bool,
        guesses: WarmStarts,
        mut visit: impl FnMut(&[f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { controller: Controller { predictor, .. }, reconstructor, context } = self;
        let points = predictor.science_points();
        let rows = if mean { points } else { points * predictor.targets.len() };
        let mut task = Task { name: "reconstructor", done: 0, rows, guesses };
        let summed = if mean { points } else { 0 };
        let mut sum = context.zeros("the field's mean", predictor.measurements(), summed)?;
        for batch in Reconstructor::batches(predictor) {
            context.report(task.name, task.done, rows)?;
            let mut cross = reconstructor.cross(&predictor.targets[batch.clone()], *context)?;
            if !mean {
                self.solve(cross.as_mut(), &mut task, &mut visit)?;
                continue;
            }
            for (index, &weight) in predictor.weights[batch].iter().enumerate() {
                dense::add_matrix(sum.as_mut(), weight, cross.subcols(index * points, points));
            }
        }
        self.solve(sum.as_mut(), &mut task, &mut visit)
    }

    /// Solves for the controller's [`control`](Controller::control) matrix, which the controller keeps.
    pub fn solve_control(&self, guesses: WarmStarts) -> Result<()> {
        let Self { controller, context, .. } = self;
        let no_mirror = || Failure::Invalid("a control matrix needs a mirror".into());
        let fit = controller.plant.fit(*context)?.ok_or_else(no_mirror)?;
        let mut rows = fit.cross(&controller.predictor, *context)?;
        dense::scale(rows.as_mut(), -1.0);
        let mut task = Task { name: "control matrix", done: 0, rows: fit.commands(), guesses };
        self.solve(rows.as_mut(), &mut task, &mut |_| Ok::<(), Failure>(()))?;
        if rows.nrows() < controller.columns() {
            let mut wide = context.zeros("the control matrix", controller.columns(), rows.ncols())?;
            let pad = |out: &mut [f64], row: &[f64]| out.copy_from_slice(&controller.padded(row));
            dense::map_columns(wide.as_mut(), rows.as_ref(), pad);
            rows = wide;
        }
        controller.rows.get_or_init(|| rows);
        Ok(())
    }

    /// Overwrites covariances with the measurements by a task's next rows, and visits those.
    fn solve<Error: From<Failure>>(
        &self,
        mut cross: ViewMut,
        task: &mut Task,
        visit: &mut impl FnMut(&[f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { controller, reconstructor, context } = self;
        let step = reconstructor.rows_at_once();
        for first in (0..cross.ncols()).step_by(step) {
            context.report(task.name, task.done, task.rows)?;
            let count = step.min(cross.ncols() - first);
            let mut rows = cross.as_mut().subcols_mut(first, count);
            let guess = reconstructor.is_iterative().then(|| (task.guesses)(count)).flatten();
            let guess =
                guess.map(|rows| controller.for_predictor(rows.as_ref())).filter(|rows| rows.is_all_finite());
            reconstructor.solve(rows.as_mut(), guess.as_ref().map(Matrix::as_ref), *context)?;
            controller.span_law.for_frames(rows.as_mut());
            dense::columns_mut(rows).into_iter().try_for_each(|row| visit(&controller.padded(row)))?;
            task.done += count;
        }
        Ok(())
    }
}
