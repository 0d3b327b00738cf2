//! A record of frames, read in blocks so that memory does not grow with its length.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use altomo_formats::aot::AotFile;
use altomo_formats::array::Locator;
use altomo_io::Commands;
use altomo_numerics::{Context, Matrix, dense};
use rayon::prelude::*;

use super::closed_loop::{History, Loop, commands_file};
use super::layout::{Layout, describe, mismatch, sensor_mismatch};
use super::remarks::remarks;
use super::source::Source;
use super::{Data, Piece, Storage};
use crate::System;
use crate::error::{Error, Result, require};

/// Values in one block: 4 MB, which stays in cache from one pass over it to the next.
const BLOCK_VALUES: usize = 1 << 19;
/// No sensor reports a metre of path or a radian of slope.
pub(super) const LARGEST_VALUE: f64 = 1.0;

/// Consecutive frames, one a column, in the system's own order and in metres and radians.
pub(crate) struct Block {
    /// The first frame's number in the record.
    pub first: usize,
    /// What the sensors gave, which may be NaN.
    pub sensed: Matrix,
    /// In a closed loop, the part of that which the mirror caused.
    pub mirror: Option<Matrix>,
}

impl Block {
    /// What the sensors would have given with no mirror.
    pub fn open_loop(mut self) -> Matrix {
        self.mirror.iter().for_each(|mirror| dense::add_matrix(self.sensed.as_mut(), -1.0, mirror.as_ref()));
        self.sensed
    }
}

type Parts<'a> = Vec<(Piece<'a>, Arc<Layout>)>;

/// Some consecutive frames: one array, or one for each sensor.
struct Segment<'a> {
    parts: Parts<'a>,
    frames: Range<usize>,
}

/// Data whose shapes fit the system.
pub(crate) struct Record<'a> {
    system: System,
    segments: Vec<Segment<'a>>,
    closed: Option<Loop>,
    /// Whether a first file has said if the loop is closed.
    is_examined: bool,
    units: Vec<f64>,
    pub warnings: Vec<String>,
}

impl<'a> Record<'a> {
    /// A record with no frame yet.
    pub fn new(system: &System) -> Self {
        let units = Storage::new(system).units;
        Self {
            system: system.clone(),
            segments: vec![],
            closed: None,
            is_examined: false,
            units,
            warnings: vec![],
        }
    }

    pub fn open(system: &System, data: &Data<'a>) -> Result<Self> {
        let (mut record, Data(pieces)) = (Self::new(system), data);
        require(!pieces.is_empty(), || "no data were given".into())?;
        match one_for_each_sensor(system, pieces)? {
            Some(parts) => record.push(parts, None)?,
            None => record.append(data)?,
        }
        require(!record.frames().is_empty(), || {
            format!("{}: the record is no longer than the loop's delay", pieces[0].name())
        })?;
        Ok(record)
    }

    /// Like [`open`](Self::open), but passes over bad files if any is good, and says why.
    pub fn open_leniently(system: &System, data: &Data<'a>) -> Result<(Self, Vec<String>)> {
        Self::open(system, data).map(|record| (record, vec![])).or_else(|error| {
            let mut record = Self::new(system);
            if !record.can_lose_a_file() {
                return Err(error);
            }
            let faults = data.0.iter().filter_map(|piece| record.append(&Data(vec![piece.clone()])).err());
            let faults = faults.map(|fault| format!("{fault}; the file was passed over")).collect();
            if record.frames().is_empty() { Err(error) } else { Ok((record, faults)) }
        })
    }

    /// One file of commands for the whole record would fall out of step if frames of unknown number were lost.
    pub fn can_lose_a_file(&self) -> bool {
        !self
            .system
            .file
            .closed_loop
            .as_ref()
            .is_some_and(|table| matches!(table.commands, Commands::File(_)))
    }

    /// Adds arrays that each hold every sensor.
    pub fn append(&mut self, Data(pieces): &Data<'a>) -> Result<()> {
        for piece in pieces {
            let Source { shape, aot, .. } = Source::open(piece)?;
            let refusal = || Error::Input(format!("{}: {}", piece.name(), mismatch(&shape, &self.system)));
            let layout = Layout::of(&shape, &self.system, 0..self.system.file.stars.len(), aot.is_some())
                .ok_or_else(refusal)?;
            // A night is thousands of files of one layout.
            let earlier =
                self.segments.last().and_then(|segment| segment.parts.first()).map(|(_, earlier)| earlier);
            let layout = earlier
                .filter(|earlier| ***earlier == layout)
                .map_or_else(|| Arc::new(layout.clone()), Arc::clone);
            self.push(vec![(piece.clone(), layout)], aot.as_ref())?;
        }
        Ok(())
    }

    /// Counts frames that will never be read, so that later ones keep their numbers.
    pub fn pass_over(&mut self, count: usize) {
        let first = self.frames().end;
        self.segments.push(Segment { parts: vec![], frames: first..first + count });
    }

    fn push(&mut self, parts: Parts<'a>, aot: Option<&AotFile>) -> Result<()> {
        let (first, count) =
            (self.segments.last().map_or(0, |segment| segment.frames.end), parts[0].1.frames);
        if let Some((piece, layout)) = parts.iter().find(|(_, layout)| layout.frames != count) {
            return Err(Error::Input(format!(
                "{}: it has {} frames, but {} has {count}",
                piece.name(),
                layout.frames,
                parts[0].0.name()
            )));
        }
        let (name, is_first) = (parts[0].0.name(), !self.is_examined);
        if is_first {
            self.closed = Loop::find(&self.system, aot, &name)?;
        }
        if let Some(closed) = &self.closed {
            closed.commands(&self.system, &parts[0].0, aot, first..first + count)?;
        }
        self.segments.push(Segment { parts, frames: first..first + count });
        self.is_examined = true;
        if is_first {
            self.warnings = remarks(&self.system, self, first..first + count, aot, &name);
        }
        Ok(())
    }

    /// Every file that reading the data opens, but for those that the system file names.
    pub fn inputs(system: &System, Data(pieces): &Data) -> Vec<PathBuf> {
        let own =
            |piece: &Piece| if let Piece::File(path) = piece { Some(Locator::parse(path)) } else { None };
        let locators =
            pieces.iter().flat_map(|piece| [own(piece), commands_file(system, piece).ok().flatten()]);
        locators.flatten().map(|locator| locator.path().to_owned()).collect()
    }

    /// The frames that can be used: in a closed loop, not those before the first command took effect.
    pub fn frames(&self) -> Range<usize> {
        self.closed.as_ref().map_or(0, Loop::lead)
            ..self.segments.last().map_or(0, |segment| segment.frames.end)
    }

    pub fn is_closed_loop(&self) -> bool {
        self.closed.is_some()
    }

    /// The name of the data at a frame.
    pub fn name(&self, frame: usize) -> String {
        self.segment(frame).parts.first().map(|(piece, _)| piece.name()).unwrap_or_default()
    }

    fn segment(&self, frame: usize) -> &Segment<'a> {
        &self.segments[self
            .segments
            .partition_point(|segment| segment.frames.end <= frame)
            .min(self.segments.len() - 1)]
    }

    /// Visits some of the [usable frames](Self::frames) in order.
    pub fn read(
        &self,
        frames: Range<usize>,
        context: Context,
        mut visit: impl FnMut(Block) -> Result<()>,
    ) -> Result<()> {
        let lead = self.frames().start;
        let (mut next, mut history, mut buffer) = (frames.start - lead, History::default(), vec![]);
        let most = (BLOCK_VALUES / self.units.len()).clamp(1, 1024);
        while next < frames.end {
            let segment = self.segment(next);
            require(!segment.parts.is_empty(), || format!("the file that held frame {next} is gone"))?;
            let (skipped, end) = (next - segment.frames.start, segment.frames.end.min(frames.end));
            let mut sources =
                segment.parts.iter().map(|(piece, _)| Source::open(piece)).collect::<Result<Vec<_>>>()?;
            sources
                .iter_mut()
                .zip(&segment.parts)
                .try_for_each(|(source, (_, layout))| source.skip(skipped * layout.width))?;
            let open = |closed: &Loop| {
                closed.commands(
                    &self.system,
                    &segment.parts[0].0,
                    sources[0].aot.as_ref(),
                    segment.frames.clone(),
                )
            };
            let mut commands = self.closed.as_ref().map(open).transpose()?;
            if let Some(commands) = &mut commands {
                commands.skip(skipped * commands.shape()[1..].iter().product::<usize>())?;
            }
            let fetch = |first: usize| {
                context.report("reading frames", first.saturating_sub(frames.start), frames.len())?;
                // The lead-in is a block of its own, read only for its commands.
                let count = most.min(if first < frames.start { frames.start.min(end) } else { end } - first);
                let sensed = self.gather(segment, &mut sources, count, &mut buffer)?;
                let signal = |(closed, commands)| {
                    history.mirror_signal(closed, commands, count).map(|signal| self.in_units(signal))
                };
                let mirror = self.closed.as_ref().zip(commands.as_mut()).map(signal).transpose()?;
                Ok(Block { first, sensed, mirror })
            };
            read_ahead(
                next..end,
                fetch,
                |block| if block.first < frames.start { Ok(()) } else { visit(block) },
            )?;
            next = end;
        }
        Ok(())
    }

    fn gather(
        &self,
        segment: &Segment,
        sources: &mut [Source],
        count: usize,
        buffer: &mut Vec<f64>,
    ) -> Result<Matrix> {
        let (mut sensed, mut start) = (Matrix::zeros(self.units.len(), count), 0);
        for (source, (_, layout)) in sources.iter_mut().zip(&segment.parts) {
            buffer.resize(count * layout.width, 0.0);
            source.read(buffer)?;
            dense::columns_mut(sensed.as_mut())
                .into_par_iter()
                .zip(buffer.par_chunks(layout.width))
                .for_each(|(frame, stored)| {
                    let values = layout
                        .places
                        .iter()
                        .zip(&self.units[start..])
                        .map(|(&place, unit)| stored[place] * unit);
                    frame[start..].iter_mut().zip(values).for_each(|(out, value)| *out = value);
                });
            start += layout.places.len();
        }
        Ok(sensed)
    }

    fn in_units(&self, mut frames: Matrix) -> Matrix {
        for frame in dense::columns_mut(frames.as_mut()) {
            frame.iter_mut().zip(&self.units).for_each(|(value, unit)| *value *= unit);
        }
        frames
    }

    /// Visits every usable frame in open loop, and refuses a value that is missing or absurd.
    pub fn read_complete(&self, context: Context, mut visit: impl FnMut(Matrix) -> Result<()>) -> Result<()> {
        self.read(self.frames(), context, |block| {
            let (first, frames) = (block.first, block.open_loop());
            for frame in 0..frames.ncols() {
                if let Some(value) = frames
                    .col_as_slice(frame)
                    .iter()
                    .position(|value| value.is_nan() || value.abs() > LARGEST_VALUE)
                {
                    return Err(self.bad_value(first + frame, value, frames[(value, frame)]));
                }
            }
            visit(frames)
        })
    }

    pub(super) fn bad_value(&self, frame: usize, value: usize, found: f64) -> Error {
        let (segment, mut end) = (self.segment(frame), 0);
        let holds_value = |(_, layout): &&(Piece, Arc<Layout>)| {
            end += layout.places.len();
            value < end
        };
        let name = segment.parts.iter().find(holds_value).map(|(piece, _)| piece.name()).unwrap_or_default();
        let cause = match found.is_finite() {
            true => "far beyond any real wavefront; check `scale` and the file's byte order".into(),
            false => format!("{found}; remove the frame, or leave the sample out of the mask"),
        };
        Error::Input(format!(
            "{name}: frame {} (counted from 0): {} is {cause}",
            frame - segment.frames.start,
            describe(&self.system, value)
        ))
    }
}

/// The pieces' layouts if there is a piece for each sensor, and any of them holds just its own.
fn one_for_each_sensor<'a>(system: &System, pieces: &[Piece<'a>]) -> Result<Option<Parts<'a>>> {
    if pieces.len() != system.file.stars.len() || pieces.len() == 1 {
        return Ok(None);
    }
    let own = |(star, piece): (usize, &Piece<'a>)| {
        let Source { shape, aot, .. } = Source::open(piece)?;
        let refusal = || Error::Input(format!("{}: {}", piece.name(), sensor_mismatch(&shape, system, star)));
        let layout = Layout::of(&shape, system, star..star + 1, aot.is_some()).ok_or_else(refusal)?;
        Ok((piece.clone(), Arc::new(layout)))
    };
    let parts: Vec<Result<_>> = pieces.iter().enumerate().map(own).collect();
    parts.iter().any(Result::is_ok).then(|| parts.into_iter().collect()).transpose()
}

/// Visits the blocks of some frames, while another thread fetches the next.
fn read_ahead(
    frames: Range<usize>,
    mut fetch: impl FnMut(usize) -> Result<Block> + Send,
    mut visit: impl FnMut(Block) -> Result<()>,
) -> Result<()> {
    let mut coming = Some(fetch(frames.start));
    while let Some(block) = coming.take().transpose()? {
        let next = block.first + block.sensed.ncols();
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| coming = (next < frames.end).then(|| fetch(next)));
            visit(block)
        })?;
    }
    Ok(())
}
