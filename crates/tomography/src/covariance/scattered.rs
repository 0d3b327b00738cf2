//! The covariance of any two sensors, through points on their outlines.

use altomo_geometry::{Interpolation, Lattice, Probe, Projection, WeightedPoints};
use altomo_numerics::{Context, Failure, ViewMut, dense};

use super::Covariance;

/// Gauss points along an edge, on the two sides of a pair.
///
/// They differ so that points never coincide: the cusp there would overstate the covariance of two
/// nearly equal sensors, and could leave a matrix that is not positive definite.
const ORDERS: [usize; 2] = [4, 5];

fn points_of(covariance: &Covariance, probe: &Probe, height: f64, order: usize) -> Option<WeightedPoints> {
    let footprint = probe.source.footprint(height)?;
    let on_grid = |grid: Lattice| {
        let lattice = Lattice::covering(probe.sensor.bounds(footprint), grid.origin[0], grid.pitch, 0);
        Projection::new(&probe.sensor, footprint, lattice, Interpolation::Linear).weighted_nodes()
    };
    Some(covariance.grid.map_or_else(|| probe.sensor.quadrature(footprint, order), on_grid))
}

/// Adds `weight` times the covariance for a whole atmosphere at one height to `out`.
pub(super) fn add(
    out: ViewMut,
    covariance: &Covariance,
    probes: [&Probe; 2],
    height: f64,
    weight: f64,
    context: Context,
) -> Result<(), Failure> {
    let [Some(first), Some(second)] =
        [0, 1].map(|side| points_of(covariance, probes[side], height, ORDERS[side]))
    else {
        return Ok(());
    };
    let mut users = vec![vec![]; second.points.len()];
    for (column, row) in second.rows.iter().enumerate() {
        row.iter().for_each(|&(point, share)| users[point].push((column, weight * share)));
    }
    let table = covariance.table();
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
