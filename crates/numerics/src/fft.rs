//! Transforms of real, zero-padded images and series.

use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::dense::add_scaled;
use crate::{Complex, ComplexLanes, LANES, Lanes, Pool, vectorised};

/// `|FFT|²` of each run of `length` values in `series`, from frequency zero to Nyquist. It overwrites `series`.
pub fn periodograms(series: &mut [f64], length: usize) -> Vec<Vec<f64>> {
    let plan = RealFftPlanner::new().plan_fft_forward(length);
    let mut spectrum = plan.make_output_vec();
    let powers = |series: &mut [f64]| {
        plan.process(series, &mut spectrum).expect("the series has the plan's length");
        spectrum.iter().map(Complex::norm_sqr).collect()
    };
    series.chunks_exact_mut(length).map(powers).collect()
}

/// The least even length of at least `minimum` whose prime factors are 2, 3 and 5.
pub fn fast_length(minimum: usize) -> usize {
    let is_smooth = |length: usize| {
        [2, 3, 5].iter().fold(length, |mut rest, factor| {
            while rest.is_multiple_of(*factor) {
                rest /= factor;
            }
            rest
        }) == 1
    };
    (minimum.max(2)..)
        .find(|&length| length.is_multiple_of(2) && is_smooth(length))
        .expect("powers of two qualify")
}

/// The layout of a real image's half spectrum, in chunks of [`LANES`] frequencies.
///
/// There is one line for each x frequency from zero to Nyquist. A line holds every y frequency,
/// and is padded to a whole number of chunks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frequencies {
    /// The image's period in x and y, in pixels.
    pub period: [usize; 2],
}

impl Frequencies {
    /// Lines in the spectrum.
    pub fn lines(&self) -> usize {
        self.period[0] / 2 + 1
    }

    /// Chunks in a line.
    pub fn chunks_per_line(&self) -> usize {
        self.period[1].div_ceil(LANES)
    }

    /// Chunks in the spectrum.
    pub fn chunks(&self) -> usize {
        self.lines() * self.chunks_per_line()
    }

    /// Pixels in one period.
    pub fn pixels(&self) -> usize {
        self.period[0] * self.period[1]
    }

    /// The x frequency of a line, in cycles per pixel.
    pub fn along_x(&self, line: usize) -> f64 {
        line as f64 / self.period[0] as f64
    }

    /// The y frequency at an index in a line, in cycles per pixel, between −½ and ½.
    pub fn along_y(&self, index: usize) -> f64 {
        let cycles = index as f64 / self.period[1] as f64;
        cycles - (cycles - 1e-9).round()
    }

    /// How many frequencies of the full spectrum each lane stands for: 2, 1, or 0 in the padding.
    pub fn multiplicity(&self, chunk: usize) -> Lanes {
        let line = chunk / self.chunks_per_line();
        let first = chunk % self.chunks_per_line() * LANES;
        let count = if line == 0 || 2 * line == self.period[0] { 1.0 } else { 2.0 };
        Lanes::from_fn(|lane| if first + lane < self.period[1] { count } else { 0.0 })
    }
}

/// A 2-D real FFT plan for images of one period, which threads can share. Neither direction is normalised.
pub struct Fft2 {
    frequencies: Frequencies,
    row_forward: Arc<dyn RealToComplex<f64>>,
    row_inverse: Arc<dyn ComplexToReal<f64>>,
    line_forward: Arc<dyn Fft<f64>>,
    line_inverse: Arc<dyn Fft<f64>>,
    scratch: Pool<Scratch>,
}

struct Scratch {
    row: Vec<f64>,
    /// The transforms along x of every row.
    rows: Vec<Complex>,
    /// A few lines, gathered from `rows` together so that each cache line is read once.
    lines: Vec<Complex>,
    work: Vec<Complex>,
}

/// Lines transformed together.
const BATCH: usize = 4;

impl Fft2 {
    /// Plans for images that repeat after `period` pixels in x and y.
    pub fn new(period: [usize; 2]) -> Self {
        let mut real = RealFftPlanner::new();
        let mut complex = FftPlanner::new();
        Self {
            frequencies: Frequencies { period },
            row_forward: real.plan_fft_forward(period[0]),
            row_inverse: real.plan_fft_inverse(period[0]),
            line_forward: complex.plan_fft_forward(period[1]),
            line_inverse: complex.plan_fft_inverse(period[1]),
            scratch: Pool::default(),
        }
    }

    /// The layout of the spectra.
    pub fn frequencies(&self) -> Frequencies {
        self.frequencies
    }

    /// A spectrum of zeros.
    pub fn spectrum(&self) -> Vec<ComplexLanes> {
        vec![ComplexLanes::ZERO; self.frequencies.chunks()]
    }

    fn new_scratch(&self) -> Scratch {
        let [width, height] = self.frequencies.period;
        let rows = self.row_forward.get_scratch_len().max(self.row_inverse.get_scratch_len());
        let lines =
            self.line_forward.get_inplace_scratch_len().max(self.line_inverse.get_inplace_scratch_len());
        Scratch {
            row: vec![0.0; width],
            rows: vec![Complex::ZERO; self.frequencies.lines() * height],
            lines: vec![Complex::ZERO; BATCH * height],
            work: vec![Complex::ZERO; rows.max(lines)],
        }
    }

    /// Transforms an image of rows `width` long, which sits in the corner of a period of zeros.
    pub fn forward(&self, spectrum: &mut [ComplexLanes], image: &[f64], width: usize) {
        self.forward_rows(spectrum, image.len() / width, &mut |y, row| {
            row[..width].copy_from_slice(&image[y * width..][..width]);
            row[width..].fill(0.0);
        });
    }

    /// Transforms a period whose first rows `fill(y, row)` overwrites in turn. The rest are zeros.
    pub fn forward_rows(
        &self,
        spectrum: &mut [ComplexLanes],
        filled: usize,
        fill: &mut dyn FnMut(usize, &mut [f64]),
    ) {
        let count = self.frequencies.lines();
        let height = self.frequencies.period[1];
        assert!(filled <= height, "the image is taller than the period");
        let per_line = self.frequencies.chunks_per_line();
        let transform = |Scratch { row, rows, lines, work }: &mut Scratch| {
            for (y, out) in rows.chunks_exact_mut(count).take(filled).enumerate() {
                fill(y, row);
                self.row_forward.process_with_scratch(row, out, work).expect("lengths match the plan");
            }
            for (batch, chunks) in spectrum.chunks_mut(BATCH * per_line).enumerate() {
                let lines = &mut lines[..chunks.len() / per_line * height];
                for (offset, line) in lines.chunks_exact_mut(height).enumerate() {
                    let across = rows[batch * BATCH + offset..].iter().step_by(count);
                    line[..filled].iter_mut().zip(across).for_each(|(out, value)| *out = *value);
                    line[filled..].fill(Complex::ZERO);
                }
                self.line_forward.process_with_scratch(lines, work);
                lines.chunks_exact(height).zip(chunks.chunks_exact_mut(per_line)).for_each(into_lanes);
            }
        };
        self.scratch.with(|| self.new_scratch(), transform);
    }

    /// Transforms back the corner of the period that fits `image`, whose rows are `width` long.
    ///
    /// The spectrum is every `stride`th chunk of `spectra`, which may so interleave several.
    pub fn inverse(&self, image: &mut [f64], width: usize, spectra: &[ComplexLanes], stride: usize) {
        self.inverse_rows(spectra, stride, image.len() / width, &mut |y, row| {
            image[y * width..][..width].copy_from_slice(&row[..width]);
        });
    }

    /// Transforms back the first rows of the period, and hands them to `take(y, row)` in turn.
    pub fn inverse_rows(
        &self,
        spectra: &[ComplexLanes],
        stride: usize,
        wanted: usize,
        take: &mut dyn FnMut(usize, &[f64]),
    ) {
        let count = self.frequencies.lines();
        let [period, height] = self.frequencies.period;
        assert!(wanted <= height, "the image is taller than the period");
        let per_line = self.frequencies.chunks_per_line();
        let transform = |Scratch { row, rows, lines, work }: &mut Scratch| {
            for first in (0..count).step_by(BATCH) {
                let lines = &mut lines[..BATCH.min(count - first) * height];
                for (offset, line) in lines.chunks_exact_mut(height).enumerate() {
                    out_of_lanes(line, &spectra[(first + offset) * per_line * stride..], stride);
                }
                self.line_inverse.process_with_scratch(lines, work);
                for (offset, line) in lines.chunks_exact(height).enumerate() {
                    let across = rows[first + offset..].iter_mut().step_by(count);
                    across.zip(&line[..wanted]).for_each(|(out, value)| *out = *value);
                }
            }
            for (y, half) in rows.chunks_exact_mut(count).take(wanted).enumerate() {
                // These are real but for rounding, and realfft insists.
                half[0].im = 0.0;
                if period.is_multiple_of(2) {
                    half[count - 1].im = 0.0;
                }
                self.row_inverse.process_with_scratch(half, row, work).expect("lengths match the plan");
                take(y, row);
            }
        };
        self.scratch.with(|| self.new_scratch(), transform);
    }

    /// The spectrum of an image that fills the period.
    pub fn transform(&self, image: &[f64]) -> Vec<ComplexLanes> {
        let mut spectrum = self.spectrum();
        self.forward(&mut spectrum, image, self.frequencies.period[0]);
        spectrum
    }

    /// The inverse transform, over the whole period, of every `stride`th chunk of `spectra`.
    pub fn image(&self, spectra: &[ComplexLanes], stride: usize) -> Vec<f64> {
        let mut image = vec![0.0; self.frequencies.pixels()];
        self.inverse(&mut image, self.frequencies.period[0], spectra, stride);
        image
    }

    /// The transform of `scale` times a square map of lags (row by row, zero lag in the middle), folded onto the
    /// period.
    pub fn forward_lags(&self, map: &[f64], scale: f64) -> Vec<ComplexLanes> {
        let mut image = vec![0.0; self.frequencies.pixels()];
        let side = map.len().isqrt();
        let [width, height] = self.frequencies.period;
        assert!(side / 2 <= width.min(height), "a lag is longer than the period");
        for (index, row) in map.chunks(side).enumerate() {
            let line = &mut image[(index + height - side / 2) % height * width..][..width];
            let (negative, rest) = row.split_at(side / 2);
            add_scaled(&mut line[width - side / 2..], scale, negative);
            rest.chunks(width).for_each(|lags| add_scaled(&mut line[..lags.len()], scale, lags));
        }
        self.transform(&image)
    }

    /// The map of lags whose transform is every `stride`th chunk. The period must be at least `side`.
    pub fn inverse_lags(&self, spectra: &[ComplexLanes], stride: usize, side: usize) -> Vec<f64> {
        assert!(self.frequencies.period.iter().all(|&period| period >= side), "lags would wrap round");
        let image = self.image(spectra, stride);
        let scale = (image.len() as f64).recip();
        let [width, height] = self.frequencies.period;
        let wrapped = |period: usize| (period - side / 2..period).chain(0..side - side / 2);
        let mut map = Vec::with_capacity(side * side);
        wrapped(height).for_each(|y| map.extend(wrapped(width).map(|x| scale * image[y * width + x])));
        map
    }
}

fn into_lanes((line, chunks): (&[Complex], &mut [ComplexLanes])) {
    let (whole, rest) = line.as_chunks::<LANES>();
    vectorised(
        #[inline(always)]
        || {
            for (chunk, values) in chunks.iter_mut().zip(whole) {
                *chunk = ComplexLanes::from_fn(|lane| values[lane]);
            }
        },
    );
    if !rest.is_empty() {
        chunks[whole.len()] = ComplexLanes::from_fn(|lane| rest.get(lane).copied().unwrap_or_default());
    }
}

fn out_of_lanes(line: &mut [Complex], chunks: &[ComplexLanes], stride: usize) {
    let (whole, rest) = line.as_chunks_mut::<LANES>();
    for (lane, value) in rest.iter_mut().enumerate() {
        *value = chunks[whole.len() * stride].lane(lane);
    }
    vectorised(
        #[inline(always)]
        || {
            for (index, values) in whole.iter_mut().enumerate() {
                let chunk = chunks[index * stride];
                *values = std::array::from_fn(|lane| chunk.lane(lane));
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::Random;

    #[test]
    fn transforms_match_the_defining_sum_and_come_back() {
        for (period, width, rows) in [([12, 20], 5, 7), ([7, 7], 7, 7), ([16, 8], 16, 3), ([2, 2], 1, 1)] {
            let mut random = Random::new(2);
            let image: Vec<f64> = (0..width * rows).map(|_| random.normal()).collect();
            let plan = Fft2::new(period);
            let layout = plan.frequencies();
            let mut spectrum = plan.spectrum();
            plan.forward(&mut spectrum, &image, width);

            for (line, row) in (0..layout.lines()).flat_map(|line| (0..period[1]).map(move |y| (line, y))) {
                let term = |(index, value): (usize, &f64)| {
                    let x = (index % width) as f64;
                    let y = (index / width) as f64;
                    value * Complex::cis(-TAU * (x * layout.along_x(line) + y * layout.along_y(row)))
                };
                let found = spectrum[line * layout.chunks_per_line() + row / LANES].lane(row % LANES);
                assert!((found - image.iter().enumerate().map(term).sum::<Complex>()).norm() < 1e-12);
            }

            let mut back = vec![0.0; image.len()];
            plan.inverse(&mut back, width, &spectrum, 1);
            assert!(back.iter().zip(&image).all(|(a, b)| (a / layout.pixels() as f64 - b).abs() < 1e-13));
            let counted: f64 = (0..layout.chunks()).map(|chunk| layout.multiplicity(chunk).sum()).sum();
            assert_eq!(counted, layout.pixels() as f64);
        }
    }
}
