//! The covariance of any two sensors, through points on their outlines.

use altomo_geometry::{Footprint, Interpolation, Lattice, Projection, Sensor, WeightedPoints};
use altomo_numerics::{Context, Result, ViewMut, dense};
use altomo_turbulence::RadialTable;

use super::{Covariance, Crossing};

/// Gauss points along an edge, on the two sides of a pair.
///
/// They differ so that points never coincide: the cusp there would overstate the covariance of two
/// nearly equal sensors, and could leave a matrix that is not positive definite.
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
    Crossing { footprints, fraction, blur }: Crossing,
    context: Context,
) -> Result<()> {
    let [first, second] =
        [0, 1].map(|side| points_of(covariance, sensors[side], footprints[side], ORDERS[side]));
    let mut users = vec![vec![]; second.points.len()];
    for (column, row) in second.rows.iter().enumerate() {
        row.iter().for_each(|&(point, share)| users[point].push((column, fraction * share)));
    }
    let blurred = (blur > 0.0).then(|| RadialTable::of_gaussians(&covariance.blurred(blur)));
    let table = blurred.as_ref().unwrap_or_else(|| covariance.table());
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
