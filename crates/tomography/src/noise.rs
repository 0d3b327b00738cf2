//! Measurement noise and whitening.

use altomo_geometry::{Probe, UnevenNoise, remove_components};
use altomo_numerics::dense::{self, add_scaled, dot};
use altomo_numerics::{Random, ViewMut};
use rayon::prelude::*;

use crate::probes::{parts, ranges};

/// The covariance `N` of some probes' noise, and the whitening `W = Q N^(-1/2)`, where `Q` removes
/// the blind modes from whitened values.
///
/// Measurements go through `W`, and weights on measurements come back through `Wᵀ`. The two are equal
/// only where a sensor's noise is even, so callers must say which they mean.
#[derive(Clone, Copy, Debug)]
pub struct Noise<'a> {
    probes: &'a [Probe],
    /// Each probe's standard deviation; `None` if all are one.
    levels: Option<&'a [f64]>,
    /// Whether the variation over each sensor's subapertures (its noise shape) is ignored.
    is_even: bool,
}

impl<'a> Noise<'a> {
    /// Noise with one standard deviation for each probe, times any noise shape that its sensor has.
    pub fn new(probes: &'a [Probe], levels: &'a [f64]) -> Self {
        assert_eq!(probes.len(), levels.len(), "each probe has a noise level");
        Self { probes, levels: Some(levels), is_even: false }
    }

    /// Noise of unit variance, whose whitening only removes the blind modes.
    pub(crate) fn unit(probes: &'a [Probe]) -> Self {
        Self { probes, levels: None, is_even: true }
    }

    /// This noise without the sensors' noise shapes. Whitening then keeps a covariance stationary over the pupil.
    pub fn even(self) -> Self {
        Self { is_even: true, ..self }
    }

    /// The probes whose noise this is.
    pub(crate) fn probes(&self) -> &'a [Probe] {
        self.probes
    }

    fn stated(&self, probe: usize) -> f64 {
        self.levels.map_or(1.0, |levels| levels[probe])
    }

    fn shape(&self, probe: usize) -> Option<&'a UnevenNoise> {
        self.probes[probe].sensor.uneven_noise().filter(|_| !self.is_even)
    }

    /// The typical standard deviation of a probe's values, for forms that take it to be the same across the pupil.
    pub fn level(&self, probe: usize) -> f64 {
        self.stated(probe) * self.shape(probe).map_or(1.0, UnevenNoise::typical)
    }

    /// Replaces a frame by `W` times it.
    pub fn whiten(&self, frame: &mut [f64]) {
        parts(self.probes, frame).enumerate().for_each(|(probe, values)| self.whiten_part(probe, values));
    }

    /// Replaces a frame by `Wᵀ` times it.
    pub(crate) fn whiten_adjoint(&self, frame: &mut [f64]) {
        self.project(frame);
        parts(self.probes, frame).enumerate().for_each(|(probe, values)| self.divide(probe, values));
    }

    /// [`whiten`](Self::whiten) on every column.
    pub(crate) fn whiten_columns(&self, frames: ViewMut) {
        dense::columns_mut(frames).into_par_iter().for_each(|frame| self.whiten(frame));
    }

    /// [`whiten_adjoint`](Self::whiten_adjoint) on every column.
    pub(crate) fn whiten_columns_adjoint(&self, frames: ViewMut) {
        dense::columns_mut(frames).into_par_iter().for_each(|frame| self.whiten_adjoint(frame));
    }

    /// An orthonormal basis of a probe's whitened blind modes.
    pub fn blind_basis(&self, probe: usize) -> &'a [Vec<f64>] {
        self.shape(probe).map_or(self.probes[probe].sensor.blind_basis(), UnevenNoise::blind_basis)
    }

    /// Replaces a whitened frame by `Q` times it.
    pub(crate) fn project(&self, frame: &mut [f64]) {
        for (probe, values) in parts(self.probes, frame).enumerate() {
            remove_components(values, self.blind_basis(probe));
        }
    }

    /// Multiplies each value by its own noise over its sensor's [typical](Self::level) noise.
    pub(crate) fn colour_shapes(&self, frame: &mut [f64]) {
        self.for_shapes(frame, UnevenNoise::colour, -1);
    }

    /// The inverse of [`colour_shapes`](Self::colour_shapes).
    pub(crate) fn whiten_shapes(&self, frame: &mut [f64]) {
        self.for_shapes(frame, UnevenNoise::whiten, 1);
    }

    fn for_shapes(&self, frame: &mut [f64], change: fn(&UnevenNoise, &mut [f64]), power: i32) {
        for (probe, values) in parts(self.probes, frame).enumerate() {
            let Some(shape) = self.shape(probe) else { continue };
            change(shape, values);
            let factor = shape.typical().powi(power);
            values.iter_mut().for_each(|value| *value *= factor);
        }
    }

    /// Replaces a frame by `N^(1/2)` times it. That undoes [`whiten_adjoint`](Self::whiten_adjoint).
    fn colour(&self, weights: &mut [f64]) {
        for (probe, values) in parts(self.probes, weights).enumerate() {
            self.shape(probe).inspect(|shape| shape.colour(values));
            values.iter_mut().for_each(|value| *value *= self.stated(probe));
        }
    }

    /// [`colour`](Self::colour) on every column.
    pub(crate) fn colour_columns(&self, frames: ViewMut) {
        dense::columns_mut(frames).into_iter().for_each(|frame| self.colour(frame));
    }

    /// Adds a draw of the noise to a frame.
    pub(crate) fn add_draw(&self, frame: &mut [f64], random: &mut Random) {
        let mut draw: Vec<f64> = frame.iter().map(|_| random.normal()).collect();
        self.colour(&mut draw);
        add_scaled(frame, 1.0, &draw);
    }

    /// `qᵀ N q`: the variance of the noise, summed with these weights.
    pub(crate) fn variance_of(&self, weights: &[f64]) -> f64 {
        let mut coloured = weights.to_vec();
        self.colour(&mut coloured);
        dot(&coloured, &coloured)
    }

    /// Adds `N` to a matrix that is in the `units` of another noise, which has the same shapes or none.
    /// The blind modes get their share too, which keeps the sum invertible.
    pub(crate) fn add_covariance(&self, mut matrix: ViewMut, units: Noise) {
        for (probe, range) in ranges(self.probes).into_iter().enumerate() {
            let variance = (self.stated(probe) / units.stated(probe)).powi(2);
            let Some(shape) = self.shape(probe).filter(|_| units.shape(probe).is_none()) else {
                range.for_each(|value| matrix[(value, value)] += variance);
                continue;
            };
            let cells = shape.covariances().len();
            for (position, value) in range.clone().enumerate() {
                let block = shape.covariances()[position % cells];
                for (channel, other) in (range.start + position % cells..range.end).step_by(cells).enumerate()
                {
                    matrix[(value, other)] += variance * block[position / cells + channel];
                }
            }
        }
    }

    fn divide(&self, probe: usize, values: &mut [f64]) {
        self.shape(probe).inspect(|shape| shape.whiten(values));
        if let Some(factor) = self.levels.map(|levels| levels[probe].recip()) {
            values.iter_mut().for_each(|value| *value *= factor);
        }
    }

    fn whiten_part(&self, probe: usize, values: &mut [f64]) {
        self.divide(probe, values);
        remove_components(values, self.blind_basis(probe));
    }
}

/// Replaces the covariance `B` of one probe with another by `W₁ B W₂ᵀ`.
pub(crate) fn whiten_both_sides(block: ViewMut, [(left, row), (right, column)]: [(Noise, usize); 2]) {
    let modes = right.blind_basis(column);
    let mut components = vec![vec![0.0; block.nrows()]; modes.len()];
    let mut columns = dense::columns_mut(block);
    right.shape(column).inspect(|shape| mix_columns(&mut columns, shape.inverse_roots()));
    for (index, values) in columns.iter_mut().enumerate() {
        left.whiten_part(row, values);
        right.even().divide(column, values);
        components.iter_mut().zip(modes).for_each(|(sum, mode)| add_scaled(sum, mode[index], values));
    }
    for (index, values) in columns.iter_mut().enumerate() {
        components.iter().zip(modes).for_each(|(sum, mode)| add_scaled(values, -mode[index], sum));
    }
}

/// Multiplies the columns of each sample by its symmetric block.
fn mix_columns(columns: &mut [&mut [f64]], blocks: &[[f64; 3]]) {
    let (first, second) = columns.split_at_mut(blocks.len());
    for (cell, (xs, [xx, xy, yy])) in first.iter_mut().zip(blocks).enumerate() {
        match second.get_mut(cell) {
            Some(ys) => xs
                .iter_mut()
                .zip(ys.iter_mut())
                .for_each(|(x, y)| [*x, *y] = [xx * *x + xy * *y, xy * *x + yy * *y]),
            None => xs.iter_mut().for_each(|x| *x *= xx),
        }
    }
}
