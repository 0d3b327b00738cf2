//! Each sensor's low-order modes, frame after frame. They show vibrations, and a loop's timing.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use altomo_geometry::{Kind, Modes as Blind, Point, Probe, Sensor, orthonormalise, rotate};
use altomo_numerics::{Matrix, dense};
use altomo_telemetry::CleanBlock;
use altomo_tomography::{System, ranges};
use rayon::prelude::*;

/// A series ends after this many frames, so that memory does not grow with the record.
const MAX_FRAMES: usize = 4096;

/// Polynomial modes beyond tilt, alike in every sensor of the finest one's kind.
pub(super) struct Modes {
    /// Each sensor's values, and its orthonormal modes as columns.
    sensors: Vec<(Range<usize>, Matrix)>,
    /// Modes in each sensor.
    pub count: usize,
    /// Whether one sensor's slopes are split to act as two sensors.
    pub is_split: bool,
}

/// The centres of a sensor's valid subapertures in the pupil, in metres.
pub(super) fn centres(sensor: &Sensor) -> impl Iterator<Item = Point> {
    sensor.mask().cells().iter().map(|&cell| sensor.to_pupil(sensor.centre(cell)))
}

/// What a sensor gives for `x^a y^b` at its `points` of the unit pupil.
fn polynomial(sensor: &Sensor, points: &[Point], [a, b]: [i32; 2]) -> Vec<f64> {
    let points = || points.iter().copied();
    let [cos, sin] = rotate([1.0, 0.0], sensor.rotation());
    let term = |[x, y]: Point, a: i32, b: i32| x.powi(a.max(0)) * y.powi(b.max(0));
    let gradient = |at: Point| {
        let [x, y] = [f64::from(a) * term(at, a - 1, b), f64::from(b) * term(at, a, b - 1)];
        [cos * x + sin * y, cos * y - sin * x]
    };
    match sensor.kind() {
        Kind::Wavefront => points().map(|at| term(at, a, b)).collect(),
        _ => (0..2).flat_map(|axis| points().map(move |at| gradient(at)[axis])).collect(),
    }
}

impl Modes {
    /// Up to this `degree`. Modes `for_loop` hold nothing of that matrix's columns, and a lone sensor's slopes
    /// then count as two sensors: their sum has the polynomials' gradients, and their difference has the same
    /// rotated by a right angle, which no mirror makes.
    pub fn new(system: &System, degree: usize, for_loop: Option<&Matrix>) -> Self {
        let finest = system.finest();
        let is_fine = |sensor: &Sensor| {
            sensor.kind() == finest.kind() && 2 * sensor.mask().across() > finest.mask().across()
        };
        let guides = system.guides.iter().zip(ranges(&system.guides));
        let guides =
            Vec::from_iter(guides.filter(|(guide, _)| guide.sees_turbulence() && is_fine(&guide.sensor)));
        let has_laser = guides.iter().any(|(guide, _)| guide.source.altitude.is_finite());
        let is_split = for_loop.is_some() && guides.len() == 1 && finest.kind() == Kind::Slopes;
        let of_guide = |(guide, range): &(&Probe, Range<usize>)| {
            let sensor = guide.sensor.clone().blind_to(if has_laser { Blind::Focus } else { Blind::Tilt });
            let degrees = 2..=degree.min(sensor.mask().across() - usize::from(is_split)) as i32;
            let powers = degrees.flat_map(|degree| (0..=degree).map(move |b| [degree - b, b]));
            let radius = sensor.pupil().diameter / 2.0;
            let points = Vec::from_iter(centres(&sensor).map(|point| point.map(|own| own / radius)));
            let shapes = for_loop.into_iter().flat_map(|own| own.col_iter());
            let shapes = shapes.map(|shape| Vec::from_iter(range.clone().map(|value| shape[value])));
            let unwanted = orthonormalise(sensor.blind_basis().iter().cloned().chain(shapes));
            let all = unwanted.iter().cloned().chain(powers.map(|own| polynomial(&sensor, &points, own)));
            let basis = orthonormalise(all);
            let gradients = &basis[unwanted.len()..];
            if !is_split {
                return vec![(range.clone(), gradients.to_vec())];
            }
            let rotated = |mode: &Vec<f64>| {
                let (x, y) = mode.split_at(mode.len() / 2);
                y.iter().map(|y| -y).chain(x.iter().copied()).collect()
            };
            let curls =
                orthonormalise(basis.iter().cloned().chain(basis.iter().map(rotated))).split_off(basis.len());
            let mixed = |sign: f64, (a, b): (&Vec<f64>, &Vec<f64>)| {
                Vec::from_iter(a.iter().zip(b).map(|(a, b)| (a + sign * b) / SQRT_2))
            };
            let half = |sign: f64| gradients.iter().zip(&curls).map(|pair| mixed(sign, pair)).collect();
            vec![(range.clone(), half(1.0)), (range.clone(), half(-1.0))]
        };
        let bases: Vec<(Range<usize>, Vec<Vec<f64>>)> = guides.par_iter().flat_map_iter(of_guide).collect();
        let count = bases.iter().map(|(_, basis)| basis.len()).min().unwrap_or(0);
        let sensor = |(range, basis): (Range<usize>, Vec<Vec<f64>>)| {
            (range.clone(), Matrix::from_fn(range.len(), count, |value, mode| basis[mode][value]))
        };
        Self { sensors: bases.into_iter().map(sensor).collect(), count, is_split }
    }

    pub fn sensors(&self) -> usize {
        self.sensors.len()
    }

    /// The modes of all the sensors.
    pub fn width(&self) -> usize {
        self.sensors() * self.count
    }

    /// Each sensor's modes in turn, for each frame.
    fn of(&self, frames: &Matrix) -> Matrix {
        let mut modes = Matrix::zeros(self.width(), frames.ncols());
        for (sensor, (range, basis)) in self.sensors.iter().enumerate() {
            let out = modes.subrows_mut(sensor * self.count, self.count);
            dense::add_product(out, basis.transpose(), frames.subrows(range.start, range.len()), 1.0);
        }
        modes
    }

    /// Takes so much of the modes out of each frame.
    pub fn subtract(&self, frames: &mut Matrix, modes: &Matrix) {
        for (sensor, (range, basis)) in self.sensors.iter().enumerate() {
            let own = modes.subrows(sensor * self.count, self.count);
            dense::add_product(frames.subrows_mut(range.start, range.len()), basis.as_ref(), own, -1.0);
        }
    }

    /// The sum over the sensors, for each frame of some `modes`.
    pub fn summed(&self, modes: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; modes.len() / self.sensors()];
        for (sum, frame) in sums.chunks_mut(self.count).zip(modes.chunks(self.width())) {
            frame.chunks(self.count).for_each(|own| dense::add_scaled(sum, 1.0, own));
        }
        sums
    }
}

/// The modes at consecutive numbers of a clock, with zeros where a frame is missing.
#[derive(Default)]
pub(super) struct ModalSeries {
    pub first_number: i64,
    pub indices: Range<usize>,
    pub is_present: Vec<bool>,
    /// In open loop, and in closed loop the mirrors' part.
    pub open_loop: Vec<f64>,
    pub mirror: Vec<f64>,
}

impl ModalSeries {
    /// Whether the series is long enough that no later one need be looked for.
    pub fn is_full(&self) -> bool {
        2 * self.indices.len() > MAX_FRAMES
    }

    pub fn keep_longer(&mut self, other: Self) {
        if other.indices.len() > self.indices.len() {
            *self = other;
        }
    }

    /// Adds a batch, and hands each series that it ends to `take`.
    pub fn add(&mut self, modes: &Modes, batch: &CleanBlock, mut take: impl FnMut(Self)) {
        let open_loop = modes.of(&batch.frames);
        let mirror = batch.mirror.as_ref().map(|mirror| modes.of(mirror));
        for (frame, (&number, &index)) in batch.numbers.iter().zip(&batch.indices).enumerate() {
            let time = usize::try_from(number.saturating_sub(self.first_number)).ok();
            let is_started = !self.is_present.is_empty();
            let time = time.filter(|time| is_started && (self.is_present.len()..MAX_FRAMES).contains(time));
            if time.is_none() {
                let next = Self { first_number: number, indices: index..index, ..Self::default() };
                take(std::mem::replace(self, next));
            }
            let time = time.unwrap_or(0);
            self.indices.end = index + 1;
            self.is_present.resize(time, false);
            self.is_present.push(true);
            for (series, own) in
                [(&mut self.open_loop, Some(&open_loop)), (&mut self.mirror, mirror.as_ref())]
            {
                if let Some(own) = own {
                    series.resize(time * modes.width(), 0.0);
                    series.extend_from_slice(own.col_as_slice(frame));
                }
            }
        }
    }
}
