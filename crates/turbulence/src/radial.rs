//! The covariance by table, for the many separations between sensors that are not in line.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::von_karman::correlation;
use crate::{Gaussian, VonKarman};

/// Each octave of the squared separation is cut into `2^CELL_BITS` cells, with a cubic in each.
const CELL_BITS: u32 = 5;
const SHIFT: u32 = 52 - CELL_BITS;
/// Squared separations are held between these: a micrometre and 30 km.
const MIN_SQUARED: f64 = 1.0 / (1u64 << 40) as f64;
const MAX_SQUARED: f64 = (1u64 << 30) as f64;

/// The covariance as a function of the squared separation, good to 1e-8 of the structure function.
///
/// The bits of a floating-point number are nearly its logarithm, so they index cells that grow with
/// the separation, as the cusp at zero needs, with no root or logarithm taken.
pub struct RadialTable {
    /// The start of the first cell.
    low: f64,
    high: f64,
    cubics: Vec<[f64; 4]>,
}

impl RadialTable {
    /// Tabulates a covariance.
    pub fn new(turbulence: VonKarman) -> Self {
        let variance = turbulence.variance();
        let scale = TAU / turbulence.outer_scale;
        Self::of(MIN_SQUARED..MAX_SQUARED, |squared| variance * correlation(scale * squared.sqrt()))
    }

    /// Tabulates a sum of Gaussians.
    pub fn of_gaussians(terms: &[Gaussian]) -> Self {
        let narrowest = terms.iter().map(|term| term.width).fold(1.0, f64::min);
        Self::of_gaussians_within(terms, 1e-3 * narrowest..MAX_SQUARED.sqrt())
    }

    /// Tabulates a sum of Gaussians over a range of `separations` only. Others get the value at the nearer end.
    pub fn of_gaussians_within(terms: &[Gaussian], separations: Range<f64>) -> Self {
        let at = |term: &Gaussian, squared: f64| {
            let exponent = 0.5 * squared / (term.width * term.width);
            if exponent < 40.0 { term.variance * (-exponent).exp() } else { 0.0 }
        };
        let [low, high] =
            [separations.start, separations.end].map(|end| (end * end).clamp(MIN_SQUARED, MAX_SQUARED));
        Self::of(low..high.max(low), |squared| terms.iter().map(|term| at(term, squared)).sum())
    }

    fn of(Range { start: low, end: high }: Range<f64>, covariance: impl Fn(f64) -> f64) -> Self {
        let first = low.to_bits() >> SHIFT;
        let cubic = |cell: u64| {
            let start = f64::from_bits(cell << SHIFT);
            let end = f64::from_bits((cell + 1) << SHIFT);
            let [a, b, c, d] =
                [0.0, 1.0, 2.0, 3.0].map(|third| covariance(start + (end - start) * third / 3.0));
            let first = b - a;
            let second = c - 2.0 * b + a;
            let third = d - 3.0 * c + 3.0 * b - a;
            [a, 3.0 * first - 1.5 * second + third, 4.5 * (second - third), 4.5 * third]
        };
        let cubics = (first..=high.to_bits() >> SHIFT).map(cubic).collect();
        Self { low: f64::from_bits(first << SHIFT), high, cubics }
    }

    /// The covariance in m² at a separation given by its square.
    #[inline(always)]
    pub fn at_squared(&self, squared: f64) -> f64 {
        let bits = squared.max(self.low).min(self.high).to_bits() - self.low.to_bits();
        let [a, b, c, d] = self.cubics[(bits >> SHIFT) as usize];
        let t = (bits & ((1 << SHIFT) - 1)) as i64 as f64 / (1u64 << SHIFT) as f64;
        a + t * (b + t * (c + t * d))
    }
}
