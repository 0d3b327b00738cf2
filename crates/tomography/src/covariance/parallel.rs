//! The covariance of two near cells whose edges are nearly parallel, or of a cell and a point.
//!
//! Sensors that are nearly aligned measure nearly the same, and a reconstructor relies on the small
//! difference. Gauss points on edges that almost touch err by more than that difference. So both cells
//! are rotated to their mean orientation, where each Gaussian of the covariance has a closed form. Their
//! positions and their slopes' axes stay exact, and the two rotations cancel to first order.

use std::f64::consts::FRAC_PI_2;

use altomo_geometry::{Point, rotate};
use altomo_numerics::dense::{add_product_serial, view, view_mut};
use altomo_turbulence::Gaussian;

use super::cells::{Block, Cells, block, dot, lagrange, longest_side};
use super::gaussian_table::antiderivatives;

/// How many of the longest sides apart the table reaches.
pub(super) const REACH: f64 = 6.0;
/// Nodes along that side where cells overlap, and the distance in sides beyond which they thin out.
const NODES_TO_A_SIDE: f64 = 32.0;
const THINNING: f64 = 3.0;
/// Beyond this [skew](Parallel::skew), Gauss points are the better.
pub(super) const MAX_SKEW: f64 = 0.02;

/// Two cells, both rotated to their mean orientation.
pub(super) struct Parallel {
    /// The common rotation of the cells' edges.
    rotation: f64,
    /// Along each of those two axes, the first cell's side and the second's.
    sides: [Point; 2],
    /// What the error grows with: the angle between them in radians, times the sum of that angle and twice the
    /// relative difference of their sides.
    pub skew: f64,
}

impl Parallel {
    /// For two cells with these rotations and sides. A point's sides are zero.
    pub fn new([(own_rotation, own), (rotation, other)]: [(f64, Point); 2]) -> Self {
        let pairs = |[x, y]: Point| [[own[0], x], [own[1], y]];
        if own == [0.0; 2] || other == [0.0; 2] {
            let rotation = if own == [0.0; 2] { rotation } else { own_rotation };
            return Self { rotation, sides: pairs(other), skew: 0.0 };
        }
        let quarters = ((rotation - own_rotation) / FRAC_PI_2).round();
        let angle = rotation - own_rotation - quarters * FRAC_PI_2;
        let sides = pairs(if quarters % 2.0 == 0.0 { other } else { [other[1], other[0]] });
        let unlike = sides.iter().map(|[own, other]| (own / other).ln().abs()).fold(0.0, f64::max);
        Self { rotation: own_rotation + angle / 2.0, sides, skew: angle.abs() * (angle.abs() + 2.0 * unlike) }
    }
}

/// Derivatives of the covariance's mean over both cells, in one quadrant of their separations.
pub(super) struct ParallelTable {
    /// The table's x and y, for a separation in longest sides.
    frame: [Point; 2],
    /// Each cell's slopes' axes, along the table's.
    axes: [Option<[Point; 2]>; 2],
    /// Nodes along each axis, from one before zero.
    nodes: usize,
    /// By x and by y, with a point. Otherwise by xx, by yy and by xy.
    derivatives: Vec<[f64; 4]>,
}

/// Where a distance in longest sides is among the nodes.
#[inline]
fn position(distance: f64) -> f64 {
    1.0 + NODES_TO_A_SIDE * distance / (1.0 + (distance / THINNING).powi(2)).sqrt()
}

/// The inverse of [`position`].
fn distance(node: usize) -> f64 {
    let even = (node as f64 - 1.0) / NODES_TO_A_SIDE;
    even / (1.0 - (even / THINNING).powi(2)).sqrt()
}

impl ParallelTable {
    /// For a covariance that is the sum of these `terms`.
    pub fn new(cells: &[Cells; 2], Parallel { rotation, sides, .. }: Parallel, terms: &[Gaussian]) -> Self {
        let unit = longest_side(cells);
        let nodes = position(REACH) as usize + 3;
        let distances: Vec<f64> = (0..nodes).map(|node| unit * distance(node)).collect();
        let mut along_x = factors(&distances, sides[0], terms);
        let along_y =
            if sides[0] == sides[1] { along_x.clone() } else { factors(&distances, sides[1], terms) };
        for (column, term) in along_x.iter_mut().flat_map(|factor| factor.chunks_mut(nodes).zip(terms)) {
            column.iter_mut().for_each(|value| *value *= term.variance);
        }
        let axes = cells.each_ref().map(|own| own.axes.map(|axes| axes.map(|axis| rotate(axis, -rotation))));
        let orders: &[[usize; 2]] =
            if axes.contains(&None) { &[[1, 0], [0, 1]] } else { &[[2, 0], [0, 2], [1, 1]] };
        let mut derivatives = vec![[0.0; 4]; nodes * nodes];
        for (index, &[x, y]) in orders.iter().enumerate() {
            let mut table = vec![0.0; nodes * nodes];
            let [x, y] = [&along_x[x], &along_y[y]].map(|factor| view(factor, nodes));
            add_product_serial(view_mut(&mut table, nodes), x, y.transpose(), 1.0);
            derivatives.iter_mut().zip(table).for_each(|(node, value)| node[index] = value);
        }
        let frame = [[1.0 / unit, 0.0], [0.0, 1.0 / unit]].map(|axis| rotate(axis, rotation));
        Self { frame, axes, nodes, derivatives }
    }

    /// The covariance of two cells whose centres are within [`REACH`].
    #[inline]
    pub fn at(&self, apart: Point) -> Block {
        let apart = self.frame.map(|axis| dot(axis, apart));
        let [(left, along_x), (bottom, along_y)] = apart.map(|x| lagrange(position(x.abs())));
        let mut sums = [0.0; 4];
        for (row, share) in (bottom..).zip(along_y) {
            for (node, weight) in self.derivatives[row * self.nodes + left..][..4].iter().zip(along_x) {
                sums.iter_mut().zip(node).for_each(|(sum, value)| *sum += share * weight * value);
            }
        }
        let [sign_x, sign_y] = apart.map(f64::signum);
        let gradient = |axis: Point| dot(axis, [sign_x * sums[0], sign_y * sums[1]]);
        let curvature = |[x, y]: Point, [u, v]: Point| {
            sums[0] * x * u + sums[1] * y * v + sign_x * sign_y * sums[2] * (x * v + y * u)
        };
        block(self.axes, gradient, curvature)
    }
}

/// Along one axis, each Gaussian's mean over two cells with these `sides`, and that mean's first two
/// derivatives. Each has a column for a Gaussian. If one cell is a point, the last is empty.
fn factors(distances: &[f64], sides: Point, terms: &[Gaussian]) -> [Vec<f64>; 3] {
    // A mean over a side is the difference of an antiderivative at its two ends.
    let mut ends = vec![(0.0, 1.0)];
    let mut means = 0;
    for side in sides.into_iter().filter(|&side| side > 0.0) {
        let both = |&(end, weight): &(f64, f64)| {
            [1.0, -1.0].map(|sign| (end + sign * side / 2.0, sign * weight / side))
        };
        ends = ends.iter().flat_map(both).collect();
        means += 1;
    }
    let separations: Vec<f64> =
        ends.iter().flat_map(|(end, _)| distances.iter().map(move |x| x + end)).collect();
    let mut values = std::array::from_fn(|_| vec![0.0; separations.len()]);
    let mut factors: [Vec<f64>; 3] = Default::default();
    for term in terms {
        antiderivatives(&mut values, &separations, term.width);
        for (factor, values) in factors.iter_mut().zip(values[..=means].iter().rev()) {
            let at = |node: usize| {
                let runs = ends.iter().zip(values.chunks(distances.len()));
                runs.map(|((_, weight), run)| weight * run[node]).sum::<f64>()
            };
            factor.extend((0..distances.len()).map(at));
        }
    }
    factors
}
