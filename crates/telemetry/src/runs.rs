//! Corrupted frames, held as runs so that a long record costs no more than a short one.

use std::ops::Range;

use crate::Defect;

/// Runs of frames in order, each with why it is corrupted.
#[derive(Clone, Default)]
pub(crate) struct Runs(pub Vec<(Range<usize>, Defect)>);

impl Runs {
    pub fn add(&mut self, frame: usize, defect: Defect) {
        self.add_run(frame..frame + 1, defect);
    }

    fn add_run(&mut self, frames: Range<usize>, defect: Defect) {
        match self.0.last_mut().filter(|(run, own)| run.end == frames.start && *own == defect) {
            Some((run, _)) => run.end = frames.end,
            None => self.0.push((frames, defect)),
        }
    }

    /// Why a frame is corrupted, if it is.
    pub fn of(&self, frame: usize) -> Option<Defect> {
        let (run, defect) = self.0.get(self.0.partition_point(|(run, _)| run.end <= frame))?;
        run.contains(&frame).then_some(*defect)
    }

    /// The frames that any of some runs hold, each with the first of its defects.
    pub fn union<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        let all: Vec<&Self> = all.into_iter().collect();
        let mut edges: Vec<usize> =
            all.iter().flat_map(|runs| &runs.0).flat_map(|(run, _)| [run.start, run.end]).collect();
        edges.sort_unstable();
        edges.dedup();
        let mut union = Self::default();
        for between in edges.windows(2) {
            let defect = all.iter().filter_map(|runs| runs.of(between[0])).min();
            defect.into_iter().for_each(|defect| union.add_run(between[0]..between[1], defect));
        }
        union
    }

    /// How many frames are corrupted in each way that occurs.
    pub fn counts(&self) -> Vec<(Defect, usize)> {
        let mut counts = std::collections::BTreeMap::new();
        self.0.iter().for_each(|(run, defect)| *counts.entry(*defect).or_default() += run.len());
        counts.into_iter().collect()
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|(run, _)| run.len()).sum()
    }
}
