//! The commands of a measured interaction matrix, which may each be in a unit of its own.

use altomo_geometry::Kind;
use altomo_numerics::{Matrix, View, dense};
use altomo_tomography::{System, ranges};

use crate::order::column_curl;
use crate::remainder::as_layer;

/// An actuator moves about so many samples of a sensor, or this share of them if that is more.
const LOCAL_SAMPLES: f64 = 12.0;
const LOCAL_SHARE: f64 = 0.1;
/// Among actuators, a column that fills the pupil with more curl than this is the noise of a dead one.
const MAX_CURL: f64 = 0.05;

/// Which columns move the whole mirror, as its modes and a tip-tilt mirror's axes do.
pub(crate) fn modes(system: &System, columns: View) -> Vec<bool> {
    let sensors = || system.guides.iter().map(|guide| &guide.sensor).zip(ranges(&system.guides));
    let (finest, rows) = sensors().find(|(sensor, _)| *sensor == system.finest()).expect("it is a guide's");
    let cells = finest.mask().cells().len();
    let mut whitened = columns.to_owned();
    as_layer(system, 0.0).whiten(whitened.as_mut());
    let is_spread = |command: usize| {
        let own = &whitened.col_as_slice(command)[rows.clone()];
        let power = |cell: usize| own[cell..].iter().step_by(cells).map(|value| value * value).sum::<f64>();
        let powers = Vec::from_iter((0..cells).map(power));
        let moved = dense::dot(own, own).powi(2) / dense::dot(&powers, &powers);
        moved > LOCAL_SAMPLES.max(LOCAL_SHARE * cells as f64)
    };
    let is_tilt = |command: usize| {
        let tilts = sensors().filter(|(sensor, _)| sensor.kind() == Kind::TipTilt);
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
/// A few columns in units of their own would otherwise drown all the rest in every check.
pub(crate) fn levelling(system: &System, columns: View) -> Vec<f64> {
    let norms = Vec::from_iter(columns.col_iter().map(|column| column.norm_l2()).zip(modes(system, columns)));
    let mut sorted =
        Vec::from_iter(norms.iter().filter(|(norm, is_mode)| *norm > 0.0 && !is_mode).map(|own| own.0));
    sorted.sort_by(|a, b| b.total_cmp(a));
    let most = sorted.get(sorted.len() / 10).copied().unwrap_or(1.0);
    norms.iter().map(|&(norm, is_mode)| if is_mode { most / norm } else { (most / norm).min(1.0) }).collect()
}

pub(crate) fn levelled(system: &System, columns: View) -> Matrix {
    scaled(columns, &levelling(system, columns))
}

/// Each column times its factor.
pub(crate) fn scaled(columns: View, factors: &[f64]) -> Matrix {
    Matrix::from_fn(columns.nrows(), columns.ncols(), |row, column| factors[column] * columns[(row, column)])
}
