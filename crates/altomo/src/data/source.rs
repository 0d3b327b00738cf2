//! One stored array, wherever it is.

use altomo_formats::aot::{AotFile, is_aot};
use altomo_formats::array::{ArrayReader, Locator};

use super::Piece;
use crate::error::{Result, require};

/// An array that is read from front to back.
pub(super) struct Source<'a> {
    pub shape: Vec<usize>,
    /// The file, if it is in the AOT format: its slopes are then all x and then all y.
    pub aot: Option<AotFile>,
    values: Values<'a>,
}

enum Values<'a> {
    File(ArrayReader),
    Memory(&'a [f64]),
}

impl Piece<'_> {
    pub(super) fn name(&self) -> String {
        match self {
            Self::File(path) => path.display().to_string(),
            Self::Memory { .. } => "the data array".into(),
        }
    }
}

impl<'a> Source<'a> {
    pub fn open(piece: &Piece<'a>) -> Result<Self> {
        let locator = match piece {
            Piece::File(path) => Locator::parse(path),
            Piece::Memory { shape, values } => {
                let size = shape.iter().try_fold(1usize, |size, &length| size.checked_mul(length));
                require(size == Some(values.len()), || {
                    format!("the data array has {} values, but its shape is {shape:?}", values.len())
                })?;
                return Ok(Self { shape: shape.clone(), aot: None, values: Values::Memory(values) });
            }
        };
        let aot = is_aot(&locator).then(|| AotFile::open(locator.path())).transpose()?;
        let reader = aot.as_ref().map_or_else(|| ArrayReader::open(&locator), AotFile::measurements)?;
        Ok(Self { shape: reader.shape().to_vec(), aot, values: Values::File(reader) })
    }

    pub fn read(&mut self, out: &mut [f64]) -> Result<()> {
        match &mut self.values {
            Values::File(reader) => reader.read(out)?,
            Values::Memory(values) => out.copy_from_slice(&values[..out.len()]),
        }
        self.skip_in_memory(out.len());
        Ok(())
    }

    pub fn skip(&mut self, count: usize) -> Result<()> {
        if let Values::File(reader) = &mut self.values {
            reader.skip(count)?;
        }
        self.skip_in_memory(count);
        Ok(())
    }

    fn skip_in_memory(&mut self, count: usize) {
        if let Values::Memory(values) = &mut self.values {
            *values = &values[count..];
        }
    }
}
