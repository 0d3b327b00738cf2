//! A long-exposure image, and the figures that it is judged by.
//!
//! The figures come from the transfer function, so they owe nothing to the pixels.

use std::f64::consts::{PI, TAU};

use altomo_numerics::{ComplexLanes, Fft2, LANES, Lanes, Matrix};

/// The image of a point.
#[derive(Clone, Debug)]
pub struct Image {
    /// At x frequencies by y frequencies, one cycle in the field apart, with zero in the middle.
    transfer: Matrix,
    /// Its sum, were there no error.
    perfect: f64,
    pixel: f64,
    across: usize,
}

impl Image {
    pub(crate) fn new(transfer: Matrix, perfect: f64, pixel: f64, across: usize) -> Self {
        Self { transfer, perfect, pixel, across }
    }

    /// Its peak over that with no error.
    pub fn strehl(&self) -> f64 {
        self.transfer.sum() / self.perfect
    }

    /// Its full width at half the peak, in radians: the geometric mean along the axes and the diagonals.
    pub fn width(&self) -> f64 {
        let widths = [[1, 0], [0, 1], [1, 1], [1, -1]].map(|direction| self.width_along(direction));
        widths.iter().product::<f64>().powf(0.25)
    }

    /// The share of its light in a square of this `side`, in radians.
    pub fn ensquared(&self, side: f64) -> f64 {
        let share = (side / self.field()).min(1.0);
        let middle = self.transfer.nrows() / 2;
        let weight = |index: usize| match PI * index.abs_diff(middle) as f64 {
            0.0 => share,
            angle => (angle * share).sin() / angle,
        };
        let weights: Vec<f64> = (0..self.transfer.nrows()).map(weight).collect();
        let line = |(y, weight): (usize, &f64)| {
            weight * altomo_numerics::dense::dot(self.transfer.col_as_slice(y), &weights)
        };
        weights.iter().enumerate().map(line).sum::<f64>().clamp(0.0, 1.0)
    }

    /// Each pixel's share of the light, row by row. Light from beyond the field is folded back into it.
    pub fn pixels(&self) -> Vec<f64> {
        let plan = Fft2::new([self.across; 2]);
        let layout = plan.frequencies();
        let middle = self.transfer.nrows() / 2;
        let value = |line: usize, place: usize| {
            let y = (place + middle) % self.across;
            // Alternate signs move the star to the middle.
            let sign = if (line + place).is_multiple_of(2) { 1.0 } else { -1.0 };
            if line <= middle && y <= 2 * middle { sign * self.transfer[(middle + line, y)] } else { 0.0 }
        };
        let chunk = |chunk: usize| {
            let first = chunk % layout.chunks_per_line() * LANES;
            ComplexLanes::real(Lanes::from_fn(|lane| value(chunk / layout.chunks_per_line(), first + lane)))
        };
        let mut pixels = vec![0.0; layout.pixels()];
        plan.inverse(&mut pixels, self.across, &Vec::from_iter((0..layout.chunks()).map(chunk)), 1);
        // Interpolation can leave the darkest pixels just below zero.
        let flux: f64 = pixels.iter().map(|value| value.max(0.0)).sum();
        pixels.into_iter().map(|value| value.max(0.0) / flux).collect()
    }

    fn field(&self) -> f64 {
        self.pixel * self.across as f64
    }

    /// A cut through an image is the transform of its transfer function's projection.
    fn width_along(&self, [a, b]: [isize; 2]) -> f64 {
        let middle = (self.transfer.nrows() / 2) as isize;
        let mut projection = vec![0.0; 2 * middle as usize + 1];
        for (y, line) in (-middle..).zip(self.transfer.col_iter()) {
            (-middle..)
                .zip(line.iter())
                .for_each(|(x, value)| projection[(a * x + b * y).unsigned_abs()] += value);
        }
        let half = projection.iter().sum::<f64>() / 2.0;
        let is_bright = |pixels: f64| {
            let wave = |(cycles, value): (usize, &f64)| {
                value * (TAU * cycles as f64 * pixels / self.across as f64).cos()
            };
            projection.iter().enumerate().map(wave).sum::<f64>() > half
        };
        let edge = self.across as f64 / 2.0;
        let mut outer = 0.25;
        while outer < edge && is_bright(outer) {
            outer *= 1.2;
        }
        let [inner, _] = (0..30).fold([0.0, outer.min(edge)], |[inner, outer]: [f64; 2], _| {
            let between = inner.midpoint(outer);
            if is_bright(between) { [between, outer] } else { [inner, between] }
        });
        2.0 * inner * (a as f64).hypot(b as f64) * self.pixel
    }
}
