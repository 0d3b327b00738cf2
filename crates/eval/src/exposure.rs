//! The statistics of residual wavefronts that a long exposure needs.
//!
//! The transfer function at a lag is the mean of `exp(−k² D / 2)` over the pupil's pairs of points that far
//! apart. The error is largest at the rim, so that is more than the exponential of the mean `D` would be.

use altomo_geometry::Sensor;
use altomo_numerics::dense::{self, column};
use altomo_numerics::{ComplexLanes, Fft2, Matrix, View, fast_length};
use altomo_turbulence::{RadialTable, VonKarman};
use rayon::prelude::*;

use crate::lags::{means, smooth_means};

/// A coherence below this is lost in the scatter of frames, and matters little.
const MIN_DRAWN: f64 = 0.02;

/// A long exposure: the residual's structure function and coherence, summed over pairs of pupil points by
/// separation.
pub struct Exposure {
    pub(crate) points: Sensor,
    wavelengths: Vec<f64>,
    /// Frames or covariances so far.
    count: usize,
    is_drawn: bool,
    /// The sums of the squared difference of the paths.
    squares: Matrix,
    /// For each wavelength, the sums of the cosine of the difference of the phases.
    coherences: Vec<Matrix>,
}

impl Exposure {
    /// The memory of one exposure, in `f64` values.
    pub fn max_values(points: &Sensor, wavelengths: &[f64]) -> f64 {
        (1 + wavelengths.len()) as f64 * (2.0 * points.mask().across() as f64).powi(2)
    }

    /// An empty exposure for wavefronts at these pupil points, at these wavelengths in metres.
    pub fn new(points: &Sensor, wavelengths: &[f64]) -> Self {
        let side = 2 * points.mask().across() - 1;
        let squares = Matrix::zeros(side, side);
        let coherences = vec![squares.clone(); wavelengths.len()];
        let wavelengths = wavelengths.to_vec();
        Self { points: points.clone(), wavelengths, count: 0, is_drawn: false, squares, coherences }
    }

    /// The seeing-limited exposure of turbulence that nothing corrects.
    pub fn uncorrected(points: &Sensor, wavelengths: &[f64], turbulence: VonKarman) -> Self {
        let mut exposure = Self::new(points, wavelengths);
        let side = exposure.squares.nrows();
        let table = RadialTable::new(turbulence);
        let square = |lag: usize| (lag.abs_diff(side / 2) as f64 * points.pitch()).powi(2);
        let structure = |x, y| 2.0 * (table.at_squared(0.0) - table.at_squared(square(x) + square(y)));
        exposure.add_structure(Matrix::from_fn(side, side, structure).as_ref());
        exposure
    }

    /// Half the square of each wavenumber.
    fn rates(&self) -> Vec<f64> {
        self.wavelengths.iter().map(|wavelength| 0.5 * (std::f64::consts::TAU / wavelength).powi(2)).collect()
    }

    /// Adds Gaussian wavefronts with the covariance of which this is the lower triangle.
    pub fn add_covariance(&mut self, covariance: View) {
        let cells = self.points.mask().cells();
        let middle = self.squares.nrows() / 2;
        let rates = self.rates();
        let variances: Vec<f64> = covariance.diagonal().column_vector().iter().copied().collect();
        let maps = self.coherences.par_iter_mut().zip(rates).map(|(map, rate)| (map, Some(rate)));
        maps.chain([(&mut self.squares, None)]).for_each(|(map, rate)| {
            for (second, &[u, v]) in cells.iter().enumerate() {
                for (first, &[x, y]) in cells.iter().enumerate().skip(second) {
                    let square =
                        (variances[first] + variances[second] - 2.0 * covariance[(first, second)]).max(0.0);
                    let value = rate.map_or(square, |rate| (-(rate * square).min(600.0)).exp());
                    map[(middle + x - u, middle + y - v)] += value;
                    map[(middle + u - x, middle + v - y)] += if first > second { value } else { 0.0 };
                }
            }
        });
        self.count += 1;
    }

    /// Adds Gaussian wavefronts whose structure function is this map of x lags by y lags, all over the pupil.
    pub fn add_structure(&mut self, structure: View) {
        let pairs = self.pairs();
        let summed = |value: &dyn Fn(f64) -> f64| {
            Matrix::from_fn(pairs.nrows(), pairs.ncols(), |x, y| {
                pairs[(x, y)] * value(structure[(x, y)].max(0.0))
            })
        };
        self.squares += summed(&|square| square);
        for (rate, map) in self.rates().into_iter().zip(&mut self.coherences) {
            *map += summed(&|square| (-(rate * square).min(600.0)).exp());
        }
        self.count += 1;
    }

    /// Adds wavefronts, one a column. `missed` is the variance that they lack, of scales finer than the points.
    pub fn add_frames(&mut self, frames: View, missed: f64) {
        let plan = self.plan();
        let all = |value: &(dyn Fn(f64) -> f64 + Sync)| {
            let power = |frame| {
                let own = self.transform(&plan, column(frames, frame).iter().map(|&path| value(path)));
                Vec::from_iter(own.into_iter().map(|own| ComplexLanes::real(own.dot(own))))
            };
            let mut sum = plan.spectrum();
            for power in (0..frames.ncols()).into_par_iter().map(power).collect::<Vec<_>>() {
                sum.iter_mut().zip(power).for_each(|(sum, power)| *sum += power);
            }
            self.by_lag(&plan, &sum)
        };
        let middle = self.squares.nrows() / 2;
        let coherence = |rate: f64| {
            let wavenumber = (2.0 * rate).sqrt();
            let mut map = all(&|path| (wavenumber * path).cos()) + all(&|path| (wavenumber * path).sin());
            let at_zero = map[(middle, middle)];
            dense::scale(map.as_mut(), (-2.0 * rate * missed).exp());
            map[(middle, middle)] = at_zero;
            map
        };
        let coherences: Vec<Matrix> = self.rates().into_iter().map(coherence).collect();
        let energies =
            frames.row_iter().map(|point| point.squared_norm_l2() + frames.ncols() as f64 * missed);
        let mut squares = self.with_pupil(&plan, energies) - all(&|path| path);
        dense::scale(squares.as_mut(), 2.0);
        squares[(middle, middle)] = 0.0;
        self.squares += squares;
        self.coherences.iter_mut().zip(coherences).for_each(|(sum, map)| *sum += map);
        self.count += frames.ncols();
        self.is_drawn = true;
    }

    /// The structure function that, were it the same all over the pupil, would give the image at one of the wavelengths.
    pub(crate) fn effective_structure(&self, index: usize) -> (f64, Matrix) {
        let mut pairs = self.pairs();
        dense::scale(pairs.as_mut(), self.count as f64);
        let mean = if self.is_drawn { smooth_means } else { means };
        let [squares, coherences] = [&self.squares, &self.coherences[index]].map(|sums| mean(sums, &pairs));
        let floor = if self.is_drawn { MIN_DRAWN } else { 1e-200 };
        let rate = self.rates()[index];
        let structure = |x: usize, y: usize| match coherences[(x, y)] {
            // So near one, the logarithm would be rounding.
            coherence if coherence > floor && coherence < 1.0 - 1e-6 => -coherence.ln() / rate,
            _ => squares[(x, y)],
        };
        (self.wavelengths[index], Matrix::from_fn(pairs.nrows(), pairs.ncols(), structure))
    }

    fn plan(&self) -> Fft2 {
        Fft2::new([fast_length(self.squares.nrows()); 2])
    }

    fn transform(&self, plan: &Fft2, values: impl Iterator<Item = f64>) -> Vec<ComplexLanes> {
        let mut spectrum = plan.spectrum();
        self.points.mask().transform(&mut spectrum, plan, &values.collect::<Vec<_>>());
        spectrum
    }

    fn by_lag(&self, plan: &Fft2, spectrum: &[ComplexLanes]) -> Matrix {
        let side = self.squares.nrows();
        dense::view(&plan.inverse_lags(spectrum, 1, side), side).to_owned()
    }

    /// At each lag, the sum over the pairs of points of the mean of their two `values`.
    fn with_pupil(&self, plan: &Fft2, values: impl Iterator<Item = f64>) -> Matrix {
        let pupil = self.transform(plan, self.points.mask().cells().iter().map(|_| 1.0));
        let products = self.transform(plan, values).into_iter().zip(pupil);
        self.by_lag(plan, &Vec::from_iter(products.map(|(own, pupil)| ComplexLanes::real(own.dot(pupil)))))
    }

    /// The pairs at each lag.
    fn pairs(&self) -> Matrix {
        let pairs = self.with_pupil(&self.plan(), self.points.mask().cells().iter().map(|_| 1.0));
        Matrix::from_fn(pairs.nrows(), pairs.ncols(), |x, y| pairs[(x, y)].round())
    }
}
