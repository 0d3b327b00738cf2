//! The sensors' noise: the one place that knows its form.

use altomo_geometry::Probe;
use altomo_numerics::dense::{self, add_scaled, dot};
use altomo_numerics::{Random, ViewMut};
use rayon::prelude::*;

use crate::probes::{parts, ranges, remove_blind_modes};

/// The covariance `N` of some probes' noise, and the whitening `W = Q N^(-1/2)`, where `Q` removes
/// the blind modes from whitened values.
///
/// Measurements go through `W`, and weights on measurements come back through `Wᵀ`. The two are equal
/// only while each sensor has one noise level, so callers must say which they mean.
#[derive(Clone, Copy, Debug)]
pub struct Noise<'a> {
    probes: &'a [Probe],
    /// Absent if all are one.
    levels: Option<&'a [f64]>,
}

impl<'a> Noise<'a> {
    /// Independent noise, with one standard deviation for each probe.
    pub fn new(probes: &'a [Probe], levels: &'a [f64]) -> Self {
        assert_eq!(probes.len(), levels.len(), "each probe has a noise level");
        Self { probes, levels: Some(levels) }
    }

    /// Noise of unit variance, whose whitening only removes the blind modes.
    pub fn unit(probes: &'a [Probe]) -> Self {
        Self { probes, levels: None }
    }

    /// The probes whose noise this is.
    pub fn probes(&self) -> &'a [Probe] {
        self.probes
    }

    /// The standard deviation of a probe's values, for forms that take it to be the same across the pupil.
    pub fn level(&self, probe: usize) -> f64 {
        self.levels.map_or(1.0, |levels| levels[probe])
    }

    /// Replaces a frame by `W` times it.
    pub fn whiten(&self, frame: &mut [f64]) {
        parts(self.probes, frame).enumerate().for_each(|(probe, values)| self.whiten_part(probe, values));
    }

    /// Replaces a frame by `Wᵀ` times it.
    pub fn whiten_adjoint(&self, frame: &mut [f64]) {
        self.project(frame);
        parts(self.probes, frame).enumerate().for_each(|(probe, values)| self.divide(probe, values));
    }

    /// [`whiten`](Self::whiten) on every column.
    pub fn whiten_columns(&self, frames: ViewMut) {
        dense::columns_mut(frames).into_par_iter().for_each(|frame| self.whiten(frame));
    }

    /// [`whiten_adjoint`](Self::whiten_adjoint) on every column.
    pub fn whiten_columns_adjoint(&self, frames: ViewMut) {
        dense::columns_mut(frames).into_par_iter().for_each(|frame| self.whiten_adjoint(frame));
    }

    /// Replaces a whitened frame by `Q` times it.
    pub(crate) fn project(&self, frame: &mut [f64]) {
        remove_blind_modes(self.probes, frame);
    }

    /// Adds a draw of the noise to a frame.
    pub(crate) fn add_draw(&self, frame: &mut [f64], random: &mut Random) {
        for (probe, values) in parts(self.probes, frame).enumerate() {
            values.iter_mut().for_each(|value| *value += self.level(probe) * random.normal());
        }
    }

    /// `qᵀ N q`: the variance of the noise, summed with these weights.
    pub(crate) fn variance_of(&self, weights: &[f64]) -> f64 {
        let own = ranges(self.probes).into_iter().map(|range| &weights[range]);
        own.enumerate().map(|(probe, own)| self.level(probe).powi(2) * dot(own, own)).sum()
    }

    /// Adds `N` to a matrix that is in the `units` of another noise. The blind modes get their
    /// share too, which keeps the sum invertible.
    pub(crate) fn add_covariance(&self, mut matrix: ViewMut, units: Noise) {
        for (probe, range) in ranges(self.probes).into_iter().enumerate() {
            let variance = (self.level(probe) / units.level(probe)).powi(2);
            range.for_each(|value| matrix[(value, value)] += variance);
        }
    }

    fn divide(&self, probe: usize, values: &mut [f64]) {
        if let Some(factor) = self.levels.map(|levels| levels[probe].recip()) {
            values.iter_mut().for_each(|value| *value *= factor);
        }
    }

    fn whiten_part(&self, probe: usize, values: &mut [f64]) {
        self.divide(probe, values);
        self.probes[probe].sensor.remove_blind_modes(values);
    }
}

/// Replaces the covariance `B` of one probe with another by `W₁ B W₂ᵀ`.
pub(crate) fn whiten_both_sides(block: ViewMut, [(left, row), (right, column)]: [(Noise, usize); 2]) {
    let modes = right.probes[column].sensor.blind_basis();
    let mut components = vec![vec![0.0; block.nrows()]; modes.len()];
    let mut columns = dense::columns_mut(block);
    for (index, values) in columns.iter_mut().enumerate() {
        left.whiten_part(row, values);
        right.divide(column, values);
        components.iter_mut().zip(modes).for_each(|(sum, mode)| add_scaled(sum, mode[index], values));
    }
    for (index, values) in columns.iter_mut().enumerate() {
        components.iter().zip(modes).for_each(|(sum, mode)| add_scaled(values, -mode[index], sum));
    }
}
