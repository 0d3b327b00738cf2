//! Binary values at known offsets in a stream.

use std::io::{self, Read};

use super::element::Element;
use super::stream::ByteStream;

/// Values converted at a time: few enough for their bytes to stay in the cache.
const CHUNK_VALUES: usize = 1 << 14;

/// Values that a file gives by their index in C order.
pub(crate) trait Values: Send {
    /// Overwrites `out` with the values from `index` on, which the caller knows to exist.
    ///
    /// Only a binary file can go back to an earlier index.
    fn read_at(&mut self, index: usize, out: &mut [f64]) -> io::Result<()>;
}

/// An array whose header has been read.
pub(crate) struct StoredArray {
    pub shape: Vec<usize>,
    pub values: Box<dyn Values>,
}

impl StoredArray {
    pub(crate) fn new(shape: Vec<usize>, values: impl Values + 'static) -> Self {
        Self { shape, values: Box::new(values) }
    }
}

/// Where values lie, in bytes from the start of the stream.
pub(super) enum ByteLayout {
    /// One after another.
    Contiguous { start: u64 },
    /// In runs of `run` values that start `stride` bytes apart, as in a table's column.
    Strided { start: u64, run: usize, stride: u64 },
    /// In runs of `run` values, each with a start of its own.
    Scattered { starts: Vec<u64>, run: usize },
}

/// Values of one type, in the order in which they are stored.
pub(super) struct BinaryValues {
    stream: ByteStream,
    element: Element,
    layout: ByteLayout,
    scratch: Vec<u8>,
}

impl BinaryValues {
    pub(super) fn new(stream: ByteStream, element: Element, layout: ByteLayout) -> Self {
        Self { stream, element, layout, scratch: Vec::new() }
    }

    /// The position of a value, and how many values lie side by side from there on.
    fn locate(&self, index: usize) -> (u64, usize) {
        let (run_start, run) = match &self.layout {
            ByteLayout::Contiguous { start } => (*start, usize::MAX),
            ByteLayout::Strided { start, run, stride } => (start + (index / run) as u64 * stride, *run),
            ByteLayout::Scattered { starts, run } => (starts[index / run], *run),
        };
        let within = index % run;
        (run_start + within as u64 * self.element.bytes() as u64, run - within)
    }
}

impl Values for BinaryValues {
    fn read_at(&mut self, index: usize, out: &mut [f64]) -> io::Result<()> {
        let mut done = 0;
        while done < out.len() {
            let (position, adjacent) = self.locate(index + done);
            let count = adjacent.min(out.len() - done).min(CHUNK_VALUES);
            self.scratch.resize(count * self.element.bytes(), 0);
            self.stream.seek_to(position)?;
            self.stream.read_exact(&mut self.scratch)?;
            self.element.decode(&self.scratch, &mut out[done..done + count]);
            done += count;
        }
        Ok(())
    }
}
