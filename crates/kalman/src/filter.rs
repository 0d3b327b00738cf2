//! The filter's state, and one frame's work.

use std::ops::Range;
use std::sync::Arc;

use altomo_geometry::Point;
use altomo_numerics::{Complex, Random, vectorised};

use crate::components::{self, Component};
use crate::grid::{Grid, Ramp};
use crate::guard::Guard;
use crate::lanes::{Complexes, Pair};
use crate::low_order::{LowOrder, Measurement, dot};
use crate::plane::Plane;
use crate::sampling::Sampler;
use crate::sensor::Innovation;

/// A star's frame is wild, and is ignored, if its innovation has this multiple of the variance of its signal and noise.
const WILD: f64 = 1e4;

/// What a filter chose for itself.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The samples in one period of its grid, along each axis.
    pub grid: usize,
    /// The number of its layers.
    pub layers: usize,
    /// How many of those also have their two strongest aliases as states.
    pub aliased_layers: usize,
    /// The passes in each frame. Each after the first fills in the innovation outside the pupil.
    pub passes: usize,
    /// The noise that it assumes beyond the sensors' own, as a share of the turbulence's variance in one value.
    pub noise_floor: f64,
}

/// A high-order star.
#[derive(Clone)]
pub(crate) struct Guide {
    pub innovation: Innovation,
    /// The index of its lattice, and the indices of its channels' spectra.
    pub lattice: usize,
    pub channels: Range<usize>,
    /// The ramp with which it sees each component.
    pub ramps: Vec<Ramp>,
    /// The variance that the turbulence and the noise give one of its values.
    pub signal: f64,
    /// What its tilt along x and y tells of the null modes, unless it is blind to that.
    pub tilts: Option<[Measurement; 2]>,
}

/// What does not change from frame to frame. All lists go chunk by chunk.
pub(crate) struct Tables {
    /// Each component's change in a frame.
    pub changes: Vec<Pair>,
    /// For each lattice, each band's and each channel's response.
    pub responses: Vec<Vec<Pair>>,
    /// Each component's gain on each channel: the best one, and the cautious one, for when values are missing.
    pub gain: Vec<Pair>,
    pub cautious_gain: Vec<Pair>,
    /// For each channel, the factor from a coefficient to its adjoint transform over a whole period.
    pub scales: Vec<f32>,
}

/// A Kalman filter for a model's layers. It starts with no knowledge of them.
#[derive(Clone)]
pub struct Filter {
    pub(crate) grid: Grid,
    pub(crate) components: Vec<Component>,
    /// The indices of each band's components.
    pub(crate) bands: Vec<Range<usize>>,
    pub(crate) settings: Settings,
    /// The length of a frame in seconds, and the pupil's radius.
    pub(crate) seconds: f64,
    pub(crate) radius: f64,
    /// The present frame, without the mirrors' effect.
    pub(crate) open: Vec<f32>,
    pub(crate) guard: Guard,
    pub(crate) field: f64,
    pub(crate) tables: Arc<Tables>,
    pub(crate) guides: Vec<Guide>,
    pub(crate) samplers: Vec<(Sampler, [Plane; 2])>,
    /// For each chunk, each component's coefficients: now, and as they were predicted.
    pub(crate) state: Vec<Pair>,
    pub(crate) predicted: Vec<Pair>,
    pub(crate) spectra: Vec<Plane>,
    /// One chunk of each channel, and of each component.
    pub(crate) scratch: [Vec<Pair>; 2],
    pub(crate) low_order: LowOrder,
}

impl Filter {
    /// What the filter chose for itself.
    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// Forgets every frame.
    pub fn reset(&mut self) {
        self.state.fill(Pair::ZERO);
        self.low_order.reset();
        self.guard.reset();
    }

    /// Gives the layers a random state, as for a test of stability.
    pub fn randomise(&mut self, seed: u64) {
        let mut random = Random::new(seed);
        for (index, pair) in self.state.iter_mut().enumerate() {
            let chunk = index / self.components.len();
            let band = self.components[index % self.components.len()].band;
            let draw = |[x, y]: Point| {
                Complex::new(random.normal(), random.normal()) * 1e-9 * self.grid.resolution() / x.hypot(y)
            };
            *pair = self.grid.pair(band, chunk, draw);
        }
    }

    /// The sum of the squares of the layers' coefficients and of the null modes, in m².
    pub fn energy(&self) -> f64 {
        dot(&self.state, &self.state) + self.low_order.energy(self.radius)
    }

    /// Whether the filter has given up its best gain for a cautious one.
    ///
    /// It does so for as long as any high-order star lacks over a fifth of its values. If its predictions ever do harm,
    /// it starts anew, and does so until it is reset.
    pub fn is_cautious(&self) -> bool {
        self.guard.is_cautious()
    }

    /// Takes the next `frame`, and what the `mirrors` add to one at that time. NaN is a missing value.
    pub fn step(&mut self, frame: &[f64], mirrors: &[f32]) {
        assert!([frame.len(), mirrors.len()] == [self.open.len(); 2], "a frame holds every star's values");
        vectorised(
            #[inline(always)]
            || {
                for ((out, &value), added) in self.open.iter_mut().zip(frame).zip(mirrors) {
                    *out = value as f32 - added;
                }
            },
        );
        self.guides.iter_mut().for_each(|guide| guide.innovation.load(&self.open));
        self.guard.start_frame(self.guides.iter().map(|guide| guide.innovation.missing()));
        self.low_order.predict();
        for pass in 0..if self.is_cautious() { 1 } else { self.settings.passes } {
            self.observe(pass == 0);
            if self.analyse(pass == 0) {
                self.state.fill(Pair::ZERO);
                break;
            }
            self.update(pass == 0);
        }
        if self.guides.iter().any(|guide| guide.tilts.is_some()) {
            self.take_tilts();
        }
        self.low_order.take(frame, mirrors, &self.state);
    }

    /// Replaces the predicted spectra by those of the innovation. If it `judges`, it returns whether the layers have diverged.
    fn analyse(&mut self, judges: bool) -> bool {
        let mut has_diverged = false;
        for (star, guide) in self.guides.iter().enumerate() {
            let (sampler, images) = &mut self.samplers[guide.lattice];
            let clear =
                |images: &mut [Plane; 2]| images.iter_mut().for_each(|image| image.values_mut().fill(0.0));
            let data = (judges && star == self.guard.judged_star()).then(|| {
                clear(images);
                guide.innovation.subtract(images)
            });
            let spectra = &mut self.spectra[guide.channels.clone()];
            images.iter_mut().zip(&*spectra).for_each(|(image, spectrum)| sampler.sample(image, spectrum));
            let found = guide.innovation.subtract(images);
            if let Some((found, data)) = found.zip(data.flatten()) {
                has_diverged = self.guard.judge(found.variance, data.variance, guide.signal);
            }
            if found.is_none_or(|found| found.variance > WILD * guide.signal) {
                clear(images);
            }
            images.iter_mut().zip(spectra).for_each(|(image, spectrum)| sampler.analyse(spectrum, image));
        }
        has_diverged
    }

    /// Gives the filter on the null modes the tilts that the layers leave unexplained in the high-order sensors.
    fn take_tilts(&mut self) {
        self.observe(false);
        for guide in &self.guides {
            let Some(measurements) = &guide.tilts else { continue };
            let (sampler, images) = &mut self.samplers[guide.lattice];
            let spectra = &self.spectra[guide.channels.clone()];
            images.iter_mut().zip(spectra).for_each(|(image, spectrum)| sampler.sample(image, spectrum));
            let found =
                guide.innovation.subtract(images).filter(|found| found.variance <= WILD * guide.signal);
            for (measurement, tilt) in measurements.iter().zip(found.into_iter().flat_map(|found| found.tilt))
            {
                self.low_order.update(measurement, tilt);
            }
        }
    }

    /// Writes the spectra that the sensors should see, after moving the layers on by a frame if it `predicts`.
    fn observe(&mut self, predicts: bool) {
        let Self { grid, bands, tables, guides, state, spectra, scratch: [seen, _], .. } = self;
        let count = self.components.len();
        vectorised(
            #[inline(always)]
            || {
                for (chunk, state) in state.chunks_exact_mut(count).enumerate() {
                    if predicts {
                        for (own, &change) in state.iter_mut().zip(&tables.changes[chunk * count..]) {
                            *own = *own * change;
                        }
                    }
                    let position = grid.position(chunk);
                    see(seen, state, (chunk, position), bands, guides, tables);
                    for (spectrum, &seen) in spectra.iter_mut().zip(&*seen) {
                        spectrum.set_pair(position, seen);
                    }
                }
            },
        );
        if predicts && self.settings.passes > 1 {
            self.predicted.copy_from_slice(&self.state);
        }
    }

    /// Adds the gain times the innovation's spectra to the predicted state.
    ///
    /// After the first pass, the innovation outside the pupil is taken to be what the update so far would give.
    fn update(&mut self, is_first: bool) {
        let is_cautious = self.is_cautious();
        let Self { grid, bands, tables, guides, state, predicted, spectra, scratch: [seen, changed], .. } =
            self;
        let count = self.components.len();
        vectorised(
            #[inline(always)]
            || {
                let gains = if is_cautious { &tables.cautious_gain } else { &tables.gain }
                    .chunks_exact(count * seen.len());
                for (chunk, (state, gains)) in state.chunks_exact_mut(count).zip(gains).enumerate() {
                    let position = grid.position(chunk);
                    if is_first {
                        for (seen, spectrum) in seen.iter_mut().zip(&*spectra) {
                            *seen = spectrum.pair(position);
                        }
                    } else {
                        for ((changed, own), &before) in
                            changed.iter_mut().zip(&mut *state).zip(&predicted[chunk * count..])
                        {
                            *changed = *own - before;
                            *own = before;
                        }
                        see(seen, changed, (chunk, position), bands, guides, tables);
                        for ((seen, spectrum), &scale) in seen.iter_mut().zip(&*spectra).zip(&tables.scales) {
                            *seen = spectrum
                                .pair(position)
                                .plus(*seen, Pair([Complexes::splat([scale, 0.0]); 2]));
                        }
                    }
                    for (own, gains) in state.iter_mut().zip(gains.chunks_exact(seen.len())) {
                        let mut sum = *own;
                        for (&gain, &seen) in gains.iter().zip(&*seen) {
                            sum = sum.plus(gain, seen);
                        }
                        *own = sum;
                    }
                }
            },
        );
    }

    /// The conjugate of the response to each coefficient of a weighted sum of the high-order stars' values.
    pub(crate) fn weights_of(&mut self, row: &[f32]) -> Vec<Pair> {
        for guide in &mut self.guides {
            guide.innovation.load(row);
            let sampler = &mut self.samplers[guide.lattice].0;
            let spectra = self.spectra[guide.channels.clone()].iter_mut();
            spectra
                .zip(&mut guide.innovation.images())
                .for_each(|(spectrum, image)| sampler.analyse(spectrum, image));
        }
        let Self { grid, bands, tables, guides, spectra, scratch: [seen, unit], .. } = self;
        let mut weights = vec![Pair::ZERO; grid.chunks() * unit.len()];
        vectorised(
            #[inline(always)]
            || {
                for (index, weight) in weights.iter_mut().enumerate() {
                    let [chunk, component] = [index / unit.len(), index % unit.len()];
                    let position = grid.position(chunk);
                    unit.fill(Pair::ZERO);
                    unit[component] = Pair([Complexes::splat([1.0, 0.0]); 2]);
                    see(seen, unit, (chunk, position), bands, guides, tables);
                    for (seen, spectrum) in seen.iter().zip(&*spectra) {
                        *weight = weight.plus(seen.conj(), spectrum.pair(position));
                    }
                }
            },
        );
        weights
    }

    /// Goes on from the state of another model's filter for the same telescope.
    ///
    /// Each old layer goes to the new one that is most like it. The gain then corrects the new layers until the
    /// sensors would see what they saw of the old ones.
    pub fn take_over(&mut self, old: &Self) {
        const CORRECTIONS: usize = 20;
        assert_eq!(self.grid, old.grid, "both filters are for one telescope");
        self.reset();
        self.low_order.take_over(&old.low_order);
        let count = self.components.len();
        let moved = Vec::from_iter(old.components.iter().map(|from| {
            let alike = self.components.iter().enumerate().filter(|(_, to)| to.band == from.band);
            let distance = |to: &Component| components::distance(&from.layer, &to.layer, self.field);
            alike.min_by(|a, b| distance(a.1).total_cmp(&distance(b.1))).map(|(index, _)| index)
        }));
        // Where the stars are not the same, their views cannot be compared.
        let is_comparable = self.guides.len() == old.guides.len()
            && self
                .guides
                .iter()
                .zip(&old.guides)
                .all(|(new, old)| new.innovation.first() == old.innovation.first());
        let Self { grid, bands, tables, guides, state, scratch: [seen, _], .. } = self;
        let mut wanted = seen.clone();
        vectorised(
            #[inline(always)]
            || {
                for (chunk, state) in state.chunks_exact_mut(count).enumerate() {
                    let before = &old.state[chunk * moved.len()..][..moved.len()];
                    for (to, &own) in moved.iter().zip(before) {
                        to.inspect(|&to| state[to] = state[to] + own);
                    }
                    if !is_comparable {
                        continue;
                    }
                    let place = (chunk, grid.position(chunk));
                    see(&mut wanted, before, place, &old.bands, &old.guides, &old.tables);
                    let gains = &tables.gain[chunk * count * seen.len()..];
                    for _ in 0..CORRECTIONS {
                        see(seen, state, place, bands, guides, tables);
                        for (own, gains) in state.iter_mut().zip(gains.chunks_exact(seen.len())) {
                            for (channel, &gain) in gains.iter().enumerate() {
                                let scale = Pair([Complexes::splat([tables.scales[channel], 0.0]); 2]);
                                *own = own.plus(gain, (wanted[channel] - seen[channel]) * scale);
                            }
                        }
                    }
                }
            },
        );
    }
}

/// Overwrites `seen` with each channel's view of one chunk of the `state`.
#[inline(always)]
fn see(
    seen: &mut [Pair],
    state: &[Pair],
    (chunk, position): (usize, (usize, usize)),
    bands: &[Range<usize>],
    guides: &[Guide],
    tables: &Tables,
) {
    for Guide { lattice, channels, ramps, .. } in guides {
        let seen = &mut seen[channels.clone()];
        let responses = &tables.responses[*lattice][chunk * bands.len() * seen.len()..];
        for (index, band) in bands.iter().enumerate() {
            let mut sum = Pair::ZERO;
            for (ramp, &own) in ramps[band.clone()].iter().zip(&state[band.clone()]) {
                sum = sum.plus(ramp.at(position), own);
            }
            let responses = &responses[index * seen.len()..];
            for (seen, &response) in seen.iter_mut().zip(responses) {
                *seen = if index == 0 { response * sum } else { seen.plus(response, sum) };
            }
        }
    }
}
