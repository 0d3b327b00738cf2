//! The steady-state gain of an infinite aperture, one frequency at a time.

use std::f64::consts::TAU;

use altomo_geometry::{Point, Probe};
use altomo_numerics::{Complex, ComplexLanes, Context, Failure, LANES, Lanes, Result, hermitian, vectorised};
use altomo_turbulence::VonKarman;
use rayon::prelude::*;

use crate::components::{Component, Layer};
use crate::grid::{Band, Grid};
use crate::lanes::{Pair, WIDTH};
use crate::riccati::{Matrices, posterior};
use crate::sampling::Lattice;

/// The highest order of the aliases that count as noise.
const MAX_ALIAS: i32 = 2;

/// A high-order star as the gain is designed for it.
pub(crate) struct Star<'a> {
    pub guide: &'a Probe,
    /// The variance of a value's noise.
    pub noise: f64,
}

/// What the gain is designed for.
pub(crate) struct Design<'a> {
    pub grid: Grid,
    pub turbulence: VonKarman,
    pub components: &'a [Component],
    pub stars: &'a [Star<'a>],
    /// For each chunk, each component's change in a frame.
    pub changes: &'a [Pair],
}

/// The orders of the aliases that count, the base band's included.
fn orders() -> impl Iterator<Item = [i32; 2]> {
    (-MAX_ALIAS..=MAX_ALIAS).flat_map(|y| (-MAX_ALIAS..=MAX_ALIAS).map(move |x| [x, y]))
}

fn sum(first: Point, second: Point) -> Point {
    [first[0] + second[0], first[1] + second[1]]
}

fn phasor(frequency: Point, shift: Point) -> Complex {
    Complex::cis(TAU * (frequency[0] * shift[0] + frequency[1] * shift[1]))
}

/// The variance that the turbulence beyond a lattice's Nyquist frequency adds to each of its values.
pub(crate) fn aliased_variance(lattice: Lattice, turbulence: VonKarman) -> f64 {
    const STEPS: usize = 8;
    let spectrum = turbulence.spectrum();
    let lattice = Lattice { rotation: 0.0, ..lattice };
    let steps = lattice.samples.pitches.map(|pitch| 1.0 / (pitch * STEPS as f64));
    let of_cell = |cell: usize| {
        let index = [cell % STEPS, cell / STEPS];
        let frequency = [0, 1].map(|axis| (index[axis] as f64 + 0.5 - STEPS as f64 / 2.0) * steps[axis]);
        let of_order = |order: [i32; 2]| {
            let [x, y] = sum(frequency, lattice.alias(order));
            spectrum(x * x + y * y) * lattice.response(frequency, order)[0].norm_sqr()
        };
        orders().filter(|&order| order != [0, 0]).map(of_order).sum::<f64>()
    };
    (0..STEPS * STEPS).map(of_cell).sum::<f64>() * steps[0] * steps[1]
}

/// The stars on one lattice, whose aliases are correlated.
struct Group {
    lattice: Lattice,
    /// Each star's index, and the row of its first channel.
    stars: Vec<(usize, usize)>,
    /// For each order of alias, each layer and each star, the phase that the alias's offset adds.
    phases: Vec<Complex>,
}

impl Design<'_> {
    fn layers(&self) -> impl Iterator<Item = &Layer> + Clone {
        self.components.iter().filter(|own| own.band == Band::Base).map(|own| &own.layer)
    }

    /// The number of spectra that a frame gives.
    fn channels(&self) -> usize {
        self.stars.iter().map(|star| star.guide.sensor.channels()).sum()
    }

    /// For each chunk, each component and each channel, the gain on the adjoint transform of the innovation: the best
    /// one, and the cautious one.
    pub fn gains(&self, context: Context) -> Result<[Vec<Pair>; 2]> {
        let each = self.components.len() * self.channels();
        let values = (2 * self.grid.chunks() * each * size_of::<Pair>() / size_of::<f64>()) as f64;
        context.reserve("the Kalman filter's gain", values)?;
        let groups = self.groups();
        let [mut best, mut cautious] = [(); 2].map(|()| vec![Pair::ZERO; self.grid.chunks() * each]);
        let chunks = best.par_chunks_mut(each).zip(cautious.par_chunks_mut(each));
        chunks.enumerate().try_for_each(|(chunk, (best, cautious))| {
            context.poll()?;
            for (side, first) in [0, 1].into_iter().flat_map(|side| [(side, 0), (side, LANES)]) {
                let at = |lane: usize| self.grid.at(Band::Base, chunk, side, first + lane);
                let Some(fallback) = at(0) else { continue };
                let frequencies = std::array::from_fn(|lane| at(lane).unwrap_or(fallback));
                let change = |pair: &Pair| {
                    let own = &pair.0[side];
                    let lane = |lane: usize| [own.re, own.im].map(|part| f64::from(part.0[first + lane]));
                    ComplexLanes::from_fn(|index| Complex::new(lane(index)[0], lane(index)[1]))
                };
                let changes =
                    self.changes[chunk * self.components.len()..].iter().take(self.components.len());
                let changes = Vec::from_iter(changes.map(change));
                let found = vectorised(
                    #[inline(always)]
                    || self.gain_at(&frequencies, side, &changes, &groups),
                );
                for (out, entry) in
                    best.iter_mut().chain(&mut *cautious).zip(found.iter().flat_map(|own| &own.entries))
                {
                    (entry.dot(*entry).sum().is_finite()).then_some(()).ok_or(Failure::Singular)?;
                    for lane in (0..LANES).filter(|&lane| at(lane).is_some()) {
                        out.0[side].set(first + lane, entry.lane(lane));
                    }
                }
            }
            Ok::<_, Failure>(())
        })?;
        const { assert!(WIDTH == 2 * LANES) };
        Ok([best, cautious])
    }

    fn groups(&self) -> Vec<Group> {
        let mut groups: Vec<Group> = vec![];
        let mut row = 0;
        for (index, star) in self.stars.iter().enumerate() {
            let lattice = Lattice::of(&star.guide.sensor);
            match groups.iter_mut().find(|group| group.lattice == lattice) {
                Some(group) => group.stars.push((index, row)),
                None => groups.push(Group { lattice, stars: vec![(index, row)], phases: vec![] }),
            }
            row += lattice.channels();
        }
        for Group { lattice, stars, phases } in &mut groups {
            for (order, layer) in orders().flat_map(|order| self.layers().map(move |layer| (order, layer))) {
                let shifts = stars.iter().map(|&(star, _)| layer.shift(self.stars[star].guide));
                phases.extend(shifts.map(|shift| phasor(lattice.alias(order), shift)));
            }
        }
        groups
    }

    /// Both gains at eight frequencies: components by channels.
    #[inline(always)]
    fn gain_at(
        &self,
        frequencies: &[Point; LANES],
        side: usize,
        changes: &[ComplexLanes],
        groups: &[Group],
    ) -> [Matrices; 2] {
        let channels = self.channels();
        // The adjoint of what each component, at one rms, adds to each channel, and the covariance of all else.
        let mut seen = Matrices::zeros(self.components.len(), channels);
        let mut noise = Matrices::zeros(channels, channels);
        let mut sizes = vec![Lanes::ZERO; self.components.len()];
        let mut scales = vec![Lanes::ZERO; channels];
        let samples = (2 * self.grid.half).pow(2) as f64;
        for group in groups {
            self.add_group(group, frequencies, side, [&mut seen, &mut noise], &mut sizes);
            let area = group.lattice.area(self.grid);
            for &(star, first) in &group.stars {
                for (row, scale) in scales.iter_mut().enumerate().skip(first).take(group.lattice.channels()) {
                    noise.entry(row, row).re += Lanes::splat(4.0 * self.stars[star].noise * area / samples);
                    *scale = Lanes::splat(2.0 * area / samples);
                }
            }
        }
        let weighted = seen.times_adjoint(&noise.inverse(None));
        let best = posterior(changes, &weighted.times_adjoint(&seen)).times_adjoint(&weighted.adjoint());
        let mut gains = [best, descent(seen, &noise, changes)];
        for gain in &mut gains {
            for (row, &size) in gain.entries.chunks_exact_mut(channels).zip(&sizes) {
                for (entry, &scale) in row.iter_mut().zip(&scales) {
                    *entry = *entry * (size * scale);
                }
            }
        }
        gains
    }

    /// Adds what every alias of every layer does to one group of stars: as a component, or else as noise.
    #[inline(always)]
    fn add_group(
        &self,
        Group { lattice, stars, phases }: &Group,
        frequencies: &[Point; LANES],
        side: usize,
        [seen, noise]: [&mut Matrices; 2],
        sizes: &mut [Lanes],
    ) {
        let layers = Vec::from_iter(self.layers());
        let powers = Vec::from_iter(layers.iter().map(|layer| layer.power(self.grid, self.turbulence)));
        let shifts =
            layers.iter().flat_map(|layer| stars.iter().map(|own| layer.shift(self.stars[own.0].guide)));
        let ramps = shifts.map(|shift| ComplexLanes::from_fn(|lane| phasor(frequencies[lane], shift)));
        let ramps = Vec::from_iter(ramps);
        // A frequency that the lattice cannot tell from a lower one is left to the other stars.
        let is_resolved = Lanes::from_fn(|lane| f64::from(lattice.resolves(frequencies[lane])));
        let mut shifted = vec![ComplexLanes::ZERO; stars.len()];
        let mut shared = vec![ComplexLanes::ZERO; hermitian::entries(stars.len())];
        for (order, phases) in orders().zip(phases.chunks_exact(ramps.len())) {
            let responses = frequencies.map(|frequency| lattice.response(frequency, order));
            let responses = [0, 1].map(|channel| ComplexLanes::from_fn(|lane| responses[lane][channel]));
            let responses = [responses[0] * is_resolved, responses[1] * is_resolved];
            let responses = &responses[..lattice.channels()];
            let offset = lattice.alias(order);
            let band =
                Band::ALL.into_iter().find(|band| band.offset() == [order[0], [1, -1][side] * order[1]]);
            shared.fill(ComplexLanes::ZERO);
            for (index, &layer) in layers.iter().enumerate() {
                let power = Lanes::from_fn(|lane| powers[index](sum(frequencies[lane], offset)));
                for (star, shifted) in shifted.iter_mut().enumerate() {
                    let entry = index * stars.len() + star;
                    *shifted = ramps[entry] * ComplexLanes::splat(phases[entry]);
                }
                let is_own = |own: &Component| own.band == band.unwrap_or(Band::Base) && own.layer == *layer;
                let component = match band {
                    Some(Band::Base) => Some(index),
                    Some(_) => self.components.iter().position(is_own),
                    None => None,
                };
                let Some(component) = component else {
                    hermitian::add_outer(&mut shared, power, &shifted);
                    continue;
                };
                sizes[component] = power.map(f64::sqrt);
                for (&(_, first), &shifted) in stars.iter().zip(&shifted) {
                    for (row, &response) in (first..).zip(responses) {
                        *seen.entry(component, row) = (shifted * response).conj() * sizes[component];
                    }
                }
            }
            for ((star, other), &shared) in hermitian::positions(stars.len()).zip(&shared) {
                for (row, &response) in (stars[star].1..).zip(responses) {
                    for (column, &other) in (stars[other].1..).zip(responses) {
                        *noise.entry(row, column) += (shared * response).mul_conj(other);
                    }
                }
            }
        }
    }
}

/// The gain of one step of gradient descent, given the adjoint of each component's effect on each channel.
///
/// Each component takes a positive multiple of that adjoint, and together they never correct more than the innovation.
/// So in a norm that the wind keeps, no weights up to two on the values can make an error grow. A component's share is its
/// variance before an update, if it were the only one, and the noise then shortens the step as in a Kalman filter.
#[inline(always)]
fn descent(mut seen: Matrices, noise: &Matrices, changes: &[ComplexLanes]) -> Matrices {
    let channels = seen.width;
    let mut floor = Lanes::ZERO;
    for channel in 0..channels {
        floor += noise.entries[channel * (channels + 1)].re * (1.0 / channels as f64);
    }
    let mut total = floor;
    for (row, change) in seen.entries.chunks_exact_mut(channels).zip(changes) {
        let power = hermitian::inner(row, row).re;
        let renewed = Lanes::splat(1.0) - change.dot(*change);
        let share = Lanes::from_fn(|lane| {
            let [renewed, memory] = [renewed.0[lane], floor.0[lane] / power.0[lane].max(f64::MIN_POSITIVE)];
            (renewed / 2.0 + (renewed * (renewed / 4.0 + memory)).sqrt()).min(1.0)
        });
        total += share * power;
        for entry in row {
            *entry = *entry * share;
        }
    }
    for entry in &mut seen.entries {
        *entry = *entry * total.map(f64::recip);
    }
    seen
}
