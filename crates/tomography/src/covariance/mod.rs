//! Dense covariances between probes.
//!
//! Between two sensors that are in line with each other, each [Gaussian](altomo_turbulence::Gaussian)
//! of the covariance is a function of the x separation times one of the y separation. Summing over
//! Gaussians and layers is then one matrix product, which gives a small table for each two channels.
//! If the sensors also share a pitch and a star altitude, the table is the map of lags. Other sensors
//! go through their [quadrature](altomo_geometry::Sensor::quadrature) points.

mod axis;
mod block;
mod scattered;
mod separable;

use std::sync::OnceLock;

use altomo_geometry::{Lattice, Probe};
use altomo_numerics::{Context, Failure, Matrix, View, ViewMut, dense};
use altomo_turbulence::{Gaussian, Layer, RadialTable, VonKarman};
use rayon::prelude::*;

pub(crate) use self::block::hide_both_sides;
use self::block::{Block, BlockWeights};
pub use self::separable::{Factors, SeparablePair};
use crate::system::count;
use crate::{Layering, System, busy_threads, ranges, uncancelled};

/// The covariance of any probes' values under a system's turbulence, blind modes taken out.
pub struct Covariance {
    turbulence: VonKarman,
    gaussians: Vec<Gaussian>,
    table: OnceLock<RadialTable>,
    /// Any part of the layer grid, if layers are grids.
    grid: Option<Lattice>,
}

impl Covariance {
    /// Layers' fractions will be shares of this system's turbulence.
    pub fn new(system: &System, layering: Layering) -> Self {
        // Grid nodes are a pitch apart, slopes average small scales away, but two rays can pass
        // arbitrarily close. Each of these floors leaves errors below 1e-5 of a pitch's variance.
        let finest = match layering {
            Layering::Grid => 1.0 / 6.0,
            Layering::Continuous if system.measures_points() => 1.0 / 2000.0,
            Layering::Continuous => 1.0 / 30.0,
        };
        let pitch = system.finest().pitch().min(system.targets[0].sensor.pitch());
        Self {
            turbulence: system.turbulence,
            gaussians: system.turbulence.gaussians(finest * pitch),
            table: OnceLock::new(),
            grid: (layering == Layering::Grid).then(|| system.lattice(crate::system::seen([], 0.0), 1, 0)),
        }
    }

    pub(crate) fn layering(&self) -> Layering {
        if self.grid.is_some() { Layering::Grid } else { Layering::Continuous }
    }

    pub(crate) fn table(&self) -> &RadialTable {
        self.table.get_or_init(|| RadialTable::new(self.turbulence))
    }

    /// The covariance of the values of `rows` with those of `columns`.
    pub fn between(&self, rows: &[Probe], columns: &[Probe], layers: &[Layer]) -> Matrix {
        uncancelled(self.try_between(rows, columns, layers, Context::default()))
    }

    /// [`between`](Self::between), which `context` can refuse or cancel.
    pub fn try_between(
        &self,
        rows: &[Probe],
        columns: &[Probe],
        layers: &[Layer],
        context: Context,
    ) -> Result<Matrix, Failure> {
        let mut matrix = self.zeros(rows, columns, context)?;
        split(matrix.as_mut(), rows, columns).into_par_iter().try_for_each(|(row, column, out)| {
            Block::new(self, &rows[row], &columns[column]).fill(out, layers, 1.0, context)
        })?;
        Ok(matrix)
    }

    /// The covariance of the probes' values among themselves, each divided by its entry in `units`.
    pub fn among(&self, probes: &[Probe], units: &[f64], layers: &[Layer]) -> Matrix {
        uncancelled(self.try_among(probes, units, layers, Context::default()))
    }

    /// [`among`](Self::among), which `context` can refuse or cancel.
    pub fn try_among(
        &self,
        probes: &[Probe],
        units: &[f64],
        layers: &[Layer],
        context: Context,
    ) -> Result<Matrix, Failure> {
        let mut matrix = self.zeros(probes, probes, context)?;
        self.try_fill_lower(matrix.as_mut(), probes, units, layers, context)?;
        dense::mirror_lower(&mut matrix);
        Ok(matrix)
    }

    /// Overwrites the lower triangle of `out` with that of [`among`](Self::among).
    pub fn fill_lower(&self, out: ViewMut, probes: &[Probe], units: &[f64], layers: &[Layer]) {
        uncancelled(self.try_fill_lower(out, probes, units, layers, Context::default()));
    }

    pub(crate) fn try_fill_lower(
        &self,
        out: ViewMut,
        probes: &[Probe],
        units: &[f64],
        layers: &[Layer],
        context: Context,
    ) -> Result<(), Failure> {
        lower_blocks(out, probes).into_par_iter().with_max_len(1).try_for_each(|(row, column, out)| {
            let scale = 1.0 / (units[row] * units[column]);
            Block::new(self, &probes[row], &probes[column]).fill(out, layers, scale, context)
        })
    }

    /// A matrix between these probes, if there is room to fill it too.
    fn zeros(&self, rows: &[Probe], columns: &[Probe], context: Context) -> Result<Matrix, Failure> {
        let [height, width] = [count(rows), count(columns)];
        context.reserve(
            &format!("the covariance of {height} values with {width}"),
            height as f64 * width as f64 + self.values_to_fill(rows, columns),
        )?;
        context.poll()?;
        Ok(Matrix::zeros(height, width))
    }

    fn blocks<'a>(&'a self, rows: &'a [Probe], columns: &'a [Probe]) -> impl Iterator<Item = Block<'a>> {
        rows.iter().flat_map(move |row| columns.iter().map(move |column| Block::new(self, row, column)))
    }

    /// Values that filling a matrix between these probes takes, beside the matrix.
    pub(crate) fn values_to_fill(&self, rows: &[Probe], columns: &[Probe]) -> f64 {
        let tables = self.blocks(rows, columns).filter(Block::has_tables).map(|block| block.values());
        busy_threads().min((rows.len() * columns.len()) as f64) * tables.fold(0.0, f64::max)
    }

    /// Values that the [`traces`](Self::traces) between these probes take, beside their weights.
    pub fn values_of_traces(&self, rows: &[Probe], columns: &[Probe]) -> f64 {
        let (kept, passing): (Vec<_>, Vec<_>) = self.blocks(rows, columns).partition(Block::has_tables);
        kept.iter().map(Block::values).sum::<f64>()
            + busy_threads() * passing.iter().map(Block::values).fold(0.0, f64::max)
    }

    /// The variance of a probe's values, on average over them, for a whole atmosphere at the ground.
    pub fn mean_variance(&self, probe: &Probe) -> f64 {
        Block::new(self, probe, probe).mean_variance()
    }

    /// Prepares `Σ weights ∘ covariance` for a layer at any height. `weights` must hold no blind mode.
    pub fn traces<'a>(&'a self, rows: &'a [Probe], columns: &'a [Probe], weights: View<'a>) -> Traces<'a> {
        let pairs = (0..rows.len()).flat_map(|row| (0..columns.len()).map(move |column| (row, column, 1.0)));
        self.traces_of(pairs.collect(), rows, columns, weights)
    }

    /// [`traces`](Self::traces) for symmetric `weights`, at half the cost.
    pub fn symmetric_traces<'a>(&'a self, probes: &'a [Probe], weights: View<'a>) -> Traces<'a> {
        let pairs = altomo_numerics::hermitian::positions(probes.len());
        let counted = pairs.map(|(row, column)| (row, column, if row == column { 1.0 } else { 2.0 }));
        self.traces_of(counted.collect(), probes, probes, weights)
    }

    fn traces_of<'a>(
        &'a self,
        pairs: Vec<(usize, usize, f64)>,
        rows: &'a [Probe],
        columns: &'a [Probe],
        weights: View<'a>,
    ) -> Traces<'a> {
        let row_ranges = ranges(rows);
        let column_ranges = ranges(columns);
        let prepare = |(row, column, factor): (usize, usize, f64)| {
            let own = weights.get(row_ranges[row].clone(), column_ranges[column].clone());
            (factor, Block::new(self, &rows[row], &columns[column]).weigh(own))
        };
        Traces(pairs.into_par_iter().map(prepare).collect())
    }
}

/// The inner product of one matrix with the covariance of a layer, as a function of its height.
pub struct Traces<'a>(Vec<(f64, BlockWeights<'a>)>);

impl Traces<'_> {
    /// The value for a whole atmosphere at each of these heights.
    pub fn at(&self, heights: &[f64]) -> Vec<f64> {
        uncancelled(self.try_at(heights, Context::default()))
    }

    /// [`at`](Self::at), which `context` can cancel.
    pub fn try_at(&self, heights: &[f64], context: Context) -> Result<Vec<f64>, Failure> {
        let at = |&height: &f64| {
            let part = |(factor, block): &(f64, BlockWeights)| Ok(factor * block.trace(height, context)?);
            Ok(self.0.par_iter().map(part).collect::<Result<Vec<f64>, Failure>>()?.iter().sum())
        };
        heights.par_iter().map(at).collect()
    }
}

/// A matrix cut into one block for each two probes.
fn split<'a>(mut matrix: ViewMut<'a>, rows: &[Probe], columns: &[Probe]) -> Vec<(usize, usize, ViewMut<'a>)> {
    let mut blocks = vec![];
    for (column, probe) in columns.iter().enumerate() {
        let mut strip;
        (strip, matrix) = matrix.split_at_col_mut(probe.sensor.values());
        for (row, probe) in rows.iter().enumerate() {
            let block;
            (block, strip) = strip.split_at_row_mut(probe.sensor.values());
            blocks.push((row, column, block));
        }
    }
    blocks
}

/// The blocks on and below the diagonal.
pub(crate) fn lower_blocks<'a>(matrix: ViewMut<'a>, probes: &[Probe]) -> Vec<(usize, usize, ViewMut<'a>)> {
    split(matrix, probes, probes).into_iter().filter(|(row, column, _)| row >= column).collect()
}
