//! Finds the interval of a fit's sample that is inconsistent with the rest.

use std::ops::Range;

use altomo_numerics::{Matrix, dense};
use altomo_tomography::ranges;

use super::fit::ProfileFit;
use crate::Result;
use crate::calibration::Anomaly;

/// A record of fewer frames is not searched.
const MIN_FRAMES: usize = 200;
/// Two sensors that are swapped make the parts of a record disagree about the heights. Swaps are tried if the
/// profile's moment of the heights is uncertain by a larger fraction.
const UNCERTAIN_MOMENT: f64 = 0.12;
/// Each pair is tried on so many frames.
const FRAMES: usize = 48;
/// This fraction of an interval's frames must agree better with the pair swapped, and the same fraction of the rest worse.
const UNANIMOUS: f64 = 0.8;

impl ProfileFit {
    /// The sample's frames in which the sensors clearly disagree, or agree better if two of them are swapped.
    pub(super) fn inconsistent_interval(&self) -> Result<Option<Range<usize>>> {
        // Over so few frames the turbulence itself changes by steps.
        if self.is_short() || self.frames < MIN_FRAMES {
            return Ok(None);
        }
        let worst = Anomaly::new(&self.adapted.disagreements(&self.measurement, self.sample.as_ref())?);
        if let Some(worst) = worst.filter(Anomaly::is_inconsistent) {
            return Ok(Some(worst.frames));
        }
        if self.measurement.moment_error < UNCERTAIN_MOMENT {
            return Ok(None);
        }
        let few = dense::spread_columns(self.sample.as_ref(), FRAMES);
        let mut steps = vec![];
        for pair in self.like_pairs() {
            steps.extend(self.swapped_interval(&few, pair)?.map(|found| (pair, found.step)));
        }
        let Some((pair, _)) = steps.into_iter().min_by(|a, b| b.1.total_cmp(&a.1)) else { return Ok(None) };
        Ok(self.swapped_interval(&self.sample, pair)?.map(|own| own.frames))
    }

    /// The run of some `frames` that agree better with a `pair` of sensors swapped, if the others agree worse.
    fn swapped_interval(&self, frames: &Matrix, pair: [usize; 2]) -> Result<Option<Anomaly>> {
        let disagreements = |frames: &Matrix| self.adapted.disagreements(&self.measurement, frames.as_ref());
        let stated = disagreements(frames)?;
        let swapped = disagreements(&self.swapped(frames, pair))?;
        let gains = Vec::from_iter(stated.iter().zip(swapped).map(|(stated, swapped)| stated / swapped));
        let is_unanimous = |interval: &Anomaly| {
            let better = |gains: &[f64]| gains.iter().filter(|&&gain| gain > 1.0).count() as f64;
            let inside = better(&gains[interval.frames.clone()]);
            let length = interval.frames.len() as f64;
            inside >= UNANIMOUS * length
                && better(&gains) - inside <= (1.0 - UNANIMOUS) * (gains.len() as f64 - length)
        };
        Ok(Anomaly::new(&gains).filter(|own| is_unanimous(own) && own.is_sharp()))
    }

    /// The pairs of fitted sensors whose values could be taken for each other's.
    fn like_pairs(&self) -> Vec<[usize; 2]> {
        let stars = &self.adapted.selection().stars;
        let guides = &self.live.optics.guides;
        let pairs = stars.iter().flat_map(|&first| stars.iter().map(move |&second| [first, second]));
        let layout = |star: usize| (guides[star].sensor.kind(), guides[star].sensor.mask());
        pairs.filter(|&[first, second]| first < second && layout(first) == layout(second)).collect()
    }

    fn swapped(&self, frames: &Matrix, pair: [usize; 2]) -> Matrix {
        let values = ranges(&self.live.optics.guides);
        let mut swapped = frames.clone();
        for [to, from] in [pair, [pair[1], pair[0]]] {
            swapped.get_mut(values[to].clone(), ..).copy_from(frames.get(values[from].clone(), ..));
        }
        swapped
    }
}
