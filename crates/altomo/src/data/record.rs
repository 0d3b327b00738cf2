//! A record of frames, read in blocks so that memory does not grow with its length.

use std::ops::Range;
use std::path::PathBuf;

use altomo_formats::array::Locator;
use altomo_numerics::{Context, Matrix, dense};
use rayon::prelude::*;

use super::closed_loop::{History, Loop, commands_file};
use super::layout::{Layout, describe, mismatch};
use super::source::Source;
use super::{Data, Piece, Storage};
use crate::System;
use crate::error::{Error, Result, require};

/// Values in one block: 16 MB.
const BLOCK_VALUES: usize = 2 << 20;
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

/// Some consecutive frames: one array, or one for each sensor.
struct Segment<'a> {
    parts: Vec<(Piece<'a>, Layout)>,
    frames: Range<usize>,
}

/// Data whose shapes fit the system.
pub(crate) struct Record<'a> {
    system: &'a System,
    segments: Vec<Segment<'a>>,
    closed: Option<Loop>,
    units: Vec<f64>,
    pub warnings: Vec<String>,
}

impl<'a> Record<'a> {
    pub fn open(system: &'a System, Data(pieces): &Data<'a>) -> Result<Self> {
        require(!pieces.is_empty(), || "no data were given".into())?;
        let mut record = Self {
            system,
            segments: vec![],
            closed: None,
            units: Storage::new(system).units,
            warnings: vec![],
        };
        let mut shapes = vec![];
        for piece in pieces {
            let source = Source::open(piece)?;
            if shapes.is_empty() {
                record.closed = Loop::find(system, source.aot.as_ref(), &piece.name())?;
                record.warnings =
                    source.aot.as_ref().map(|aot| remarks(system, aot, &piece.name())).unwrap_or_default();
            }
            shapes.push((source.shape, source.aot.is_some()));
        }
        let stars = system.file.stars.len();
        let own = |(star, (shape, is_aot)): (usize, &(Vec<usize>, bool))| {
            Layout::of(shape, system, star..star + 1, *is_aot)
        };
        let by_sensor: Option<Vec<Layout>> = (pieces.len() == stars && stars > 1)
            .then(|| shapes.iter().enumerate().map(own).collect())
            .flatten();
        match by_sensor {
            Some(layouts) => record.push(pieces.iter().cloned().zip(layouts).collect())?,
            None => {
                for (piece, (shape, is_aot)) in pieces.iter().zip(shapes) {
                    let refusal = || Error::Input(format!("{}: {}", piece.name(), mismatch(&shape, system)));
                    record.push(vec![(
                        piece.clone(),
                        Layout::of(&shape, system, 0..stars, is_aot).ok_or_else(refusal)?,
                    )])?;
                }
            }
        }
        require(!record.frames().is_empty(), || {
            format!("{}: the record is no longer than the loop's delay", pieces[0].name())
        })?;
        Ok(record)
    }

    fn push(&mut self, parts: Vec<(Piece<'a>, Layout)>) -> Result<()> {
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
        self.segments.push(Segment { parts, frames: first..first + count });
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
        self.segment(frame).parts[0].0.name()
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
            let (skipped, end) = (next - segment.frames.start, segment.frames.end.min(frames.end));
            let mut sources =
                segment.parts.iter().map(|(piece, _)| Source::open(piece)).collect::<Result<Vec<_>>>()?;
            sources
                .iter_mut()
                .zip(&segment.parts)
                .try_for_each(|(source, (_, layout))| source.skip(skipped * layout.width))?;
            let open = |closed: &Loop| {
                closed.commands(
                    self.system,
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
        let holds_value = |(_, layout): &&(Piece, Layout)| {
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
            describe(self.system, value)
        ))
    }
}

/// What an AOT file assumed, and where it contradicts the system file.
fn remarks(system: &System, aot: &altomo_formats::aot::AotFile, name: &str) -> Vec<String> {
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
