//! A sliding window of frames, by their numbers.

use std::collections::VecDeque;

/// Holds recent frames until each has its neighbours at some offsets.
pub(super) struct Window<Frame> {
    offsets: Vec<i64>,
    recent: VecDeque<(i64, Frame)>,
}

impl<Frame> Window<Frame> {
    pub fn new(offsets: Vec<i64>) -> Self {
        Self { offsets, recent: VecDeque::new() }
    }

    /// Adds a frame. If that completes a frame's neighbours, returns that frame's number and the frame at each offset.
    pub fn push(&mut self, number: i64, frame: Frame) -> Option<(i64, Vec<&Frame>)> {
        // A clock that steps back has started another recording.
        if self.recent.back().is_some_and(|(last, _)| *last >= number) {
            self.recent.clear();
        }
        let own = number.saturating_sub(*self.offsets.iter().max()?);
        let oldest = own.saturating_add(*self.offsets.iter().min()?);
        self.recent.drain(..self.recent.partition_point(|(number, _)| *number < oldest));
        self.recent.push_back((number, frame));
        let at = |offset: &i64| {
            let index = self.recent.binary_search_by_key(&own.saturating_add(*offset), |(number, _)| *number);
            Some(&self.recent[index.ok()?].1)
        };
        Some((own, self.offsets.iter().map(at).collect::<Option<_>>()?))
    }
}
