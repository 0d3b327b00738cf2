//! The curl test of the order of a sensor's rows in an interaction matrix.
//!
//! The slopes of a surface have no curl. Rows in any other order have as much curl as divergence.

use altomo_geometry::{Kind, Sensor};
use altomo_numerics::{View, dense};

use crate::SlopeOrderFault;

/// The share of curl in the slopes' derivatives above which they are no surface's. Noise has a quarter.
const MAX_CURL: f64 = 0.15;
/// Slopes that vary less than this from one subaperture to the next, such as tilts, show nothing.
const MIN_VARIATION: f64 = 0.05;

/// What seems to be wrong with a sensor's rows, if anything is.
pub(crate) fn order_fault(sensor: &Sensor, rows: View) -> Option<SlopeOrderFault> {
    if column_curl(sensor, rows) <= MAX_CURL {
        return None;
    }
    let valid = sensor.mask().cells().len();
    let curl = |index: &dyn Fn(usize, usize) -> usize, sign: f64| {
        curl_share(sensor, rows, |column, axis, cell| column[index(axis, cell)] * [1.0, sign][axis])
    };
    let apart = |axis: usize, cell: usize| axis * valid + cell;
    let interleaved = |axis: usize, cell: usize| 2 * cell + axis;
    // Where a row went if rows that were apart have been read as interleaved.
    let parted = |axis: usize, cell: usize| apart(apart(axis, cell) % 2, apart(axis, cell) / 2);
    let either_first = |index: &dyn Fn(usize, usize) -> usize| {
        curl(index, 1.0).min(curl(&|axis, cell| index(1 - axis, cell), 1.0))
    };
    let orders = [
        (SlopeOrderFault::Swapped, curl(&|axis, cell| apart(1 - axis, cell), 1.0)),
        (SlopeOrderFault::OneSign, curl(&apart, -1.0)),
        (SlopeOrderFault::Interleaved, either_first(&interleaved)),
        (SlopeOrderFault::Apart, either_first(&parted)),
    ];
    let best = orders.into_iter().filter(|(_, curl)| *curl <= MAX_CURL).min_by(|a, b| a.1.total_cmp(&b.1));
    Some(best.map_or(SlopeOrderFault::Unknown, |(fault, _)| fault))
}

/// The share of curl in slopes that are all x and then all y. It is zero for a sensor that gives no slopes.
pub(crate) fn column_curl(sensor: &Sensor, rows: View) -> f64 {
    let slope = |column: &[f64], axis: usize, cell: usize| column[axis * sensor.mask().cells().len() + cell];
    if sensor.kind() == Kind::Slopes { curl_share(sensor, rows, slope) } else { 0.0 }
}

/// The share of curl over all squares of four valid subapertures, given `slope(column, axis, cell)`.
fn curl_share(sensor: &Sensor, rows: View, slope: impl Fn(&[f64], usize, usize) -> f64) -> f64 {
    let mask = sensor.mask();
    let square = |(first, &[x, y]): (usize, &[usize; 2])| {
        Some([first, mask.position([x + 1, y])?, mask.position([x, y + 1])?, mask.position([x + 1, y + 1])?])
    };
    let squares: Vec<[usize; 4]> = mask.cells().iter().enumerate().filter_map(square).collect();
    let mut curl = 0.0;
    let mut all = 0.0;
    for column in (0..rows.ncols()).map(|command| dense::column(rows, command)) {
        for square in &squares {
            let [[xx, xy], [yx, yy]] = [0, 1].map(|axis| {
                let [a, b, c, d] = square.map(|cell| slope(column, axis, cell));
                [b + d - a - c, c + d - a - b].map(|difference| difference / 2.0)
            });
            curl += (yx - xy).powi(2);
            all += 2.0 * (xx * xx + xy * xy + yx * yx + yy * yy);
        }
    }
    if all > MIN_VARIATION * rows.squared_norm_l2() { curl / all } else { 0.0 }
}
