//! The covariance of sensors that are turned against each other, cell by cell.
//!
//! On one layer it depends only on the separation of two cells' centres. Far apart, a square cell acts
//! as a Gaussian blur of the same variance, so the covariance follows from the derivatives of a radial
//! function. Near each other, the cells' outlines matter.

use altomo_geometry::{Footprint, Kind, Point, Sensor, rotate};
use altomo_numerics::{Context, Result, ViewMut, dense};
use altomo_turbulence::{Gaussian, RadialTable};

use super::scattered::ORDERS;
use super::{Covariance, Crossing};

/// How many of the larger cell's sides apart two cells are near. Beyond, the blur is good to 1e-4.
const REACH: f64 = 4.0;
/// Nodes of a table of near cells along the smaller cell's side.
const NODES_TO_A_SIDE: f64 = 6.0;
const UNMOVED: Footprint = Footprint { scale: 1.0, centre: [0.0; 2] };

/// The covariance of two cells, by the second's channel and then the first's.
type Block = [[f64; 2]; 2];

/// A sensor's lit cells, which all have one shape.
#[derive(Clone)]
struct Cells {
    centres: Vec<Point>,
    /// Of a subaperture; zero for a point.
    side: f64,
    /// What each slope is the gradient along; none for a point.
    axes: Option<[Point; 2]>,
    /// For each channel, its points about the centre, and their weights.
    outlines: Vec<Vec<(Point, f64)>>,
}

impl Cells {
    fn of(sensor: &Sensor, order: usize) -> Self {
        let centres: Vec<Point> =
            sensor.mask().cells().iter().map(|&cell| sensor.place(sensor.centre(cell))).collect();
        let sums = sensor.quadrature(UNMOVED, order);
        let about_first = |&(point, weight): &(usize, f64)| (between(sums.points[point], centres[0]), weight);
        let outlines =
            sums.rows.iter().step_by(centres.len()).map(|row| row.iter().map(about_first).collect());
        let has_slopes = sensor.kind() == Kind::Slopes;
        Self {
            outlines: outlines.collect(),
            side: if has_slopes { sensor.pitch() } else { 0.0 },
            axes: has_slopes.then(|| [[1.0, 0.0], [0.0, 1.0]].map(|axis| rotate(axis, sensor.rotation()))),
            centres,
        }
    }

    fn on(&self, footprint: Footprint) -> Self {
        let scaled = |point: Point| point.map(|x| footprint.scale * x);
        let outline =
            |points: &Vec<_>| points.iter().map(|&(point, weight)| (scaled(point), weight)).collect();
        Self {
            centres: self.centres.iter().map(|&centre| footprint.place(centre)).collect(),
            side: footprint.scale * self.side,
            axes: self.axes.map(|axes| axes.map(scaled)),
            outlines: self.outlines.iter().map(outline).collect(),
        }
    }
}

/// Two sensors, of which one at least has subapertures.
pub(super) struct TurnedPair([Cells; 2]);

impl TurnedPair {
    /// `None` for what is better done point by point: layer grids, tip-tilt sensors, and points with points.
    pub fn new(covariance: &Covariance, sensors: [&Sensor; 2]) -> Option<Self> {
        let kinds = sensors.map(Sensor::kind);
        let suits = kinds.contains(&Kind::Slopes) && !kinds.contains(&Kind::TipTilt);
        let is_lit = sensors.iter().all(|sensor| sensor.values() > 0);
        (suits && is_lit && covariance.grid.is_none())
            .then(|| Self([0, 1].map(|side| Cells::of(sensors[side], ORDERS[side]))))
    }

    /// That of one crossing, unless there are too few cells to pay for its tables.
    pub fn kernel(&self, covariance: &Covariance, crossing: Crossing) -> Option<Kernel> {
        let cells = [0, 1].map(|side| self.0[side].on(crossing.footprints[side]));
        let [first, second] = &cells;
        let reach = REACH * first.side.max(second.side);
        let step = first.side.min(second.side) / NODES_TO_A_SIDE;
        let nodes = if step > 0.0 { (2.0 * reach / step).powi(2) } else { 0.0 };
        // A node costs as much as two or three pairs of cells do point by point, and so does a radial table's cell.
        if ((first.centres.len() * second.centres.len()) as f64) < 3.0 * (nodes + 300.0) {
            return None;
        }
        let blurred =
            (crossing.blur > 0.0).then(|| RadialTable::of_gaussians(&covariance.blurred(crossing.blur)));
        let table = (step > 0.0).then(|| {
            let radial = blurred.as_ref().unwrap_or_else(|| covariance.table());
            NearTable::new(reach, step, |apart| by_outlines(&cells, radial, apart))
        });
        let derivatives = derivatives(covariance, &cells, crossing.blur, reach);
        Some(Kernel { fraction: crossing.fraction, cells, reach, blurred, table, derivatives })
    }

    /// Adds the covariance from some crossings to `out`.
    pub fn add(
        &self,
        out: ViewMut,
        covariance: &Covariance,
        kernels: &[Kernel],
        context: Context,
    ) -> Result<()> {
        let [first, second] = &self.0;
        let mut columns = dense::columns_mut(out);
        let mut sums = vec![Block::default(); first.centres.len()];
        for cell in 0..second.centres.len() {
            context.poll()?;
            sums.fill(Block::default());
            kernels.iter().for_each(|kernel| kernel.add(&mut sums, covariance, cell));
            for (channel, column) in columns.iter_mut().skip(cell).step_by(second.centres.len()).enumerate() {
                for (own, values) in column.chunks_mut(sums.len()).enumerate() {
                    values.iter_mut().zip(&sums).for_each(|(value, sum)| *value += sum[channel][own]);
                }
            }
        }
        Ok(())
    }
}

/// One crossing's covariance between cells, by their separation.
pub(super) struct Kernel {
    cells: [Cells; 2],
    fraction: f64,
    reach: f64,
    /// The covariance of points, if it is not the turbulence's own.
    blurred: Option<RadialTable>,
    /// Only between subapertures: a point with an outline costs no more than a look-up would.
    table: Option<NearTable>,
    /// `2 C′` and `4 C″`, for the blurred covariance `C` as a function of the squared separation.
    derivatives: [RadialTable; 2],
}

impl Kernel {
    /// Adds the covariances of all the first sensor's cells with one of the second's.
    fn add(&self, sums: &mut [Block], covariance: &Covariance, cell: usize) {
        let [first, second] = &self.cells;
        let points = self.blurred.as_ref().unwrap_or_else(|| covariance.table());
        for (sum, &centre) in sums.iter_mut().zip(&first.centres) {
            let apart = between(centre, second.centres[cell]);
            let block = match &self.table {
                _ if dot(apart, apart) >= self.reach * self.reach => self.far(apart),
                Some(table) => table.at(apart),
                None => by_outlines(&self.cells, points, apart),
            };
            add_scaled(sum, self.fraction, &block);
        }
    }

    #[inline(always)]
    fn far(&self, apart: Point) -> Block {
        let derivative = |order: usize| self.derivatives[order - 1].at_squared(dot(apart, apart));
        let slope = derivative(1);
        match [self.cells[0].axes, self.cells[1].axes] {
            [Some(own), Some(other)] => {
                let bend = derivative(2);
                other.map(|b| own.map(|a| -slope * dot(a, b) - bend * dot(apart, a) * dot(apart, b)))
            }
            [Some(own), None] => [own.map(|a| slope * dot(apart, a)), [0.0; 2]],
            [None, Some(other)] => other.map(|b| [-slope * dot(apart, b), 0.0]),
            [None, None] => unreachable!("one sensor has subapertures"),
        }
    }
}

/// See [`Kernel::derivatives`].
fn derivatives(covariance: &Covariance, cells: &[Cells; 2], blur: f64, reach: f64) -> [RadialTable; 2] {
    let [first, second] = cells;
    let terms = covariance.blurred(blur.hypot(first.side.hypot(second.side) / 12f64.sqrt()));
    // No two cells are further apart than by way of any third.
    let radius = |cells: &Cells| {
        let distances = cells.centres.iter().map(|&centre| between(centre, first.centres[0]));
        distances.map(|apart| dot(apart, apart)).fold(0.0, f64::max).sqrt()
    };
    let furthest = reach.max(radius(first) + radius(second));
    [1, 2].map(|order| {
        let derived = |term: &Gaussian| Gaussian {
            variance: term.variance * (-term.width * term.width).powi(-order),
            ..*term
        };
        RadialTable::of_gaussians_within(&terms.iter().map(derived).collect::<Vec<_>>(), reach..furthest)
    })
}

/// The covariance of two cells whose centres are so far `apart`, from that of points.
fn by_outlines([first, second]: &[Cells; 2], points: &RadialTable, apart: Point) -> Block {
    let mut block = Block::default();
    for (sums, other) in block.iter_mut().zip(&second.outlines) {
        for (sum, own) in sums.iter_mut().zip(&first.outlines) {
            for &(to, share) in other {
                let to = between(to, apart);
                let term = |&(from, weight): &(Point, f64)| {
                    weight * points.at_squared(dot(between(from, to), between(from, to)))
                };
                *sum += share * own.iter().map(term).sum::<f64>();
            }
        }
    }
    block
}

/// The covariance of two subapertures at separations on a square grid about zero.
struct NearTable {
    step: f64,
    /// Nodes on each side of zero.
    half: usize,
    blocks: Vec<Block>,
}

impl NearTable {
    fn new(reach: f64, step: f64, covariance: impl Fn(Point) -> Block) -> Self {
        let half = (reach / step) as usize + 2;
        let side = 2 * half + 1;
        let mut blocks = vec![Block::default(); side * side];
        for node in 0..=side * side / 2 {
            let apart = [node % side, node / side].map(|index| (index as f64 - half as f64) * step);
            // The corners are beyond any cubic's reach, and the opposite separation has the same covariance.
            if dot(apart, apart).sqrt() < reach + 3.0 * step {
                blocks[node] = covariance(apart);
                blocks[side * side - 1 - node] = blocks[node];
            }
        }
        Self { step, half, blocks }
    }

    fn at(&self, apart: Point) -> Block {
        let [(left, along_x), (bottom, along_y)] = apart.map(|x| lagrange(x / self.step + self.half as f64));
        let mut sum = Block::default();
        for (row, share) in self.blocks.chunks(2 * self.half + 1).skip(bottom).zip(along_y) {
            row[left..]
                .iter()
                .zip(along_x)
                .for_each(|(block, weight)| add_scaled(&mut sum, share * weight, block));
        }
        sum
    }
}

/// The first of the four nodes around a position, and their weights in the cubic through them.
fn lagrange(position: f64) -> (usize, [f64; 4]) {
    let node = position as usize;
    let t = position - node as f64;
    let [a, b, c, d] = [t + 1.0, t, t - 1.0, t - 2.0];
    (node - 1, [-b * c * d / 6.0, a * c * d / 2.0, -a * b * d / 2.0, a * b * c / 6.0])
}

fn add_scaled(sum: &mut Block, weight: f64, block: &Block) {
    sum.as_flattened_mut()
        .iter_mut()
        .zip(block.as_flattened())
        .for_each(|(sum, value)| *sum += weight * value);
}

fn between([x, y]: Point, [u, v]: Point) -> Point {
    [x - u, y - v]
}

fn dot([x, y]: Point, [u, v]: Point) -> f64 {
    x * u + y * v
}
