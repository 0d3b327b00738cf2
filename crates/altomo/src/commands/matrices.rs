//! A model's matrices, row by row, as they act on stored frames.

use std::path::Path;

use altomo_control::Law;
use altomo_formats::array::{Array, ArrayReader, Locator};
use altomo_numerics::{Context, Matrix, ViewMut, dense};
use altomo_telemetry::Storage;
use altomo_tomography::{self as tomography, MirrorFit, Planner, Reconstructor};

use super::prediction::{frames_taken, predictive_law};
use crate::System;
use crate::cause::{Cause, Result, about, require};
use crate::system::NANOMETRE;

pub(super) struct Matrices<'a> {
    model: &'a tomography::System,
    storage: Storage,
    /// If they predict.
    law: Option<Law>,
    reconstructor: Reconstructor<'a>,
    context: Context<'a>,
}

/// What is asked of some matrices.
#[derive(Clone, Copy)]
pub(super) struct Order {
    /// Their rows in all.
    pub rows: usize,
    /// Whether they will be stored in single precision.
    pub is_single: bool,
}

/// One matrix, as its rows are solved for.
struct Task<'a> {
    name: &'a str,
    /// From the covariance's unit to the rows'.
    factor: f64,
    done: usize,
    rows: usize,
    /// The same matrix for an earlier model, whose rows are first guesses.
    earlier: Option<ArrayReader>,
}

impl<'a> Matrices<'a> {
    /// `model` is from [`predicting`](super::prediction::predicting), and `storage` is of one frame.
    pub fn new(
        system: &System,
        model: &'a tomography::System,
        storage: Storage,
        Order { rows, is_single }: Order,
        context: Context<'a>,
    ) -> Result<Self> {
        let form = Planner::new(model, context).building(rows);
        let reconstructor =
            Reconstructor::for_rows(model, form, rows, is_single, context).map_err(|failure| {
                Cause::from(failure).or_else("`reconstructor --apply DATA` needs no matrix")
            })?;
        Ok(Self {
            model,
            storage: storage.repeated(frames_taken(system)),
            law: predictive_law(system),
            reconstructor,
            context,
        })
    }

    /// Visits the stored rows that give each science point in nm, or those of the field's `mean`.
    pub fn wavefront_rows(
        &self,
        mean: bool,
        earlier: Option<&Path>,
        mut visit: impl FnMut(&[f64]) -> Result<()>,
    ) -> Result<()> {
        let Self { model, reconstructor, context, .. } = self;
        let points = model.science_points();
        let rows = if mean { points } else { points * model.targets.len() };
        let mut task = self.task("reconstructor", NANOMETRE.recip(), rows, earlier);
        context
            .reserve("the field's mean", if mean { (model.measurements() * points) as f64 } else { 0.0 })?;
        let mut sum = Matrix::zeros(model.measurements(), if mean { points } else { 0 });
        for batch in Reconstructor::batches(model) {
            context.report(task.name, task.done, rows)?;
            let mut cross = reconstructor.try_cross(&model.targets[batch.clone()], *context)?;
            if !mean {
                self.solve(cross.as_mut(), &mut task, &mut visit)?;
                continue;
            }
            for (place, &weight) in model.weights[batch].iter().enumerate() {
                dense::add_matrix(sum.as_mut(), weight, cross.subcols(place * points, points));
            }
        }
        self.solve(sum.as_mut(), &mut task, &mut visit)
    }

    /// Visits the stored rows of the matrix whose commands cancel the turbulence, as they are made.
    ///
    /// It gives that matrix's transpose, for the model's measurements in metres and radians.
    pub fn control_rows(
        &self,
        fit: &MirrorFit,
        earlier: Option<&Path>,
        mut visit: impl FnMut(&[f64]) -> Result<()>,
    ) -> Result<Matrix> {
        let mut rows = fit.cross(self.model, &self.reconstructor, self.context)?;
        dense::scale(rows.as_mut(), -1.0);
        self.solve(
            rows.as_mut(),
            &mut self.task("control matrix", 1.0, fit.commands(), earlier),
            &mut visit,
        )?;
        Ok(rows)
    }

    /// That matrix itself.
    pub fn control(&self, fit: &MirrorFit, earlier: Option<&Path>) -> Result<Matrix> {
        let rows = self.control_rows(fit, earlier, |_| Ok(()))?;
        self.context.reserve("the control matrix", 2.0 * rows.nrows() as f64 * rows.ncols() as f64)?;
        Ok(rows.transpose().to_owned())
    }

    /// An `earlier` file only saves time, so one that is gone or of another shape is done without.
    fn task(&self, name: &'a str, factor: f64, rows: usize, earlier: Option<&Path>) -> Task<'a> {
        let earlier = earlier.filter(|_| self.reconstructor.is_iterative());
        let earlier = earlier.and_then(|path| ArrayReader::open(&Locator::parse(path)).ok());
        Task {
            name,
            factor,
            done: 0,
            rows,
            earlier: earlier.filter(|file| file.shape() == [rows, self.storage.width()]),
        }
    }

    /// Turns covariances with the measurements into a task's next rows, and visits those as they are stored.
    fn solve(
        &self,
        mut cross: ViewMut,
        task: &mut Task,
        visit: &mut impl FnMut(&[f64]) -> Result<()>,
    ) -> Result<()> {
        let step = self.reconstructor.rows_at_once();
        for first in (0..cross.ncols()).step_by(step) {
            self.context.report(task.name, task.done, task.rows)?;
            let count = step.min(cross.ncols() - first);
            let mut rows = cross.as_mut().subcols_mut(first, count);
            let guess = self.guess(task, count);
            self.reconstructor.solve(rows.as_mut(), guess.as_ref().map(Matrix::as_ref), self.context)?;
            self.law.iter().for_each(|law| law.for_frames(rows.as_mut()));
            (0..count).try_for_each(|row| {
                visit(&self.storage.row_for_stored(dense::column(rows.as_ref(), row), task.factor))
            })?;
            task.done += count;
        }
        Ok(())
    }

    /// The earlier matrix's next rows, if they can be read.
    fn guess(&self, task: &mut Task, count: usize) -> Option<Matrix> {
        let mut stored = vec![0.0; count * self.storage.width()];
        task.earlier.as_mut()?.read(&mut stored).ok()?;
        let rows = stored
            .chunks(self.storage.width())
            .flat_map(|row| self.storage.row_from_stored(row, task.factor));
        let mut rows = dense::view(&rows.collect::<Vec<_>>(), self.model.measurements()).to_owned();
        self.law.iter().for_each(|law| law.for_spans(&mut rows));
        rows.is_all_finite().then_some(rows)
    }

    /// That matrix for stored frames.
    pub fn for_stored(&self, control: &Matrix) -> Matrix {
        self.storage.matrix_for_stored(control.as_ref())
    }
}

/// Anyone's control matrix, of so many commands and stored values.
pub(super) fn read_matrix(path: &Path, [commands, values]: [usize; 2]) -> Result<Matrix> {
    let array = Array::read(&Locator::parse(path))?;
    require(array.shape == [commands, values], || {
        let is_other_history = matches!(array.shape[..], [rows, columns] if rows == commands && columns > 0 && (columns % values == 0 || values % columns == 0));
        let hint =
            if is_other_history { "; set control.history_frames to the ages that it takes" } else { "" };
        about(
            path.display(),
            format!(
                "the shape is {:?}, but a control matrix for {commands} commands and {values} values is [{commands}, {values}]{hint}",
                array.shape
            ),
        )
    })?;
    require(array.values.iter().all(|value| value.abs() < 1e100), || {
        about(path.display(), "the control matrix holds NaN or infinity")
    })?;
    Ok(dense::view(&array.values, values).transpose().to_owned())
}

/// The transpose of that matrix, for the measurements of the system as it [predicts](super::prediction::predicting).
pub(super) fn given_control(system: &System, path: &Path, gains: &[f64], commands: usize) -> Result<Matrix> {
    let values = frames_taken(system) * system.measurements();
    let stored = read_matrix(path, [commands, values])?;
    let storage = Storage::with_gains(&system.instrument(), gains).repeated(frames_taken(system));
    let rows =
        stored.row_iter().flat_map(|row| storage.row_from_stored(&Vec::from_iter(row.iter().copied()), 1.0));
    let mut rows = dense::view(&rows.collect::<Vec<_>>(), values).to_owned();
    predictive_law(system).iter().for_each(|law| law.for_spans(&mut rows));
    Ok(rows)
}
