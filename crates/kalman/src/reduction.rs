//! The few layers, with their winds, whose filter leaves the least error.

use altomo_numerics::{Context, Result};
use altomo_tomography::System;
use altomo_turbulence::Flow;

use crate::components::{self, Layer, MIN_CONE, distance, field_radius, merged};
use crate::roles::reference;
use crate::spectral_error::SpectralError;

/// A true layer is tried in so many of the other groups, the most alike first.
const OTHER_GROUPS: usize = 2;
/// The most sweeps over the true layers' groups.
const MAX_SWEEPS: usize = 4;
/// The refinement's steps, as shares of its first.
const STEPS: [f64; 4] = [1.0, 1.0, 0.5, 0.25];
/// A change is kept only if it takes this share off the variance, which a few hundred frequencies can tell.
const MIN_GAIN: f64 = 2e-4;

struct Search<'a> {
    error: SpectralError,
    altitude: f64,
    pinned: &'a [f64],
    context: Context<'a>,
}

/// The best `count` layers for the Kalman filter under a `truth`, in a loop at this `rate` in Hz with this `delay` in
/// frames. One is at each `pinned` height. They come from the ground up, and their strengths need not sum to one.
///
/// The true layers are clustered by height and wind. They then change groups, and at last each group's height,
/// strength and wind move freely, for as long as that lessens the error of an infinite aperture.
pub fn best_layers(
    truth: &System,
    count: usize,
    pinned: &[f64],
    [rate, delay]: [f64; 2],
    context: Context,
) -> Result<Vec<(altomo_turbulence::Layer, Flow)>> {
    let layers = components::layers(truth);
    let altitude = reference(truth).source.altitude;
    let search =
        Search { error: SpectralError::new(truth, &layers, [rate, delay]), altitude, pinned, context };
    let mut groups = components::groups(&layers, count, truth);
    // A pinned height beyond the number of true layers gets a share of the first.
    while groups.len() < pinned.len() && !groups.is_empty() {
        groups[0].iter_mut().for_each(|layer| layer.fraction /= 2.0);
        groups.push(groups[0].clone());
    }
    let field = field_radius(truth);
    search.regroup(&mut groups, field)?;
    let mut model = search.model(&groups);
    if groups.len() < layers.len() || !pinned.is_empty() {
        let first_step = reference(truth).sensor.pitch() / (4.0 * field);
        search.refine(&mut model, first_step, !truth.profile.lacks_directions())?;
    }
    model.sort_by(|a, b| a.height.total_cmp(&b.height));
    Ok(model
        .into_iter()
        .map(|Layer { height, fraction, flow, .. }| (altomo_turbulence::Layer { height, fraction }, flow))
        .collect())
}

impl Search<'_> {
    /// Each group as one layer. The first layers are those that have moved to the pinned heights.
    fn model(&self, groups: &[Vec<Layer>]) -> Vec<Layer> {
        let mut model = Vec::from_iter(groups.iter().map(|group| merged(group, self.altitude)));
        for (index, &height) in self.pinned.iter().enumerate().take(model.len()) {
            model[index..].sort_by(|a, b| (a.height - height).abs().total_cmp(&(b.height - height).abs()));
            model[index].height = height;
        }
        model
    }

    /// Whether a model leaves less than the `least` error so far, which it then replaces.
    fn improves(&self, model: &[Layer], least: &mut f64) -> Result<bool> {
        self.context.report("choosing layers", 0, 0)?;
        let error = self.error.of(model);
        let is_better = error < (1.0 - MIN_GAIN) * *least;
        *least = if is_better { error } else { *least };
        Ok(is_better)
    }

    /// Moves true layers from one group to another.
    fn regroup(&self, groups: &mut Vec<Vec<Layer>>, field: f64) -> Result<()> {
        let mut least = self.error.of(&self.model(groups));
        for _ in 0..MAX_SWEEPS {
            let before = least;
            for from in 0..groups.len() {
                for member in (0..groups[from].len()).rev() {
                    let layer = groups[from][member];
                    let apart =
                        |group: usize| distance(&layer, &merged(&groups[group], self.altitude), field);
                    let mut others =
                        Vec::from_iter((0..groups.len()).filter(|&to| to != from && groups[from].len() > 1));
                    others.sort_by(|&a, &b| apart(a).total_cmp(&apart(b)));
                    for to in others.into_iter().take(OTHER_GROUPS) {
                        let mut moved = groups.clone();
                        moved[from].remove(member);
                        moved[to].push(layer);
                        if self.improves(&self.model(&moved), &mut least)? {
                            *groups = moved;
                            break;
                        }
                    }
                }
            }
            if least == before {
                break;
            }
        }
        Ok(())
    }

    /// A compass search over each layer's numbers, which starts with this step in height.
    fn refine(&self, model: &mut [Layer], rise: f64, has_directions: bool) -> Result<()> {
        let ceiling = (1.0 - MIN_CONE) * self.altitude;
        let mut least = self.error.of(model);
        let count = model.len();
        for (step, index) in STEPS.into_iter().flat_map(|step| (0..count).map(move |index| (step, index))) {
            // Without directions, the spread is the layer's true speed, which a model should state.
            let numbers = usize::from(index < self.pinned.len())..if has_directions { 5 } else { 2 };
            for number in numbers {
                for step in [step, -step] {
                    let kept = model[index];
                    let Layer { height, fraction, flow, .. } = &mut model[index];
                    match number {
                        0 => *height = (*height + step * rise).clamp(0.0, ceiling),
                        1 => *fraction *= 1.5f64.powf(step),
                        2 => flow.spread *= 2f64.powf(-step),
                        _ => {
                            flow.wind[number - 3] += step * (0.1 * kept.flow.speed() + 0.5 * kept.flow.spread)
                        }
                    }
                    if model[index] != kept && self.improves(model, &mut least)? {
                        break;
                    }
                    model[index] = kept;
                }
            }
        }
        Ok(())
    }
}
