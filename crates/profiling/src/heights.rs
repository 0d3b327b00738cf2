//! What heights the stars can tell apart, and the grid that is fitted when none is given.

use altomo_geometry::Probe;
use altomo_tomography::System;

/// Next to no turbulence is higher than this.
const CEILING: f64 = 25_000.0;
/// Footprints this far apart, in their own widths, overlap too little to locate a layer.
const PARTED: f64 = 0.85;
/// Turbulence that cannot be located is taken to be anywhere from the highest that can be, up to here.
const USUAL_TOP: f64 = 20_000.0;
/// The ground layer is what lies below this, or else what the stars cannot tell from the ground.
const GROUND_DEPTH: f64 = 500.0;
/// Fitted heights in each bin. A layer between two candidates is fitted badly unless they are close.
const FINE: usize = 4;
/// The maximum number of bins; finer ones would take long and say little.
const MAX_BINS: f64 = 30.0;

/// The height resolution and range of triangulation between guide stars, in metres.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Resolution {
    /// The height that moves the widest pair's footprints apart by one sample.
    pub step: f64,
    /// The height at which the closest pair's footprints stop overlapping. Turbulence above is seen, but not
    /// located.
    pub top: f64,
}

impl Resolution {
    /// `None` unless there are two stars in different directions.
    pub(crate) fn of(system: &System) -> Option<Self> {
        let pair = |first: &Probe, second: &Probe| {
            let [x, y] = [0, 1].map(|axis| first.source.direction[axis] - second.source.direction[axis]);
            let angle = x.hypot(y);
            let reach = PARTED * first.sensor.pupil().diameter;
            let altitude = first.source.altitude.min(second.source.altitude);
            let shrinkage = (first.source.altitude.recip() + second.source.altitude.recip()) / 2.0;
            let top = (reach / (angle + reach * shrinkage)).min(0.9 * altitude);
            (angle > 1e-8)
                .then(|| Self { step: first.sensor.pitch().max(second.sensor.pitch()) / angle, top })
        };
        let guides = &system.guides;
        let pairs = guides.iter().flat_map(|first| guides.iter().filter_map(|second| pair(first, second)));
        pairs.reduce(|a, b| Self { step: a.step.min(b.step), top: a.top.max(b.top) })
    }

    /// The width of a bin: the step, rounded down to a plain number.
    fn bin(&self) -> f64 {
        let top = self.top.min(CEILING);
        let width = self.step.clamp(top / MAX_BINS, top);
        let grain = [250.0, 50.0, 10.0].into_iter().find(|&grain| width >= 2.0 * grain).unwrap_or(width);
        (width / grain).floor() * grain
    }

    /// The `heights` that are too close to another, or too high, to be resolved.
    pub fn ambiguous(&self, heights: &[f64]) -> Vec<f64> {
        let is_crowded = |height: f64| {
            heights.iter().any(|&other| other != height && (other - height).abs() < self.step / 2.0)
        };
        heights.iter().copied().filter(|&height| height > self.top || is_crowded(height)).collect()
    }
}

/// The heights that are fitted, and how they are reported.
#[derive(Clone, Debug)]
pub(crate) struct Candidates {
    pub heights: Vec<f64>,
    /// A nominal height for turbulence that is too high to locate, if any can be.
    pub unresolved: Option<f64>,
    /// The error bar of that height.
    pub unresolved_error: f64,
    /// Turbulence below this is the ground layer.
    pub ground_top: f64,
    /// The width of the bins, unless the heights are reported as they are.
    pub bin: Option<f64>,
}

impl Candidates {
    pub fn new(system: &System, given: Option<&[f64]>, resolution: Option<Resolution>) -> Self {
        let ground_top =
            resolution.map_or(GROUND_DEPTH, |resolution| GROUND_DEPTH.max(resolution.step / 4.0));
        let (None, Some(resolution)) = (given, resolution) else {
            return Self {
                ground_top,
                unresolved_error: 0.0,
                heights: given.map_or_else(|| vec![0.0], <[f64]>::to_vec),
                unresolved: None,
                bin: None,
            };
        };
        let bin = resolution.bin();
        let top = resolution.top.min(CEILING);
        let heights =
            (0..=(top / bin * FINE as f64) as usize).map(|index| index as f64 * bin / FINE as f64).collect();
        let highest_star = system.guides.iter().map(|guide| guide.source.altitude).fold(0.0, f64::max);
        let highest = USUAL_TOP.max(top + 2.0 * bin).min(highest_star);
        Self {
            heights,
            unresolved: (top < CEILING).then_some(top.midpoint(highest).round()),
            unresolved_error: (highest - top) / 12f64.sqrt(),
            ground_top,
            bin: Some(bin),
        }
    }

    /// The share of each fitted strength, the unresolved one last, in each reported layer.
    pub fn shares(&self) -> Vec<Vec<(usize, f64)>> {
        let count = self.heights.len();
        let bin = |centre: usize| {
            let members = (centre * FINE).saturating_sub(FINE / 2)..count.min(centre * FINE + FINE / 2 + 1);
            // A height on the edge between two bins is shared by them.
            let is_shared = |index: usize| index % FINE == FINE / 2 && index + 1 < count;
            members.map(|index| (index, if is_shared(index) { 0.5 } else { 1.0 })).collect()
        };
        let mut shares: Vec<Vec<(usize, f64)>> = match self.bin {
            Some(_) => (0..=(count + FINE / 2 - 2) / FINE).map(bin).collect(),
            None => (0..count).map(|index| vec![(index, 1.0)]).collect(),
        };
        shares.extend(self.unresolved.map(|_| vec![(count, 1.0)]));
        shares
    }

    /// Fitted strengths of the atmosphere, the unresolved one included.
    pub fn count(&self) -> usize {
        self.heights.len() + self.unresolved.iter().len()
    }

    /// The total strength of the atmosphere in a fit, without the dome.
    pub fn total(&self, strengths: &[f64]) -> f64 {
        strengths[..self.count()].iter().sum()
    }

    /// The height of each reported layer: the mean of its turbulence, or its middle if it has none.
    pub fn mean_heights(&self, strengths: &[f64]) -> Vec<f64> {
        let Some(bin) = self.bin else { return self.heights.clone() };
        let mean = |(centre, members): (usize, &Vec<(usize, f64)>)| {
            let middle = centre as f64 * bin;
            // Half of a shared height lies within the bin, so no two bins are ever at one height.
            let reach = bin / 2.0 - bin / (4 * FINE) as f64;
            let offset = |index: usize| (self.heights[index] - middle).clamp(-reach, reach);
            let (moment, total) = members.iter().fold((0.0, 0.0), |(moment, total), &(index, share)| {
                (moment + share * strengths[index] * offset(index), total + share * strengths[index])
            });
            let height = middle + if total > 0.0 { moment / total } else { 0.0 };
            if bin > 100.0 { height.round() } else { height }
        };
        let shares = self.shares();
        let bins = shares[..shares.len() - self.unresolved.iter().len()].iter();
        bins.enumerate().map(mean).chain(self.unresolved).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn binned(heights: Vec<f64>, unresolved: f64, bin: f64) -> Candidates {
        Candidates {
            heights,
            unresolved: Some(unresolved),
            unresolved_error: 0.0,
            ground_top: 0.0,
            bin: Some(bin),
        }
    }

    #[test]
    fn binning_loses_no_strength() {
        for count in 2..20 {
            let heights = (0..count).map(f64::from).collect();
            let mut totals = vec![0.0; count as usize + 1];
            let shares = binned(heights, 99.0, 4.0).shares();
            shares.concat().into_iter().for_each(|(index, share)| totals[index] += share);
            assert!(totals.iter().all(|&total| total == 1.0), "{count}: {totals:?}");
        }
    }

    #[test]
    fn a_layer_on_an_edge_is_reported_on_both_sides_of_it() {
        let heights = (0..9).map(|index| 250.0 * f64::from(index)).collect();
        let candidates = binned(heights, 9000.0, 1000.0);
        let strengths = [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        assert_eq!(candidates.mean_heights(&strengths), [438.0, 563.0, 2000.0, 9000.0]);
    }
}
