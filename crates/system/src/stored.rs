//! A controller's matrices as they act on stored frames.

use std::path::Path;

use altomo_control::{Controller, Matrices};
use altomo_formats::array::{ArrayReader, Locator};
use altomo_numerics::{Context, Failure, Matrix, View, dense};
use altomo_telemetry::Storage;

use crate::System;
use crate::error::{Error, Result};
use crate::units::NANOMETRE;

/// A controller with the layout and the units of a system's stored frames.
pub struct StoredController<'a> {
    /// The controller, which works in metres and radians.
    controller: &'a Controller<'a>,
    /// The layout of one frame, and of one frame of each age.
    frame: Storage,
    frames: Storage,
}

impl<'a> StoredController<'a> {
    /// Takes the layout and the units from the system.
    pub fn new(system: &System, controller: &'a Controller<'a>) -> Self {
        let frame = Storage::with_gains(&system.instrument(), &controller.model().gains);
        Self { controller, frames: frame.repeated(controller.law().ages().len()), frame }
    }

    /// The column that one of the system's measurements has in a stored row.
    pub fn column(&self, value: usize) -> usize {
        self.frame.index(value)
    }

    /// [`Controller::matrices`], with advice if they do not fit in memory.
    pub fn matrices(&self, rows: usize, is_single: bool, context: Context<'a>) -> Result<Matrices<'a>> {
        let remedy = Some("`reconstructor --apply DATA` needs no matrix");
        self.controller.matrices(rows, is_single, context).map_err(|failure| match failure {
            Failure::Memory { .. } => Error::Numerical { failure, place: None, remedy },
            _ => failure.into(),
        })
    }

    /// Visits the rows that give each science point in nm, or those of the field's `mean`.
    pub fn wavefront_rows(
        &self,
        matrices: &Matrices,
        mean: bool,
        earlier: Option<&Path>,
        mut visit: impl FnMut(&[f64]) -> Result<()>,
    ) -> Result<()> {
        let predictor = self.controller.predictor();
        let factor = NANOMETRE.recip();
        let mut guesses = self.guesses(earlier, predictor.science_points() * predictor.targets.len(), factor);
        matrices.wavefront_rows(mean, &mut guesses, |row| visit(&self.frames.row_for_stored(row, factor)))
    }

    /// The rows of an `earlier` file, as first guesses. A file that is missing or of another shape gives none.
    pub fn guesses(
        &self,
        earlier: Option<&Path>,
        rows: usize,
        factor: f64,
    ) -> impl FnMut(usize) -> Option<Matrix> + use<'_, 'a> {
        let width = self.frames.width();
        let file = earlier.and_then(|path| ArrayReader::open(&Locator::parse(path)).ok());
        let mut file = file.filter(move |file| file.shape() == [rows, width]);
        move |count| {
            let mut stored = vec![0.0; count * width];
            file.as_mut()?.read(&mut stored).ok()?;
            Some(from_stored(&self.frames, &stored, factor))
        }
    }

    /// Each row of the matrix whose commands cancel the turbulence.
    pub fn control_rows(&self, context: Context) -> Result<impl Iterator<Item = Vec<f64>>> {
        let rows = self.controller.control(context)?.transpose();
        Ok((0..rows.ncols()).map(move |row| self.frames.row_for_stored(dense::column(rows, row), 1.0)))
    }

    /// The control matrix, commands by stored measurements.
    pub fn control(&self, context: Context) -> Result<Matrix> {
        let (commands, columns) = self.controller.control(context)?.shape();
        let mut control = context.zeros("the control matrix", commands, columns)?;
        for (mut out, row) in control.row_iter_mut().zip(self.control_rows(context)?) {
            out.copy_from(dense::view(&row, 1).row(0));
        }
        Ok(control)
    }

    /// The `interaction` and `feedback` matrices of its loop, by name.
    pub fn loop_matrices(&self, context: Context) -> Result<[(&'static str, Matrix); 2]> {
        let interaction = self.controller.interaction(context)?;
        let feedback = self.controller.feedback(interaction.as_ref(), context)?;
        Ok([("interaction", self.interaction(interaction.as_ref())), ("feedback", feedback)])
    }

    /// Converts an interaction matrix from metres and radians to the stored layout and units.
    pub fn interaction(&self, interaction: View) -> Matrix {
        self.frame.store_columns(interaction)
    }
}

/// Stored rows, one after another, as columns that act on metres and radians.
pub(crate) fn from_stored(storage: &Storage, rows: &[f64], factor: f64) -> Matrix {
    let rows = rows.chunks(storage.width()).flat_map(|row| storage.row_from_stored(row, factor));
    dense::view(&rows.collect::<Vec<_>>(), storage.width()).to_owned()
}
