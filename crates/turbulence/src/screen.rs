//! Phase screens with the correct structure function from one pixel to the outer scale.
//!
//! One periodic screen is too weak at large scales unless it is far wider than the outer scale. So
//! the covariance's [Gaussians](crate::Gaussian) are shared among a series of lattices, each four times
//! as coarse as the last. Each has a period that its own Gaussians cannot span, and the screen is
//! their sum. The finest carries every alias, so the structure function holds at one pixel too.

use std::f64::consts::{PI, TAU};

use altomo_numerics::{ComplexLanes, Fft2, LANES, Lanes, Random, fast_length};

use crate::{Gaussian, VonKarman};

/// The ratio of one level's pitch to the next finer one's.
pub(crate) const RATIO: usize = 4;
/// A coarse level holds Gaussians at least this many pitches wide, which interpolate well.
const SMOOTH: f64 = 3.0;
/// Nodes added to each period: five times the widest Gaussian of a level.
const GUARD: usize = 5 * SMOOTH as usize * RATIO;

/// What is needed to draw any number of screens of one size and strength.
pub struct ScreenPlan {
    levels: Vec<(Fft2, Vec<Lanes>)>,
}

impl ScreenPlan {
    /// Plans screens with nodes `pitch` apart, that do not repeat within any window of this `shape`.
    pub fn new(turbulence: VonKarman, pitch: f64, shape: [usize; 2]) -> Self {
        let level = |(index, terms): (usize, Vec<Gaussian>)| {
            let coarseness = RATIO.pow(index as u32);
            let plan = Fft2::new(shape.map(|nodes| fast_length(nodes.div_ceil(coarseness) + GUARD)));
            let amplitudes = amplitudes(&plan, &terms, pitch * coarseness as f64);
            (plan, amplitudes)
        };
        Self { levels: gaussians_by_level(turbulence, pitch).into_iter().enumerate().map(level).collect() }
    }

    /// Draws one screen.
    pub fn draw(&self, random: &mut Random) -> Screen {
        Screen { levels: self.levels.iter().map(|level| draw_level(level, random, [-1.0; 2])).collect() }
    }

    /// Draws only the part of that same screen whose frequency along x or y is beyond a `cutoff`, in
    /// cycles per node. The coarser levels hold nothing beyond 1/16.
    pub fn draw_beyond(&self, random: &mut Random, cutoff: f64) -> Screen {
        // The cutoff falls within one frequency's cell. On average this gives each side its share of it.
        let dither = random.branch(0).uniform(-0.5, 0.5);
        let period = self.levels[0].0.frequencies().period;
        let cutoffs = period.map(|nodes| cutoff + dither / nodes as f64);
        Screen { levels: vec![draw_level(&self.levels[0], random, cutoffs)] }
    }
}

/// One level's frequencies, of those that are beyond the cutoff along x or along y.
fn draw_level((plan, amplitudes): &(Fft2, Vec<Lanes>), random: &mut Random, cutoffs: [f64; 2]) -> Periodic {
    let layout = plan.frequencies();
    let mut noise = || Lanes::from_fn(|_| random.normal());
    let beyond_y =
        |chunk| Lanes::from_fn(|lane| f64::from(layout.along_y(chunk * LANES + lane).abs() > cutoffs[1]));
    let beyond_y: Vec<Lanes> = (0..layout.chunks_per_line()).map(beyond_y).collect();
    let draw = |(chunk, &size): (usize, &Lanes)| {
        let is_beyond_x = layout.along_x(chunk / beyond_y.len()) > cutoffs[0];
        let kept = if is_beyond_x { Lanes::splat(1.0) } else { beyond_y[chunk % beyond_y.len()] };
        ComplexLanes { re: noise(), im: noise() } * (size * kept)
    };
    let spectrum: Vec<_> = amplitudes.iter().enumerate().map(draw).collect();
    Periodic { period: layout.period, values: plan.image(&spectrum, 1) }
}

/// Each level's Gaussians, from the finest level on.
pub(crate) fn gaussians_by_level(turbulence: VonKarman, mut pitch: f64) -> Vec<Vec<Gaussian>> {
    let mut terms = turbulence.gaussians(pitch / 6.0);
    let mut levels = vec![];
    while !terms.is_empty() {
        pitch *= RATIO as f64;
        levels.push(terms.split_off(terms.partition_point(|term| term.width >= SMOOTH * pitch)));
    }
    levels
}

/// The spectrum of some Gaussians, as nodes `pitch` apart sample them. Its mean is their variance.
pub(crate) fn powers(plan: &Fft2, terms: &[Gaussian], pitch: f64) -> Vec<Lanes> {
    let layout = plan.frequencies();
    let mut powers = vec![Lanes::ZERO; layout.chunks()];
    for term in terms {
        let power = |frequency| sampled_spectrum(term.width / pitch, frequency);
        let along_y = |chunk| Lanes::from_fn(|lane| power(layout.along_y(chunk * LANES + lane)));
        let along_y: Vec<Lanes> = (0..layout.chunks_per_line()).map(along_y).collect();
        for (line, powers) in powers.chunks_exact_mut(along_y.len()).enumerate() {
            let along_x = term.variance * power(layout.along_x(line));
            powers.iter_mut().zip(&along_y).for_each(|(sum, &along_y)| *sum += along_y * along_x);
        }
    }
    powers
}

/// The standard deviation of each Fourier coefficient's real and imaginary parts.
fn amplitudes(plan: &Fft2, terms: &[Gaussian], pitch: f64) -> Vec<Lanes> {
    let layout = plan.frequencies();
    let share = |chunk| layout.multiplicity(chunk).map(|count| if count > 0.0 { 1.0 / count } else { 0.0 });
    let amplitude = |(chunk, power): (usize, Lanes)| {
        (power * share(chunk) * (1.0 / layout.pixels() as f64)).map(f64::sqrt)
    };
    powers(plan, terms, pitch).into_iter().enumerate().map(amplitude).collect()
}

/// The spectrum of `exp(−n² / (2 width²))` at whole `n`, by whichever of its two series is shorter.
fn sampled_spectrum(width: f64, frequency: f64) -> f64 {
    // The floor keeps products of two such values clear of slow, denormal numbers.
    let decay = |exponent: f64| (-exponent.min(200.0)).exp();
    if width < 0.4 {
        let term = |n: f64| decay(0.5 * (n / width).powi(2)) * (TAU * frequency * n).cos();
        1.0 + 2.0 * (term(1.0) + term(2.0))
    } else {
        let alias = |order: i32| decay(2.0 * (PI * width * (frequency + f64::from(order))).powi(2));
        width * TAU.sqrt() * (-2..=2).map(alias).sum::<f64>()
    }
}

/// One lattice of the series.
pub(crate) trait Level {
    /// Adds its values on a rectangle of its own nodes to `window`.
    fn add_to(&self, window: &mut [f64], first: [isize; 2], shape: [usize; 2]);
}

struct Periodic {
    period: [usize; 2],
    values: Vec<f64>,
}

impl Level for Periodic {
    fn add_to(&self, window: &mut [f64], first: [isize; 2], shape: [usize; 2]) {
        let Self { period, values } = self;
        let wrap = |axis: usize, offset: usize| {
            (first[axis] + offset as isize).rem_euclid(period[axis] as isize) as usize
        };
        for (y, row) in window.chunks_exact_mut(shape[0]).enumerate() {
            let (before, after) = values[wrap(1, y) * period[0]..][..period[0]].split_at(wrap(0, 0));
            for sums in row.chunks_mut(period[0]) {
                let (near, far) = sums.split_at_mut(after.len().min(sums.len()));
                near.iter_mut().zip(after).for_each(|(sum, value)| *sum += value);
                far.iter_mut().zip(before).for_each(|(sum, value)| *sum += value);
            }
        }
    }
}

/// One draw of a layer's optical path, in metres, on a lattice that repeats beyond the planned shape.
pub struct Screen {
    levels: Vec<Periodic>,
}

impl Screen {
    /// The values, row by row, on a rectangle of nodes. Frozen flow is a window that moves.
    pub fn window(&self, first: [isize; 2], shape: [usize; 2]) -> Vec<f64> {
        sum_of_levels(&self.levels, first, shape)
    }
}

pub(crate) fn sum_of_levels(levels: &[impl Level], first: [isize; 2], shape: [usize; 2]) -> Vec<f64> {
    let Some((finest, coarser)) = levels.split_first() else { return vec![0.0; shape[0] * shape[1]] };
    let mut window = refined(coarser, first, shape);
    finest.add_to(&mut window, first, shape);
    window
}

/// The sum of coarser levels, carried to the next finer lattice by cubic polynomials.
fn refined(coarser: &[impl Level], first: [isize; 2], shape: [usize; 2]) -> Vec<f64> {
    let cell = |axis: usize, offset: usize| (first[axis] + offset as isize).div_euclid(RATIO as isize);
    let coarse_shape = [0, 1].map(|axis| (cell(axis, shape[axis] - 1) - cell(axis, 0)) as usize + 4);
    let coarse = sum_of_levels(coarser, [0, 1].map(|axis| cell(axis, 0) - 1), coarse_shape);
    let stencil = |axis: usize, offset: usize| {
        let t = (first[axis] + offset as isize).rem_euclid(RATIO as isize) as f64 / RATIO as f64;
        let [a, b, c, d] = [1.0, 0.0, -1.0, -2.0].map(|node| t + node);
        let weights = [-b * c * d / 6.0, a * c * d / 2.0, -a * b * d / 2.0, a * b * c / 6.0];
        ((cell(axis, offset) - cell(axis, 0)) as usize, weights)
    };
    let along_x: Vec<_> = (0..shape[0]).map(|x| stencil(0, x)).collect();
    let mut rows = Vec::with_capacity(coarse_shape[1] * shape[0]);
    for row in coarse.chunks_exact(coarse_shape[0]) {
        rows.extend(along_x.iter().map(|&(start, [a, b, c, d])| {
            let taps = &row[start..start + 4];
            a * taps[0] + b * taps[1] + c * taps[2] + d * taps[3]
        }));
    }
    let mut window = Vec::with_capacity(shape[0] * shape[1]);
    for (start, [a, b, c, d]) in (0..shape[1]).map(|y| stencil(1, y)) {
        let [first, second, third, fourth] =
            [0, 1, 2, 3].map(|tap| &rows[(start + tap) * shape[0]..][..shape[0]]);
        let taps = first.iter().zip(second).zip(third.iter().zip(fourth));
        window.extend(
            taps.map(|((first, second), (third, fourth))| a * first + b * second + c * third + d * fourth),
        );
    }
    window
}
