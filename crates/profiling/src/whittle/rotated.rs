//! Expected periodograms of rotated sensors, from the turbulence's spectrum.
//!
//! At a frequency on the pupil, all sensors see the same wave. Each also sees its own aliases, and two
//! sensors share those only as far as their lattices keep in step. That spectrum is turned into a map of
//! lags, and from there on the masks and the blind modes count as they do for aligned sensors.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use altomo_geometry::{Point, Sensor, rotate};
use altomo_numerics::{Complex, ComplexLanes, Fft2, LANES, Lanes, dense, vectorised};
use altomo_tomography::System;
use altomo_tomography::covariance::{Covariance, Crossing};
use altomo_turbulence::VonKarman;
use rayon::prelude::*;

use super::form::Whittle;
use super::images::Images;
use super::lags::{Baseline, Lags, Maps, Spectrum, add_outer, by_channel, convolved};
use super::pupil_grid::{PupilGrid, Sampler};

/// What a cell of a sensor's images has been multiplied by.
pub(crate) type CellWeight<'a> = &'a (dyn Fn(&Sensor, [usize; 2]) -> f64 + Sync);

/// A wave and its aliases, in cycles for each sample. Quarter turns keep the set.
const ALIASES: [[i32; 2]; 13] = [
    [0, 0],
    [1, 0],
    [0, 1],
    [-1, 0],
    [0, -1],
    [1, 1],
    [-1, 1],
    [-1, -1],
    [1, -1],
    [2, 0],
    [0, 2],
    [-2, 0],
    [0, -2],
];
/// An alias that two sensors share less of is left out.
const MIN_SHARED: f64 = 0.01;

pub(super) struct RotatedLags<'a> {
    system: &'a System,
    plan: &'a Fft2,
    grid: &'a PupilGrid,
    /// Twice the period, so that no lag wraps.
    padded: Fft2,
    channels: usize,
    sensors: Vec<PaddedSensor>,
}

/// One sensor on the padded grid. Its mask and its modes are smoothed to that grid's band.
struct PaddedSensor {
    mean_noise: [f64; 4],
    weights: Vec<f64>,
    mask: Vec<f64>,
    mask_spectrum: Spectrum,
    modes: Vec<Mode>,
    /// For each alias and channel, the response to a wave, times the root of the system's spectrum for a true alias.
    responses: Vec<Vec<Vec<Lanes>>>,
}

/// Each channel of a blind mode.
struct Mode {
    images: Vec<Vec<f64>>,
    padded: Vec<Spectrum>,
    spectra: Vec<Spectrum>,
}

/// What each channel of a sensor's image makes of a wave, but for a common phase.
fn response(sensor: &Sensor, frequency: Point, channel: usize) -> f64 {
    let [x, y] = rotate(frequency, -sensor.rotation());
    let [width, height] = sensor.pitches();
    let angles = [PI * x * width, PI * y * height];
    if sensor.channels() == 1 {
        return 4.0 * (angles[0].sin().powi(2) + angles[1].sin().powi(2));
    }
    let mean: f64 =
        angles.iter().map(|&angle| if angle == 0.0 { 1.0 } else { angle.sin() / angle }).product();
    TAU * frequency[channel] * mean
}

/// An alias's distance from its wave, in cycles a metre.
fn offset(sensor: &Sensor, alias: [i32; 2]) -> Point {
    rotate([0, 1].map(|axis| f64::from(alias[axis]) / sensor.pitches()[axis]), sensor.rotation())
}

impl<'a> RotatedLags<'a> {
    pub fn new(
        system: &'a System,
        form: &'a Whittle,
        grid: &'a PupilGrid,
        weight: Option<CellWeight>,
    ) -> Self {
        let padded = Fft2::new(form.plan.frequencies().period.map(|period| 2 * period));
        let mut own =
            Self { system, plan: &form.plan, grid, padded, channels: form.channels(), sensors: vec![] };
        let padded_sensor = |(star, images)| own.padded_sensor(star, images, weight.unwrap_or(&|_, _| 1.0));
        own.sensors = form.images.par_iter().enumerate().map(padded_sensor).collect();
        own
    }

    fn padded_sensor(&self, star: usize, images: &Images, weight: CellWeight) -> PaddedSensor {
        let sensor = &self.system.guides[star].sensor;
        let weights = Vec::from_iter(images.mask.cells().iter().map(|&cell| weight(sensor, cell)));
        let points = self.grid.samplers[star].points.clone();
        let sampler =
            Sampler::new(points, sensor.rotation(), self.grid.cell, self.padded.frequencies().period[0]);
        let spectra = |values: &[f64]| {
            by_channel(&self.padded, values.len() / images.cells(), |spectra| {
                sampler.transform(spectra, values)
            })
        };
        let folded = |spectrum: &Spectrum| self.folded(self.smoothed(spectrum).into_iter());
        let mode = |mode: &Vec<f64>| {
            let padded = spectra(&images.weighted(mode));
            let weighted: Vec<f64> =
                mode.iter().zip(weights.iter().cycle()).map(|(value, weight)| value * weight).collect();
            Mode {
                spectra: spectra(&weighted).iter().map(folded).collect(),
                images: padded.iter().map(|spectrum| self.smoothed(spectrum)).collect(),
                padded,
            }
        };
        let spectrum = self.system.turbulence.spectrum();
        let responses = |&alias: &[i32; 2]| {
            let [u, v] = offset(sensor, alias);
            let size = |[x, y]: Point| if alias == [0; 2] { 1.0 } else { spectrum(x * x + y * y).sqrt() };
            let of_channel = |channel| {
                self.sampled(|[x, y]| response(sensor, [x + u, y + v], channel) * size([x + u, y + v]))
            };
            (0..self.channels).map(of_channel).collect()
        };
        let mask_spectrum = spectra(&images.weighted(&weights)).swap_remove(0);
        PaddedSensor {
            mean_noise: images.mean_noise(sensor),
            mask: self.smoothed(&mask_spectrum),
            modes: images.modes.iter().map(mode).collect(),
            responses: ALIASES.iter().map(responses).collect(),
            mask_spectrum,
            weights: images.weighted(&weights),
        }
    }

    /// A function of the frequency in cycles a metre, on the padded grid.
    fn sampled(&self, value: impl Fn(Point) -> f64) -> Vec<Lanes> {
        let layout = self.padded.frequencies();
        let at = |chunk: usize| {
            let x = layout.along_x(chunk / layout.chunks_per_line());
            let first = chunk % layout.chunks_per_line() * LANES;
            Lanes::from_fn(|lane| {
                value([x, layout.along_y(first + lane)].map(|cycles| cycles / self.grid.cell))
            })
        };
        (0..layout.chunks()).map(at).collect()
    }

    /// `factor` times the sum of a spectrum's waves.
    fn image(&self, spectrum: &[ComplexLanes], factor: f64) -> Vec<f64> {
        let mut image = self.padded.image(spectrum, 1);
        image.iter_mut().for_each(|value| *value *= factor);
        image
    }

    /// The image whose transform this is.
    fn smoothed(&self, spectrum: &[ComplexLanes]) -> Vec<f64> {
        self.image(spectrum, 1.0 / self.padded.frequencies().pixels() as f64)
    }

    /// The covariance by lag that has this power spectrum.
    fn map(&self, spectrum: &[ComplexLanes]) -> Vec<f64> {
        self.image(spectrum, 1.0 / (self.padded.frequencies().pixels() as f64 * self.grid.cell.powi(2)))
    }

    /// A padded image's transform at the frequencies that are fitted.
    fn folded(&self, mut values: impl Iterator<Item = f64>) -> Spectrum {
        let period = self.plan.frequencies().period[0];
        let mut image = vec![0.0; period * period];
        for half_row in 0..4 * period {
            let row = &mut image[half_row / 2 % period * period..][..period];
            row.iter_mut().zip(&mut values).for_each(|(sum, value)| *sum += value);
        }
        self.plan.transform(&image)
    }

    /// For each of the second sensor's aliases, its mean phase where the first's samples fall, `apart` from their own positions.
    fn shared(&self, (first, second): (usize, usize), apart: Point) -> [Complex; ALIASES.len()] {
        let sensor = &self.system.guides[second].sensor;
        let origin = sensor.centre([0; 2]);
        let [cos, sin] = rotate([1.0, 0.0], sensor.rotation());
        let pitches = sensor.pitches();
        let mut sums = [Complex::ZERO; ALIASES.len()];
        for (point, weight) in self.grid.samplers[first].points.iter().zip(&self.sensors[first].weights) {
            let [x, y] = [0, 1].map(|axis| point[axis] + apart[axis] - sensor.shift()[axis]);
            let own = [cos * x + sin * y, cos * y - sin * x];
            let radius = (own[0].powi(2) + (own[1] / sensor.anamorphosis()).powi(2)).sqrt();
            let inside = ((sensor.pupil().diameter / 2.0 - radius) / pitches[0] + 0.5).min(1.0);
            // Weights change slowly, and much alike in both sensors.
            let inside = inside * weight * weight;
            if inside > 0.0 {
                let phases =
                    [0, 1].map(|axis| Complex::cis(TAU * (own[axis] - origin[axis]) / pitches[axis]));
                let [u, v] = phases
                    .map(|phase| [(phase * phase).conj(), phase.conj(), Complex::ONE, phase, phase * phase]);
                for (sum, [m, n]) in sums.iter_mut().zip(ALIASES) {
                    *sum += u[(m + 2) as usize] * v[(n + 2) as usize] * inside;
                }
            }
        }
        let count = sums[0].re;
        std::array::from_fn(|alias| if alias == 0 { Complex::ONE } else { sums[alias] / count.max(1.0) })
    }

    /// Adds one alias of the first sensor, and the second's that is nearest to it, with a power at each frequency.
    fn add_alias(
        &self,
        spectra: &mut [Spectrum],
        [first, second]: [&[Vec<Lanes>]; 2],
        power: impl Fn(usize) -> ComplexLanes,
    ) {
        vectorised(
            #[inline(always)]
            || {
                for chunk in 0..spectra[0].len() {
                    let power = power(chunk);
                    for (table, spectrum) in spectra.iter_mut().enumerate() {
                        spectrum[chunk] += power
                            * (first[table / self.channels][chunk] * second[table % self.channels][chunk]);
                    }
                }
            },
        );
    }

    /// For each chunk, `factor` times the phase of a shift and the loss to a blur, at its frequencies plus `offset`.
    fn shifted(
        &self,
        factor: Complex,
        apart: Point,
        blur: f64,
        offset: Point,
    ) -> impl Fn(usize) -> ComplexLanes {
        let layout = self.padded.frequencies();
        let along = |axis: usize, cycles: f64| {
            let frequency = cycles / self.grid.cell;
            let loss = 2.0 * (PI * blur * (frequency + offset[axis])).powi(2);
            Complex::from_polar((-loss.min(200.0)).exp(), TAU * frequency * apart[axis])
        };
        let along_x: Vec<Complex> =
            (0..layout.lines()).map(|line| factor * along(0, layout.along_x(line))).collect();
        let of_chunk =
            |chunk: usize| ComplexLanes::from_fn(|lane| along(1, layout.along_y(chunk * LANES + lane)));
        let along_y: Vec<ComplexLanes> = (0..layout.chunks_per_line()).map(of_chunk).collect();
        move |chunk| along_y[chunk % along_y.len()] * ComplexLanes::splat(along_x[chunk / along_y.len()])
    }

    /// A mode convolved with some maps' spectra, or with their transposes: an image for each channel.
    fn convolved(&self, mode: &Mode, kernels: &[Spectrum], is_transposed: bool) -> Vec<Vec<f64>> {
        convolved(&mode.padded, kernels, is_transposed).iter().map(|own| self.smoothed(own)).collect()
    }

    /// The fitted frequencies of the product of each of some padded `images` with `factors`.
    fn masked(&self, factors: &[f64], images: &[Vec<f64>]) -> Vec<Spectrum> {
        images.iter().map(|image| self.folded(image.iter().zip(factors).map(|(a, b)| a * b))).collect()
    }
}

/// The spectrum of a layer as a cone of this `scale` shows it on the pupil, by the squared frequency.
fn on_pupil(turbulence: VonKarman, scale: f64) -> impl Fn(f64) -> f64 {
    let spectrum = turbulence.spectrum();
    move |squared| spectrum(squared / (scale * scale)) / (scale * scale)
}

impl Lags for RotatedLags<'_> {
    fn counts(&self, (first, second): (usize, usize)) -> Vec<f64> {
        let [left, right] = [first, second].map(|star| &self.sensors[star].mask_spectrum);
        self.smoothed(&Vec::from_iter(left.iter().zip(right).map(|(left, &right)| left.mul_conj(right))))
    }

    fn no_maps(&self) -> Maps {
        vec![vec![0.0; self.padded.frequencies().pixels()]; self.channels.pow(2)]
    }

    fn add_maps(&self, maps: &mut Maps, pair: (usize, usize), covariance: &Covariance, crossing: Crossing) {
        let [first, second] = [pair.0, pair.1].map(|star| &self.system.guides[star].sensor);
        let [here, there] = crossing.footprints;
        let apart = [0, 1].map(|axis| (here.centre[axis] - there.centre[axis]) / here.scale);
        let blur = crossing.blur / here.scale;
        let spectrum = on_pupil(covariance.turbulence(), here.scale);
        let responses = |own: usize, other: usize| {
            [&self.sensors[pair.0].responses[own][..], &self.sensors[pair.1].responses[other]]
        };
        let mut spectra = vec![self.padded.spectrum(); maps.len()];

        let powers = self.sampled(|[x, y]| spectrum(x * x + y * y));
        let phases = self.shifted(Complex::ONE, apart, blur, [0.0; 2]);
        self.add_alias(&mut spectra, responses(0, 0), |chunk| phases(chunk) * powers[chunk]);
        let quarters = ((second.rotation() - first.rotation()) / FRAC_PI_2).round();
        let shared = self.shared(pair, apart);
        for (own, &alias) in ALIASES.iter().enumerate().skip(1) {
            let nearest =
                rotate(alias.map(f64::from), -quarters * FRAC_PI_2).map(|cycles| cycles.round() as i32);
            let other =
                ALIASES.iter().position(|&other| other == nearest).expect("quarter turns keep the set");
            if shared[other].norm() > MIN_SHARED {
                let offset = offset(first, alias);
                // This far out, every spectrum has nearly the same shape.
                let squared = offset[0].powi(2) + offset[1].powi(2);
                let factor = shared[other] * spectrum(squared) / self.system.turbulence.spectrum()(squared);
                let power = self.shifted(factor, apart, blur, offset);
                self.add_alias(&mut spectra, responses(own, other), power);
            }
        }
        for (map, spectrum) in maps.iter_mut().zip(&spectra) {
            dense::add_scaled(map, crossing.fraction, &self.map(spectrum));
        }
    }

    fn noise_maps(&self, star: usize) -> Maps {
        let sensor = &self.system.guides[star].sensor;
        let own = self.sensors[star].mean_noise;
        let axis =
            |channel: usize| rotate([f64::from(channel == 0), f64::from(channel == 1)], -sensor.rotation());
        let is_wavefront = self.channels == 1;
        let filter = self.sampled(|at| if is_wavefront { response(sensor, at, 0).powi(2) } else { 1.0 });
        let map = |table: usize| {
            let [[a, b], [c, d]] = [table / self.channels, table % self.channels].map(axis);
            let power = dense::dot(&own, &[a * c, a * d, b * c, b * d]) * sensor.pitch().powi(2);
            self.map(&filter.iter().map(|&filter| ComplexLanes::real(filter * power)).collect::<Spectrum>())
        };
        (0..self.channels.pow(2)).map(map).collect()
    }

    fn rough_periodograms(&self, maps: Maps, baseline: &Baseline) -> Vec<Spectrum> {
        self.masked(&baseline.counts, &maps)
    }

    fn periodograms(&self, maps: Maps, baseline: &Baseline) -> Vec<Spectrum> {
        let (first, second) = baseline.pairs[0];
        let [first, second] = [first, second].map(|star| &self.sensors[star]);
        let kernels: Vec<Spectrum> = maps.iter().map(|map| self.padded.transform(map)).collect();
        let mut periodograms = self.rough_periodograms(maps, baseline);
        let mut add = |factor, left: &[_], right: &[_]| add_outer(&mut periodograms, factor, left, right);
        for mode in &first.modes {
            add(-1.0, &mode.spectra, &self.masked(&second.mask, &self.convolved(mode, &kernels, true)));
        }
        for mode in &second.modes {
            let spread = self.convolved(mode, &kernels, false);
            add(-1.0, &self.masked(&first.mask, &spread), &mode.spectra);
            for other in &first.modes {
                let shared =
                    other.images.iter().zip(&spread).map(|(image, spread)| dense::dot(image, spread)).sum();
                add(shared, &other.spectra, &mode.spectra);
            }
        }
        periodograms
    }
}
