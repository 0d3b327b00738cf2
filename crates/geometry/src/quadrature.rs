//! Any sensor as weighted sums of the wavefront at points: the form that needs no alignment.

use std::f64::consts::{PI, TAU};

use crate::{Footprint, Kind, Point, Sensor, WeightedPoints};

/// Gauss points along an edge of a subaperture; slope variances are then good to 0.3%.
const EDGE_POINTS: usize = 5;

impl Sensor {
    /// The sensor's values as sums over points of a layer, with `order` Gauss points along each edge.
    ///
    /// By the divergence theorem a mean gradient needs the wavefront on the outline alone.
    pub fn quadrature(&self, footprint: Footprint, order: usize) -> WeightedPoints {
        let sums = self.in_own_frame(order);
        WeightedPoints { points: self.on_layer(&sums.points, footprint), ..sums }
    }

    /// The usual quadrature before any rotation, shift or footprint. It is built once for all of them.
    pub fn outline(&self) -> &WeightedPoints {
        self.outline.0.get_or_init(|| self.in_own_frame(EDGE_POINTS))
    }

    /// Where the rays through points of the sensor's own frame cross a layer.
    pub fn on_layer(&self, points: &[Point], footprint: Footprint) -> Vec<Point> {
        points.iter().map(|&point| footprint.to_layer(self.to_pupil(point))).collect()
    }

    fn in_own_frame(&self, order: usize) -> WeightedPoints {
        match self.kind() {
            Kind::Wavefront => {
                let rows = self.mask().cells().iter().map(|&cell| vec![(cell, 1.0)]);
                WeightedPoints::from_keys(rows, |cell| self.centre(cell))
            }
            Kind::Slopes => self.along_edges(order),
            Kind::TipTilt => self.along_rims(32 * order),
        }
    }

    fn along_edges(&self, order: usize) -> WeightedPoints {
        let rule = gauss_legendre(order);
        let pitches = self.pitches();
        // A point is known by the axis that its edge faces, the cell that starts there, and its node.
        let slope = |axis: usize, cell: [usize; 2]| {
            let mut next = cell;
            next[axis] += 1;
            let pair = |(node, &(_, weight)): (usize, &(f64, f64))| {
                [((axis, next, node), weight / pitches[axis]), ((axis, cell, node), -weight / pitches[axis])]
            };
            rule.iter().enumerate().flat_map(pair).collect()
        };
        let rows = (0..2).flat_map(|axis| self.mask().cells().iter().map(move |&cell| slope(axis, cell)));
        WeightedPoints::from_keys(rows, |(axis, cell, node)| {
            let mut point = self.centre(cell);
            point[axis] -= pitches[axis] / 2.0;
            point[1 - axis] += pitches[1 - axis] * rule[node].0;
            point
        })
    }

    fn along_rims(&self, count: usize) -> WeightedPoints {
        let diameter = self.pupil().diameter;
        let obscuration = self.pupil().obscuration;
        // Each rim's radius over the outer one's, and which way it faces.
        let rims = [(1.0, 1.0), (obscuration, -1.0)];
        let rims = &rims[..if obscuration > 0.0 { 2 } else { 1 }];
        let normal = |step: usize| crate::rotate([1.0, 0.0], TAU * step as f64 / count as f64);
        let arc_over_area = 4.0 / (count as f64 * diameter * (1.0 - obscuration * obscuration));
        let row = |axis: usize| {
            let keys = (0..rims.len()).flat_map(|rim| (0..count).map(move |step| (rim, step)));
            let weight = |rim: usize, step| rims[rim].0 * rims[rim].1 * normal(step)[axis] * arc_over_area;
            keys.map(|(rim, step)| ((rim, step), weight(rim, step))).collect()
        };
        WeightedPoints::from_keys((0..2).map(row), |(rim, step)| {
            normal(step).map(|x| x * rims[rim].0 * diameter / 2.0)
        })
    }
}

/// Nodes between −½ and ½, and weights that sum to one.
fn gauss_legendre(order: usize) -> Vec<(f64, f64)> {
    let polynomial_and_slope = |x: f64| {
        let recur = |(before, last): (f64, f64), degree: usize| {
            let n = degree as f64;
            (last, ((2.0 * n - 1.0) * x * last - (n - 1.0) * before) / n)
        };
        let (before, value) = (2..=order).fold((1.0, x), recur);
        (value, order as f64 * (x * value - before) / (x * x - 1.0))
    };
    let node = |index: usize| {
        let guess = (PI * (index as f64 + 0.75) / (order as f64 + 0.5)).cos();
        let root = (0..6).fold(guess, |x, _| {
            let (value, slope) = polynomial_and_slope(x);
            x - value / slope
        });
        (root / 2.0, 1.0 / ((1.0 - root * root) * polynomial_and_slope(root).1.powi(2)))
    };
    (0..order).map(node).collect()
}
