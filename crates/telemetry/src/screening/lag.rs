//! Finding a sensor whose frames are out of step with the others'.
//!
//! From one frame to the next the ground layer changes in the same way for every star, so the
//! sensors' changes correlate most at no lag. Wind can move that peak for two stars that are in line
//! with it, but not by the same lag between one star and all the others.

use altomo_numerics::dense::dot;
use altomo_numerics::vectorised;
use rayon::prelude::*;

use super::agreement::pairs;
use super::baseline::inverse;
use super::{Ailment, Finding};

/// Lags are sought up to so many frames either way.
const MOST_LAG: usize = 50;
/// Changes over two frames hold four times the turbulence of those over one, for the same noise.
const SPAN: usize = 2;
/// Each star is compared with at most so many of the first ones.
const MOST_PARTNERS: usize = 6;
/// The peak must be so many standard deviations of chance, and so many times the correlation that it rivals.
const SIGNIFICANCE: f64 = 4.0;
const DOMINANCE: f64 = 1.5;

/// The correlations of pairs of sensors' changes, at each lag.
pub(super) struct Lags {
    pairs: Vec<(usize, usize)>,
    /// For each pair, from the second star being `MOST_LAG` ahead to its being that late.
    sums: Vec<Vec<f64>>,
    /// Their variance by chance.
    variances: Vec<f64>,
}

impl Lags {
    pub fn new(stars: &[usize]) -> Self {
        let pairs: Vec<_> = pairs(stars)
            .filter(|(first, _)| stars.iter().take(MOST_PARTNERS).any(|star| star == first))
            .collect();
        Self {
            sums: vec![vec![0.0; 2 * MOST_LAG + 1]; pairs.len()],
            variances: vec![0.0; pairs.len()],
            pairs,
        }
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
        let place = MOST_LAG.saturating_add_signed(if star > other { lag } else { -lag });
        Some(self.sums[pair][place] * inverse(self.variances[pair]).sqrt())
    }

    /// One of some stars that is late by the same lag against all the others, which are in step with each other.
    pub fn late(&self, stars: &[usize]) -> Option<Finding> {
        let of_star = |&star: &usize| {
            let others: Vec<usize> = stars.iter().copied().filter(|&other| other != star).collect();
            let against_all =
                |lag: isize| others.iter().filter_map(move |&other| self.score(star, other, lag));
            let total = |lag: isize| against_all(lag).sum::<f64>();
            let lag =
                (-(MOST_LAG as isize)..=MOST_LAG as isize).max_by(|&a, &b| total(a).total_cmp(&total(b)))?;
            let outdoes = |peak: f64, rival: f64| peak > SIGNIFICANCE && peak > DOMINANCE * rival;
            let is_late = total(lag) > 0.0
                && against_all(lag).zip(against_all(0)).all(|(peak, rival)| outdoes(peak, rival));
            let is_in_step = |(first, second): (usize, usize)| {
                let [peak, ahead, behind] = [0, lag, -lag].map(|lag| self.score(first, second, lag));
                peak.zip(ahead.zip(behind))
                    .is_none_or(|(peak, (ahead, behind))| outdoes(peak, ahead.max(behind)))
            };
            (is_late && pairs(&others).all(is_in_step))
                .then_some(Finding { star, ailment: Ailment::Late(lag) })
        };
        stars.iter().rev().find_map(of_star)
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
        for (place, sum) in sums.iter_mut().enumerate() {
            let shift = place.abs_diff(MOST_LAG) * width;
            let [early, late] = if place >= MOST_LAG { [one, other] } else { [other, one] };
            let count = end.min(one.len().saturating_sub(shift)).saturating_sub(start);
            if count > 0 {
                *sum += dot(&early[start..start + count], &late[start + shift..][..count]);
            }
        }
    }
}
