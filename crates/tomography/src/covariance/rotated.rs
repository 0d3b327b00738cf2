//! The covariance of sensors that are rotated against each other, cell by cell.
//!
//! On one layer it depends only on the separation of two cells' centres. Near each other the cells'
//! outlines matter, and it comes from a table. Further apart they only blur it.

use altomo_geometry::{Kind, Point, Sensor};
use altomo_numerics::{Context, Result, ViewMut, dense};

use super::cells::{Block, Cells, add_scaled, between, dot, longest_side};
use super::far::Far;
use super::outlines::{self, OutlineTable};
use super::parallel::{self, Parallel, ParallelTable};
use super::scattered::ORDERS;
use super::{Covariance, Crossing};

/// Two sensors, of which one at least has subapertures.
pub(super) struct RotatedPair([Cells; 2]);

impl RotatedPair {
    /// `None` for what is better done point by point: layer grids, tip-tilt sensors, and points with points.
    pub fn new(covariance: &Covariance, sensors: [&Sensor; 2]) -> Option<Self> {
        let kinds = sensors.map(Sensor::kind);
        let suits = kinds.contains(&Kind::Slopes) && !kinds.contains(&Kind::TipTilt);
        let has_cells = sensors.iter().all(|sensor| sensor.values() > 0);
        (suits && has_cells && covariance.grid.is_none())
            .then(|| Self([0, 1].map(|side| Cells::of(sensors[side], ORDERS[side]))))
    }

    /// The kernel of one crossing, unless there are too few cells to pay for its tables.
    pub fn kernel(&self, covariance: &Covariance, crossing: Crossing) -> Option<Kernel> {
        let cells = [0, 1].map(|side| self.0[side].on(crossing.footprints[side]));
        let (near, sides) = match Parallel::new(cells.each_ref().map(|own| (own.rotation, own.sides))) {
            parallel if parallel.skew <= parallel::MAX_SKEW => {
                let table = ParallelTable::new(&cells, parallel, &covariance.blurred(crossing.blur));
                (Near::Parallel(table), parallel::REACH)
            }
            _ if OutlineTable::pays(&cells) => {
                let table = OutlineTable::new(&cells, &covariance.table(crossing.blur));
                (Near::Outlines(table), outlines::REACH)
            }
            _ => return None,
        };
        let reach = sides * longest_side(&cells);
        let far = Far::new(covariance, &cells, crossing.blur, reach);
        Some(Kernel { centres: cells.map(|own| own.centres), fraction: crossing.fraction, reach, near, far })
    }

    /// Adds the covariance from some crossings to `out`.
    pub fn add(&self, out: ViewMut, kernels: &[Kernel], context: Context) -> Result<()> {
        let [first, second] = &self.0;
        let mut columns = dense::columns_mut(out);
        let mut sums = vec![Block::default(); first.centres.len()];
        for cell in 0..second.centres.len() {
            context.poll()?;
            sums.fill(Block::default());
            kernels.iter().for_each(|kernel| kernel.add(&mut sums, cell));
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
    centres: [Vec<Point>; 2],
    fraction: f64,
    /// The separation up to which cells are near.
    reach: f64,
    near: Near,
    far: Far,
}

enum Near {
    Parallel(ParallelTable),
    Outlines(OutlineTable),
}

impl Kernel {
    /// Adds the covariances of all the first sensor's cells with one of the second's.
    fn add(&self, sums: &mut [Block], cell: usize) {
        let [first, second] = &self.centres;
        for (sum, &centre) in sums.iter_mut().zip(first) {
            let apart = between(centre, second[cell]);
            let block = match &self.near {
                _ if dot(apart, apart) >= self.reach * self.reach => self.far.at(apart),
                Near::Parallel(table) => table.at(apart),
                Near::Outlines(table) => table.at(apart),
            };
            add_scaled(sum, self.fraction, &block);
        }
    }
}
