//! A long-exposure PSF, with its Strehl ratio, FWHM and ensquared energy.
//!
//! The figures come from the transfer function, so they owe nothing to the pixels. Samples of that function
//! one cycle in the field apart would fold the far halo back into the field. That halo comes from the
//! function's cusp at zero, which is therefore cut out and sampled more finely.

use std::f64::consts::{PI, TAU};

use altomo_numerics::dense::{self, dot};
use altomo_numerics::{ComplexLanes, Fft2, LANES, Lanes, Matrix};

/// The factor by which the cusp is sampled more finely than the rest.
pub(crate) const FINER: usize = 8;
/// The cusp is cut out within about so many coarse steps of zero, and is nothing beyond twice as many.
const CUSP_STEPS: f64 = 6.0;
pub(crate) const CUSP_SAMPLES: usize = 2 * CUSP_STEPS as usize * FINER;

/// A transfer function at x frequencies by y frequencies, with zero in the middle, in two parts.
#[derive(Clone, Debug)]
pub(crate) struct Transfer([Part; 2]);

#[derive(Clone, Debug)]
struct Part {
    values: Matrix,
    /// Samples to a cycle in the field.
    finer: f64,
}

impl Transfer {
    /// Joins the samples that are one cycle in the field apart with the [`FINER`] ones around zero.
    pub fn new(coarse: Matrix, fine: Matrix) -> Self {
        let part = |mut values: Matrix, finer: f64| {
            let middle = values.nrows() / 2;
            let near = middle.saturating_sub((2.5 * CUSP_STEPS * finer) as usize);
            for y in near..values.nrows() - near {
                for x in near..values.nrows() - near {
                    let steps = (x.abs_diff(middle) as f64).hypot(y.abs_diff(middle) as f64) / finer;
                    let cusp = (-(steps / CUSP_STEPS).powi(4)).exp();
                    values[(x, y)] *= if finer > 1.0 { cusp } else { 1.0 - cusp };
                }
            }
            Part { values, finer }
        };
        Self([part(coarse, 1.0), part(fine, FINER as f64)])
    }

    /// The transfer function's integral, which is the image's peak.
    pub fn sum(&self) -> f64 {
        self.0.iter().map(|part| part.values.sum() / part.finer.powi(2)).sum()
    }
}

/// A long-exposure point-spread function (PSF).
#[derive(Clone, Debug)]
pub struct Image {
    transfer: Transfer,
    /// The diffraction-limited peak.
    perfect: f64,
    pixel: f64,
    across: usize,
}

impl Image {
    pub(crate) fn new(transfer: Transfer, perfect: f64, pixel: f64, across: usize) -> Self {
        Self { transfer, perfect, pixel, across }
    }

    /// The Strehl ratio: the peak over the diffraction-limited peak.
    pub fn strehl(&self) -> f64 {
        self.transfer.sum() / self.perfect
    }

    /// The FWHM, in radians: the geometric mean of the widths along the axes and the diagonals.
    pub fn fwhm(&self) -> f64 {
        let widths = [[1, 0], [0, 1], [1, 1], [1, -1]].map(|direction| self.width_along(direction));
        widths.iter().product::<f64>().powf(0.25)
    }

    /// The side of the field, in radians.
    pub fn field(&self) -> f64 {
        self.pixel * self.across as f64
    }

    /// The ensquared energy: the share of the light in a square of this `side`, in radians.
    pub fn ensquared(&self, side: f64) -> f64 {
        let of_part = |Part { values, finer }: &Part| {
            let share = (side / (finer * self.field())).min(1.0);
            let weight = |index: usize| match PI * index.abs_diff(values.nrows() / 2) as f64 {
                0.0 => share,
                angle => (angle * share).sin() / angle,
            };
            let weights: Vec<f64> = (0..values.nrows()).map(weight).collect();
            (0..values.ncols()).map(|y| weights[y] * dot(values.col_as_slice(y), &weights)).sum::<f64>()
        };
        self.transfer.0.iter().map(of_part).sum::<f64>().clamp(0.0, 1.0)
    }

    /// Each pixel's share of the light, row by row. What falls beyond the field is spread evenly, so that they sum to one.
    pub fn pixels(&self) -> Vec<f64> {
        let [Part { values: coarse, .. }, Part { values: fine, finer }] = &self.transfer.0;
        let plan = Fft2::new([self.across; 2]);
        let layout = plan.frequencies();
        let middle = coarse.nrows() / 2;
        let value = |line: usize, position: usize| {
            let y = (position + middle) % self.across;
            // Alternate signs move the star to the middle.
            let sign = if (line + position).is_multiple_of(2) { 1.0 } else { -1.0 };
            let is_sampled = line <= middle && y <= 2 * middle;
            if is_sampled { sign * coarse[(middle + line, y)] / layout.pixels() as f64 } else { 0.0 }
        };
        let chunk = |chunk: usize| {
            let first = chunk % layout.chunks_per_line() * LANES;
            ComplexLanes::real(Lanes::from_fn(|lane| value(chunk / layout.chunks_per_line(), first + lane)))
        };
        let mut pixels = vec![0.0; layout.pixels()];
        plan.inverse(&mut pixels, self.across, &Vec::from_iter((0..layout.chunks()).map(chunk)), 1);
        let period = finer * self.across as f64;
        for (phase, sign) in [(0.0, 1.0), (PI / 2.0, -1.0)] {
            let waves = Matrix::from_fn(self.across, fine.nrows(), |pixel, sample| {
                let cycles =
                    (pixel as f64 - (self.across / 2) as f64) * (sample as f64 - (fine.nrows() / 2) as f64);
                (TAU * cycles / period - phase).cos() / period
            });
            let half = dense::product(waves.as_ref(), fine.as_ref());
            let image = dense::view_mut(&mut pixels, self.across);
            dense::add_product(image, half.as_ref(), waves.transpose(), sign);
        }
        // Interpolation can leave the darkest pixels just below zero.
        pixels.iter_mut().for_each(|value| *value = value.max(0.0));
        let flux: f64 = pixels.iter().sum();
        let beyond = (1.0 - flux).max(0.0) / pixels.len() as f64;
        pixels.into_iter().map(|value| value / flux.max(1.0) + beyond).collect()
    }

    /// A cut through an image is the transform of its transfer function's projection.
    fn width_along(&self, [a, b]: [isize; 2]) -> f64 {
        // Each term's cycles in the field, and its size.
        let mut terms: Vec<(f64, f64)> = vec![];
        for Part { values, finer } in &self.transfer.0 {
            let middle = (values.nrows() / 2) as isize;
            let mut projection = vec![0.0; 2 * middle as usize + 1];
            for (y, line) in (-middle..).zip(values.col_iter()) {
                (-middle..)
                    .zip(line.iter())
                    .for_each(|(x, value)| projection[(a * x + b * y).unsigned_abs()] += value);
            }
            let term = |(index, sum): (i32, f64)| (f64::from(index) / finer, sum / finer.powi(2));
            terms.extend((0..).zip(projection).map(term));
        }
        let light = |pixels: f64| -> f64 {
            let wave = |cycles: f64| (TAU * cycles * pixels / self.across as f64).cos();
            terms.iter().map(|&(cycles, value)| value * wave(cycles)).sum()
        };
        let half = light(0.0) / 2.0;
        let edge = self.across as f64 / 2.0;
        let mut outer = 0.25;
        while outer < edge && light(outer) > half {
            outer *= 1.2;
        }
        let [inner, _] = (0..30).fold([0.0, outer.min(edge)], |[inner, outer]: [f64; 2], _| {
            let between = inner.midpoint(outer);
            if light(between) > half { [between, outer] } else { [inner, between] }
        });
        2.0 * inner * (a as f64).hypot(b as f64) * self.pixel
    }
}
