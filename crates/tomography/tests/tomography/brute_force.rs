//! Covariances as `W C Wᵀ`, with `C` from the Bessel form and `W` from quadrature of high order.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use altomo_geometry::{Point, Probe};
use altomo_numerics::Matrix;
use altomo_tomography::{Layering, System, ranges};
use altomo_turbulence::Layer;

use crate::support::{PUPIL, TURBULENCE};

/// The table's step in the cube root of the separation, in which the cusp at zero is smooth.
const STEP: f64 = 5e-5;

fn point_covariance([x, y]: Point, [u, v]: Point) -> f64 {
    static TABLE: LazyLock<Vec<f64>> = LazyLock::new(|| {
        (0..50_000).map(|index| TURBULENCE.covariance((f64::from(index) * STEP).powi(3))).collect()
    });
    let position = ((x - u).powi(2) + (y - v).powi(2)).sqrt().cbrt() / STEP;
    let cell = position as usize;
    TABLE[cell] + (position - cell as f64) * (TABLE[cell + 1] - TABLE[cell])
}

/// Points of a layer, and the matrix from the path at them to a probe's values.
type Weights = (Vec<Point>, Matrix);

fn on_rays(probe: &Probe, height: f64, order: usize) -> Option<Weights> {
    let sums = probe.sensor.quadrature(probe.source.footprint(height)?, order);
    let mut weights = Matrix::zeros(sums.rows.len(), sums.points.len());
    for (row, entries) in sums.rows.iter().enumerate() {
        entries.iter().for_each(|&(point, weight)| weights[(row, point)] += weight);
    }
    let mut seen = Matrix::identity(sums.rows.len(), sums.rows.len());
    for mode in probe.sensor.blind_basis() {
        seen -= Matrix::from_fn(mode.len(), mode.len(), |row, column| mode[row] * mode[column]);
    }
    Some((sums.points, seen * weights))
}

/// Hands each ray's weights to the four nodes around it.
fn on_nodes((rays, weights): Weights, pitch: f64) -> Weights {
    let edge = -PUPIL.diameter / 2.0;
    let mut nodes = BTreeMap::new();
    for (index, ray) in rays.iter().enumerate() {
        let position = ray.map(|coordinate| (coordinate - edge) / pitch);
        for corner in [[0, 0], [0, 1], [1, 0], [1, 1]] {
            let node = [0, 1].map(|axis| position[axis].floor() as i32 + corner[axis]);
            let [x, y] = [0, 1].map(|axis| 1.0 - (position[axis] - f64::from(node[axis])).abs());
            let column = nodes.entry(node).or_insert_with(|| vec![0.0; weights.nrows()]);
            column.iter_mut().enumerate().for_each(|(row, sum)| *sum += x * y * weights[(row, index)]);
        }
    }
    let points = nodes.keys().map(|node| node.map(|index| edge + f64::from(index) * pitch)).collect();
    let columns: Vec<_> = nodes.into_values().collect();
    (points, Matrix::from_fn(weights.nrows(), columns.len(), |row, column| columns[column][row]))
}

/// The covariance of two probes' values.
pub fn block(system: &System, layering: Layering, probes: [&Probe; 2], layers: &[Layer]) -> Matrix {
    let weights = |side: usize, height: f64| match layering {
        Layering::Continuous => on_rays(probes[side], height, 12 + side),
        Layering::Grid => Some(on_nodes(on_rays(probes[side], height, 60)?, system.finest().pitch())),
    };
    let mut sum = Matrix::zeros(probes[0].sensor.values(), probes[1].sensor.values());
    for layer in layers {
        let [Some((first, left)), Some((second, right))] = [0, 1].map(|side| weights(side, layer.height))
        else {
            continue;
        };
        let entry = |row: usize, column: usize| layer.fraction * point_covariance(first[row], second[column]);
        sum += left * Matrix::from_fn(first.len(), second.len(), entry) * right.transpose();
    }
    sum
}

/// The largest error in any block of `matrix`, relative to the two probes' own blocks.
///
/// One norm for the whole matrix would let slopes hide behind wavefronts, or tilts behind slopes.
pub fn worst_block_error(system: &System, layering: Layering, matrix: &Matrix) -> f64 {
    let guides = &system.guides;
    let indices = ranges(&system.guides);
    let own = |row: usize, column: usize| matrix.get(indices[row].clone(), indices[column].clone());
    let error = |(row, column): (usize, usize)| {
        let expected = block(system, layering, [&guides[row], &guides[column]], system.profile.layers());
        let scale = own(row, row).norm_max() * own(column, column).norm_max();
        (own(row, column) - expected).norm_max() / scale.sqrt()
    };
    let pairs = (0..guides.len()).flat_map(|row| (row..guides.len()).map(move |column| (row, column)));
    pairs.map(error).max_by(f64::total_cmp).unwrap()
}
