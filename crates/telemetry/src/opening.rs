//! Adding files to a record, and checking the first closed loop against its data.

use std::sync::Arc;

use altomo_numerics::Context;

use crate::clock::Timeline;
use crate::closed_loop::{self, CommandStream, Feedback, Interactions, Pairing, lead_in};
use crate::given_clock::GivenClock;
use crate::layout::Layout;
use crate::rate::Rate;
use crate::segment::{Group, Segment};
use crate::stamps::repaired;
use crate::{Fault, Instrument, Piece, Record, Remark, Result, Storage, remarks};

/// The other orders in which a matrix beside AOT data may have its rows.
const PAIRINGS: [(Pairing, &str); 2] = [
    (Pairing::Interleaved, "taken as x and y in turn"),
    (Pairing::AsFlatFrames, "in the order of the system's mask"),
];

impl<'a> Record<'a> {
    /// Opens arrays that follow each other in time, or that each hold one sensor or one axis of its slopes.
    pub fn open(instrument: Instrument, mut pieces: &[Piece<'a>], context: Context) -> Result<Self> {
        let name = pieces.iter().find(|piece| !matches!(piece, Piece::Clock(_))).ok_or(Fault::NoData)?.name();
        let mut record = Self::new(instrument);
        while !pieces.is_empty() {
            context.poll()?;
            pieces = &pieces[record.append(pieces, context)?..];
        }
        record.clock.iter().try_for_each(|clock| clock.require_end(record.frames().end))?;
        if record.frames().is_empty() {
            return Err(Fault::ShorterThanDelay { name });
        }
        if record.paired_frames() == 0 {
            return Err(Fault::Unpaired { name });
        }
        // One array of commands may serve many files, so only the last can tell that it is too long.
        if let Some(last) = record.segments.last_mut() {
            let series = last.loops.iter().map(|own| &own.commands).filter(|own| own.surplus > 0);
            last.remarks.extend(series.map(|own| Remark::SurplusCommands(own.origin.name(), own.surplus)));
        }
        Ok(record)
    }

    /// Appends the first piece, with any that hold the rest of its frames, and returns how many pieces it used.
    ///
    /// # Panics
    /// If there is no piece.
    pub fn append(&mut self, pieces: &[Piece<'a>], context: Context) -> Result<usize> {
        let end = self.frames().end;
        if let Piece::Clock(clock) = &pieces[0] {
            self.clock.iter().try_for_each(|clock| clock.require_end(end))?;
            self.clock = Some(GivenClock::new(clock, end)?);
            return Ok(1);
        }
        let count = pieces.iter().take_while(|piece| !matches!(piece, Piece::Clock(_))).count();
        let (mut group, taken) = Group::first_of(&pieces[..count], &self.instrument)?;
        if let Some(given) = &mut self.clock {
            group.clock = given.of(&group.parts[0].0, end..end + group.frames, group.clock)?;
        }
        group.clock = repaired(group.clock);
        let stated = self.rescaled(&group)?.map(|instrument| self.read_with(instrument));
        let added = self.add(group, context);
        if let Some(stated) = stated.filter(|_| added.is_err()) {
            self.read_with(stated);
        }
        added.map(|()| taken)
    }

    /// The instrument with a file's own scales, if they differ. The first file sets the scales of the record.
    fn rescaled(&self, group: &Group) -> Result<Option<Instrument>> {
        let described = group.array.aot.iter().map(|aot| aot.description());
        let others = described.flat_map(|description| remarks::other_scales(description, &self.instrument));
        let mut rescaled = None;
        for (star, scale) in others.filter(|(star, _)| !self.instrument.overridden.scales.contains(star)) {
            let used = self.instrument.stars[star].scale;
            if self.first_opened().is_some() {
                return Err(Fault::OtherScale { name: group.name(), star: star + 1, scale, used });
            }
            // A sign is a convention of the axes, on which the file says nothing.
            rescaled.get_or_insert_with(|| self.instrument.clone()).stars[star].scale = scale.copysign(used);
        }
        Ok(rescaled)
    }

    /// Replaces the instrument, and returns the old one.
    fn read_with(&mut self, instrument: Instrument) -> Instrument {
        self.units = Storage::new(&instrument).units;
        self.interactions = Interactions::default();
        std::mem::replace(&mut self.instrument, instrument)
    }

    fn add(&mut self, mut group: Group<'a>, context: Context) -> Result<()> {
        let before = self.segments.last().filter(|segment| !segment.parts.is_empty());
        let start = self.frames().end;
        let timeline = Timeline::new(&group.clock, group.frames, before.map(|before| &before.timeline));
        let loops = closed_loop::loops(&mut group, &timeline, start, &self.instrument)?;
        self.interactions.of(&loops, &self.instrument, context)?;
        let earlier = before.map_or(&[][..], |before| &before.loops);
        let of_aot =
            group.array.aot.iter().flat_map(|aot| remarks::about_aot(aot.description(), &self.instrument));
        let header_hz = group.array.frame_rate_hz();
        let is_clock_unread = group.is_clock_unread && timeline.rate.is_none() && header_hz.is_none();
        let earlier_rate = before.map(|before| before.rate).unwrap_or_default();
        let rate = Rate::new(timeline.rate, header_hz, earlier_rate, &self.instrument);
        let segment = Segment {
            frames: start..start + group.frames,
            zenith_angle_deg: group.array.zenith_angle_deg(),
            unpaired: CommandStream::unpaired(&loops, earlier, &timeline.numbers, start),
            remarks: of_aot.chain(group.remarks).chain(rate.unlikely_hz.map(Remark::UnlikelyRate)).collect(),
            parts: group.parts.into_iter().map(|(piece, layout)| (piece, shared(layout, before))).collect(),
            timeline,
            rate,
            is_clock_unread,
            loops,
        };
        let is_first_loop = self.loop_remarks.is_none() && !segment.loops.is_empty();
        self.segments.push(segment);
        if is_first_loop {
            self.loop_remarks = Some(self.examine_loop(context));
        }
        Ok(())
    }

    /// Checks the newest file's interaction matrix against its data, and finds the order of its rows if that is not stated.
    fn examine_loop(&mut self, context: Context) -> Vec<Remark> {
        let mut remarks = vec![];
        let mut feedback = self.feedback(context);
        let mut loops = self.segments.iter().flat_map(|segment| &segment.loops);
        let is_order_unknown = loops.any(|own| own.interaction.aot_indices.is_some());
        for (pairing, words) in PAIRINGS.into_iter().filter(|_| is_order_unknown) {
            let trial = Interactions { pairing, ..Default::default() };
            let held = std::mem::replace(&mut self.interactions, trial);
            match self.feedback(context) {
                rival if rival.is_far_stronger_than(&feedback) => {
                    feedback = rival;
                    remarks = vec![Remark::MatrixReordered(words)];
                }
                _ => self.interactions = held,
            }
        }
        remarks.extend(feedback.has_wrong_sign().then_some(Remark::WrongSign));
        remarks.extend(feedback.is_absent().then_some(Remark::NoFeedback));
        remarks
    }

    fn feedback(&self, context: Context) -> Feedback {
        let mut feedback = Feedback::default();
        let Some(Segment { frames, loops, .. }) = self.segments.last() else { return feedback };
        let lead_in = lead_in(loops);
        let sample = frames.start..frames.end.min(frames.start + closed_loop::SAMPLE_FRAMES);
        let read = self.read(sample, context.quiet(), |block| {
            feedback.add(&block, lead_in);
            Ok::<(), Fault>(())
        });
        // A file that cannot be read gives no evidence here, and is refused when its frames are needed.
        read.map_or_else(|_| Feedback::default(), |()| feedback)
    }
}

/// Reuses the previous file's layout if it is the same, since a night has thousands of files.
fn shared(layout: Layout, before: Option<&Segment>) -> Arc<Layout> {
    let known = before.into_iter().flat_map(|before| &before.parts).find(|(_, known)| **known == layout);
    known.map_or_else(|| Arc::new(layout), |(_, known)| Arc::clone(known))
}
