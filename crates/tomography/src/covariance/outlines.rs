//! The covariance of two near subapertures at any angle, from Gauss points on their outlines.

use altomo_geometry::Point;
use altomo_turbulence::RadialTable;

use super::cells::{Block, Cells, add_scaled, between, dot, lagrange, longest_side};

/// How many of the longest sides apart the table reaches. Beyond, the blur is good to 1e-4.
pub(super) const REACH: f64 = 4.0;
/// The table's nodes along the shortest side.
const NODES_TO_A_SIDE: f64 = 6.0;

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
pub(super) struct OutlineTable {
    step: f64,
    /// Nodes on each side of zero.
    half: usize,
    blocks: Vec<Block>,
}

impl OutlineTable {
    /// Whether there are enough cells to pay for the table.
    pub fn pays(cells: &[Cells; 2]) -> bool {
        let nodes = (2.0 * REACH * longest_side(cells) / step(cells)).powi(2);
        // A node costs as much as two or three pairs of cells do point by point, and so does a radial table's cell.
        (cells[0].centres.len() * cells[1].centres.len()) as f64 >= 3.0 * (nodes + 300.0)
    }

    /// Tabulates the cells' covariance from that of `points`.
    pub fn new(cells: &[Cells; 2], points: &RadialTable) -> Self {
        let reach = REACH * longest_side(cells);
        let step = step(cells);
        let half = (reach / step) as usize + 2;
        let side = 2 * half + 1;
        let mut blocks = vec![Block::default(); side * side];
        for node in 0..=side * side / 2 {
            let apart = [node % side, node / side].map(|index| (index as f64 - half as f64) * step);
            // The corners are beyond any cubic's reach, and the opposite separation has the same covariance.
            if dot(apart, apart).sqrt() < reach + 3.0 * step {
                blocks[node] = by_outlines(cells, points, apart);
                blocks[side * side - 1 - node] = blocks[node];
            }
        }
        Self { step, half, blocks }
    }

    /// The covariance of two cells whose centres are within [`REACH`].
    pub fn at(&self, apart: Point) -> Block {
        let [(left, along_x), (bottom, along_y)] = apart.map(|x| lagrange(x / self.step + self.half as f64));
        let mut sum = Block::default();
        for (row, share) in self.blocks.chunks(2 * self.half + 1).skip(bottom).zip(along_y) {
            for (block, weight) in row[left..].iter().zip(along_x) {
                add_scaled(&mut sum, share * weight, block);
            }
        }
        sum
    }
}

fn step(cells: &[Cells; 2]) -> f64 {
    cells.iter().flat_map(|own| own.sides).fold(f64::INFINITY, f64::min) / NODES_TO_A_SIDE
}
