//! Finding a sensor whose frames are out of step with the others'.
//!
//! From one frame to the next the ground layer changes in the same way for every star, so the
//! sensors' changes correlate most at no lag. Wind can move that peak for stars that are in line
//! with it, so a peak elsewhere is a suspicion and no proof.

use altomo_numerics::dense::dot;
use altomo_numerics::vectorised;
use rayon::prelude::*;

use super::agreement::pairs;
use super::baseline::inverse;
use crate::{FaultySensor, SensorFault};

/// Lags are sought up to this many frames either way.
const MAX_LAG: usize = 50;
/// Changes over more frames hold more turbulence for the same noise, but blunt the peak.
const SPAN: usize = 4;
/// Each star is compared with at most this many of the first ones.
const MAX_PARTNERS: usize = 6;
/// The peak must stand this many standard deviations of chance above zero, and above the value at no lag.
const SIGNIFICANCE: f64 = 4.0;

/// The correlations of pairs of sensors' changes, at each lag.
pub(super) struct Lags {
    pairs: Vec<(usize, usize)>,
    /// For each pair, from the second star being `MAX_LAG` ahead to its being that late.
    sums: Vec<Vec<f64>>,
    /// For each pair, the variance of its sums if the sensors are uncorrelated.
    variances: Vec<f64>,
}

impl Lags {
    pub fn new(stars: &[usize]) -> Self {
        let partners = &stars[..stars.len().min(MAX_PARTNERS)];
        let pairs = Vec::from_iter(pairs(stars).filter(|(first, _)| partners.contains(first)));
        Self { sums: vec![vec![0.0; 2 * MAX_LAG + 1]; pairs.len()], variances: vec![0.0; pairs.len()], pairs }
    }

    /// Adds each star's signatures of so many consecutive frames.
    pub fn add(&mut self, signatures: &[Vec<f64>], frames: usize) {
        let changes: Vec<Vec<f64>> = signatures.iter().map(|own| changes(own, own.len() / frames)).collect();
        let totals = self.sums.par_iter_mut().zip(&mut self.variances);
        totals.zip(&self.pairs).for_each(|((sums, variance), &(first, second))| {
            let [one, other] = [&changes[first], &changes[second]];
            if one.len() == other.len() {
                *variance += inverse(one.len() as f64);
                vectorised(
                    #[inline(always)]
                    || correlate(sums, one, other, signatures[first].len() / frames),
                );
            }
        });
    }

    /// The correlation if `star` is so many frames later than `other`, in standard deviations of chance.
    fn score(&self, star: usize, other: usize, lag: isize) -> Option<f64> {
        let pair = self.pairs.iter().position(|&pair| pair == (star.min(other), star.max(other)))?;
        let index = MAX_LAG.saturating_add_signed(if star > other { lag } else { -lag });
        Some(self.sums[pair][index] * inverse(self.variances[pair]).sqrt())
    }

    /// The star whose correlation with the others rises most at some lag, if that rise is significant.
    pub fn late(&self, stars: &[usize]) -> Option<FaultySensor> {
        let of_star = |&star: &usize| {
            let against_all =
                |lag: isize| stars.iter().filter_map(move |&other| self.score(star, other, lag));
            let total =
                |lag: isize| against_all(lag).sum::<f64>() * inverse(against_all(lag).count() as f64).sqrt();
            let lag =
                (-(MAX_LAG as isize)..=MAX_LAG as isize).max_by(|&a, &b| total(a).total_cmp(&total(b)))?;
            Some((total(lag) - total(0).max(0.0), FaultySensor { star, fault: SensorFault::Late(lag) }))
        };
        let (rise, finding) = stars.iter().filter_map(of_star).max_by(|a, b| a.0.total_cmp(&b.0))?;
        (rise > SIGNIFICANCE).then_some(finding)
    }
}

/// The changes over `SPAN` frames of `width` values, scaled to unit length. Zeros stand for gaps.
fn changes(signature: &[f64], width: usize) -> Vec<f64> {
    let later = signature.iter().skip(SPAN * width);
    let change =
        |(&before, &after): (&f64, &f64)| if before == 0.0 || after == 0.0 { 0.0 } else { after - before };
    let changes: Vec<f64> = signature.iter().zip(later).map(change).collect();
    let scale = inverse(dot(&changes, &changes)).sqrt();
    changes.iter().map(|change| change * scale).collect()
}

/// Adds the products at each lag, a few frames at a time so that they stay in cache.
#[inline(always)]
fn correlate(sums: &mut [f64], one: &[f64], other: &[f64], width: usize) {
    for start in (0..one.len()).step_by(16 * width.max(1)) {
        let end = one.len().min(start + 16 * width);
        for (index, sum) in sums.iter_mut().enumerate() {
            let shift = index.abs_diff(MAX_LAG) * width;
            let [early, late] = if index >= MAX_LAG { [one, other] } else { [other, one] };
            let count = end.min(one.len().saturating_sub(shift)).saturating_sub(start);
            if count > 0 {
                *sum += dot(&early[start..start + count], &late[start + shift..][..count]);
            }
        }
    }
}
