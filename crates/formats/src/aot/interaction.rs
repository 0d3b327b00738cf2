//! A loop's interaction matrix: its sensor's response to each actuator.

use super::container::{Container, Row};
use super::versions::MatrixVersions;
use crate::array::Array;
use crate::array::limits::MAX_WHOLE_VALUES;
use crate::{FileError, Result};

/// The references to the images in which a loop holds its interaction matrix.
#[derive(Clone, Debug)]
pub(super) struct InteractionImages {
    loop_name: String,
    /// An image of `[subapertures, 2, actuators]` or, with `commands_to_modes`, of `[subapertures, 2, modes]`.
    to_measurements: String,
    /// An image of `[modes, actuators]`, if the loop has only a modal matrix.
    commands_to_modes: Option<String>,
}

impl InteractionImages {
    /// Reads the references in a row of the table of control loops.
    pub(super) fn of(control: &Row) -> Option<Self> {
        let image = |column| control.text(column).map(str::to_owned);
        let (to_measurements, commands_to_modes) = match image("INTERACTION_MATRIX") {
            Some(zonal) => (zonal, None),
            None => (image("MODES_TO_MEASUREMENTS")?, Some(image("COMMANDS_TO_MODES")?)),
        };
        Some(Self { loop_name: control.uid().to_owned(), to_measurements, commands_to_modes })
    }

    pub(super) fn actuators(&self, container: &Container) -> Result<usize> {
        let reference = self.commands_to_modes.as_ref().unwrap_or(&self.to_measurements);
        Ok(container.image(reference)?.reader.shape().last().copied().unwrap_or(1))
    }

    /// The frame numbers from which the versions of the images hold.
    pub(super) fn starts(&self, container: &Container) -> Result<Vec<i64>> {
        let mut starts = MatrixVersions::open(container, &self.to_measurements, 3)?.starts;
        if let Some(reference) = &self.commands_to_modes {
            starts.extend(MatrixVersions::open(container, reference, 2)?.starts);
        }
        Ok(starts)
    }

    /// Overwrites `rows` with the matrix in force at `frame`: all x and then all y, by actuators.
    ///
    /// `indices` has the stored index of each valid subaperture, row by row.
    pub(super) fn write(
        &self,
        container: &Container,
        indices: &[usize],
        frame: i64,
        rows: &mut [f64],
    ) -> Result<()> {
        let count = indices.len();
        let actuators = rows.len() / (2 * count);
        let projection = self.projection(container, actuators, frame)?;
        let (name, columns, last_axis) = match &projection {
            Some(projection) => ("MODES_TO_MEASUREMENTS", projection.shape[0], "modes"),
            None => ("an INTERACTION_MATRIX", actuators, "actuators"),
        };
        let matrix = MatrixVersions::open(container, &self.to_measurements, 3)?;
        if matrix.shape != [count, 2, columns] {
            let expected = format!("[{count}, 2, {columns}] (subapertures, axes, {last_axis})");
            return Err(self.wrong_shape(container, name, &matrix.shape, &expected));
        }
        let mut matrix = matrix.at(frame)?;
        let mut stored = vec![0.0; columns];
        // The image holds x and y of one subaperture, then of the next.
        let mut in_stored_order: Vec<_> = (0..count).collect();
        in_stored_order.sort_unstable_by_key(|&subaperture| indices[subaperture]);
        for row in in_stored_order.into_iter().flat_map(|subaperture| [subaperture, count + subaperture]) {
            matrix.read(&mut stored)?;
            let row = &mut rows[row * actuators..][..actuators];
            match &projection {
                Some(projection) => combine_rows(&stored, projection, row),
                None => row.copy_from_slice(&stored),
            }
        }
        Ok(())
    }

    /// The matrix of modes by actuators, if the loop is modal.
    fn projection(&self, container: &Container, actuators: usize, frame: i64) -> Result<Option<Array>> {
        let Some(reference) = &self.commands_to_modes else { return Ok(None) };
        let versions = MatrixVersions::open(container, reference, 2)?;
        if versions.shape.get(1..) != Some(&[actuators]) {
            let expected = format!("[modes, {actuators}]");
            return Err(self.wrong_shape(container, "COMMANDS_TO_MODES", &versions.shape, &expected));
        }
        let mut projection = zeros(container, versions.shape[0], actuators)?;
        versions.at(frame)?.read(&mut projection.values)?;
        Ok(Some(projection))
    }

    fn wrong_shape(&self, container: &Container, name: &str, shape: &[usize], expected: &str) -> FileError {
        container.invalid(format!("loop `{}` has {name} of shape {shape:?}, not {expected}", self.loop_name))
    }
}

/// Overwrites `out` with the weighted sum of the rows of `matrix`.
fn combine_rows(weights: &[f64], matrix: &Array, out: &mut [f64]) {
    out.fill(0.0);
    for (weight, row) in weights.iter().zip(matrix.values.chunks(out.len())) {
        out.iter_mut().zip(row).for_each(|(sum, value)| *sum += weight * value);
    }
}

pub(super) fn zeros(container: &Container, rows: usize, columns: usize) -> Result<Array> {
    let count = rows.saturating_mul(columns);
    let mut values = Vec::new();
    if count > MAX_WHOLE_VALUES || values.try_reserve_exact(count).is_err() {
        return Err(container.fault(format!(
            "an interaction matrix of {rows} by {columns} is past the memory at hand or the limit of \
             {MAX_WHOLE_VALUES} values; export fewer loops"
        )));
    }
    values.resize(count, 0.0);
    Ok(Array { shape: vec![rows, columns], values })
}
