//! Spoiled frames, held as runs so that a long record costs no more than a short one.

use std::ops::Range;

use super::Spoil;

/// Runs of frames in order, each with why it is spoiled.
#[derive(Clone, Default)]
pub(super) struct Runs(pub Vec<(Range<usize>, Spoil)>);

impl Runs {
    pub fn add(&mut self, frame: usize, spoil: Spoil) {
        self.add_run(frame..frame + 1, spoil);
    }

    fn add_run(&mut self, frames: Range<usize>, spoil: Spoil) {
        match self.0.last_mut().filter(|(run, own)| run.end == frames.start && *own == spoil) {
            Some((run, _)) => run.end = frames.end,
            None => self.0.push((frames, spoil)),
        }
    }

    /// Why a frame is spoiled, if it is.
    pub fn of(&self, frame: usize) -> Option<Spoil> {
        let (run, spoil) = self.0.get(self.0.partition_point(|(run, _)| run.end <= frame))?;
        run.contains(&frame).then_some(*spoil)
    }

    /// The frames that any of some runs hold, each for the plainest of its reasons.
    pub fn union<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        let all: Vec<&Self> = all.into_iter().collect();
        let mut edges: Vec<usize> =
            all.iter().flat_map(|runs| &runs.0).flat_map(|(run, _)| [run.start, run.end]).collect();
        edges.sort_unstable();
        edges.dedup();
        let mut union = Self::default();
        for between in edges.windows(2) {
            let spoil = all.iter().filter_map(|runs| runs.of(between[0])).min();
            spoil.into_iter().for_each(|spoil| union.add_run(between[0]..between[1], spoil));
        }
        union
    }

    /// How many frames are spoiled in each way that occurs.
    pub fn counts(&self) -> Vec<(Spoil, usize)> {
        let mut counts = std::collections::BTreeMap::new();
        self.0.iter().for_each(|(run, spoil)| *counts.entry(*spoil).or_default() += run.len());
        counts.into_iter().collect()
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|(run, _)| run.len()).sum()
    }
}
