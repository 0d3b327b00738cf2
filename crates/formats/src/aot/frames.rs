//! Several series of frames read as one.

use crate::Result;
use crate::array::{ArrayReader, Locator, ValueSource};

/// A series whose first axis counts frames.
pub(super) struct FrameSeries {
    pub reader: ArrayReader,
    /// For each value given out, its place in a stored frame; `None` keeps the order.
    pub order: Option<Vec<usize>>,
}

impl FrameSeries {
    pub(super) fn width(&self) -> usize {
        self.reader.shape().iter().skip(1).product()
    }
}

struct SideBySide {
    blocks: Vec<FrameSeries>,
    /// The last frame that was read, assembled.
    frame: Vec<f64>,
    frames_passed: usize,
    scratch: Vec<f64>,
}

/// Joins blocks with equal numbers of frames into an array of shape `[frames, values]`.
pub(super) fn side_by_side(locator: &Locator, blocks: Vec<FrameSeries>) -> Result<ArrayReader> {
    let frames = blocks.first().and_then(|block| block.reader.shape().first()).copied().unwrap_or(0);
    // An external image is opened anew each time, and may have been rewritten since it was checked.
    if blocks.iter().any(|block| block.order.as_ref().is_some_and(|order| order.len() != block.width())) {
        return Err(locator.fault("an image changed while it was being read; try again"));
    }
    let width = blocks.iter().map(FrameSeries::width).sum();
    let source = SideBySide { blocks, frame: vec![0.0; width], frames_passed: 0, scratch: Vec::new() };
    ArrayReader::new(locator, vec![frames, width], source)
}

impl SideBySide {
    fn load(&mut self, frame: usize) -> Result<()> {
        let skipped = frame - self.frames_passed;
        let mut start = 0;
        for block in &mut self.blocks {
            let width = block.width();
            let out = &mut self.frame[start..start + width];
            block.reader.skip(skipped * width)?;
            match &block.order {
                None => block.reader.read(out)?,
                Some(order) => {
                    self.scratch.resize(width, 0.0);
                    block.reader.read(&mut self.scratch)?;
                    out.iter_mut().zip(order).for_each(|(value, &place)| *value = self.scratch[place]);
                }
            }
            start += width;
        }
        self.frames_passed = frame + 1;
        Ok(())
    }
}

impl ValueSource for SideBySide {
    fn read_at(&mut self, index: usize, out: &mut [f64]) -> Result<()> {
        let width = self.frame.len();
        let mut done = 0;
        while done < out.len() {
            let frame = (index + done) / width;
            let within = (index + done) % width;
            if frame >= self.frames_passed {
                self.load(frame)?;
            }
            let count = (width - within).min(out.len() - done);
            out[done..done + count].copy_from_slice(&self.frame[within..within + count]);
            done += count;
        }
        Ok(())
    }
}
