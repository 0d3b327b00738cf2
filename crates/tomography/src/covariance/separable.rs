//! The covariance of two aligned sensors, as one table for each two channels.

use altomo_geometry::{Lattice, Probe, Response, Sensor, Source};
use altomo_numerics::dense;
use altomo_numerics::{View, ViewMut};
use altomo_turbulence::Layer;

use super::axis::{self, Pairing};
use super::{Covariance, Crossing, Factors};
use crate::probes::has_pitches;

/// The covariance of two probes whose grids share their axes, as a sum of products of x and y factors.
///
/// The tables are square, with x running fastest, and are listed by the first probe's channel and
/// then the second's. A table of lags has the first probe's sample less the second's, from the
/// most negative.
pub struct SeparablePair<'a> {
    sensors: [&'a Sensor; 2],
    /// What they look at, for [`factors`](Self::factors) by height.
    sources: [Source; 2],
    pairing: Pairing,
    /// For each axis, each table's two responses.
    responses: [Vec<[Response; 2]>; 2],
}

impl<'a> SeparablePair<'a> {
    /// The pair of two probes; `None` for a tip-tilt sensor, or for sensors rotated against each other or a layer grid.
    pub fn new(covariance: &Covariance, first: &'a Probe, second: &'a Probe) -> Option<Self> {
        let sources = [first.source, second.source];
        let sensors @ [first, second] = [&first.sensor, &second.sensor];
        let left = first.responses()?;
        let right = second.responses()?;
        let rotation = if covariance.grid.is_some() { 0.0 } else { first.rotation() };
        if first.rotation() != rotation || second.rotation() != rotation {
            return None;
        }
        let is_on_grid =
            |grid: Lattice| has_pitches(first, [grid.pitch; 2]) && sources[0].altitude.is_infinite();
        let by_lag = has_pitches(first, second.pitches())
            && sources[0].altitude == sources[1].altitude
            && covariance.grid.is_none_or(is_on_grid);
        let along =
            |axis: usize| left.iter().flat_map(|a| right.iter().map(move |b| [a[axis], b[axis]])).collect();
        let pairing = Pairing { samples: sensors.map(|sensor| sensor.mask().across()), by_lag };
        Some(Self { sensors, sources, pairing, responses: [along(0), along(1)] })
    }

    /// Whether the tables are covariance maps, with one entry for each separation.
    pub(super) fn is_stationary(&self) -> bool {
        self.pairing.by_lag
    }

    /// Entries along one side of a table.
    pub(crate) fn side(&self) -> usize {
        self.pairing.len()
    }

    /// Values in the tables and in one layer's factors.
    pub(super) fn values(&self, covariance: &Covariance) -> f64 {
        let side = self.side() as f64;
        self.responses[0].len() as f64 * side * (side + 2.0 * covariance.gaussians.len() as f64)
    }

    /// Tables of zeros.
    pub(crate) fn empty_tables(&self) -> Vec<Vec<f64>> {
        vec![vec![0.0; self.side() * self.side()]; self.responses[0].len()]
    }

    /// The factors of a layer at this height that holds all the turbulence.
    pub(crate) fn factors(&self, covariance: &Covariance, height: f64) -> Factors {
        let ages = self.sensors.map(Sensor::age);
        let crossings = covariance.crossings(self.sources, ages, Layer { height, fraction: 1.0 });
        let parts = crossings.into_iter().map(|crossing| self.factors_over(covariance, crossing));
        parts.reduce(Factors::joined).unwrap_or_default()
    }

    /// The factors of one crossing. For covariance maps its two footprints must be of one scale.
    pub fn factors_over(&self, covariance: &Covariance, crossing: Crossing) -> Factors {
        let Crossing { footprints, fraction, blur } = crossing;
        assert!(
            !self.is_stationary() || footprints[0].scale == footprints[1].scale,
            "a covariance map needs one scale"
        );
        let [first, second] = [0, 1].map(|side| self.sensors[side].rulers(footprints[side]));
        let terms = &covariance.blurred(blur);
        let [along_x, along_y] = [0, 1].map(|axis| {
            let rulers = [first[axis], second[axis]];
            let responses = &self.responses[axis];
            match covariance.grid {
                Some(grid) => {
                    axis::on_grid(self.pairing, rulers, responses, terms, [grid.origin[axis], grid.pitch])
                }
                None => axis::continuous(self.pairing, rulers, responses, terms),
            }
        });
        let [left, right] = self.sensors.map(Sensor::gains);
        let channels = self.sensors[1].channels();
        let scale_and_prune = |(table, (mut x, mut y)): (usize, (Vec<f64>, Vec<f64>))| {
            let gain = fraction * left[table / channels] * right[table % channels];
            let is_zero = |column: &[f64]| column.iter().all(|&value| value == 0.0);
            let pairs = x.chunks(self.side()).zip(y.chunks(self.side()));
            // Terms get narrower, so once one misses every pair, the rest do too.
            let kept = pairs.rev().skip_while(|(x, y)| is_zero(x) || is_zero(y)).count() * self.side();
            x.truncate(kept);
            y.truncate(kept);
            for (column, term) in x.chunks_mut(self.side()).zip(terms) {
                column.iter_mut().for_each(|value| *value *= gain * term.variance);
            }
            [x, y]
        };
        Factors::new(self.side(), along_x.into_iter().zip(along_y).enumerate().map(scale_and_prune))
    }

    /// Adds `weight` times a layer's tables to `tables`.
    pub fn add(&self, tables: &mut [Vec<f64>], weight: f64, factors: &Factors) {
        factors.add_to(tables, weight);
    }

    /// Calls `visit(table, entry, row, column, length)` for runs that are unbroken in table and matrix.
    #[inline]
    fn for_each_run(&self, mut visit: impl FnMut(usize, usize, usize, usize, usize)) {
        let [first, second] = self.sensors;
        let side = self.side();
        let columns = (0..second.channels())
            .flat_map(|channel| second.mask().cells().iter().map(move |cell| (channel, cell)));
        for (column, (second_channel, &[x, y])) in columns.enumerate() {
            let offset = self.pairing.offset(x) + side * self.pairing.offset(y);
            let mut row = 0;
            for table in (0..first.channels()).map(|channel| channel * second.channels() + second_channel) {
                for ([u, v], indices) in first.mask().runs() {
                    visit(table, offset + u + side * v, row, column, indices.len());
                    row += indices.len();
                }
            }
        }
    }

    /// Overwrites a block of a covariance matrix with its entries in `tables`.
    pub(crate) fn gather(&self, out: ViewMut, tables: &[Vec<f64>]) {
        let mut columns = dense::columns_mut(out);
        self.for_each_run(|table, entry, row, column, length| {
            columns[column][row..row + length].copy_from_slice(&tables[table][entry..entry + length]);
        });
    }

    /// The adjoint of [`gather`](Self::gather): sums a block onto tables.
    pub(crate) fn scatter(&self, block: View) -> Vec<Vec<f64>> {
        let mut tables = self.empty_tables();
        self.for_each_run(|table, entry, row, column, length| {
            let run = &dense::column(block, column)[row..];
            dense::add_scaled(&mut tables[table][entry..entry + length], 1.0, run);
        });
        tables
    }
}
