//! A record: the one source of numbered frames, from files or from arrays in memory.

use std::collections::HashSet;
use std::ops::Range;
use std::path::PathBuf;

use altomo_io::Commands;

use crate::closed_loop::{Interactions, lead_in};
use crate::given_clock::{self, GivenClock};
use crate::segment::Segment;
use crate::{Fault, Instrument, Piece, Remark, Result, Storage, companion, sparta};

/// Telemetry whose shapes fit an instrument. A frame's index counts the stored frames from 0, through all files.
pub struct Record<'a> {
    pub(crate) instrument: Instrument,
    pub(crate) segments: Vec<Segment<'a>>,
    pub(crate) interactions: Interactions,
    pub(crate) units: Vec<f64>,
    /// What the first closed loop shows of its matrix, once there has been one.
    pub(crate) loop_remarks: Option<Vec<Remark>>,
    pub(crate) clock: Option<GivenClock>,
}

impl<'a> Record<'a> {
    /// A record with no frame yet.
    pub fn new(instrument: Instrument) -> Self {
        let units = Storage::new(&instrument).units;
        Self {
            instrument,
            segments: vec![],
            interactions: Interactions::default(),
            units,
            loop_remarks: None,
            clock: None,
        }
    }

    /// Skips `count` frames that will never be read, so that later frames keep their indices.
    pub fn skip(&mut self, count: usize) {
        let first = self.frames().end;
        self.segments.push(Segment { frames: first..first + count, ..Segment::default() });
    }

    /// Forgets the files that reach beyond this number of `frames`.
    pub fn truncate(&mut self, frames: usize) {
        self.segments.retain(|segment| segment.frames.end <= frames);
        if self.segments.iter().all(|segment| segment.loops.is_empty()) {
            self.loop_remarks = None;
        }
    }

    /// Whether an unreadable file can be skipped. It cannot if one array of commands or one clock serves all files.
    pub fn can_lose_a_file(&self) -> bool {
        !matches!(self.instrument.loop_keys.commands, Some(Commands::File(_)))
            && !self.clock.as_ref().is_some_and(GivenClock::is_shared)
    }

    /// Every file that reading some pieces may open, except those that the system file names.
    pub fn inputs(instrument: &Instrument, pieces: &[Piece]) -> Vec<PathBuf> {
        let keys = &instrument.loop_keys;
        let mut given = None;
        let mut folders = HashSet::new();
        let mut files = vec![];
        for piece in pieces {
            let data = piece.locator().map(|locator| locator.path().to_owned());
            if let Some(path) = data.as_ref().filter(|path| folders.insert(path.with_file_name(""))) {
                files.extend(sparta::matrices_beside(path));
            }
            if let Piece::Clock(clock) = piece {
                given = if let Piece::File(path) = &**clock { Some(given_clock::source(path)) } else { None };
            }
            let sources = [&keys.commands, &keys.clock, &given].into_iter().flatten();
            let companions = sources.filter_map(|source| companion::find(source, piece, "input").ok());
            files.extend(data.into_iter().chain(companions.map(|array| array.path().to_owned())));
        }
        files
    }

    /// The scale in use for each star: that of the data, if they state one that differs from the instrument's.
    pub fn scales(&self) -> Vec<f64> {
        self.instrument.stars.iter().map(|star| star.scale).collect()
    }

    /// The first frame of the first file that was opened, if one was.
    pub fn first_opened(&self) -> Option<usize> {
        self.segments.iter().find(|segment| !segment.parts.is_empty()).map(|segment| segment.frames.start)
    }

    /// The frames that can be used: in a closed loop, not those before the first command took effect.
    pub fn frames(&self) -> Range<usize> {
        let start = self.segments.first().map_or(0, |first| lead_in(&first.loops));
        start..self.segments.last().map_or(0, |last| last.frames.end)
    }

    /// How many frames have their commands, or need none.
    pub fn paired_frames(&self) -> usize {
        let usable = self.frames();
        let unpaired = self.segments.iter().flat_map(|segment| &segment.unpaired.0);
        usable.len() - unpaired.map(|(run, _)| (usable.start.max(run.start)..run.end).len()).sum::<usize>()
    }

    /// The indices of the segments that hold any of these frames.
    pub(crate) fn holding(&self, frames: &Range<usize>) -> Range<usize> {
        self.segments.partition_point(|segment| segment.frames.end <= frames.start)
            ..self.segments.partition_point(|segment| segment.frames.start < frames.end)
    }

    fn segments_of(&self, frames: &Range<usize>) -> &[Segment<'a>] {
        &self.segments[self.holding(frames)]
    }

    fn segment(&self, frame: usize) -> Option<&Segment<'a>> {
        self.segments.get(self.holding(&(frame..frame + 1)).start)
    }

    /// The name of the file or array that holds a frame.
    pub fn name(&self, frame: usize) -> String {
        self.segment(frame).map(Segment::name).unwrap_or_default()
    }

    /// Whether any of these frames were taken in closed loop.
    pub fn is_closed_loop(&self, frames: &Range<usize>) -> bool {
        self.segments_of(frames).iter().any(|segment| !segment.loops.is_empty())
    }

    /// The loop delay, in frames, with which the first mirror's commands are paired with a frame. `None` in open loop.
    pub fn delay_frames(&self, frame: usize) -> Option<f64> {
        Some(self.segment(frame)?.loops.first()?.delay)
    }

    /// Whether the key `order` alone says where these frames' x and y slopes are, and not the array's shape or format.
    pub fn is_flat(&self, frames: &Range<usize>) -> bool {
        self.segments_of(frames).iter().flat_map(|segment| &segment.parts).all(|(_, layout)| layout.is_flat)
    }

    /// The distinct remarks on the files that hold these frames, each with the name of the first file that it is about.
    pub fn remarks(&self, frames: &Range<usize>) -> Vec<(String, Remark)> {
        let mut found: Vec<(String, Remark)> = vec![];
        for segment in self.segments_of(frames) {
            let of_loop = self.loop_remarks.iter().flatten().filter(|_| !segment.loops.is_empty());
            for remark in segment.remarks.iter().chain(of_loop) {
                if found.iter().all(|(_, known)| known != remark) {
                    found.push((segment.name(), remark.clone()));
                }
            }
        }
        found
    }

    /// The zenith angle of each file that states one, with that file's fraction of such files' frames.
    pub fn zenith_angles_deg(&self, frames: &Range<usize>) -> Vec<(f64, f64)> {
        let own = |segment: &Segment| {
            let shared = segment.frames.start.max(frames.start)..segment.frames.end.min(frames.end);
            Some((segment.zenith_angle_deg?, shared.len() as f64))
        };
        let angles: Vec<(f64, f64)> = self.segments_of(frames).iter().filter_map(own).collect();
        let total: f64 = angles.iter().map(|(_, frames)| frames).sum();
        angles.into_iter().map(|(angle, frames)| (angle, frames / total)).collect()
    }

    /// When a frame was taken, in seconds, if its file has times.
    pub fn time(&self, frame: usize) -> Option<f64> {
        let segment = self.segment(frame)?;
        segment.timeline.time(frame - segment.frames.start)
    }

    /// The camera's frame rate in Hz: that of the file that holds this frame, or else the system file's.
    pub fn frame_rate(&self, frame: usize) -> Option<f64> {
        self.segment(frame).and_then(|segment| segment.rate.hz).or(self.instrument.frame_rate_hz)
    }

    /// The rate in Hz of the stored frames, which is below the camera's if the record is decimated.
    pub fn stored_frame_rate(&self, frame: usize) -> Option<f64> {
        let step = self.segment(frame).map_or(1, |segment| segment.timeline.numbers.step());
        Some(self.frame_rate(frame)? / step as f64)
    }

    /// Checks that these frames have a single, plausible frame rate, as the measurement of winds needs.
    pub fn require_one_rate(&self, frames: &Range<usize>) -> Result<()> {
        let first = self.frame_rate(frames.start);
        for segment in self.segments_of(frames).iter().filter(|own| !own.parts.is_empty()) {
            if segment.is_clock_unread && !self.instrument.overridden.frame_rate {
                return Err(Fault::UnreadClock { name: segment.name() });
            }
            if let Some(hz) = segment.rate.unlikely_hz {
                return Err(Fault::UnlikelyRate { name: segment.name(), hz });
            }
            if let Some((hz, first)) = segment.rate.hz.zip(first).filter(|(hz, first)| hz != first) {
                return Err(Fault::OtherRate { name: segment.name(), hz, first });
            }
        }
        Ok(())
    }

    /// The seconds from the first frame to this one: by their times, or else by their numbers and the rate.
    pub(crate) fn elapsed(&self, frame: usize) -> Option<f64> {
        let by_times = self.time(frame).zip(self.time(0)).map(|(time, start)| time - start);
        // A counter may start again in each file.
        let counted =
            self.number(frame).zip(self.number(0)).map_or(0, |(own, first)| own.saturating_sub(first));
        by_times.or_else(|| Some(counted.max(frame as i64) as f64 / self.frame_rate(frame)?))
    }

    fn number(&self, frame: usize) -> Option<i64> {
        let segment = self.segment(frame).filter(|segment| !segment.parts.is_empty())?;
        Some(segment.timeline.numbers.of(frame - segment.frames.start))
    }

    /// The gaps among these frames: the index of the frame after each gap, and the number of frames lost.
    ///
    /// The number is negative where a file starts before the end of the one before it.
    pub fn gaps(&self, frames: &Range<usize>) -> Vec<(usize, i64)> {
        let breaks = self.segments_of(frames).iter().flat_map(|segment| {
            [0].into_iter().chain(segment.timeline.numbers.breaks()).map(|row| segment.frames.start + row)
        });
        let lost = |frame: usize| {
            Some(self.number(frame)?.saturating_sub(self.number(frame - 1)?).saturating_sub(1))
        };
        let inside = breaks.filter(|&frame| frames.start < frame && frame < frames.end);
        inside.filter_map(|frame| Some((frame, lost(frame)?))).filter(|&(_, lost)| lost != 0).collect()
    }
}
