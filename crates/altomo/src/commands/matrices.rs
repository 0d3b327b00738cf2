//! A model's matrices, row by row, as they act on stored frames.

use std::path::Path;

use altomo_control::Law;
use altomo_formats::array::{Array, Locator};
use altomo_numerics::{Context, Matrix, dense};
use altomo_telemetry::Storage;
use altomo_tomography::{self as tomography, MirrorFit, Reconstructor};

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

impl<'a> Matrices<'a> {
    /// `model` is from [`predicting`](super::prediction::predicting), and `storage` is of one frame.
    pub fn new(
        system: &System,
        model: &'a tomography::System,
        storage: Storage,
        context: Context<'a>,
    ) -> Result<Self> {
        // A direction's rows are held with their sum over the field.
        let sum = model.measurements() as f64 * model.science_points() as f64;
        let what = format!("the matrix for {} measurements", model.measurements());
        let room = context.reserve(&what, Reconstructor::most_values(model) + sum);
        let reconstructor = room.and_then(|()| Reconstructor::new(model, context));
        let reconstructor = reconstructor.map_err(|failure| {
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

    /// Visits the rows that give each science point in nm, or those of the field's `mean`.
    pub fn wavefront_rows(&self, mean: bool, mut visit: impl FnMut(&[f64]) -> Result<()>) -> Result<()> {
        let Self { model, storage, law, reconstructor, context } = self;
        let points = model.science_points();
        let mut sum = Matrix::zeros(model.measurements(), if mean { points } else { 0 });
        let mut solve = |cross: Matrix| {
            let mut rows = reconstructor.try_solved(cross, *context)?;
            law.iter().for_each(|law| law.for_frames(&mut rows));
            let stored = |row| storage.row_for_stored(rows.col_as_slice(row), NANOMETRE.recip());
            (0..rows.ncols()).try_for_each(|row| visit(&stored(row)))
        };
        for batch in Reconstructor::batches(model) {
            context.report("directions", batch.start, model.targets.len())?;
            let cross = reconstructor.try_cross(&model.targets[batch.clone()], *context)?;
            if mean {
                for (place, &weight) in model.weights[batch].iter().enumerate() {
                    dense::add_matrix(sum.as_mut(), weight, cross.subcols(place * points, points));
                }
            } else {
                solve(cross)?;
            }
        }
        solve(sum)
    }

    /// From the model's measurements, in metres and radians, to the commands that cancel the turbulence.
    pub fn control(&self, fit: &MirrorFit) -> Result<Matrix> {
        let mut rows = fit.transposed(self.model, &self.reconstructor, self.context)?;
        dense::scale(rows.as_mut(), -1.0);
        self.law.iter().for_each(|law| law.for_frames(&mut rows));
        self.context.reserve("the control matrix", rows.nrows() as f64 * rows.ncols() as f64)?;
        Ok(rows.transpose().to_owned())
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
        about(
            path.display(),
            format!(
                "the shape is {:?}, but a control matrix for {commands} commands and {values} values is [{commands}, {values}]",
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
    let units = storage.store(&vec![1.0; values]);
    let mut rows = Matrix::from_fn(values, commands, |value, command| {
        stored[(command, storage.place(value))] * units[storage.place(value)]
    });
    predictive_law(system).iter().for_each(|law| law.for_spans(&mut rows));
    Ok(rows)
}
