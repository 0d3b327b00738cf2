//! A record of frames, read in blocks so that memory does not grow with its length.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use altomo_formats::aot::AotFile;
use altomo_formats::array::Locator;
use altomo_numerics::{Context, Matrix, dense};
use rayon::prelude::*;

use super::closed_loop::{History, Loop, commands_file};
use super::layout::{Layout, describe, mismatch};
use super::source::Source;
use super::{Data, Piece, Storage};
use crate::System;
use crate::error::{Error, Result, require};

/// Values in one block: 4 MB, which stays in cache from one pass over it to the next.
const BLOCK_VALUES: usize = 1 << 19;
/// No sensor reports a metre of path or a radian of slope.
pub(super) const LARGEST_VALUE: f64 = 1.0;

/// Frames from which the loop's sign is judged.
const SIGN_FRAMES: usize = 200;
const WRONG_SIGN: &str = "the loop's sign looks wrong: interaction × commands moves with the residuals, not against them; negate the interaction matrix";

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

/// Some consecutive frames: one array, or one for each sensor.
struct Segment<'a> {
    parts: Vec<(Piece<'a>, Arc<Layout>)>,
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
        let own = |(star, piece): (usize, &Piece<'a>)| {
            let source = Source::open(piece).ok()?;
            Some((
                piece.clone(),
                Arc::new(Layout::of(&source.shape, system, star..star + 1, source.aot.is_some())?),
            ))
        };
        let is_one_each = pieces.len() == system.file.stars.len() && pieces.len() > 1;
        match is_one_each.then(|| pieces.iter().enumerate().map(own).collect()).flatten() {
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
            let faults = data.0.iter().filter_map(|piece| record.append(&Data(vec![piece.clone()])).err());
            let faults = faults.map(|fault| format!("{fault}; the file was passed over")).collect();
            if record.frames().is_empty() { Err(error) } else { Ok((record, faults)) }
        })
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

    fn push(&mut self, parts: Vec<(Piece<'a>, Arc<Layout>)>, aot: Option<&AotFile>) -> Result<()> {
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
            self.warnings = aot.map(|aot| remarks(&self.system, aot, &name)).unwrap_or_default();
            self.warnings
                .extend(self.has_wrong_sign(first..first + count).then(|| format!("{name}: {WRONG_SIGN}")));
        }
        Ok(())
    }

    /// Feedback moves the mirror against what the sensors saw. If it seems to move with it, a sign is wrong.
    fn has_wrong_sign(&self, frames: Range<usize>) -> bool {
        let Some(lead) = self.closed.as_ref().map(Loop::lead) else { return false };
        let (mut product, mut residuals, mut moves) = (0.0, 0.0, 0.0);
        let correlate = |Block { sensed, mirror, .. }| {
            let Some(mirror) = mirror else { return Ok(()) };
            for (frame, value) in (0..sensed.ncols().saturating_sub(lead + 1))
                .flat_map(|frame| (0..sensed.nrows()).map(move |value| (frame, value)))
            {
                let (residual, moved) =
                    (sensed[(value, frame)], mirror[(value, frame + lead + 1)] - mirror[(value, frame)]);
                if (residual * moved).is_finite() {
                    (product, residuals, moves) =
                        (product + residual * moved, residuals + residual * residual, moves + moved * moved);
                }
            }
            Ok(())
        };
        let is_read = self
            .read(
                frames.start + lead..frames.end.min(frames.start + SIGN_FRAMES),
                Context::default(),
                correlate,
            )
            .is_ok();
        is_read && product > 0.1 * f64::sqrt(residuals * moves)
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
            while next < end {
                context.report("reading frames", next.saturating_sub(frames.start), frames.len())?;
                // The lead-in is a block of its own, read only for its commands.
                let count = most.min(if next < frames.start { frames.start.min(end) } else { end } - next);
                let sensed = self.gather(segment, &mut sources, count, &mut buffer)?;
                let signal = |(closed, commands)| {
                    history.mirror_signal(closed, commands, count).map(|signal| self.in_units(signal))
                };
                let mirror = self.closed.as_ref().zip(commands.as_mut()).map(signal).transpose()?;
                if next >= frames.start {
                    visit(Block { first: next, sensed, mirror })?;
                }
                next += count;
            }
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

/// What an AOT file assumed, and where it contradicts the system file.
fn remarks(system: &System, aot: &AotFile, name: &str) -> Vec<String> {
    let mut remarks = aot.description().notes.clone();
    for (index, (sensor, star)) in aot.description().sensors.iter().zip(&system.file.stars).enumerate() {
        if let Some(stated) =
            sensor.arcsec_per_unit.filter(|stated| (star.scale.abs() / stated - 1.0).abs() > 0.01)
        {
            remarks.push(format!(
                "it gives star {} a scale of {stated:.6} arcsec, but the system file's {} is used",
                index + 1,
                star.scale
            ));
        }
    }
    remarks.iter().map(|remark| format!("{name}: {remark}")).collect()
}
