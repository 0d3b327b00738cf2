//! Inner products of a matrix with a layer's covariance, which is never stored.

use altomo_geometry::Probe;
use altomo_numerics::{Context, Result, View};
use rayon::prelude::*;

use super::Covariance;
use super::pair::{Pair, WeightedPair};
use crate::probes::count;
use crate::{busy_threads, ranges};

impl Covariance {
    /// The memory, in `f64` values, that the [`traces`](Self::traces) between these probes take beside their weights.
    pub(crate) fn values_of_traces(&self, rows: &[Probe], columns: &[Probe]) -> f64 {
        let (kept, passing): (Vec<_>, Vec<_>) = self.pairs(rows, columns).partition(Pair::has_tables);
        kept.iter().map(Pair::values).sum::<f64>()
            + busy_threads() * passing.iter().map(Pair::values).fold(0.0, f64::max)
    }

    /// `Σ weights ∘ covariance` with all the turbulence at each height in turn. `weights` must hold no blind mode.
    pub fn traces(
        &self,
        rows: &[Probe],
        columns: &[Probe],
        weights: View,
        heights: &[f64],
        context: Context,
    ) -> Result<Vec<f64>> {
        let pairs = (0..rows.len()).flat_map(|row| (0..columns.len()).map(move |column| (row, column, 1.0)));
        self.summed_traces(pairs.collect(), [rows, columns], weights, heights, context)
    }

    /// [`traces`](Self::traces) for symmetric `weights`, at half the cost.
    pub fn symmetric_traces(
        &self,
        probes: &[Probe],
        weights: View,
        heights: &[f64],
        context: Context,
    ) -> Result<Vec<f64>> {
        let pairs = altomo_numerics::hermitian::positions(probes.len());
        let counted = pairs.map(|(row, column)| (row, column, if row == column { 1.0 } else { 2.0 }));
        self.summed_traces(counted.collect(), [probes; 2], weights, heights, context)
    }

    /// At each height, the sum over `(row, column, factor)` of `factor` times the trace between those two probes.
    fn summed_traces(
        &self,
        pairs: Vec<(usize, usize, f64)>,
        [rows, columns]: [&[Probe]; 2],
        weights: View,
        heights: &[f64],
        context: Context,
    ) -> Result<Vec<f64>> {
        assert_eq!(weights.shape(), (count(rows), count(columns)));
        let row_ranges = ranges(rows);
        let column_ranges = ranges(columns);
        let prepare = |(row, column, factor): (usize, usize, f64)| {
            let own = weights.get(row_ranges[row].clone(), column_ranges[column].clone());
            (factor, Pair::new(self, &rows[row], &columns[column]).weigh(own))
        };
        let pairs: Vec<_> = pairs.into_par_iter().map(prepare).collect();
        let at = |&height: &f64| {
            let part = |(factor, pair): &(f64, WeightedPair)| Ok(factor * pair.trace(height, context)?);
            Ok(pairs.par_iter().map(part).collect::<Result<Vec<f64>>>()?.iter().sum())
        };
        heights.par_iter().map(at).collect()
    }
}
