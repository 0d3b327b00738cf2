//! The covariance of a tip-tilt sensor with a point of a layer, which depends on their distance alone.

use altomo_geometry::{Footprint, Interpolation, Point, Pupil, Sensor};
use altomo_turbulence::RadialTable;

/// Steps between the pupil's centre and infinity. Half of them are within its rim.
const STEPS: usize = 512;

pub(super) struct TiltTable {
    /// The footprint's radius.
    radius: f64,
    /// Along the line to the point, at `distance / (distance + radius)` of each step, from one before the centre.
    covariances: Vec<f64>,
}

impl TiltTable {
    /// For the mean gradient over a pupil whose footprint has this `scale`.
    pub fn new(pupil: Pupil, scale: f64, table: &RadialTable) -> Self {
        let radius = scale * pupil.diameter / 2.0;
        let rims = Sensor::slopes(pupil, 1).quadrature(Footprint { scale, centre: [0.0; 2] }, 4);
        let at = |node: usize| {
            let share = (node as f64 - 1.0) / STEPS as f64;
            let distance = radius * share / (1.0 - share).max(1e-9);
            let term = |&(point, weight): &(usize, f64)| {
                let [x, y] = rims.points[point];
                weight * table.at_squared((x - distance).powi(2) + y * y)
            };
            rims.rows[0].iter().map(term).sum()
        };
        Self { radius, covariances: (0..STEPS + 4).map(at).collect() }
    }

    /// The covariance of the gradient along x and y with the point at this offset from the footprint's centre.
    pub fn at(&self, offset: Point) -> Point {
        let distance = (offset[0] * offset[0] + offset[1] * offset[1]).sqrt();
        let nodes = Interpolation::Cubic.around(1.0 + STEPS as f64 * distance / (distance + self.radius));
        let along: f64 = nodes.map(|(node, weight)| weight * self.covariances[node as usize]).sum();
        offset.map(|part| along * part / distance.max(f64::MIN_POSITIVE))
    }
}
