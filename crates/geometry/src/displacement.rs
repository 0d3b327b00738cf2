//! A change in a sensor's registration on the pupil.

use crate::{Point, Sensor};

/// A rotation, magnification and anamorphosis about a sensor's own centre, and a shift of that centre.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Displacement {
    /// The rotation in radians, from x towards y.
    pub rotation: f64,
    /// The logarithm of the magnification, as a mean over the two axes.
    pub log_magnification: f64,
    /// The shift, in metres.
    pub shift: Point,
    /// The logarithm of the factor on the sensor's anamorphosis. Half of it lengthens its own y, and half shortens its x.
    pub anamorphosis: f64,
}

impl Displacement {
    /// Builds a displacement from its rotation, log magnification, x shift, y shift and log anamorphosis, numbered
    /// 0 to 4.
    pub fn from_fn(number: impl Fn(usize) -> f64) -> Self {
        Self {
            rotation: number(0),
            log_magnification: number(1),
            shift: [number(2), number(3)],
            anamorphosis: number(4),
        }
    }

    /// The rotation, log magnification, x shift, y shift and log anamorphosis.
    pub fn numbers(self) -> [f64; 5] {
        [self.rotation, self.log_magnification, self.shift[0], self.shift[1], self.anamorphosis]
    }

    /// `self + factor · other`, parameter by parameter.
    pub fn plus(self, factor: f64, other: Self) -> Self {
        Self::from_fn(|index| self.numbers()[index] + factor * other.numbers()[index])
    }

    /// The factor on the sensor's size along its own x.
    pub fn magnification(self) -> f64 {
        (self.log_magnification - self.anamorphosis / 2.0).exp()
    }

    /// How far the rotation, magnification, shift and anamorphosis each move the edge of a sensor's pupil, in
    /// samples.
    pub fn at_rim(self, sensor: &Sensor) -> [f64; 4] {
        let radius = sensor.pupil().diameter / 2.0;
        let shift = self.shift[0].hypot(self.shift[1]);
        let metres = [
            self.rotation * radius,
            self.log_magnification * radius,
            shift,
            self.anamorphosis / 2.0 * radius,
        ];
        metres.map(|metres| metres.abs() / sensor.pitch())
    }

    /// A copy of `sensor` with this displacement applied.
    pub fn applied(self, sensor: &Sensor) -> Sensor {
        let shift = [0, 1].map(|axis| sensor.shift()[axis] + self.shift[axis]);
        let moved = sensor.clone().misaligned(sensor.rotation() + self.rotation, shift);
        moved
            .magnified(self.magnification())
            .with_anamorphosis(sensor.anamorphosis() * self.anamorphosis.exp())
    }
}
