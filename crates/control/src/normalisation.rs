//! Normalisation of a measured interaction matrix, whose commands may each be in a unit of their own.

use altomo_geometry::Kind;
use altomo_numerics::{Matrix, View, dense};
use altomo_tomography::System;

use crate::consistency::{finest_rows, sensor_rows, subaperture_powers};
use crate::curl::column_curl;
use crate::remainder::{as_layer, whitened};

/// An actuator moves about so many subapertures of a sensor, or this share of them if that is more.
const LOCAL_SAMPLES: f64 = 12.0;
const LOCAL_SHARE: f64 = 0.1;
/// Among actuators, a column that fills the pupil with more curl than this is the noise of a dead one.
const MAX_CURL: f64 = 0.05;

/// Which columns move the whole mirror, as its modes and a tip-tilt mirror's axes do.
pub(crate) fn modes(system: &System, columns: View) -> Vec<bool> {
    let (finest, rows) = finest_rows(system);
    let whitened = whitened(&as_layer(system, 0.0), columns.to_owned());
    let is_spread = |command: usize| {
        let powers = subaperture_powers(finest, &whitened.col_as_slice(command)[rows.clone()]);
        let moved = powers.iter().sum::<f64>().powi(2) / dense::dot(&powers, &powers);
        moved > LOCAL_SAMPLES.max(LOCAL_SHARE * powers.len() as f64)
    };
    let is_tilt = |command: usize| {
        let tilts = sensor_rows(system).filter(|(sensor, _)| sensor.kind() == Kind::TipTilt);
        let power: f64 = tilts.map(|(_, rows)| whitened.get(rows, command).squared_norm_l2()).sum();
        power > 0.5 * whitened.col(command).squared_norm_l2()
    };
    let spread = Vec::from_iter((0..columns.ncols()).map(is_spread));
    let is_modal = 2 * spread.iter().filter(|&&is_spread| is_spread).count() > spread.len();
    let is_surface = |command: usize| {
        finest.kind() == Kind::Slopes
            && column_curl(finest, columns.get(rows.clone(), command..command + 1)) <= MAX_CURL
    };
    let is_mode = |command: usize| {
        let is_seen = whitened.col(command).norm_max() > 0.0;
        is_seen && (is_modal || is_tilt(command) || (spread[command] && is_surface(command)))
    };
    (0..columns.ncols()).map(is_mode).collect()
}

/// Factors that bring the modes, and the strongest tenth of the actuators, to the size of the next actuator.
/// A few columns in units of their own would otherwise dominate every check.
pub(crate) fn normalising_factors(system: &System, columns: View) -> Vec<f64> {
    let norms = Vec::from_iter(columns.col_iter().map(|column| column.norm_l2()).zip(modes(system, columns)));
    let mut sorted =
        Vec::from_iter(norms.iter().filter(|(norm, is_mode)| *norm > 0.0 && !is_mode).map(|own| own.0));
    sorted.sort_by(|a, b| b.total_cmp(a));
    let cap = sorted.get(sorted.len() / 10).copied().unwrap_or(1.0);
    norms.iter().map(|&(norm, is_mode)| if is_mode { cap / norm } else { (cap / norm).min(1.0) }).collect()
}

pub(crate) fn normalised(system: &System, columns: View) -> Matrix {
    scaled(columns, &normalising_factors(system, columns))
}

/// Each column times its factor.
pub(crate) fn scaled(columns: View, factors: &[f64]) -> Matrix {
    Matrix::from_fn(columns.nrows(), columns.ncols(), |row, column| factors[column] * columns[(row, column)])
}
