//! The models that a search starts from.

use altomo_numerics::{Random, Result};
use altomo_turbulence::{Layer, Profile};

use crate::compression::{ascending, conserved_moments, equivalent_layers, optimal_grouping};

/// The share of a true layer's strength that changes a model little, but can still grow.
pub(crate) const FAINT: f64 = 0.02;
/// The share of a true layer's strength that does not change a model's error.
pub(crate) const NEGLIGIBLE: f64 = 1e-10;

/// How hard a [`Reducer`](crate::Reducer) searches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// From many starts: one start in a dozen ends in a worse minimum.
    Thorough,
    /// From the given starts and one more, with few exact steps: for a profile near an earlier one.
    Quick,
    /// As `Quick`, but on the Fourier model alone, for when nearly the best layers will do.
    Rough,
}

/// The kind of model that is sought: so many layers for a true profile, some at pinned heights.
pub(crate) struct ModelShape<'a> {
    pub profile: &'a Profile,
    pub count: usize,
    pub pinned: &'a [f64],
}

impl ModelShape<'_> {
    pub fn compressions(&self, search: Search) -> Result<Vec<Vec<Layer>>> {
        let Self { profile, count, pinned } = *self;
        let mut starts = vec![optimal_grouping(profile, count)];
        if search == Search::Thorough {
            starts.extend([equivalent_layers(profile, count), conserved_moments(profile, count)?]);
            // A height may be pinned where it is of no use, and the free layers must then do without it.
            let free = count - pinned.len();
            starts.extend((1..count).contains(&free).then(|| optimal_grouping(profile, free)));
        }
        Ok(starts)
    }

    /// Heights drawn one from each equal share of the profile's square root, which favours weak, high layers.
    pub fn drawn(&self, seed: u64) -> Vec<Layer> {
        let layers = ascending(self.profile);
        let mut random = Random::new(seed);
        let total: f64 = layers.iter().map(|layer| layer.fraction.sqrt()).sum();
        let draw = |index: usize| {
            let mut left = total * random.uniform(index as f64, index as f64 + 1.0) / self.count as f64;
            let reached = |layer: &&Layer| {
                left -= layer.fraction.sqrt();
                left <= 0.0
            };
            Layer { fraction: 0.0, ..*layers.iter().find(reached).unwrap_or(&layers[layers.len() - 1]) }
        };
        let mut drawn: Vec<Layer> = (0..self.count).map(draw).collect();
        for layer in &layers {
            let position = nearest(&drawn, layer.height);
            drawn[position].fraction += layer.fraction;
        }
        drawn.retain(|layer| layer.fraction > 0.0);
        drawn
    }

    /// A start with exactly `count` layers, the pinned ones first.
    ///
    /// Spare layers go to the pinned heights, and then to where the turbulence is worst served, each with a `share`
    /// of the true strength there. A pinned height left without a layer takes the nearest one.
    pub fn fitted(&self, start: &[Layer], share: f64) -> Vec<Layer> {
        let truth = ascending(self.profile);
        let mut layers = start[..start.len().min(self.count)].to_vec();
        while layers.len() < self.count {
            let is_missing = |height: &f64| layers.iter().all(|layer| layer.height != *height);
            let missing = self.pinned.iter().copied().find(is_missing);
            let height = missing.unwrap_or_else(|| worst_served(&truth, &layers));
            layers.push(Layer { height, fraction: share * truth[nearest(&truth, height)].fraction });
        }
        for (position, &height) in self.pinned.iter().enumerate() {
            let taken = position + nearest(&layers[position..], height);
            layers.swap(position, taken);
            layers[position].height = height;
        }
        layers
    }
}

/// The index of the layer nearest to a height.
fn nearest(layers: &[Layer], height: f64) -> usize {
    let distance = |position: &usize| (layers[*position].height - height).abs();
    (0..layers.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0)
}

/// The true height whose strength times its distance from the model is greatest.
fn worst_served(truth: &[Layer], model: &[Layer]) -> f64 {
    let neglect = |layer: &&Layer| {
        layer.fraction * model.iter().map(|own| (own.height - layer.height).abs()).fold(f64::MAX, f64::min)
    };
    truth.iter().max_by(|a, b| neglect(a).total_cmp(&neglect(b))).map_or(0.0, |layer| layer.height)
}
