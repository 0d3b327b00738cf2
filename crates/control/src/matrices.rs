//! A controller's matrices, row by row.

use altomo_numerics::{Context, Failure, Matrix, Result, View, ViewMut, dense};
use altomo_tomography::{Planner, Reconstructor};

use crate::Controller;

/// Gives the next so many rows of the same matrix for a like model, as columns, if it can. They shorten
/// iterative solves.
pub type Guesses<'a> = &'a mut dyn FnMut(usize) -> Option<Matrix>;

/// What is asked of some matrices.
#[derive(Clone, Copy, Debug)]
pub struct Order {
    /// Their rows in all.
    pub rows: usize,
    /// Whether they will be stored in single precision.
    pub is_single: bool,
}

/// Solves for the rows of a controller's matrices. Each row takes a frame of each age.
pub struct Matrices<'a> {
    controller: &'a Controller<'a>,
    reconstructor: Reconstructor<'a>,
    context: Context<'a>,
}

/// One matrix, as its rows are solved for.
struct Task<'a> {
    name: &'static str,
    done: usize,
    rows: usize,
    guesses: Guesses<'a>,
}

impl Controller<'_> {
    /// Prepares to solve for rows of its matrices.
    pub fn matrices<'b>(&'b self, order: Order, context: Context<'b>) -> Result<Matrices<'b>> {
        Matrices::new(self, order, context)
    }

    /// The matrix whose commands cancel the turbulence: commands by the values of each age.
    pub fn control(&self, context: Context) -> Result<View<'_>> {
        if self.rows.get().is_none() {
            let order = Order { rows: self.plant.commands(), is_single: false };
            self.matrices(order, context)?.solve_control(&mut |_| None)?;
        }
        Ok(self.rows.wait().transpose())
    }
}

impl<'a> Matrices<'a> {
    fn new(
        controller: &'a Controller,
        Order { rows, is_single }: Order,
        context: Context<'a>,
    ) -> Result<Self> {
        let form = Planner::new(&controller.predictor, context).building(rows);
        let reconstructor = Reconstructor::for_rows(&controller.predictor, form, rows, is_single, context)?;
        Ok(Self { controller, reconstructor, context })
    }

    /// Visits the rows that give each science point's wavefront, or those of the field's `mean`.
    pub fn wavefront_rows<Error: From<Failure>>(
        &self,
        mean: bool,
        guesses: Guesses,
        mut visit: impl FnMut(&[f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { controller: Controller { predictor, .. }, reconstructor, context } = self;
        let points = predictor.science_points();
        let rows = if mean { points } else { points * predictor.targets.len() };
        let mut task = Task { name: "reconstructor", done: 0, rows, guesses };
        let summed = if mean { points } else { 0 };
        context.reserve("the field's mean", (predictor.measurements() * summed) as f64)?;
        let mut sum = Matrix::zeros(predictor.measurements(), summed);
        for batch in Reconstructor::batches(predictor) {
            context.report(task.name, task.done, rows)?;
            let mut cross = reconstructor.cross(&predictor.targets[batch.clone()], *context)?;
            if !mean {
                self.solve(cross.as_mut(), &mut task, &mut visit)?;
                continue;
            }
            for (place, &weight) in predictor.weights[batch].iter().enumerate() {
                dense::add_matrix(sum.as_mut(), weight, cross.subcols(place * points, points));
            }
        }
        self.solve(sum.as_mut(), &mut task, &mut visit)
    }

    /// Solves for the controller's [`control`](Controller::control) matrix, which it then keeps.
    pub fn solve_control(&self, guesses: Guesses) -> Result<()> {
        let Self { controller, reconstructor, context } = self;
        let no_mirror = || Failure::Invalid("a control matrix needs a mirror".into());
        let fit = controller.plant.fit(*context)?.ok_or_else(no_mirror)?;
        let mut rows = fit.cross(&controller.predictor, reconstructor, *context)?;
        dense::scale(rows.as_mut(), -1.0);
        let mut task = Task { name: "control matrix", done: 0, rows: fit.commands(), guesses };
        self.solve(rows.as_mut(), &mut task, &mut |_| Ok::<(), Failure>(()))?;
        if rows.nrows() < controller.columns() {
            context.reserve("the control matrix", controller.columns() as f64 * rows.ncols() as f64)?;
            let places = controller.places();
            let mut wide = Matrix::zeros(controller.columns(), rows.ncols());
            dense::map_columns(wide.as_mut(), rows.as_ref(), |out, own| {
                out.copy_from_slice(&controller.widened(&places, own))
            });
            rows = wide;
        }
        controller.rows.get_or_init(|| rows);
        Ok(())
    }

    /// Turns covariances with the measurements into a task's next rows, and visits those.
    fn solve<Error: From<Failure>>(
        &self,
        mut cross: ViewMut,
        task: &mut Task,
        visit: &mut impl FnMut(&[f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { controller, reconstructor, context } = self;
        let places = controller.places();
        let step = reconstructor.rows_at_once();
        for first in (0..cross.ncols()).step_by(step) {
            context.report(task.name, task.done, task.rows)?;
            let count = step.min(cross.ncols() - first);
            let mut rows = cross.as_mut().subcols_mut(first, count);
            let guess = reconstructor.is_iterative().then(|| (task.guesses)(count)).flatten();
            let guess =
                guess.map(|rows| controller.for_predictor(rows.as_ref())).filter(|rows| rows.is_all_finite());
            reconstructor.solve(rows.as_mut(), guess.as_ref().map(Matrix::as_ref), *context)?;
            controller.spanning_law().iter().for_each(|law| law.for_frames(rows.as_mut()));
            (0..count)
                .try_for_each(|row| visit(&controller.widened(&places, dense::column(rows.as_ref(), row))))?;
            task.done += count;
        }
        Ok(())
    }
}
