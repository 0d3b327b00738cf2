//! A covariance map: a covariance that depends on the separation (lag) alone, among the points of one sensor.

use altomo_geometry::Sensor;
use altomo_numerics::dense::dot;
use altomo_numerics::{ComplexLanes, Fft2, fast_length};

pub(crate) struct CovarianceMap {
    pub sensor: Sensor,
    /// Row by row, with no lag in the middle.
    map: Vec<f64>,
    plan: Fft2,
}

impl CovarianceMap {
    pub fn new(sensor: &Sensor, map: Vec<f64>) -> Self {
        Self { sensor: sensor.clone(), map, plan: Fft2::new([fast_length(side(sensor)); 2]) }
    }

    /// The variance of the points' sum with these weights.
    pub fn variance_of(&self, weights: &[f64]) -> f64 {
        let mut spectrum = self.plan.spectrum();
        self.sensor.mask().transform(&mut spectrum, &self.plan, weights);
        spectrum.iter_mut().for_each(|value| *value = ComplexLanes::real(value.dot(*value)));
        dot(&self.map, &self.plan.inverse_lags(&spectrum, 1, side(&self.sensor)))
    }

    /// The points' mean variance, without the blind modes.
    pub fn mean_variance(&self) -> f64 {
        let blind: f64 = self.sensor.blind_basis().iter().map(|mode| self.variance_of(mode)).sum();
        self.map[self.map.len() / 2] - blind / self.sensor.values() as f64
    }
}

fn side(sensor: &Sensor) -> usize {
    2 * sensor.mask().across() - 1
}
