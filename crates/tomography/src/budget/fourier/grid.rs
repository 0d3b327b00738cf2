//! The frequencies that the sensors sample, and the pupil in which their cones are parallel.
//!
//! Magnify each layer by `1 / (1 − height / altitude)`, and laser stars look down parallel beams at greater
//! heights. The science direction then has a cone offset of `r / altitude` at the point `r` of the pupil.

use std::f64::consts::{PI, TAU};

use altomo_geometry::{Modes, Point, Response, Sensor, rotate};
use altomo_numerics::dense;
use altomo_numerics::{ComplexLanes, Context, Failure, Frequencies, LANES, Lanes, Matrix, Result, hermitian};
use rayon::prelude::*;

use crate::System;
use crate::spectrum::{ALIASES, InfiniteApertureSpectrum, Steering, UNALIASED, fine_guides};

/// The period is twice the pupil, within these samples.
const PERIODS: [usize; 2] = [48, 256];
/// A power law of index −11/3 has this share of its fine variance within the nearest aliases.
const NEAREST_SHARE: f64 = 0.8398;
/// The smallest share of the pupil that a cone is taken to span, so that a magnified height is finite.
const MIN_SCALE: f64 = 0.05;

pub(super) struct FourierGrid {
    pub spectrum: InfiniteApertureSpectrum,
    /// The guides that are like the finest.
    pub stars: Vec<usize>,
    pub finest: Sensor,
    /// The mean of one over those stars' altitudes.
    cone: f64,
    /// The modes that do not count.
    removed: Modes,
    /// The response of each of a sensor's channels.
    channels: Vec<Steering>,
}

impl FourierGrid {
    pub fn new(truth: &System) -> Result<Self> {
        let finest = truth.finest().clone();
        let Some(responses) = finest.responses() else {
            return Err(Failure::Invalid(
                "tip-tilt sensors alone have no spectrum, so there is no quick estimate".into(),
            ));
        };
        let (stars, cone) = fine_guides(truth);
        let period = (2 * finest.mask().across()).clamp(PERIODS[0], PERIODS[1]).next_multiple_of(LANES);
        let layout = Frequencies { period: [period; 2] };
        let spectrum = InfiniteApertureSpectrum::new(truth.turbulence, finest.pitch(), layout);
        let channel = |&own: &[Response; 2]| spectrum.steering(own, finest.gain(), centred(own));
        Ok(Self {
            cone,
            channels: responses.iter().map(channel).collect(),
            removed: truth.targets[0].sensor.blind(),
            spectrum,
            stars,
            finest,
        })
    }

    pub fn layout(&self) -> Frequencies {
        self.spectrum.layout()
    }

    /// The share of the pupil that a cone spans at a height.
    pub fn scale(&self, height: f64) -> f64 {
        (1.0 - height * self.cone).max(MIN_SCALE)
    }

    /// A wave's phase where a direction crosses a height.
    pub fn steering(&self, direction: Point, height: f64) -> Steering {
        let magnified = height / self.scale(height) / self.finest.pitch();
        self.spectrum.blurred(1.0, direction.map(|slope| slope * magnified), 0.0)
    }

    /// For each of some directions, the [`steering`](Self::steering) at each of some heights.
    pub fn steerings(&self, directions: Vec<Point>, heights: &[f64]) -> Vec<Vec<Steering>> {
        let of = |direction| heights.iter().map(|&height| self.steering(direction, height)).collect();
        directions.into_par_iter().map(of).collect()
    }

    /// The unaliased phases of some lists of steerings, one list after another.
    #[inline(always)]
    pub fn phases(&self, lists: &[Vec<Steering>], chunk: usize) -> Vec<ComplexLanes> {
        let length = lists.first().map_or(1, Vec::len);
        let mut phases = vec![ComplexLanes::ZERO; lists.len() * length];
        for (out, list) in phases.chunks_mut(length).zip(lists) {
            self.spectrum.responses(out, list, chunk, UNALIASED);
        }
        phases
    }

    /// The science's cone offsets at points whose mean stands for the pupil: two triangles, at Gauss's radii.
    pub fn cone_offsets(&self) -> Vec<Point> {
        let pupil = self.finest.pupil();
        let offset = |index: u32| {
            let area = 0.5 + f64::from(index % 2).mul_add(2.0, -1.0) / 12f64.sqrt();
            let radius = (pupil.obscuration.powi(2) * (1.0 - area) + area).sqrt() * pupil.diameter / 2.0;
            rotate([self.cone * radius, 0.0], (f64::from(index) + 0.25) * TAU / 6.0)
        };
        (0..if self.cone > 0.0 { 6 } else { 1 }).map(offset).collect()
    }

    /// A sensor's two slopes count as one value, along the gradient of the unaliased wave. This gives
    /// that value's response to each alias, which is real.
    #[inline(always)]
    pub fn responses(&self, chunk: usize) -> [Lanes; ALIASES] {
        let mut responses = [[ComplexLanes::ZERO; 2]; ALIASES];
        for (alias, out) in responses.iter_mut().enumerate() {
            self.spectrum.responses(out, &self.channels, chunk, alias);
        }
        let own = &responses[UNALIASED];
        let per_size = hermitian::inner(own, own).re.map(|square| square.max(1e-30).sqrt().recip());
        responses.map(|alias| hermitian::inner(&alias, own).re * per_size)
    }

    /// The share of each frequency's variance that is not in the removed modes of a round pupil.
    fn kept(&self, chunk: usize) -> Lanes {
        let (x, y) = InfiniteApertureSpectrum::frequency(self.layout(), chunk, UNALIASED);
        let across = self.finest.pupil().diameter / self.finest.pitch();
        y.map(|y| {
            let angle = (PI * across * x.hypot(y)).max(1e-6);
            let modes = [(Modes::Piston, 1, 1.0), (Modes::Tilt, 2, 4.0), (Modes::Focus, 3, 3.0)];
            let share = |&(_, order, weight): &(Modes, i32, f64)| {
                weight * (2.0 * libm::jn(order, angle) / angle).powi(2)
            };
            // Beyond this the modes hold under a thousandth.
            if angle > 50.0 {
                1.0
            } else {
                1.0 - modes.iter().filter(|mode| mode.0 <= self.removed).map(share).sum::<f64>()
            }
        })
    }

    /// What each frequency counts for in a variance.
    pub fn weights(&self, chunk: usize) -> Lanes {
        self.kept(chunk) * self.cells(chunk)
    }

    /// The share of the plane that each frequency stands for.
    pub fn cells(&self, chunk: usize) -> Lanes {
        self.layout().multiplicity(chunk) * (1.0 / self.layout().pixels() as f64)
    }

    /// The variance of the turbulence beyond the Nyquist frequency.
    pub fn fine_variance(&self) -> f64 {
        self.aliased_variance(|_, _| Lanes::splat(1.0)) / NEAREST_SHARE
    }

    /// The variance of the nearest aliases, each weighted by the `share` at its x and y frequencies.
    pub fn aliased_variance(&self, share: impl Fn(f64, Lanes) -> Lanes) -> f64 {
        let of_wave = |chunk: usize, alias: usize| {
            let (x, y) = InfiniteApertureSpectrum::frequency(self.layout(), chunk, alias);
            (share(x, y) * self.spectrum.powers(chunk)[alias] * self.cells(chunk)).sum()
        };
        let aliases = || (0..ALIASES).filter(|&alias| alias != UNALIASED);
        (0..self.layout().chunks()).flat_map(|chunk| aliases().map(move |alias| of_wave(chunk, alias))).sum()
    }

    /// Each direction's structure function among the science points, from each chunk's residual spectrum
    /// in each direction, with the fine turbulence.
    pub fn structures(
        &self,
        truth: &System,
        spectra: &[Vec<Lanes>],
        context: Context,
    ) -> Result<Vec<Matrix>> {
        let points = &truth.targets[0].sensor;
        let middle = points.mask().across() - 1;
        let lags = Vec::from_iter((0..=2 * middle).map(|lag| (lag as f64 - middle as f64) * points.pitch()));
        let farther = 2.0 * (1.0 - NEAREST_SHARE) * self.fine_variance();
        let mut shared =
            Matrix::from_fn(lags.len(), lags.len(), |x, y| if [x, y] == [middle; 2] { 0.0 } else { farther });
        for alias in (0..ALIASES).filter(|&alias| alias != UNALIASED) {
            shared +=
                self.structure(&lags, alias, |chunk| self.spectrum.powers(chunk)[alias] * self.cells(chunk));
        }
        // Piston is in no difference, so it need not be taken out.
        let weights =
            |chunk| if self.removed > Modes::Piston { self.weights(chunk) } else { self.cells(chunk) };
        let weights: Vec<Lanes> = (0..spectra.len()).map(weights).collect();
        let structure = |direction: usize| {
            context.poll()?;
            let own = self.structure(&lags, UNALIASED, |chunk| spectra[chunk][direction] * weights[chunk]);
            Ok(own + &shared)
        };
        (0..truth.targets.len()).into_par_iter().map(structure).collect()
    }

    /// The structure function at x lags by y lags, of waves at one alias with these variances.
    fn structure(&self, lags: &[f64], alias: usize, variances: impl Fn(usize) -> Lanes) -> Matrix {
        let layout = self.layout();
        let values: Vec<f64> = (0..layout.chunks()).flat_map(|chunk| variances(chunk).0).collect();
        let by_line = dense::view(&values, layout.period[1]).transpose();
        let waves = |count: usize, frequency: &dyn Fn(usize) -> f64, phase: f64| {
            Matrix::from_fn(lags.len(), count, |lag, index| {
                (TAU * frequency(index) * lags[lag] / self.finest.pitch() - phase).cos()
            })
        };
        let mut structure = Matrix::full(lags.len(), lags.len(), 2.0 * values.iter().sum::<f64>());
        for (phase, factor) in [(0.0, -2.0), (PI / 2.0, 2.0)] {
            let x = waves(layout.lines(), &|line| layout.along_x(line) + (alias / 3) as f64 - 1.0, phase);
            let y = waves(
                layout.period[1],
                &|position| layout.along_y(position) + (alias % 3) as f64 - 1.0,
                phase,
            );
            let half = dense::product(x.as_ref(), by_line);
            dense::add_product(structure.as_mut(), half.as_ref(), y.transpose(), factor);
        }
        structure
    }
}

/// The offset that puts a sample's centre at the origin.
fn centred(responses: [Response; 2]) -> Point {
    responses.map(|response| if response == Response::Value { 0.0 } else { -0.5 })
}
