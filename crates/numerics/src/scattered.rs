//! The non-uniform FFT: the spectrum of values at arbitrary points, at the frequencies of a regular grid.
//!
//! Each value is spread over a grid twice as fine, by the kernel of Barnett, Magland and af Klinteberg
//! (2019). That grid's transform, divided by the kernel's, is good to about 1e-5.

use std::f64::consts::TAU;

use crate::{ComplexLanes, Fft2, Frequencies, LANES};

/// Nodes that a value is spread over, along each axis.
const WIDTH: usize = 6;
const SHARPNESS: f64 = 2.3 * WIDTH as f64;
/// Steps to a node in the integral that gives the kernel's transform.
const STEPS: usize = 16;

/// A non-uniform FFT plan for one set of points.
pub struct ScatteredFft {
    layout: Frequencies,
    fine: Fft2,
    /// For each point and each axis, its nodes with their weights.
    taps: Vec<[[(usize, f64); WIDTH]; 2]>,
    /// One over the kernel's transform, at each whole number of cycles.
    gains: Vec<f64>,
}

fn kernel(distance: f64) -> f64 {
    let inside = 1.0 - (2.0 * distance / WIDTH as f64).powi(2);
    if inside > 0.0 { (SHARPNESS * (inside.sqrt() - 1.0)).exp() } else { 0.0 }
}

impl ScatteredFft {
    /// Plans for `points`, in pixels of a square image that repeats with this `period`.
    pub fn new(points: impl IntoIterator<Item = [f64; 2]>, period: usize) -> Self {
        let nodes = 2 * period;
        let taps = |position: f64| {
            let first = (2.0 * position - WIDTH as f64 / 2.0).ceil() as isize;
            std::array::from_fn(|tap| {
                let node = first + tap as isize;
                (node.rem_euclid(nodes as isize) as usize, kernel(node as f64 - 2.0 * position))
            })
        };
        let gain = |cycles: usize| {
            let distances =
                (0..WIDTH * STEPS).map(|step| (step as f64 + 0.5) / STEPS as f64 - WIDTH as f64 / 2.0);
            STEPS as f64
                / distances.map(|x| kernel(x) * (TAU * cycles as f64 * x / nodes as f64).cos()).sum::<f64>()
        };
        Self {
            layout: Frequencies { period: [period; 2] },
            fine: Fft2::new([nodes; 2]),
            taps: points.into_iter().map(|point| point.map(taps)).collect(),
            gains: (0..=period / 2).map(gain).collect(),
        }
    }

    /// Overwrites `spectrum` with the transform of one value a point, in the layout of an [`Fft2`] of the same
    /// period.
    pub fn forward(&self, spectrum: &mut [ComplexLanes], values: &[f64]) {
        assert_eq!(values.len(), self.taps.len(), "each point has a value");
        let period = self.layout.period[0];
        let mut image = vec![0.0; 4 * period * period];
        for ([along_x, along_y], value) in self.taps.iter().zip(values) {
            for &(y, weight) in along_y {
                let row = &mut image[y * 2 * period..][..2 * period];
                along_x.iter().for_each(|&(x, share)| row[x] += value * weight * share);
            }
        }
        let fine = self.fine.transform(&image);
        let lines = fine.chunks(self.fine.frequencies().chunks_per_line()).zip(&self.gains);
        for (out, (line, gain)) in spectrum.chunks_mut(self.layout.chunks_per_line()).zip(lines) {
            let at = |index: usize| {
                let (source, cycles) =
                    if 2 * index <= period { (index, index) } else { (index + period, period - index) };
                line[source / LANES].lane(source % LANES) * (gain * self.gains[cycles])
            };
            for (chunk, out) in out.iter_mut().enumerate() {
                *out = ComplexLanes::from_fn(|lane| {
                    Some(chunk * LANES + lane).filter(|&index| index < period).map(at).unwrap_or_default()
                });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Complex, Random};

    #[test]
    fn it_is_the_defining_sum() {
        let mut random = Random::new(1);
        let points: Vec<[f64; 2]> = (0..50).map(|_| [(); 2].map(|()| random.uniform(-7.0, 7.0))).collect();
        let values: Vec<f64> = points.iter().map(|_| random.normal()).collect();
        let layout = Frequencies { period: [12; 2] };
        let mut spectrum = vec![ComplexLanes::ZERO; layout.chunks()];
        ScatteredFft::new(points.clone(), 12).forward(&mut spectrum, &values);
        for (line, index) in (0..layout.lines()).flat_map(|line| (0..12).map(move |index| (line, index))) {
            let term = |([x, y], value): (&[f64; 2], &f64)| {
                value * Complex::cis(-TAU * (x * layout.along_x(line) + y * layout.along_y(index)))
            };
            let found = spectrum[line * layout.chunks_per_line() + index / LANES].lane(index % LANES);
            assert!((found - points.iter().zip(&values).map(term).sum::<Complex>()).norm() < 5e-4);
        }
    }
}
