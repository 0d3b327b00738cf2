//! One stored array, in a file or in memory.

use altomo_formats::Clock;
use altomo_formats::aot::{AotFile, is_aot};
use altomo_formats::array::{self, ArrayReader, Locator};

use crate::{Fault, Piece, Result};

/// An array that is read from front to back.
pub(crate) struct StoredArray<'a> {
    pub shape: Vec<usize>,
    /// The file, if it is in the AOT format: its slopes are then all x and then all y, row by row.
    pub aot: Option<AotFile>,
    values: Values<'a>,
}

enum Values<'a> {
    File(Locator, ArrayReader),
    Memory(&'a [f64]),
}

impl<'a> StoredArray<'a> {
    pub fn open(piece: &Piece<'a>) -> Result<Self> {
        match piece {
            Piece::File(path) => {
                let locator = Locator::parse(path);
                let aot = is_aot(&locator).then(|| AotFile::open(locator.path())).transpose()?;
                let reader =
                    aot.as_ref().map_or_else(|| ArrayReader::open(&locator), AotFile::measurements)?;
                Ok(Self { shape: reader.shape().to_vec(), aot, values: Values::File(locator, reader) })
            }
            Piece::Memory(values, shape) if checked_size(shape) == Some(values.len()) => {
                Ok(Self { shape: shape.clone(), aot: None, values: Values::Memory(values) })
            }
            Piece::Memory(values, shape) => {
                Err(Fault::ArrayLength { values: values.len(), shape: shape.clone() })
            }
            Piece::Clock(_) => Err(Fault::NoData),
        }
    }

    pub fn clock(&self) -> Result<Clock> {
        Ok(match (&self.aot, &self.values) {
            (Some(aot), _) => aot.clock()?,
            (None, Values::File(locator, _)) => Clock::beside(locator)?,
            (None, Values::Memory(_)) => Clock::default(),
        })
    }

    /// The rate that an AOT file states for its finest sensor.
    pub fn frame_rate_hz(&self) -> Option<f64> {
        let sensors = self.aot.iter().flat_map(|aot| &aot.description().sensors);
        let rated = sensors.filter(|sensor| sensor.frame_rate_hz.is_some());
        rated.max_by_key(|sensor| sensor.subapertures)?.frame_rate_hz
    }

    pub fn zenith_angle_deg(&self) -> Option<f64> {
        match (&self.aot, &self.values) {
            (Some(aot), _) => aot.description().telescope.zenith_angle_deg,
            (None, Values::File(locator, _)) => array::zenith_angle_deg(locator),
            (None, Values::Memory(_)) => None,
        }
    }

    pub fn read(&mut self, out: &mut [f64]) -> Result<()> {
        match &mut self.values {
            Values::File(_, reader) => reader.read(out)?,
            Values::Memory(values) => {
                out.copy_from_slice(&values[..out.len()]);
                *values = &values[out.len()..];
            }
        }
        Ok(())
    }

    pub fn skip(&mut self, count: usize) -> Result<()> {
        match &mut self.values {
            Values::File(_, reader) => reader.skip(count)?,
            Values::Memory(values) => *values = &values[count..],
        }
        Ok(())
    }
}

/// The number of values in an array of this shape, unless it overflows.
pub(crate) fn checked_size(shape: &[usize]) -> Option<usize> {
    shape.iter().try_fold(1usize, |size, &length| size.checked_mul(length))
}
