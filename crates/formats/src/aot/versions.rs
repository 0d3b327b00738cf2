//! A matrix that may have been replaced during the recording, and so has a first axis of time.

use super::container::{Container, Image};
use super::times;
use crate::Result;
use crate::array::ArrayReader;

/// The versions of one matrix.
pub(super) struct MatrixVersions {
    reader: ArrayReader,
    /// The shape of one version.
    pub shape: Vec<usize>,
    /// The frame number from which each version holds, in their stored order; empty if there is only one.
    pub starts: Vec<i64>,
}

impl MatrixVersions {
    /// Opens an image of which one version has so many `axes`.
    pub(super) fn open(container: &Container, reference: &str, axes: usize) -> Result<Self> {
        let Image { reader, clock, .. } = container.image(reference)?;
        let (count, shape) = match reader.shape() {
            [count, shape @ ..] if shape.len() == axes => (*count, shape.to_vec()),
            shape => (1, shape.to_vec()),
        };
        if count == 1 {
            return Ok(Self { reader, shape, starts: Vec::new() });
        }
        let starts = clock.map(|name| times::frame_numbers(container, &name, count)).transpose()?.flatten();
        let starts = starts.ok_or_else(|| {
            container.fault(format!(
                "{reference} holds {count} matrices, but not the frame number from which each was used; \
                 add those with aotpy, or name one matrix in `loop.interaction`"
            ))
        })?;
        Ok(Self { reader, shape, starts })
    }

    /// A reader at the start of the version in force at a frame number. The earliest also serves before its own.
    pub(super) fn at(mut self, frame: i64) -> Result<ArrayReader> {
        let starts = || self.starts.iter().enumerate();
        let latest = starts().filter(|(_, start)| **start <= frame).max_by_key(|(_, start)| **start);
        let index = latest.or(starts().min_by_key(|(_, start)| **start)).map_or(0, |(index, _)| index);
        self.reader.skip(index * self.shape.iter().product::<usize>())?;
        Ok(self.reader)
    }
}
