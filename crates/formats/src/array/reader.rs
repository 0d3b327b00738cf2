//! Arrays read piece by piece, or whole.

use std::{fmt, io};

use super::Locator;
use super::limits::{MAX_AXES, MAX_STREAMED_VALUES, MAX_WHOLE_VALUES};
use super::refusal::refusal;
use super::samples::{StoredArray, Values};
use crate::Result;

/// Values by which a whole array grows between reads.
const GROWTH_VALUES: usize = 1 << 16;

/// An array of any size, read in C order in bounded memory.
pub struct ArrayReader {
    locator: Locator,
    shape: Vec<usize>,
    count: usize,
    position: usize,
    values: Box<dyn Values>,
}

impl ArrayReader {
    pub(crate) fn new(locator: &Locator, StoredArray { shape, values }: StoredArray) -> Result<Self> {
        let count = count_values(&shape).map_err(|error| locator.unreadable(error))?;
        Ok(Self { locator: locator.clone(), shape, count, position: 0, values })
    }

    /// The length of each axis, slowest first, as NumPy gives it. None is zero.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Fills `out` with the next values. Missing values are NaN.
    pub fn read(&mut self, out: &mut [f64]) -> Result<()> {
        let index = self.position;
        self.skip(out.len())?;
        self.values.read_at(index, out).map_err(|error| self.locator.unreadable(error))
    }

    /// Skips the next `values` values.
    pub fn skip(&mut self, values: usize) -> Result<()> {
        let left = self.count - self.position;
        if values > left {
            return Err(self.locator.fault(format!(
                "{values} more values are needed, but an array of shape {:?} has only {left} left",
                self.shape
            )));
        }
        self.position += values;
        Ok(())
    }

    /// All of an array of which nothing has been read.
    pub(crate) fn into_array(mut self) -> Result<Array> {
        if self.count > MAX_WHOLE_VALUES {
            return Err(self.locator.fault(format!(
                "shape {:?} is past the limit of {MAX_WHOLE_VALUES} values for an array held in memory; \
                 check that this is the right file",
                self.shape
            )));
        }
        // Memory follows the values that really arrive, since compressed data can belie its header.
        let mut values = Vec::new();
        while values.len() < self.count {
            let done = values.len();
            let left = self.count - values.len();
            if done == values.capacity() {
                values.try_reserve_exact(done.max(GROWTH_VALUES).min(left)).map_err(|_| {
                    self.locator.fault(format!("there is not enough memory for shape {:?}", self.shape))
                })?;
            }
            values.resize(done + GROWTH_VALUES.min(left), 0.0);
            self.read(&mut values[done..])?;
        }
        Ok(Array { shape: self.shape, values })
    }
}

impl fmt::Debug for ArrayReader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "ArrayReader({}, {:?})", self.locator, self.shape)
    }
}

/// An array held in memory: a mask, a matrix or a few frames.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    /// The length of each axis, slowest first.
    pub shape: Vec<usize>,
    /// The values in C order. Missing ones are NaN.
    pub values: Vec<f64>,
}

/// The number of values in `shape`, if it is within the limits and not zero.
pub(super) fn count_values(shape: &[usize]) -> io::Result<usize> {
    if shape.len() > MAX_AXES {
        return Err(refusal(format!("it has {} axes, but the limit is {MAX_AXES}; reshape it", shape.len())));
    }
    if shape.contains(&0) {
        return Err(refusal(format!("the array is empty, with shape {shape:?}; check what wrote it")));
    }
    let count = shape.iter().try_fold(1_usize, |count, &axis| count.checked_mul(axis));
    count.filter(|&count| count as u64 <= MAX_STREAMED_VALUES).ok_or_else(|| {
        refusal(format!(
            "shape {shape:?} is past the limit of {MAX_STREAMED_VALUES} values; \
             the header is probably damaged, so write the file again"
        ))
    })
}
