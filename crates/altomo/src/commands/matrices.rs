//! A controller's matrices as they act on stored frames, and anyone's matrix from a file.

use std::path::Path;

use altomo_control::{Controller, Matrices, Order, Plant};
use altomo_formats::array::{Array, ArrayReader, Keywords, Locator};
use altomo_numerics::{Context, Matrix, View, dense};
use altomo_telemetry::Storage;

use super::assumed::Assumed;
use crate::error::{Error, Result, about, require};
use crate::system::NANOMETRE;
use crate::workspace::Workspace;
use crate::{Flaws, System};

/// A controller with the layout and the units of a system's stored frames.
pub(super) struct Stored<'a> {
    pub controller: &'a Controller<'a>,
    /// Of one frame, and of one of each age.
    frame: Storage,
    frames: Storage,
}

impl<'a> Stored<'a> {
    pub fn new(system: &System, controller: &'a Controller<'a>) -> Self {
        let frame = Storage::with_gains(&system.instrument(), &controller.model().gains);
        Self { controller, frames: frame.repeated(controller.law().ages().len()), frame }
    }

    /// Where one of the system's values is in a row.
    pub fn place(&self, value: usize) -> usize {
        self.frame.place(value)
    }

    pub fn matrices(&self, order: Order, context: Context<'a>) -> Result<Matrices<'a>> {
        let advise = |failure| Error::from(failure).or_else("`reconstructor --apply DATA` needs no matrix");
        self.controller.matrices(order, context).map_err(advise)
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

    /// The rows of an `earlier` file, as first guesses. One that is gone or of another shape is done without.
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

    /// That matrix itself.
    pub fn control(&self, context: Context) -> Result<Matrix> {
        let (commands, columns) = self.controller.control(context)?.shape();
        context.reserve("the control matrix", commands as f64 * columns as f64)?;
        let mut control = Matrix::zeros(commands, columns);
        for (mut out, row) in control.row_iter_mut().zip(self.control_rows(context)?) {
            out.copy_from(dense::view(&row, 1).row(0));
        }
        Ok(control)
    }

    /// An interaction matrix in metres and radians, in stored units.
    pub fn interaction(&self, interaction: View) -> Matrix {
        self.frame.store_columns(interaction)
    }
}

/// Stored rows, one after another, as columns that act on metres and radians.
fn from_stored(storage: &Storage, rows: &[f64], factor: f64) -> Matrix {
    let rows = rows.chunks(storage.width()).flat_map(|row| storage.row_from_stored(row, factor));
    dense::view(&rows.collect::<Vec<_>>(), storage.width()).to_owned()
}

/// The controller that has anyone's matrix, for sensors that are as `sensors` has them.
pub(super) fn given<'a>(
    system: &System,
    plant: &'a Plant,
    path: &Path,
    sensors: &Assumed,
    workspace: &mut Workspace,
) -> Result<Controller<'a>> {
    if plant.mirrors().is_none() {
        return Err(system.fault("a control matrix needs a [[mirror]], or a measured `interaction` matrix"));
    }
    check_keywords(plant, path, workspace)?;
    let frames = plant.frames_taken();
    let stored = read(path, [plant.commands(), frames * system.measurements()], workspace.context)?;
    let storage = Storage::with_gains(&system.instrument(), &sensors.gains).repeated(frames);
    let mut rows = from_stored(&storage, &stored, 1.0);
    let values = sensors.values(system)?;
    let Flaws { excluded_stars, dead_values, .. } = Flaws::leaving(&values, &system.optics.guides);
    let ranges = altomo_tomography::ranges(&system.optics.guides);
    for first in (0..rows.nrows()).step_by(system.measurements()) {
        for star in &excluded_stars {
            require(
                rows.subrows(first + ranges[star - 1].start, ranges[star - 1].len()).norm_max() == 0.0,
                || {
                    let complaint = format!(
                        "it uses star {star}, which the profile found faulty, so its error cannot be told; make the matrix from that profile"
                    );
                    about(path.display(), complaint)
                },
            )?;
        }
        // A dead value tells it nothing.
        dead_values.iter().for_each(|&[start, end]| rows.get_mut(first + start..first + end, ..).fill(0.0));
    }
    Ok(Controller::new(plant, sensors.model(system, &values)).with_matrix(rows))
}

/// Refuses one of altomo's own FITS files if its columns are of other ages than the law would give them.
fn check_keywords(plant: &Plant, path: &Path, workspace: &mut Workspace) -> Result<()> {
    let Some(header) = Keywords::read(&Locator::parse(path)) else { return Ok(()) };
    let ages = Vec::from_iter(
        (1..).map_while(|number| header.number(&format!("AGE{number}"))).map(|age| age as usize),
    );
    if ages.is_empty() {
        return Ok(());
    }
    let law = plant.servo().map(|servo| &servo.law);
    require(ages == law.map_or(&[0][..], |law| law.ages()), || {
        about(
            path.display(),
            format!(
                "its header says that it takes frames of the ages {ages:?}; set control.history_frames to those"
            ),
        )
    })?;
    let made_for = header.number("LOOPGAIN").zip(header.number("DELAY"));
    if let Some((gain, delay)) = made_for.filter(|&own| Some(own) != law.map(|law| (law.gain(), law.delay())))
    {
        workspace.warn(format!(
            "{}: it predicts for a gain of {gain} and a delay of {delay} frames, and is run here with the system's",
            path.display()
        ));
    }
    Ok(())
}

/// The rows of anyone's control matrix, of so many commands and stored values.
fn read(path: &Path, [commands, values]: [usize; 2], context: Context) -> Result<Vec<f64>> {
    context.reserve("the control matrix", 4.0 * commands as f64 * values as f64)?;
    let array = Array::read(&Locator::parse(path))?;
    require(array.shape == [commands, values], || {
        let is_other_history = matches!(array.shape[..], [rows, columns] if rows == commands && columns > 0 && (columns % values == 0 || values % columns == 0));
        let hint =
            if is_other_history { "; set control.history_frames to the ages that it takes" } else { "" };
        let complaint = format!(
            "the shape is {:?}, but a control matrix for {commands} commands and {values} values is [{commands}, {values}]{hint}",
            array.shape
        );
        about(path.display(), complaint)
    })?;
    require(array.values.iter().all(|value| value.abs() < 1e100), || {
        about(path.display(), "the control matrix holds NaN or infinity")
    })?;
    Ok(array.values)
}
