//! A control matrix that a user gives in a file.

use std::path::Path;

use altomo_control::{Controller, Plant};
use altomo_formats::array::{Array, Keywords, Locator};
use altomo_numerics::Context;
use altomo_telemetry::Storage;

use crate::error::{Result, require_of};
use crate::stored::from_stored;
use crate::{Assumptions, Flaws, System, Warnings};

/// The controller that uses the control matrix in a file, for sensors with the gains and faults of `sensors`.
pub fn given_controller<'a>(
    system: &System,
    plant: &'a Plant,
    path: &Path,
    sensors: &Assumptions,
    warnings: &mut Warnings,
    context: Context,
) -> Result<Controller<'a>> {
    let complaint = "a control matrix needs a [[mirror]], or a measured `interaction` matrix";
    system.require(plant.mirrors().is_some(), complaint)?;
    check_keywords(plant, path, warnings)?;
    let frames = plant.frames_taken();
    let stored = read(path, [plant.commands(), frames * system.measurements()], context)?;
    let storage = Storage::with_gains(&system.instrument(), &sensors.gains).repeated(frames);
    let mut rows = from_stored(&storage, &stored, 1.0);
    let values = sensors.values(system)?;
    let Flaws { excluded_stars, dead_values, .. } = Flaws::leaving(&values, &system.optics.guides);
    let ranges = altomo_tomography::ranges(&system.optics.guides);
    for first in (0..rows.nrows()).step_by(system.measurements()) {
        for star in &excluded_stars {
            let own = rows.subrows(first + ranges[star - 1].start, ranges[star - 1].len());
            let complaint = format!(
                "it uses star {star}, which the profile found faulty, so its error cannot be told; make the matrix from that profile"
            );
            require_of(path, own.norm_max() == 0.0, complaint)?;
        }
        // Dead measurements carry no signal, so their weights are dropped.
        dead_values.iter().for_each(|&[start, end]| rows.get_mut(first + start..first + end, ..).fill(0.0));
    }
    Ok(Controller::new(plant, sensors.model(system, &values)).with_matrix(rows))
}

/// Refuses one of altomo's own FITS files if its columns are of other ages than the law would give them.
fn check_keywords(plant: &Plant, path: &Path, warnings: &mut Warnings) -> Result<()> {
    let Some(header) = Keywords::read(&Locator::parse(path)) else { return Ok(()) };
    let ages = Vec::from_iter(
        (1..).map_while(|number| header.number(&format!("AGE{number}"))).map(|age| age as usize),
    );
    if ages.is_empty() {
        return Ok(());
    }
    let law = plant.servo().map(|servo| &servo.law);
    let complaint = format!(
        "its header says that it takes frames of the ages {ages:?}; set control.history_frames to those"
    );
    require_of(path, ages == law.map_or(&[0][..], |law| law.ages()), complaint)?;
    let made_for = header.number("LOOPGAIN").zip(header.number("DELAY"));
    if let Some((gain, delay)) = made_for.filter(|&own| Some(own) != law.map(|law| (law.gain(), law.delay())))
    {
        warnings.push(format!(
            "{}: it predicts for a gain of {gain} and a delay of {delay} frames, and is run here with the system's",
            path.display()
        ));
    }
    Ok(())
}

/// Reads the rows of a control matrix for so many commands and stored values.
fn read(path: &Path, [commands, values]: [usize; 2], context: Context) -> Result<Vec<f64>> {
    context.reserve("the control matrix", 4.0 * commands as f64 * values as f64)?;
    let Array { shape, values: entries } = Array::read(&Locator::parse(path))?;
    let is_multiple =
        |columns: usize| columns > 0 && (columns.is_multiple_of(values) || values.is_multiple_of(columns));
    let is_other_history = matches!(shape[..], [rows, columns] if rows == commands && is_multiple(columns));
    let hint = if is_other_history { "; set control.history_frames to the ages that it takes" } else { "" };
    let complaint = format!(
        "the shape is {shape:?}, but a control matrix for {commands} commands and {values} values is [{commands}, {values}]{hint}"
    );
    require_of(path, shape == [commands, values], complaint)?;
    let are_finite = entries.iter().all(|value| value.abs() < 1e100);
    require_of(path, are_finite, "the control matrix holds NaN or infinity")?;
    Ok(entries)
}
