//! Sensors that give exactly the same values for many frames in a row, as when a buffer is routed twice.

use std::ops::Range;

use super::agreement::pairs;
use crate::{FaultySensor, SensorFault};

/// Coarsely rounded sensors may agree by chance, but not for so many frames on end.
const MIN_RUN: usize = 16;

/// For each pair of stars, the frames of its present run of copies. A long enough run is kept.
pub(super) struct Copies(Vec<((usize, usize), usize)>);

impl Copies {
    pub fn new(stars: &[usize]) -> Self {
        Self(pairs(stars).map(|pair| (pair, 0)).collect())
    }

    /// Adds a frame, given where each star's values are in it; `None` if they are corrupted.
    pub fn add(&mut self, frame: &[f64], values: impl Fn(usize) -> Option<Range<usize>>) {
        for ((first, second), run) in self.0.iter_mut().filter(|(_, run)| *run < MIN_RUN) {
            let both = values(*first).zip(values(*second));
            let is_copy = both.is_some_and(|(first, second)| frame[first] == frame[second]);
            *run = if is_copy { *run + 1 } else { 0 };
        }
    }

    pub fn duplicate(&self, stars: &[usize]) -> Option<FaultySensor> {
        let is_among = |&(first, second): &(usize, usize)| stars.contains(&first) && stars.contains(&second);
        let &((first, second), _) = self.0.iter().find(|(pair, run)| *run >= MIN_RUN && is_among(pair))?;
        Some(FaultySensor { star: second, fault: SensorFault::Duplicate(first) })
    }
}
