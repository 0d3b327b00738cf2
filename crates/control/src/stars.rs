//! Whether the stars' rows of an interaction matrix agree with each other.
//!
//! `whitened` is one mirror's columns in units of a calibration's noise.

use std::ops::Range;

use altomo_geometry::{Kind, rotate};
use altomo_numerics::dense::{column, inner};
use altomo_numerics::{Matrix, View};
use altomo_tomography::{System, ranges};

/// A star that should see less than this share of a mirror's effect is too noisy to contradict the others.
const MIN_SHARE: f64 = 0.002;
/// What a star may see, as a multiple of what it should, give or take so many standard errors.
const GAINS: [f64; 2] = [0.4, 2.5];
const STANDARD_ERRORS: f64 = 4.0;
/// Rows so many times as large as they should be are something else, however noisy.
const MAX_SIZE: f64 = 6.0;
/// The share of what a star sees that may be at odds with the shapes that all of them see.
const MAX_UNEXPLAINED: f64 = 0.5;
/// A shape is local if most slopes are within this share of their rms from their median.
const LOCAL: f64 = 0.4;

fn rows(matrix: &Matrix, range: Range<usize>) -> View<'_> {
    matrix.get(range, ..)
}

/// The star whose rows are furthest from those `expected`, if that is too far. Zeros expect nothing.
pub(crate) fn against(layer: &System, whitened: &Matrix, expected: &Matrix) -> Option<usize> {
    let excess = |(star, range): (usize, Range<usize>)| {
        let [own, expected] = [whitened, expected].map(|all| rows(all, range.clone()));
        let size = expected.norm_l2();
        let gain = inner(own, expected) / (size * size);
        let scatter =
            (own.squared_norm_l2() - (gain * size).powi(2)).max(0.0) / (own.nrows() * own.ncols()) as f64;
        let beyond = (GAINS[0] - gain).max(gain - GAINS[1]) - STANDARD_ERRORS * scatter.sqrt() / size;
        (size * size > MIN_SHARE * whitened.squared_norm_l2())
            .then(|| (star, beyond.max(own.norm_l2() / size - MAX_SIZE)))
    };
    worst(ranges(&layer.guides).into_iter().enumerate().filter_map(excess))
}

/// The star with most of its rows `unexplained`, if that is too much.
pub(crate) fn unexplained(layer: &System, whitened: &Matrix, unexplained: &[f64]) -> Option<usize> {
    let excess = |(star, range): (usize, Range<usize>)| {
        let share = unexplained[star] / rows(whitened, range).squared_norm_l2();
        (unexplained[star] > MIN_SHARE * whitened.squared_norm_l2())
            .then_some((star, share - MAX_UNEXPLAINED))
    };
    worst(ranges(&layer.guides).into_iter().enumerate().filter_map(excess))
}

fn worst(excesses: impl Iterator<Item = (usize, f64)>) -> Option<usize> {
    excesses.filter(|(_, excess)| *excess > 0.0).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(star, _)| star)
}

/// What tip-tilt stars should see of a mirror at the ground, by the finest sensor's `raw` rows; not whitened.
///
/// That is the mean slope. If the rows have lost it, a local shape still shows it: away from the
/// actuator its slopes should be zero. Other shapes give zeros.
pub(crate) fn expected_tilts(system: &System, raw: View) -> Matrix {
    let mut expected = Matrix::zeros(raw.nrows(), raw.ncols());
    let sensors = || system.guides.iter().map(|guide| &guide.sensor).zip(ranges(&system.guides));
    let Some((finest, range)) =
        sensors().find(|(sensor, _)| *sensor == system.finest() && sensor.kind() == Kind::Slopes)
    else {
        return expected;
    };
    for command in 0..raw.ncols() {
        let (along_x, along_y) = column(raw, command)[range.clone()].split_at(range.len() / 2);
        let tilt = rotate([along_x, along_y].map(mean_slope), finest.rotation());
        for (sensor, own) in sensors().filter(|(sensor, _)| sensor.kind() == Kind::TipTilt) {
            expected.col_as_slice_mut(command)[own].copy_from_slice(&rotate(tilt, -sensor.rotation()));
        }
    }
    expected
}

fn mean_slope(slopes: &[f64]) -> f64 {
    let count = slopes.len() as f64;
    let mean = slopes.iter().sum::<f64>() / count;
    let rms = (slopes.iter().map(|slope| slope * slope).sum::<f64>() / count).sqrt();
    let level = median(slopes.iter().copied());
    let is_local = median(slopes.iter().map(|slope| (slope - level).abs())) < LOCAL * rms;
    if mean.abs() < 1e-4 * rms && is_local { -level } else { mean }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
