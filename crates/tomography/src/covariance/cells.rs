//! A sensor's valid subapertures or points (its cells), as copies of one shape at many positions.

use altomo_geometry::{Footprint, Kind, Point, Sensor, rotate};

const UNMOVED: Footprint = Footprint { scale: 1.0, centre: [0.0; 2] };

/// The covariance of two cells, by the second's channel and then the first's.
pub(super) type Block = [[f64; 2]; 2];

#[derive(Clone)]
pub(super) struct Cells {
    pub centres: Vec<Point>,
    /// The sides of a subaperture, along its own x and y; zero for a point.
    pub sides: Point,
    /// The rotation of those axes, in radians.
    pub rotation: f64,
    /// What each slope is the gradient along; none for a point.
    pub axes: Option<[Point; 2]>,
    /// For each channel, its points about the centre, and their weights.
    pub outlines: Vec<Vec<(Point, f64)>>,
}

impl Cells {
    /// A sensor's cells, with `order` Gauss points along each edge.
    pub fn of(sensor: &Sensor, order: usize) -> Self {
        let centres: Vec<Point> =
            sensor.mask().cells().iter().map(|&cell| sensor.to_pupil(sensor.centre(cell))).collect();
        let sums = sensor.quadrature(UNMOVED, order);
        let about_first = |&(point, weight): &(usize, f64)| (between(sums.points[point], centres[0]), weight);
        let outlines =
            sums.rows.iter().step_by(centres.len()).map(|row| row.iter().map(about_first).collect());
        let has_slopes = sensor.kind() == Kind::Slopes;
        Self {
            outlines: outlines.collect(),
            sides: sides(sensor),
            rotation: sensor.rotation(),
            axes: has_slopes.then(|| [[1.0, 0.0], [0.0, 1.0]].map(|axis| rotate(axis, sensor.rotation()))),
            centres,
        }
    }

    /// The cells as projected onto a layer.
    pub fn on(&self, footprint: Footprint) -> Self {
        let scaled = |point: Point| point.map(|x| footprint.scale * x);
        let outline =
            |points: &Vec<_>| points.iter().map(|&(point, weight)| (scaled(point), weight)).collect();
        Self {
            centres: self.centres.iter().map(|&centre| footprint.to_layer(centre)).collect(),
            sides: scaled(self.sides),
            rotation: self.rotation,
            axes: self.axes.map(|axes| axes.map(scaled)),
            outlines: self.outlines.iter().map(outline).collect(),
        }
    }
}

/// The sides of a sensor's subapertures, or zeros for points.
pub(super) fn sides(sensor: &Sensor) -> Point {
    if sensor.kind() == Kind::Slopes { sensor.pitches() } else { [0.0; 2] }
}

/// The longest side of either sensor's cells.
pub(super) fn longest_side(cells: &[Cells; 2]) -> f64 {
    cells.iter().flat_map(|own| own.sides).fold(0.0, f64::max)
}

/// The block of two cells with these slopes' `axes`, from the derivatives by their separation of the
/// covariance's mean over both: along one direction, and along two.
#[inline(always)]
pub(super) fn block(
    axes: [Option<[Point; 2]>; 2],
    gradient: impl Fn(Point) -> f64,
    curvature: impl Fn(Point, Point) -> f64,
) -> Block {
    match axes {
        [Some(own), Some(other)] => other.map(|b| own.map(|a| -curvature(a, b))),
        [Some(own), None] => [own.map(gradient), [0.0; 2]],
        [None, Some(other)] => other.map(|b| [-gradient(b), 0.0]),
        [None, None] => unreachable!("one sensor has subapertures"),
    }
}

/// The first of the four nodes around a position, and their weights in the cubic through them.
#[inline]
pub(super) fn lagrange(position: f64) -> (usize, [f64; 4]) {
    let node = position as usize;
    let t = position - node as f64;
    let [a, b, c, d] = [t + 1.0, t, t - 1.0, t - 2.0];
    (node - 1, [-b * c * d / 6.0, a * c * d / 2.0, -a * b * d / 2.0, a * b * c / 6.0])
}

#[inline]
pub(super) fn add_scaled(sum: &mut Block, weight: f64, block: &Block) {
    sum.as_flattened_mut()
        .iter_mut()
        .zip(block.as_flattened())
        .for_each(|(sum, value)| *sum += weight * value);
}

#[inline]
pub(super) fn between([x, y]: Point, [u, v]: Point) -> Point {
    [x - u, y - v]
}

#[inline]
pub(super) fn dot([x, y]: Point, [u, v]: Point) -> f64 {
    x * u + y * v
}
