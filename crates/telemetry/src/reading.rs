//! A record's frames, read in blocks so that memory does not grow with its length.

use std::ops::Range;
use std::sync::Arc;

use altomo_numerics::{Context, Matrix, dense};
use rayon::prelude::*;

use crate::block::{MAX_VALUE, select_columns};
use crate::closed_loop::{CommandStream, Versions};
use crate::layout::Layout;
use crate::segment::Segment;
use crate::stored::StoredArray;
use crate::{Fault, FrameBlock, Record, Result};

/// Values in one block: 4 MB, which stays in cache from one pass over it to the next.
const BLOCK_VALUES: usize = 1 << 19;

impl Record<'_> {
    /// Visits some frames in order, while another thread fetches the next block.
    pub fn read<Error: From<Fault>>(
        &self,
        frames: Range<usize>,
        context: Context,
        mut visit: impl FnMut(FrameBlock) -> std::result::Result<(), Error>,
    ) -> std::result::Result<(), Error> {
        let block_frames = (BLOCK_VALUES / self.units.len()).clamp(1, 1024);
        for index in self.holding(&frames) {
            let own = &self.segments[index].frames;
            let own = own.start.max(frames.start)..own.end.min(frames.end);
            let mut reader = SegmentReader::open(self, index, own.start, context)?;
            let mut fetch = |first: usize| {
                context.report("reading frames", first - frames.start, frames.len())?;
                reader.block(first..own.end.min(first + block_frames))
            };
            let mut coming = Some(fetch(own.start));
            while let Some(block) = coming.take().transpose()? {
                let next = block.first + block.sensed.ncols();
                rayon::in_place_scope(|scope| {
                    scope.spawn(|_| coming = (next < own.end).then(|| fetch(next)));
                    visit(block)
                })?;
            }
        }
        Ok(())
    }

    /// Visits the [paired frames](Self::paired_frames) as pseudo-open-loop measurements, with their numbers. It is an
    /// error if any of the `needed` values is missing or absurdly large.
    pub fn read_complete<Error: From<Fault>>(
        &self,
        needed: &[usize],
        context: Context,
        mut visit: impl FnMut(Matrix, &[i64]) -> std::result::Result<(), Error>,
    ) -> std::result::Result<(), Error> {
        self.read(self.frames(), context, |FrameBlock { first, mut sensed, mirror, numbers }| {
            let segment = &self.segments[self.holding(&(first..first + 1)).start];
            let is_paired = |frame: &usize| segment.unpaired.of(first + frame).is_none();
            let paired: Vec<usize> = (0..sensed.ncols()).filter(is_paired).collect();
            mirror.iter().for_each(|mirror| dense::add_matrix(sensed.as_mut(), -1.0, mirror.as_ref()));
            for &frame in &paired {
                let row = first + frame - segment.frames.start;
                self.check(segment, row, sensed.col_as_slice(frame), needed)?;
            }
            let numbers = Vec::from_iter(paired.iter().map(|&frame| numbers[frame]));
            if paired.is_empty() { Ok(()) } else { visit(select_columns(sensed, &paired), &numbers) }
        })
    }

    fn check(&self, segment: &Segment, frame: usize, values: &[f64], needed: &[usize]) -> Result<()> {
        let is_bad = |&&index: &&usize| values[index].is_nan() || values[index].abs() > MAX_VALUE;
        let Some(&index) = needed.iter().find(is_bad) else { return Ok(()) };
        let holds_it = |layout: &Layout| (layout.first..layout.first + layout.indices.len()).contains(&index);
        let part = segment.parts.iter().find(|(_, layout)| holds_it(layout));
        let name = part.map(|(piece, _)| piece.name()).unwrap_or_default();
        let value = self.instrument.describe(index);
        Err(match values[index] {
            found if found.is_finite() => Fault::AbsurdValue { name, frame, value },
            found => Fault::MissingValue { name, frame, value, found },
        })
    }
}

/// The open files of one segment.
struct SegmentReader<'r, 'a> {
    segment: &'r Segment<'a>,
    units: &'r [f64],
    arrays: Vec<StoredArray<'a>>,
    commands: Vec<CommandStream<'r>>,
    interactions: Arc<Vec<Versions>>,
    buffer: Vec<f64>,
}

impl<'r, 'a> SegmentReader<'r, 'a> {
    fn open(record: &'r Record<'a>, index: usize, first: usize, context: Context) -> Result<Self> {
        let segment = &record.segments[index];
        if segment.parts.is_empty() {
            return Err(Fault::FileGone { frame: first });
        }
        let mut arrays = vec![];
        for (piece, layout) in &segment.parts {
            let mut array = StoredArray::open(piece)?;
            let values: usize = array.shape.iter().product();
            if values < segment.frames.len() * layout.width || !values.is_multiple_of(layout.width) {
                return Err(Fault::Changed { name: piece.name() });
            }
            array.skip((first - segment.frames.start) * layout.width)?;
            arrays.push(array);
        }
        let earlier = record.segments[..index].last().map_or(&[][..], |before| &before.loops);
        let commands = CommandStream::all(&segment.loops, earlier);
        let interactions = record.interactions.of(&segment.loops, &record.instrument, context)?;
        Ok(Self { segment, units: &record.units, arrays, commands, interactions, buffer: vec![] })
    }

    fn block(&mut self, frames: Range<usize>) -> Result<FrameBlock> {
        let Segment { timeline, frames: own, .. } = self.segment;
        let numbers: Vec<i64> = frames.clone().map(|frame| timeline.numbers.of(frame - own.start)).collect();
        let mut mirror = None::<Matrix>;
        let mirrors = self.segment.loops.iter().zip(self.interactions.iter());
        for (commands, (mirror_loop, versions)) in self.commands.iter_mut().zip(mirrors) {
            let sum = mirror.get_or_insert_with(|| Matrix::zeros(self.units.len(), frames.len()));
            let applied = commands.applied(&numbers)?;
            for (matrix, span) in versions.iter().zip(mirror_loop.interaction.spans(&numbers)) {
                let own = applied.subcols(span.start, span.len());
                dense::add_product(sum.subcols_mut(span.start, span.len()), matrix.as_ref(), own, 1.0);
            }
        }
        Ok(FrameBlock { first: frames.start, sensed: self.sensed(frames.len())?, numbers, mirror })
    }

    fn sensed(&mut self, count: usize) -> Result<Matrix> {
        let mut sensed = Matrix::zeros(self.units.len(), count);
        for (array, (_, layout)) in self.arrays.iter_mut().zip(&self.segment.parts) {
            self.buffer.resize(count * layout.width, 0.0);
            array.read(&mut self.buffer)?;
            let units = &self.units[layout.first..];
            let frames = dense::columns_mut(sensed.as_mut()).into_par_iter();
            frames.zip(self.buffer.par_chunks(layout.width)).for_each(|(frame, stored)| {
                let values = layout.indices.iter().zip(units).map(|(&index, unit)| stored[index] * unit);
                frame[layout.first..].iter_mut().zip(values).for_each(|(out, value)| *out = value);
            });
        }
        Ok(sensed)
    }
}
