//! The noise floor that keeps the covariance of mutually rotated sensors positive definite.
//!
//! Their covariance with each other is less exact than each one's own. Its error acts as a noise of either
//! sign, which a low-noise sensor's own would not outweigh.

use altomo_geometry::{Kind, Sensor};

use super::cells::sides;
use super::parallel::{MAX_SKEW, Parallel};
use crate::System;

/// What that error can take from a variance, as a share of the variance across a cell: between cells with
/// parallel edges, and more for each unit of their skew.
const MIN_ERROR: f64 = 2e-4;
const ERROR_BY_SKEW: f64 = 0.12;

/// For each guide, the variance to add so that its noise is at least `margin` times that error.
pub(crate) fn noise_floor_variances(system: &System, margin: f64) -> Vec<f64> {
    let sensors = || system.guides.iter().map(|guide| &guide.sensor);
    let lacking = |(own, noise): (&Sensor, &f64)| {
        let error = sensors().map(|other| error([own, other])).fold(0.0, f64::max);
        if error == 0.0 {
            return 0.0;
        }
        let min_variance = own.uneven_noise().map_or(1.0, |shape| {
            shape.covariances().iter().map(|&[xx, _, yy]| xx.min(yy)).fold(f64::INFINITY, f64::min)
        });
        (margin * error * system.signal_across_cell(own) - min_variance * noise * noise).max(0.0)
    };
    sensors().zip(&system.noise).map(lacking).collect()
}

fn error(sensors: [&Sensor; 2]) -> f64 {
    if sensors[0].rotation() == sensors[1].rotation() || sensors.map(Sensor::kind).contains(&Kind::TipTilt) {
        return 0.0;
    }
    let skew = Parallel::new(sensors.map(|sensor| (sensor.rotation(), sides(sensor)))).skew;
    MIN_ERROR + ERROR_BY_SKEW * skew.min(MAX_SKEW)
}
