//! The spectra of one atmosphere's layers, as infinite-aperture sensors of any ages see them.

use altomo_geometry::{Point, Probe};
use altomo_numerics::{ComplexLanes, Lanes, hermitian};
use altomo_turbulence::{Flow, Layer};
use rayon::prelude::*;

use super::grid::FourierGrid;
use crate::System;
use crate::probes::ages;
use crate::spectrum::{ALIASES, InfiniteApertureSpectrum, Steering, UNALIASED, equivalent_noise};

pub(super) struct LayerSpectra {
    /// The atmosphere's own spectrum, since a model may have another r0 and outer scale.
    spectrum: InfiniteApertureSpectrum,
    layers: Vec<LayerSteerings>,
    /// Each layer's share of the turbulence.
    pub fractions: Vec<f64>,
    /// The variance of each sensor's noise.
    pub noise: Vec<f64>,
    /// The index of each sensor's age, where now is the first.
    ages: Vec<usize>,
    /// For each science direction, each direction of the mirrors' fit, and each cone offset: the phase on each layer.
    pub judged: Vec<Vec<Steering>>,
    pub fitted: Vec<Vec<Steering>>,
    pub cone_offsets: Vec<Vec<Steering>>,
}

struct LayerSteerings {
    /// The factor by which the cone's magnification weakens a power law.
    strength: f64,
    sensors: Vec<Steering>,
    /// For each two ages, in the order of a Hermitian matrix, the terms of their correlation.
    lags: Vec<Vec<Steering>>,
}

/// Spectra at one chunk of frequencies, for each layer as if it held all the turbulence.
pub(super) struct Moments {
    /// For each layer, its power.
    pub powers: Vec<Lanes>,
    /// For each layer, the matrix among the sensors: of the wave itself, and of its aliases.
    pub among: [Vec<ComplexLanes>; 2],
    /// For each layer, each sensor's covariance with the wave as it is now.
    pub cross: Vec<ComplexLanes>,
}

impl LayerSpectra {
    /// The approximate memory of the tables, in `f64` values.
    pub fn max_values(grid: &FourierGrid, system: &System, fitted: usize) -> f64 {
        let steerings = 4 * grid.stars.len() + system.targets.len() + fitted + 12;
        (10 * grid.layout().period[0] * system.profile.layers().len()) as f64 * steerings as f64
    }

    pub fn new(grid: &FourierGrid, system: &System, fitted: Option<&System>) -> Self {
        let pitch = grid.finest.pitch();
        let guides: Vec<&Probe> = grid.stars.iter().map(|&star| &system.guides[star]).collect();
        let distinct = ages(guides.iter().copied());
        let layers = system.profile.layers();
        let flows = system.profile.flows().unwrap_or(vec![Flow::default(); layers.len()]);
        let steering = |(&Layer { height, .. }, flow): (&Layer, Flow)| {
            let step = pitch * grid.scale(height);
            let term = |(lag, share): (f64, f64)| {
                let kept = share * (-(flow.decay * lag.abs()).min(50.0)).exp();
                grid.spectrum.blurred(kept, flow.wind.map(|wind| wind * lag / step), flow.spread * lag / step)
            };
            let lags = |(row, column): (usize, usize)| {
                distinct[row].lags(distinct[column]).into_iter().map(term).collect()
            };
            LayerSteerings {
                strength: grid.scale(height).powf(5.0 / 3.0),
                sensors: guides.iter().map(|guide| grid.steering(guide.source.direction, height)).collect(),
                lags: hermitian::positions(distinct.len()).map(lags).collect(),
            }
        };
        let heights = system.profile.heights();
        let phases = |directions: Vec<Point>| grid.steerings(directions, &heights);
        let age = |guide: &&Probe| distinct.iter().position(|&age| age == guide.sensor.age());
        Self {
            spectrum: InfiniteApertureSpectrum::new(system.turbulence, pitch, grid.layout()),
            layers: layers.par_iter().zip(flows).map(steering).collect(),
            fractions: system.profile.fractions(),
            noise: grid.stars.iter().map(|&star| equivalent_noise(system, star).powi(2)).collect(),
            ages: guides.iter().filter_map(age).collect(),
            judged: phases(system.directions()),
            fitted: phases(fitted.map(System::directions).unwrap_or_default()),
            cone_offsets: phases(grid.cone_offsets()),
        }
    }

    #[inline(always)]
    pub fn moments(&self, responses: &[Lanes; ALIASES], chunk: usize) -> Moments {
        let count = self.noise.len();
        let entries = hermitian::entries(count);
        let zeros = |each: usize| vec![ComplexLanes::ZERO; each * self.layers.len()];
        let mut moments =
            Moments { powers: vec![], among: [zeros(entries), zeros(entries)], cross: zeros(count) };
        let mut phases = vec![ComplexLanes::ZERO; count];
        let mut kept = vec![ComplexLanes::ZERO; self.layers[0].lags.len()];
        let mut terms_now =
            vec![ComplexLanes::ZERO; self.layers[0].lags.iter().map(Vec::len).max().unwrap_or(0)];
        for (index, layer) in self.layers.iter().enumerate() {
            for (alias, (&power, &response)) in self.spectrum.powers(chunk).iter().zip(responses).enumerate()
            {
                let power = power * layer.strength;
                self.spectrum.responses(&mut phases, &layer.sensors, chunk, alias);
                for (sum, terms) in kept.iter_mut().zip(&layer.lags) {
                    self.spectrum.responses(&mut terms_now, terms, chunk, alias);
                    *sum = ComplexLanes::ZERO;
                    for &term in &terms_now[..terms.len()] {
                        *sum += term * (power * response);
                    }
                }
                let among = &mut moments.among[usize::from(alias != UNALIASED)][index * entries..][..entries];
                self.add_wave(among, &phases, &kept, response);
                if alias == UNALIASED {
                    moments.powers.push(power);
                    for ((cross, &phase), &age) in
                        moments.cross[index * count..].iter_mut().zip(&phases).zip(&self.ages)
                    {
                        *cross = phase * kept[hermitian::at(age, 0)];
                    }
                }
            }
        }
        moments
    }

    /// Adds one wave to a matrix among the sensors, given what it keeps between each two ages.
    #[inline(always)]
    fn add_wave(
        &self,
        among: &mut [ComplexLanes],
        phases: &[ComplexLanes],
        kept: &[ComplexLanes],
        response: Lanes,
    ) {
        for (row, (&phase, &age)) in phases.iter().zip(&self.ages).enumerate() {
            // Neighbouring sensors mostly share an age, and so this factor.
            let mut factor = ComplexLanes::ZERO;
            let mut factor_age = usize::MAX;
            let entries = &mut among[hermitian::at(row, 0)..][..=row];
            for ((entry, &other), &other_age) in entries.iter_mut().zip(phases).zip(&self.ages) {
                if factor_age != other_age {
                    let between = kept[hermitian::at(age.max(other_age), age.min(other_age))];
                    factor = phase * if age >= other_age { between } else { between.conj() } * response;
                    factor_age = other_age;
                }
                *entry += factor.mul_conj(other);
            }
        }
    }

    /// The sum of each layer's matrix times its fraction.
    #[inline(always)]
    pub fn summed(&self, by_layer: &[ComplexLanes]) -> Vec<ComplexLanes> {
        let mut sum = vec![ComplexLanes::ZERO; by_layer.len() / self.fractions.len()];
        for (own, &fraction) in by_layer.chunks(sum.len()).zip(&self.fractions) {
            for (sum, &entry) in sum.iter_mut().zip(own) {
                *sum += entry * fraction;
            }
        }
        sum
    }
}
