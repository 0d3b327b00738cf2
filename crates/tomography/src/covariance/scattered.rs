//! The covariance of any two sensors, through points on their outlines.

use altomo_geometry::{Footprint, Interpolation, Kind, Lattice, Projection, Sensor, WeightedPoints};
use altomo_numerics::{Context, Result, ViewMut, dense};

use super::{Covariance, Crossing};

/// Gauss points along an edge, on the two sides of a pair.
///
/// They differ so that points never coincide: the cusp there would overstate the covariance of two
/// sensors, and could leave a matrix that is not positive definite.
pub(super) const ORDERS: [usize; 2] = [4, 5];

fn points_of(covariance: &Covariance, sensor: &Sensor, footprint: Footprint, order: usize) -> WeightedPoints {
    let on_grid = |grid: Lattice| {
        let lattice = Lattice::covering(sensor.bounds(footprint), grid.origin[0], grid.pitch, 0);
        Projection::new(sensor, footprint, lattice, Interpolation::Linear).weighted_nodes()
    };
    covariance.grid.map_or_else(|| sensor.quadrature(footprint, order), on_grid)
}

/// Adds the covariance from one crossing to `out`.
pub(super) fn add(
    out: ViewMut,
    covariance: &Covariance,
    sensors: [&Sensor; 2],
    crossing: Crossing,
    context: Context,
) -> Result<()> {
    match sensors.map(|sensor| sensor.kind() == Kind::TipTilt && covariance.grid.is_none()) {
        [true, false] => add_with_tilt(out, covariance, sensors, crossing, 0),
        [false, true] => add_with_tilt(out.transpose_mut(), covariance, sensors, crossing, 1),
        _ => return add_by_points(out, covariance, sensors, crossing, context),
    }
    Ok(())
}

/// The sensor on this `side` is a tip-tilt sensor, and its two values are the rows of `out`.
fn add_with_tilt(
    mut out: ViewMut,
    covariance: &Covariance,
    sensors: [&Sensor; 2],
    crossing: Crossing,
    side: usize,
) {
    let [tilt, other] = [side, 1 - side].map(|side| sensors[side]);
    let footprint = crossing.footprints[side];
    let table = covariance.tilt_table(tilt.pupil(), footprint.scale, crossing.blur);
    let centre = footprint.to_layer(tilt.shift());
    let sums = other.outline();
    let points = other.on_layer(&sums.points, crossing.footprints[1 - side]);
    let gradients = Vec::from_iter(points.iter().map(|[x, y]| table.at([x - centre[0], y - centre[1]])));
    let (sin, cos) = tilt.rotation().sin_cos();
    for (value, row) in sums.rows.iter().enumerate() {
        let sum = |axis: usize| row.iter().map(|&(point, share)| share * gradients[point][axis]).sum::<f64>();
        let [x, y] = [0, 1].map(|axis| crossing.fraction * sum(axis));
        out[(0, value)] += x * cos + y * sin;
        out[(1, value)] += y * cos - x * sin;
    }
}

fn add_by_points(
    out: ViewMut,
    covariance: &Covariance,
    sensors: [&Sensor; 2],
    Crossing { footprints, fraction, blur }: Crossing,
    context: Context,
) -> Result<()> {
    let table = covariance.table(blur);
    let [first, second] =
        [0, 1].map(|side| points_of(covariance, sensors[side], footprints[side], ORDERS[side]));
    let mut users = vec![vec![]; second.points.len()];
    for (column, row) in second.rows.iter().enumerate() {
        row.iter().for_each(|&(point, share)| users[point].push((column, fraction * share)));
    }
    let mut columns = dense::columns_mut(out);
    let mut with_points = vec![0.0; first.points.len()];
    let mut with_values = vec![0.0; first.rows.len()];
    for ([x, y], users) in second.points.iter().zip(users) {
        context.poll()?;
        for (out, [u, v]) in with_points.iter_mut().zip(&first.points) {
            *out = table.at_squared((x - u) * (x - u) + (y - v) * (y - v));
        }
        for (out, row) in with_values.iter_mut().zip(&first.rows) {
            *out = row.iter().map(|&(point, share)| share * with_points[point]).sum();
        }
        users.into_iter().for_each(|(column, share)| dense::add_scaled(columns[column], share, &with_values));
    }
    Ok(())
}
