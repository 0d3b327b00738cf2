//! Which cells of a square grid are in use.

use altomo_geometry::{self as geometry, Pupil, Sensor};
use serde::{Serialize, Serializer};

use crate::{Kind, index_map};

/// A sensor's valid samples or a mirror's actuators, as a file states them: a [`grid`](Self::grid), and
/// the order of its data.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mask {
    /// Cells along a side.
    pub across: usize,
    /// `across²` flags, row by row. x grows with the column and y with the row.
    pub valid: Vec<bool>,
    /// For each valid cell, row by row, its index in the data from 0; `None` if the data go row by row.
    pub places: Option<Vec<usize>>,
}

impl Mask {
    /// The number of valid cells.
    pub fn count(&self) -> usize {
        self.valid.iter().filter(|&&valid| valid).count()
    }

    /// A string of `0` and `1` for each row.
    pub fn rows(&self) -> Vec<String> {
        let digits = |row: &[bool]| row.iter().map(|&valid| if valid { '1' } else { '0' }).collect();
        self.valid.chunks(self.across.max(1)).map(digits).collect()
    }

    /// The mask that the optics take.
    pub fn grid(&self) -> geometry::Mask {
        geometry::Mask::from_fn(self.across, |column, row| self.valid[row * self.across + column])
    }

    /// The samples that a sensor lights when no mask is given.
    pub(crate) fn pupil(kind: Kind, across: usize, obscuration: f64) -> Self {
        let sensor = if kind == Kind::Slopes { Sensor::slopes } else { Sensor::wavefront };
        let mut valid = vec![false; across * across];
        for [column, row] in sensor(Pupil { diameter: 1.0, obscuration }, across).mask().cells() {
            valid[row * across + column] = true;
        }
        Self { across, valid, places: None }
    }

    /// Reads a square or flattened square mask or index map. The error completes a sentence about the mask.
    pub(crate) fn from_array(shape: &[usize], values: &[f64]) -> Result<Self, String> {
        let across = values.len().isqrt();
        let sides: Vec<usize> = shape.iter().copied().filter(|&side| side != 1).collect();
        if across * across != values.len() || (sides.len() > 1 && sides != [across, across]) {
            let shape: Vec<String> = shape.iter().map(usize::to_string).collect();
            return Err(format!("is {}, but must be square; pad it with zeros", shape.join(" x ")));
        }
        // Images mark what is valid with 255.
        let level = values.iter().copied().find(|&value| value > 0.0 && value.is_finite()).unwrap_or(1.0);
        let is_plain = values.iter().all(|&value| value == level || value == 0.0)
            || values.iter().all(|&value| value == level || value.is_nan());
        let mask = match is_plain {
            true => {
                Self { across, valid: values.iter().map(|&value| value == level).collect(), places: None }
            }
            false => Self::from_indices(across, &index_map::indices(values, across)?),
        };
        if mask.count() == 0 {
            return Err("has no valid cell; write 1 for what is in use".to_owned());
        }
        Ok(mask)
    }

    pub(crate) fn from_indices(across: usize, cells: &[Option<usize>]) -> Self {
        let valid = cells.iter().map(Option::is_some).collect();
        let indices: Vec<usize> = cells.iter().flatten().copied().collect();
        Self { across, valid, places: (!indices.is_sorted()).then_some(indices) }
    }

    /// Reads a list of rows. The error completes a sentence about the mask.
    pub(crate) fn from_rows(rows: &[Vec<f64>]) -> Result<Self, String> {
        let width = rows.first().map_or(0, Vec::len);
        if let Some(index) = rows.iter().position(|row| row.len() != width) {
            let found = rows[index].len();
            return Err(format!(
                "has {found} cells in row {} but {width} in row 1; make them equal",
                index + 1
            ));
        }
        Self::from_array(&[rows.len(), width], &rows.concat())
    }
}

impl Serialize for Mask {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Some(indices) = &self.places else { return serializer.collect_seq(self.rows()) };
        // From 1, with -1 for the rest: the one form of index map that is never ambiguous.
        let mut numbers = indices.iter().map(|&index| index as i64 + 1);
        let number = |&valid: &bool| valid.then(|| numbers.next()).flatten().unwrap_or(-1);
        let cells: Vec<i64> = self.valid.iter().map(number).collect();
        serializer.collect_seq(cells.chunks(self.across.max(1)))
    }
}
