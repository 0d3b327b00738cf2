//! Covariances as matrices, assembled from pairs of probes.

use altomo_geometry::Probe;
use altomo_numerics::{Context, Matrix, Result, ViewMut, dense};
use altomo_turbulence::Layer;
use rayon::prelude::*;

use super::noise_floor::noise_floor_variances;
use super::pair::Pair;
use super::{Covariance, CovarianceMap, Crossing, SeparablePair};
use crate::noise::whiten_both_sides;
use crate::probes::count;
use crate::{Noise, System, busy_threads};

impl Covariance {
    /// The covariance of the values of `rows` with those of `columns`.
    pub fn between(
        &self,
        rows: &[Probe],
        columns: &[Probe],
        layers: &[Layer],
        context: Context,
    ) -> Result<Matrix> {
        let mut matrix = self.zeros(rows, columns, context)?;
        let blocks = split(matrix.as_mut(), rows, columns);
        self.fill_blocks(blocks, [rows, columns].map(Noise::unit), layers, &[], context)?;
        Ok(matrix)
    }

    /// `W C Wᵀ`: the covariance of some probes' values, whitened for their noise.
    pub fn whitened(&self, noise: Noise, layers: &[Layer], context: Context) -> Result<Matrix> {
        let mut matrix = self.zeros(noise.probes(), noise.probes(), context)?;
        self.fill_whitened(matrix.as_mut(), noise, layers, &[], context)?;
        dense::mirror_lower(&mut matrix);
        Ok(matrix)
    }

    /// `C_yy + N` under a system's own atmosphere and noise, in the `units` of that noise or another.
    ///
    /// Rotated sensors get at least the noise that outweighs the error of their covariance.
    pub fn of_measurements(&self, system: &System, units: Noise, context: Context) -> Result<Matrix> {
        let mut matrix = self.zeros(units.probes(), units.probes(), context)?;
        let floors = noise_floor_variances(system, 1.0);
        self.fill_whitened(matrix.as_mut(), units, &system.occupied_layers(), &floors, context)?;
        dense::mirror_lower(&mut matrix);
        system.noise_operator().add_covariance(matrix.as_mut(), units);
        Ok(matrix)
    }

    /// Overwrites the lower triangle of `out` with `W C Wᵀ`. Any `variances`, one a probe, add to the diagonal of `C`.
    pub fn fill_whitened(
        &self,
        out: ViewMut,
        noise: Noise,
        layers: &[Layer],
        variances: &[f64],
        context: Context,
    ) -> Result<()> {
        self.fill_blocks(lower_blocks(out, noise.probes()), [noise; 2], layers, variances, context)
    }

    fn fill_blocks(
        &self,
        blocks: Vec<(usize, usize, ViewMut)>,
        [left, right]: [Noise; 2],
        layers: &[Layer],
        variances: &[f64],
        context: Context,
    ) -> Result<()> {
        blocks.into_par_iter().with_max_len(1).try_for_each(|(row, column, mut out)| {
            let pair = Pair::new(self, &left.probes()[row], &right.probes()[column]);
            pair.fill(out.as_mut(), layers, context)?;
            if let Some(variance) = variances.get(row).filter(|_| row == column) {
                (0..out.nrows()).for_each(|value| out[(value, value)] += variance);
            }
            whiten_both_sides(out, [(left, row), (right, column)]);
            Ok(())
        })
    }

    /// A matrix between these probes, if there is room to fill it too.
    fn zeros(&self, rows: &[Probe], columns: &[Probe], context: Context) -> Result<Matrix> {
        let [height, width] = [count(rows), count(columns)];
        context.reserve(
            &format!("the covariance of {height} values with {width}"),
            height as f64 * width as f64 + self.values_to_fill(rows, columns),
        )?;
        context.poll()?;
        Ok(Matrix::zeros(height, width))
    }

    pub(super) fn pairs<'a>(
        &'a self,
        rows: &'a [Probe],
        columns: &'a [Probe],
    ) -> impl Iterator<Item = Pair<'a>> {
        rows.iter().flat_map(move |row| columns.iter().map(move |column| Pair::new(self, row, column)))
    }

    /// The memory, in `f64` values, that filling a matrix between these probes takes beside the matrix.
    pub(crate) fn values_to_fill(&self, rows: &[Probe], columns: &[Probe]) -> f64 {
        let tables = self.pairs(rows, columns).filter(Pair::has_tables).map(|pair| pair.values());
        busy_threads().min((rows.len() * columns.len()) as f64) * tables.fold(0.0, f64::max)
    }

    /// The mean variance of the uncorrected wavefront at a science probe's points, in m², without its blind modes.
    ///
    /// The probe must measure the wavefront at points, and the layers must be continuous.
    pub fn mean_variance(&self, probe: &Probe) -> f64 {
        let pair = SeparablePair::new(self, probe, probe);
        let pair = pair.filter(|pair| pair.is_stationary() && probe.sensor.channels() == 1);
        let pair = pair.expect("science points on continuous layers have one covariance map");
        let ground = Crossing::of([probe.source; 2], Layer { height: 0.0, fraction: 1.0 });
        let ground = ground.expect("a source is above the ground");
        let mut tables = pair.empty_tables();
        pair.add(&mut tables, 1.0, &pair.factors_over(self, ground));
        CovarianceMap::new(&probe.sensor, tables.swap_remove(0)).mean_variance()
    }
}

/// A matrix cut into one block for each two probes.
fn split<'a>(mut matrix: ViewMut<'a>, rows: &[Probe], columns: &[Probe]) -> Vec<(usize, usize, ViewMut<'a>)> {
    let mut blocks = vec![];
    for (column, probe) in columns.iter().enumerate() {
        let strip;
        (strip, matrix) = matrix.split_at_col_mut(probe.sensor.values());
        let own = dense::row_blocks_mut(strip, rows.iter().map(|probe| probe.sensor.values()));
        blocks.extend(own.into_iter().enumerate().map(|(row, block)| (row, column, block)));
    }
    blocks
}

/// The blocks on and below the diagonal.
pub(crate) fn lower_blocks<'a>(matrix: ViewMut<'a>, probes: &[Probe]) -> Vec<(usize, usize, ViewMut<'a>)> {
    split(matrix, probes, probes).into_iter().filter(|(row, column, _)| row >= column).collect()
}
