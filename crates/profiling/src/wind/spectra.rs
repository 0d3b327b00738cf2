//! What moving layers give each baseline of stacked frames, and how that changes with each of their numbers.

use altomo_numerics::{ComplexLanes, Context, Result, dense};
use altomo_tomography::System;
use altomo_tomography::covariance::{Covariance, Crossing};
use altomo_turbulence::Layer;
use rayon::prelude::*;

use super::model::{DECAY, DECAY_UNIT, HEIGHT, MovingLayer, PER_LAYER, STRENGTH, WindModel};
use crate::components::{Component, DOME_SCALES};
use crate::whittle::{Baseline, Expectation, Source, Spectrum, Whittle};

/// The step in a number over which its derivative is taken.
const NUDGE: f64 = 1e-4;

/// One baseline's expected periodograms: for each of the chosen chunks, one for each two channels.
/// It is empty where it is all zero.
pub(super) type Tables = Vec<ComplexLanes>;

/// A model's tables at one baseline, for sensors of unit noise.
pub(super) struct BaselineSpectra {
    pub total: Tables,
    /// They leave the blind modes in. The likelihood's gradient is then a little off, but on average it
    /// is still zero at the truth.
    pub derivatives: Vec<Tables>,
}

pub(super) struct Spectra<'a> {
    system: &'a System,
    expectation: Expectation<'a>,
    /// The atmosphere's, and then the dome's.
    covariances: Vec<Covariance>,
    /// The top of a ground layer that has an outer scale of its own, and its covariance.
    ground: Option<(f64, Covariance)>,
    pub chunks: &'a [usize],
    tables: usize,
    /// Each baseline's tables for unit noise.
    pub noises: Vec<Tables>,
}

impl<'a> Spectra<'a> {
    /// For these `chunks` of the frequencies of a stacked `system`. `ground` is the top and the outer scale
    /// of a ground layer that has its own.
    pub fn new(
        system: &'a System,
        form: &'a Whittle,
        chunks: &'a [usize],
        ground: Option<(f64, f64)>,
    ) -> Self {
        let expectation = Expectation::new(system, form, None);
        let noise = |baseline: &Baseline| match baseline.pairs[0] {
            (first, second) if first == second => picked(&expectation.of_noise(baseline), chunks),
            _ => vec![],
        };
        let components = [Component::Layer(0.0)].into_iter().chain(DOME_SCALES.map(Component::Dome));
        Self {
            covariances: components.map(|component| component.covariance(system)).collect(),
            ground: ground.map(|(top, outer_scale)| {
                (top, Component::Ground { height: 0.0, outer_scale }.covariance(system))
            }),
            noises: expectation.baselines.iter().map(noise).collect(),
            tables: form.channels().pow(2),
            system,
            expectation,
            chunks,
        }
    }

    /// Values that the spectra of this many layers take.
    pub fn values(&self, layers: usize) -> f64 {
        let tables = self.expectation.baselines.len() * (PER_LAYER * layers + 1) * self.tables;
        (tables * self.chunks.len() * size_of::<ComplexLanes>() / 8) as f64
    }

    pub fn of(&self, model: &WindModel, context: Context) -> Result<Vec<BaselineSpectra>> {
        let baselines = self.expectation.baselines.par_iter().with_max_len(1);
        baselines.map(|baseline| self.at(baseline, model, context)).collect()
    }

    fn at(&self, baseline: &Baseline, model: &WindModel, context: Context) -> Result<BaselineSpectra> {
        let (first, second) = baseline.pairs[0];
        let [first, second] = [first, second].map(|guide| &self.system.guides[guide]);
        let lag = first.sensor.age().mean() - second.sensor.age().mean();
        let lags = &self.expectation.lags;
        let maps_of = |layer: &MovingLayer, covariance: &Covariance| {
            let mut maps = lags.no_maps();
            let unmoved = Layer { height: layer.height, fraction: layer.strength };
            if let Some(crossing) = Crossing::of([first.source, second.source], unmoved) {
                let crossing = crossing.lagged(lag, layer.flow);
                lags.add_maps(&mut maps, baseline.pairs[0], covariance, crossing);
            }
            maps
        };
        let rough = |maps| picked(&lags.rough_periodograms(maps, baseline), self.chunks);
        let mut sum = lags.no_maps();
        let mut derivatives = vec![];
        for layer in &model.layers {
            context.poll()?;
            let covariance = match (layer.dome, &self.ground) {
                (Some(scale), _) => &self.covariances[1 + scale],
                (None, Some((top, own))) if layer.height < *top => own,
                (None, _) => &self.covariances[0],
            };
            let maps = maps_of(layer, covariance);
            sum.iter_mut().zip(&maps).for_each(|(sum, map)| dense::add_scaled(sum, 1.0, map));
            let own = rough(maps);
            let derivative = |number: usize| match number {
                STRENGTH => own.clone(),
                _ if lag == 0.0 && number != HEIGHT => vec![],
                DECAY => {
                    own.iter().map(|&value| value * (-lag.abs() * (layer.flow.decay + DECAY_UNIT))).collect()
                }
                _ => {
                    let step: [f64; PER_LAYER] =
                        std::array::from_fn(|other| NUDGE * f64::from(other == number));
                    let nudged = rough(maps_of(&layer.moved(&step), covariance));
                    nudged.iter().zip(&own).map(|(&nudged, &own)| (nudged - own) * NUDGE.recip()).collect()
                }
            };
            derivatives.extend((0..PER_LAYER).map(derivative));
        }
        Ok(BaselineSpectra { total: picked(&lags.periodograms(sum, baseline), self.chunks), derivatives })
    }

    /// Overwrites `matrix` with that at one of the chosen chunks, from each baseline's `tables` and each entry's `scale`.
    #[inline(always)]
    pub fn gather<'b>(
        &self,
        matrix: &mut [ComplexLanes],
        chunk: usize,
        tables: impl Fn(usize) -> &'b Tables,
        scale: impl Fn(&Source) -> f64,
    ) {
        for (entry, source) in matrix.iter_mut().zip(&self.expectation.sources) {
            let unit = tables(source.baseline).get(chunk * self.tables + source.table);
            *entry = unit.map_or(ComplexLanes::ZERO, |&value| value * scale(source));
        }
    }
}

fn picked(spectra: &[Spectrum], chunks: &[usize]) -> Tables {
    let mut tables = Vec::with_capacity(chunks.len() * spectra.len());
    chunks.iter().for_each(|&chunk| tables.extend(spectra.iter().map(|spectrum| spectrum[chunk])));
    tables
}
