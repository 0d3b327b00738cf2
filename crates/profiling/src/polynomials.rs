//! The smoothest wavefronts, as frames that all the selected sensors share.

use altomo_geometry::{Point, Sensor};
use altomo_numerics::{Complex, Matrix};

use crate::Selection;

/// The wavefronts' amplitude at the pupil's edge, in metres, which is about that of turbulence.
const AMPLITUDE: f64 = 1e-6;

impl Selection {
    /// The prepared frames of the real wavefronts `Re + Im` of `zᵐ z̄ⁿ`, where `m + n` is this `degree`.
    pub(crate) fn polynomials(&self, degree: u32) -> Matrix {
        let size = self.ranges.iter().map(|own| own.end).max().unwrap_or(0);
        let mut frames = Matrix::zeros(size, degree as usize + 1);
        for (guide, rows) in self.system.guides.iter().zip(&self.ranges) {
            let radius = guide.sensor.pupil().diameter / 2.0;
            for order in 0..=degree {
                let wavefront = |[x, y]: Point| {
                    let z = Complex::new(x, y) / radius;
                    let value = z.powu(order) * z.conj().powu(degree - order);
                    AMPLITUDE * (value.re + value.im)
                };
                for (value, row) in rows.clone().enumerate() {
                    frames[(row, order as usize)] = sensed(&guide.sensor, value, wavefront);
                }
            }
        }
        self.prepare(frames.as_ref())
    }
}

/// One `value` that a sensor gives for a smooth `wavefront` on the pupil.
fn sensed(sensor: &Sensor, value: usize, wavefront: impl Fn(Point) -> f64) -> f64 {
    let cells = sensor.mask().cells();
    let at = |side: f64| {
        let mut point = sensor.centre(cells[value % cells.len()]);
        point[value / cells.len()] += side * sensor.pitch() / 2.0;
        wavefront(sensor.to_pupil(point))
    };
    if sensor.channels() == 1 { at(0.0) } else { (at(1.0) - at(-1.0)) / sensor.pitch() }
}
