//! Whether the stars' rows of an interaction matrix agree with each other.
//!
//! `whitened` is one mirror's columns in units of a calibration's noise.

use std::ops::Range;

use altomo_geometry::{Kind, Sensor, rotate};
use altomo_numerics::dense::{column, inner};
use altomo_numerics::statistics::median;
use altomo_numerics::{Matrix, View};
use altomo_tomography::{System, ranges};

/// A star that should see less than this share of a mirror's effect is too noisy to contradict the others.
const MIN_SHARE: f64 = 0.002;
/// The range of a star's gain relative to the expected rows, give or take so many standard errors.
const GAINS: [f64; 2] = [0.4, 2.5];
const STANDARD_ERRORS: f64 = 4.0;
/// Rows so many times as large as expected are refused, however noisy they are.
const MAX_SIZE: f64 = 6.0;
/// The share of what a star sees that may be at odds with the shapes that all of them see.
const MAX_UNEXPLAINED: f64 = 0.5;
/// A shape is local if most slopes are within this share of their rms from their median.
const LOCAL: f64 = 0.4;

/// Each guide star's sensor, with its rows of an interaction matrix.
pub(crate) fn sensor_rows(system: &System) -> impl Iterator<Item = (&Sensor, Range<usize>)> {
    system.guides.iter().map(|guide| &guide.sensor).zip(ranges(&system.guides))
}

/// The finest sensor, with its rows of an interaction matrix.
pub(crate) fn finest_rows(system: &System) -> (&Sensor, Range<usize>) {
    sensor_rows(system).find(|(sensor, _)| *sensor == system.finest()).expect("it is a guide's")
}

/// The sum of the squares of a sensor's `values` in each of its valid subapertures.
pub(crate) fn subaperture_powers(sensor: &Sensor, values: &[f64]) -> Vec<f64> {
    let cells = sensor.mask().cells().len();
    (0..cells).map(|cell| values[cell..].iter().step_by(cells).map(|value| value * value).sum()).collect()
}

/// The star whose rows differ most from those `expected`, if by too much. Rows that should be zero are not tested.
pub(crate) fn outlier(layer: &System, whitened: &Matrix, mut expected: Matrix) -> Option<usize> {
    layer.whiten(expected.as_mut());
    worst(layer, whitened, &expected, |own, expected| {
        let size = expected.norm_l2();
        let gain = inner(own, expected) / (size * size);
        let scatter =
            (own.squared_norm_l2() - (gain * size).powi(2)).max(0.0) / (own.nrows() * own.ncols()) as f64;
        let beyond = (GAINS[0] - gain).max(gain - GAINS[1]) - STANDARD_ERRORS * scatter.sqrt() / size;
        beyond.max(own.norm_l2() / size - MAX_SIZE)
    })
}

/// The star with the largest fraction of its rows' power `unexplained`, if that is too large.
pub(crate) fn inconsistent(layer: &System, whitened: &Matrix, unexplained: &Matrix) -> Option<usize> {
    let excess = |own: View, rest: View| rest.squared_norm_l2() / own.squared_norm_l2() - MAX_UNEXPLAINED;
    worst(layer, whitened, unexplained, excess)
}

/// The star with the largest positive `excess`, given its rows of both matrices, of those with power in `other`.
fn worst(layer: &System, whitened: &Matrix, other: &Matrix, excess: fn(View, View) -> f64) -> Option<usize> {
    let min_power = MIN_SHARE * whitened.squared_norm_l2();
    let stars = ranges(&layer.guides).into_iter().enumerate();
    stars
        .filter(|(_, rows)| other.get(rows.clone(), ..).squared_norm_l2() > min_power)
        .map(|(star, rows)| (star, excess(whitened.get(rows.clone(), ..), other.get(rows, ..))))
        .filter(|(_, excess)| *excess > 0.0)
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(star, _)| star)
}

/// What tip-tilt stars should see of a mirror at the ground, by the finest sensor's `raw` rows; not whitened.
///
/// That is the mean slope. If the rows have lost it, a local shape still shows it: away from the
/// actuator its slopes should be zero. Other shapes give zeros.
pub(crate) fn expected_tilts(system: &System, raw: View) -> Matrix {
    let mut expected = Matrix::zeros(raw.nrows(), raw.ncols());
    let (finest, rows) = finest_rows(system);
    for command in (0..raw.ncols()).filter(|_| finest.kind() == Kind::Slopes) {
        let (along_x, along_y) = column(raw, command)[rows.clone()].split_at(rows.len() / 2);
        let tilt = rotate([along_x, along_y].map(mean_slope), finest.rotation());
        for (sensor, own) in sensor_rows(system).filter(|(sensor, _)| sensor.kind() == Kind::TipTilt) {
            expected.col_as_slice_mut(command)[own].copy_from_slice(&rotate(tilt, -sensor.rotation()));
        }
    }
    expected
}

fn mean_slope(slopes: &[f64]) -> f64 {
    let count = slopes.len() as f64;
    let mean = slopes.iter().sum::<f64>() / count;
    let rms = (slopes.iter().map(|slope| slope * slope).sum::<f64>() / count).sqrt();
    let level = median(slopes.iter().copied()).unwrap_or(0.0);
    let is_local =
        median(slopes.iter().map(|slope| (slope - level).abs())).is_some_and(|own| own < LOCAL * rms);
    if mean.abs() < 1e-4 * rms && is_local { -level } else { mean }
}
