//! Sensors whose frames come a little later or earlier than the others'.
//!
//! A late sensor sees each layer shifted by that layer's wind. So it can pass for a sensor that is shifted, or for a
//! rotation of the field, and a lag is taken only if it explains the data better than those do.

use std::collections::BTreeSet;

use altomo_numerics::Matrix;
use altomo_tomography::ranges;

use super::fit::ProfileFit;
use super::fitting::Fitting;
use crate::Result;

/// Lags are tried for a sensor whose shift has a chi-square above this, which chance gives once in fifty. The layers'
/// winds may cancel, so the shift of the ground layer alone counts too.
const MIN_SHIFT_CHI_SQUARE: f64 = 8.0;
/// A lag must leave less than this share of what shifts of the sensors would gain. Another may be late too.
const MAX_SHIFT_LEFT: f64 = 0.8;
/// A lag must not raise the unresolved fraction of the turbulence by more than this.
const MAX_UNRESOLVED_RISE: f64 = 0.05;

impl Fitting<'_> {
    /// A live sensor and its lag, if that explains the fit's residuals.
    pub fn late_sensor(&self, fit: &ProfileFit) -> Result<Option<(usize, isize)>> {
        let shifts = &fit.measurement.shifts;
        let is_suspect = |&sensor: &usize| {
            fit.has_rotation() || shifts[sensor].iter().any(|own| own.chi_square > MIN_SHIFT_CHI_SQUARE)
        };
        let suspects = Vec::from_iter((0..shifts.len()).filter(is_suspect));
        let Some(&most_shifted) =
            suspects.iter().max_by(|&&a, &&b| shifts[a][0].gain.total_cmp(&shifts[b][0].gain))
        else {
            return Ok(None);
        };
        let distances = |samples: &[Matrix], shifted: Option<usize>| {
            fit.adapted.distances(
                &fit.measurement,
                &Vec::from_iter(samples.iter().map(Matrix::as_ref)),
                shifted,
                self.context,
            )
        };
        let as_stored = std::slice::from_ref(&fit.sample);
        let stated = distances(as_stored, None)?[0];
        let neighbours = [self.advanced(fit, -1)?, self.advanced(fit, 1)?];
        let mut best = None;
        let mut best_gain = shifts[most_shifted][0].gain;
        for sensor in suspects {
            let live = fit.adapted.selection().stars[sensor];
            let tried = distances(&neighbours.each_ref().map(|frames| fit.sample_with(live, frames)), None)?;
            let [early, late] = [stated - tried[0], stated - tried[1]];
            // The parabola through those gains and zero only proposes a lag, which is then tried.
            let lag = ((late - early) / (2.0 * (-early - late).max(0.0))).clamp(-2.0, 2.0).round() as isize;
            let gain = match lag {
                0 => continue,
                -1 => early,
                1 => late,
                _ => stated - distances(&[fit.sample_with(live, &self.advanced(fit, lag)?)], None)?[0],
            };
            if gain > best_gain {
                best_gain = gain;
                best = Some((sensor, lag));
            }
        }
        let Some((sensor, lag)) = best else { return Ok(None) };
        // The fit's own evidence for a shift leaves out the aliases, and so understates it. But a lag can also pass for a
        // wrong interaction matrix, and in frames that were corrected for that, only a new fit can judge it.
        for rival in
            BTreeSet::from([sensor, most_shifted]).into_iter().filter(|_| fit.corrections.gain() == 1.0)
        {
            if stated - distances(as_stored, Some(rival))?[0] > best_gain {
                return Ok(None);
            }
        }
        Ok(Some((fit.adapted.selection().stars[sensor], lag)))
    }

    /// A fit's sample as it would be if one star's frames came so many sooner.
    pub fn realigned(&self, fit: &ProfileFit, star: usize, lag: isize) -> Result<Matrix> {
        Ok(fit.sample_with(fit.live.stars.partition_point(|&other| other < star), &self.advanced(fit, lag)?))
    }

    /// The frames that come so many after those of a fit's sample.
    fn advanced(&self, fit: &ProfileFit, lag: isize) -> Result<Matrix> {
        fit.resampled((self.record, self.frames.clone()), &fit.corrections, lag, 1, self.context)
    }
}

impl ProfileFit {
    /// Whether this fit, in which one sensor has another lag, has lost the rotation or the shifts that were seen `before`.
    ///
    /// A lag that leaves the sensors nothing in common hides every shift, and does not count.
    pub(super) fn confirms_lag(&self, before: &Self) -> bool {
        let shifts = |fit: &Self| {
            fit.measurement.shifts.iter().map(|[whole, ground]| whole.gain.max(ground.gain)).sum::<f64>()
        };
        let unresolved = |fit: &Self| {
            let top = fit.measurement.layers.last().filter(|_| fit.measurement.has_unresolved);
            top.map_or(0.0, |top| top.fraction)
        };
        let is_aligned =
            (before.has_rotation() && !self.has_rotation()) || shifts(self) < MAX_SHIFT_LEFT * shifts(before);
        is_aligned && unresolved(self) < unresolved(before) + MAX_UNRESOLVED_RISE
    }

    fn has_rotation(&self) -> bool {
        self.measurement.field_rotation.is_some_and(|own| own.is_applied)
    }

    /// The sample, with one `live` sensor's values taken from other `frames`.
    fn sample_with(&self, live: usize, frames: &Matrix) -> Matrix {
        let own = &ranges(&self.live.optics.guides)[live];
        let mut sample = self.sample.clone();
        sample.subrows_mut(own.start, own.len()).copy_from(frames.subrows(own.start, own.len()));
        sample
    }
}
