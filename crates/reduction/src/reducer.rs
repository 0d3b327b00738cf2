//! The search for the best layers: widely with the spectral error, then closely with the exact one.

use altomo_numerics::{Context, Failure, Matrix, Random};
use altomo_tomography::System;
use altomo_turbulence::Layer;
use rayon::prelude::*;

use crate::assuming;
use crate::compression::{ascending, conserved_moments, equivalent_layers, optimal_grouping};
use crate::descent::Descent;
use crate::exact::ExactError;
use crate::spectral::SpectralError;

/// Operations in one exact error and gradient, a few seconds' worth, beyond which they are not used.
const MOST_EXACT_WORK: f64 = 3e11;
/// Below this much work, the second-best valley is descended too.
const CHEAP_WORK: f64 = 1e10;
/// The share of the variance below which a step is not worth taking.
const TOLERANCE: f64 = 2e-5;

/// How hard to look.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// From many starts: one start in a dozen ends in a worse minimum.
    Thorough,
    /// From the given starts and one more, with few exact steps: for a profile near an earlier one.
    Quick,
}

/// Chooses layers for one telescope under one true atmosphere. Mirrors play no part.
pub struct Reducer<'a> {
    truth: &'a System,
    spectral: Option<SpectralError>,
    exact: Option<ExactError<'a>>,
    work: f64,
}

impl<'a> Reducer<'a> {
    /// Computes the true covariances, as far as the system's size allows.
    pub fn new(truth: &'a System, context: Context) -> Self {
        let (size, rows) =
            (truth.measurements() as f64, (truth.science_points() * truth.targets.len()) as f64);
        let work = size * size * (size / 3.0 + 8.0 * rows);
        let is_feasible =
            work <= MOST_EXACT_WORK && context.reserve("", size * (5.0 * size + 4.0 * rows)).is_ok();
        Self {
            truth,
            spectral: SpectralError::new(truth),
            exact: is_feasible.then(|| ExactError::new(truth)),
            work,
        }
    }

    /// The mean residual variance in m² that a model leaves, if the system is small enough for that to be quick.
    pub fn variance(&self, model: &System) -> Result<Option<f64>, Failure> {
        self.exact.as_ref().map(|exact| exact.variance(model)).transpose()
    }

    /// The `count` layers of least error, from the ground up, with one at each `pinned` height.
    ///
    /// Where [`variance`](Self::variance) is known, a thorough search is never worse than `starts`
    /// or any compression that has the pinned heights.
    pub fn best(
        &self,
        count: usize,
        pinned: &[f64],
        starts: &[Vec<Layer>],
        search: Search,
        context: Context,
    ) -> Result<Vec<Layer>, Failure> {
        if count == 0 || pinned.len() > count {
            return Err(Failure::Invalid(format!(
                "{count} layers cannot hold {} fixed heights, and one at least is needed",
                pinned.len()
            )));
        }
        let profile = &self.truth.profile;
        let mut plain = [starts, &[optimal_grouping(profile, count)]].concat();
        if search == Search::Thorough {
            plain.extend([equivalent_layers(profile, count), conserved_moments(profile, count)?]);
        }
        let drawn = (0..if search == Search::Thorough { 8 } else { 0 })
            .map(|seed| self.drawn(count, Random::new(seed)));
        let fit = |layers: Vec<Layer>| self.completed(layers, count, pinned);
        let (plain, drawn): (Vec<_>, Vec<_>) =
            (plain.into_iter().map(fit).collect(), drawn.map(fit).collect());

        let mut candidates = self.valleys(&[plain.as_slice(), &drawn].concat(), pinned.len(), context)?;
        candidates.truncate(if search == Search::Thorough { 3 } else { 1 });
        candidates.extend(plain);
        let mut best = self.refined(candidates, pinned.len(), search, context)?;
        best.sort_by(|a, b| a.height.total_cmp(&b.height));
        Ok(best)
    }

    /// Layers may go a little above the highest turbulence.
    fn top(&self) -> f64 {
        1.2 * self.truth.occupied_layers().iter().map(|layer| layer.height).fold(1000.0, f64::max)
    }

    /// Heights drawn one from each equal share of the profile's square root, which favours weak, high layers.
    fn drawn(&self, count: usize, mut random: Random) -> Vec<Layer> {
        let layers = ascending(&self.truth.profile);
        let total: f64 = layers.iter().map(|layer| layer.fraction.sqrt()).sum();
        let draw = |index: usize| {
            let mut left = total * random.uniform(index as f64, index as f64 + 1.0) / count as f64;
            let reached = |layer: &&Layer| {
                left -= layer.fraction.sqrt();
                left <= 0.0
            };
            layers.iter().find(reached).unwrap_or(&layers[layers.len() - 1]).height
        };
        let mut drawn: Vec<Layer> =
            (0..count).map(draw).map(|height| Layer { height, fraction: 0.0 }).collect();
        for layer in &layers {
            let distance = |other: &&mut Layer| (other.height - layer.height).abs();
            drawn
                .iter_mut()
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                .into_iter()
                .for_each(|nearest| nearest.fraction += layer.fraction);
        }
        drawn.into_iter().filter(|layer| layer.fraction > 0.0).collect()
    }

    /// Exactly `count` layers, the pinned ones first. Each takes the place of the layer nearest to it.
    fn completed(&self, mut layers: Vec<Layer>, count: usize, pinned: &[f64]) -> Vec<Layer> {
        layers.truncate(count);
        while layers.len() < count {
            // A faint layer where the true turbulence is worst served changes little, and can grow.
            let neglect = |true_layer: &Layer| {
                true_layer.fraction
                    * layers
                        .iter()
                        .map(|layer| (layer.height - true_layer.height).abs())
                        .fold(f64::MAX, f64::min)
            };
            let worst =
                self.truth.occupied_layers().into_iter().max_by(|a, b| neglect(a).total_cmp(&neglect(b)));
            layers.extend(worst.map(|layer| Layer { fraction: 0.02 * layer.fraction, ..layer }));
        }
        for (place, &height) in pinned.iter().enumerate() {
            let nearest = (place..count).min_by(|&a, &b| {
                (layers[a].height - height).abs().total_cmp(&(layers[b].height - height).abs())
            });
            layers.swap(place, nearest.unwrap_or(place));
            layers[place].height = height;
        }
        layers
    }

    /// The distinct minima of the spectral error that some starts lead to, the best first.
    fn valleys(
        &self,
        starts: &[Vec<Layer>],
        pinned: usize,
        context: Context,
    ) -> Result<Vec<Vec<Layer>>, Failure> {
        let Some(spectral) = &self.spectral else { return Ok(vec![]) };
        context.report("searching for layers", 0, 0)?;
        let descent = Descent { objective: spectral, pinned, top: self.top() };
        let descend =
            |start: &Vec<Layer>| descent.run(start, descent.hessian(start)?, 80, TOLERANCE, context.quiet());
        let mut minima: Vec<(Vec<Layer>, f64)> =
            starts.par_iter().filter_map(|start| descend(start).ok()).collect();
        context.poll()?;
        minima.sort_by(|a, b| a.1.total_cmp(&b.1));
        minima.dedup_by(|worse, better| worse.1 < better.1 * (1.0 + 25.0 * TOLERANCE));
        Ok(minima.into_iter().map(|(layers, _)| layers).collect())
    }

    /// The exact minimum from the best of some candidates; with no exact error, the first of them.
    fn refined(
        &self,
        mut candidates: Vec<Vec<Layer>>,
        pinned: usize,
        search: Search,
        context: Context,
    ) -> Result<Vec<Layer>, Failure> {
        let Some(exact) = &self.exact else { return Ok(candidates.swap_remove(0)) };
        let score = |layers: Vec<Layer>| {
            context.poll()?;
            Ok((exact.variance(&assuming(self.truth, &layers)?)?, layers))
        };
        let mut scored = candidates.into_iter().map(score).collect::<Result<Vec<_>, Failure>>()?;
        scored.sort_by(|a, b| a.0.total_cmp(&b.0));
        let is_cheap = self.work < CHEAP_WORK;
        let (tries, evaluations) = if search == Search::Quick {
            (1, 6)
        } else if is_cheap {
            (2, 30)
        } else {
            (1, 20)
        };
        let (mut least, mut best) = scored[0].clone();
        for (_, start) in scored.iter().take(tries) {
            let guide = self
                .spectral
                .as_ref()
                .and_then(|objective| Descent { objective, pinned, top: self.top() }.hessian(start).ok());
            let hessian = guide.unwrap_or_else(|| {
                Matrix::from_fn(2 * start.len(), 2 * start.len(), |a, b| 0.02 * f64::from(a == b))
            });
            // A model with next to no error leaves only rounding to descend on.
            match (Descent { objective: exact, pinned, top: self.top() }).run(
                start,
                hessian,
                evaluations,
                TOLERANCE,
                context,
            ) {
                Ok((layers, variance)) if variance < least => (least, best) = (variance, layers),
                Err(Failure::Cancelled) => return Err(Failure::Cancelled),
                _ => {}
            }
        }
        Ok(best)
    }
}
