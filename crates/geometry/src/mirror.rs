//! Deformable mirrors.

use altomo_numerics::Matrix;

use crate::{Interpolation, Mask, Point, rotate};

/// The shape that one unit of an actuator's command gives the mirror.
#[derive(Clone, Debug, PartialEq)]
pub enum Influence {
    /// A Gaussian of unit height, with this value at the next actuator.
    Gaussian(f64),
    /// Each actuator's shape, row by row, on a square grid from the first actuator to the last.
    Measured {
        /// Samples along one side of that grid.
        across: usize,
        /// The shapes, one after another.
        shapes: Vec<f64>,
    },
}

/// A square array of actuators, centred on the axis before its turn and shift.
#[derive(Clone, Debug, PartialEq)]
pub struct Mirror {
    /// The vertical height that it is conjugate to.
    pub height: f64,
    /// Which actuators exist.
    pub mask: Mask,
    /// The distance between actuators.
    pub pitch: f64,
    /// The actuators' shapes.
    pub influence: Influence,
    /// Metres of path for one unit of command.
    pub stroke: f64,
    /// How far the array is turned from x towards y.
    pub rotation: f64,
    /// How far it is then moved.
    pub shift: Point,
}

impl Mirror {
    fn half_width(&self) -> f64 {
        self.pitch * (self.mask.across() - 1) as f64 / 2.0
    }

    fn unplaced(&self, cell: [usize; 2]) -> Point {
        cell.map(|index| index as f64 * self.pitch - self.half_width())
    }

    /// Where an actuator is, in the mirror's conjugate plane.
    pub fn actuator(&self, cell: [usize; 2]) -> Point {
        let [x, y] = rotate(self.unplaced(cell), self.rotation);
        [x + self.shift[0], y + self.shift[1]]
    }

    /// The path that a unit of each command (columns) adds at each point of its plane (rows).
    pub fn influence_at(&self, points: &[Point]) -> Matrix {
        let unplace = |&[x, y]: &Point| rotate([x - self.shift[0], y - self.shift[1]], -self.rotation);
        let points: Vec<Point> = points.iter().map(unplace).collect();
        Matrix::from_fn(points.len(), self.mask.cells().len(), |point, actuator| {
            self.stroke * self.shape(actuator, points[point])
        })
    }

    fn shape(&self, actuator: usize, point: Point) -> f64 {
        match &self.influence {
            Influence::Gaussian(coupling) => {
                let centre = self.unplaced(self.mask.cells()[actuator]);
                let squared =
                    ((point[0] - centre[0]).powi(2) + (point[1] - centre[1]).powi(2)) / self.pitch.powi(2);
                // The far tail is dropped before it sinks into slow, denormal numbers.
                let exponent = coupling.ln() * squared;
                if exponent < -40.0 { 0.0 } else { exponent.exp() }
            }
            Influence::Measured { across, shapes } => {
                let shape = &shapes[actuator * across * across..][..across * across];
                let nodes = |axis: usize| {
                    let position = (point[axis] / self.half_width() + 1.0) / 2.0 * (across - 1) as f64;
                    Interpolation::Linear
                        .around(position)
                        .filter(|&(node, _)| (0..*across as isize).contains(&node))
                };
                let line = |y: isize| {
                    nodes(0).map(|(x, weight)| weight * shape[y as usize * across + x as usize]).sum::<f64>()
                };
                nodes(1).map(|(y, weight)| weight * line(y)).sum()
            }
        }
    }
}
