//! How a sensor is moved on the pupil.

use altomo_geometry::{Point, Sensor};

/// A turn and a stretch about a sensor's own centre, and a shift of that centre.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Displacement {
    /// In radians, from x towards y.
    pub turn: f64,
    /// The logarithm of the magnification.
    pub stretch: f64,
    /// In metres.
    pub shift: Point,
}

impl Displacement {
    pub(super) fn from_fn(number: impl Fn(usize) -> f64) -> Self {
        Self { turn: number(0), stretch: number(1), shift: [number(2), number(3)] }
    }

    pub(super) fn numbers(self) -> [f64; 4] {
        [self.turn, self.stretch, self.shift[0], self.shift[1]]
    }

    pub(super) fn plus(self, factor: f64, other: Self) -> Self {
        Self::from_fn(|index| self.numbers()[index] + factor * other.numbers()[index])
    }

    /// By how many of its samples the turn, the stretch and the shift each move a sensor's rim.
    pub fn at_rim(self, sensor: &Sensor) -> [f64; 3] {
        let radius = sensor.pupil().diameter / 2.0;
        [self.turn * radius, self.stretch * radius, self.shift[0].hypot(self.shift[1])]
            .map(|metres| metres.abs() / sensor.pitch())
    }

    pub(super) fn applied(self, sensor: &Sensor) -> Sensor {
        let shift = [0, 1].map(|axis| sensor.shift()[axis] + self.shift[axis]);
        sensor.clone().misaligned(sensor.rotation() + self.turn, shift).magnified(self.stretch.exp())
    }
}
