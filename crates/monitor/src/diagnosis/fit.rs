//! A profile as fitted, and the signs that it does not explain its data.

use std::ops::Range;
use std::sync::Arc;

use altomo_geometry::{Probe, Sensor};
use altomo_io::Star;
use altomo_numerics::{Context, Failure, Matrix, dense};
use altomo_profiling::{
    Calibration, CovarianceMaps, Measurement, Misregistration, Prediction, Profiler, predictions,
};
use altomo_telemetry::{Counts, Fault, Record, Screen};
use altomo_tomography::{System, ranges};
use altomo_turbulence::Layer;

use super::subsample::Subsample;
use crate::Corrections;
use crate::limits::{
    MAX_UNEXPLAINED, MIN_SECONDS, MIN_TURBULENCE, NEARLY_POOR, POOR, UNSHARED, UNSTEADY, WIDE_PUPIL,
};

/// At least this fraction of a fitted noise variance is put down to the sensor, and not to its gaps.
const MIN_OWN_VARIANCE: f64 = 0.02;

/// The system without the sensors and subapertures that were left out.
#[derive(Clone)]
#[non_exhaustive]
pub struct LiveSystem {
    /// The sensors and subapertures that remain.
    pub optics: System,
    /// The remaining stars' indices in the whole system.
    pub stars: Vec<usize>,
    /// The remaining values' indices in the whole frame.
    pub values: Vec<usize>,
}

impl LiveSystem {
    pub(super) fn new(whole: &System, screen: &Screen) -> Self {
        let stars = screen.stars();
        let noise = stars.iter().map(|&star| whole.noise[star]).collect();
        // The screen's own sensors are as the record was opened, but their noise follows the pointing.
        let guide = |(&star, screened): (&usize, Sensor)| {
            let Probe { sensor, source } = whole.guides[star].clone();
            Probe { sensor: sensor.with_mask(screened.mask().clone()), source }
        };
        let guides = stars.iter().zip(screen.sensors()).map(guide).collect();
        Self { optics: System { guides, noise, ..whole.clone() }, stars, values: screen.values() }
    }
}

/// A profile fitted to some frames, with what was left out of them and what was corrected.
pub struct ProfileFit {
    /// The system that was fitted.
    pub live: LiveSystem,
    /// The fitted profile, noise levels and gains.
    pub measurement: Measurement,
    /// The number of frames used.
    pub frames: usize,
    /// The corrections that were applied to the frames.
    pub corrections: Corrections,
    /// The duration of the frames used, if their rate is known.
    pub seconds: Option<f64>,
    /// What was left out of the frames.
    pub screen: Screen,
    /// What was left out of each live star's values.
    pub counts: Vec<Counts>,
    /// The covariances of the system as it is stated.
    pub profiler: Arc<Profiler>,
    /// The covariances with the fitted nuisance parameters, such as the outer scale.
    pub(super) adapted: Arc<Profiler>,
    /// Frames of the live values from all through the record, less their mean.
    pub(super) sample: Matrix,
    /// The indices of the sample's frames in the record.
    pub(super) indices: Vec<usize>,
    /// The numbers of the frames used.
    pub(super) runs: Vec<Range<i64>>,
}

impl ProfileFit {
    /// The indices of the fitted stars, in the order of the measurement's noise and gains.
    pub fn stars(&self) -> Vec<usize> {
        self.profiler.selection().stars.iter().map(|&live| self.live.stars[live]).collect()
    }

    /// In closed loop, the true interaction matrix over the stated one, if the data can tell.
    pub fn interaction_gain(&self) -> Option<Calibration> {
        let applied = self.corrections.gain();
        let scaled = |own: Calibration| {
            Calibration::new(applied * own.value, applied.abs() * own.error, own.is_applied)
        };
        let by_winds = self.measurement.interaction.map(scaled);
        let by_changes = self.corrections.response.map(|own| own.gain);
        by_winds.filter(|own| own.is_applied || by_changes.is_none()).or(by_changes)
    }

    /// A new sample of the fit's frames with other `corrections`, advanced by `lag` frames, and `room` times as large.
    pub(super) fn resampled(
        &self,
        frames: (&Record, Range<usize>),
        corrections: &Corrections,
        lag: isize,
        room: usize,
        context: Context,
    ) -> Result<Matrix, Fault> {
        let mut sample = Subsample::new(self.live.values.len(), self.frames, room, lag);
        corrections.read(frames, &self.screen, context, |batch, _| sample.offer(batch))?;
        Ok(sample.finish())
    }

    /// The given layer heights, in metres, that the asterism cannot tell apart from others.
    pub(crate) fn ambiguous_heights(&self) -> Vec<f64> {
        let Measurement { layers, bin, winds, .. } = &self.measurement;
        let resolution = self.profiler.resolution().filter(|_| bin.is_none() && winds.is_none());
        let heights = Vec::from_iter(layers.iter().map(|layer| layer.height));
        resolution.map(|own| own.ambiguous(&heights)).unwrap_or_default()
    }

    /// By how many frames one of the system's stars was taken to be behind the others.
    pub fn lag(&self, star: usize) -> isize {
        self.live.stars.binary_search(&star).map_or(0, |live| self.corrections.lags[live])
    }

    /// The noise, in nm or arcsec, and the gain of each of the system's stars. An unfitted star keeps its stated values.
    pub(crate) fn sensors(&self, stars: &[Star]) -> (Vec<f64>, Vec<f64>) {
        let mut noise: Vec<f64> = stars.iter().map(Star::noise).collect();
        let mut gains = vec![1.0; noise.len()];
        for (index, &live) in self.profiler.selection().stars.iter().enumerate() {
            let star = self.live.stars[live];
            let fitted = (noise[star] * self.measurement.noise[index]).powi(2);
            let of_gaps = self.counts[live].added_variance() / stars[star].unit().powi(2);
            // Where the gaps' variance swamps the sensor's own, the difference is mostly error.
            noise[star] = (fitted - of_gaps).max(MIN_OWN_VARIANCE * fitted).sqrt();
            gains[star] = self.measurement.gains[index];
        }
        (noise, gains)
    }

    /// The measured and the fitted covariance of the widest pair of stars, if there is one.
    pub fn maps(&self, context: Context) -> Result<Option<CovarianceMaps>, Failure> {
        let mut maps =
            CovarianceMaps::new(&self.live.optics, &self.measurement, self.sample.as_ref(), context)?;
        maps.iter_mut().for_each(|maps| maps.stars = maps.stars.map(|star| self.live.stars[star]));
        Ok(maps)
    }

    /// The sensor whose misregistration is the most significant.
    pub(crate) fn misregistration(&self, context: Context) -> Result<Option<Misregistration>, Failure> {
        let Self { adapted, live, measurement, sample, .. } = self;
        let mut found = adapted.misregistration(&live.optics, measurement, sample.as_ref(), context)?;
        found.iter_mut().for_each(|found| found.star = live.stars[found.star]);
        Ok(found)
    }

    /// The sensor that a `model` predicts worst from the others in the record's last fifth, if that is far
    /// worse than expected under the `truth`. Both are of the live system; the `gains` are the whole system's.
    pub(crate) fn failed_prediction(
        &self,
        model: &System,
        truth: &System,
        gains: &[f64],
    ) -> Result<Option<Prediction>, Failure> {
        let Self { live, sample, measurement, .. } = self;
        let count = sample.ncols() / 5;
        let mut frames = sample.subcols(sample.ncols() - count, count).to_owned();
        for (&star, values) in live.stars.iter().zip(ranges(&live.optics.guides)) {
            let gain = gains.get(star).unwrap_or(&1.0);
            dense::scale(frames.subrows_mut(values.start, values.len()), gain.recip());
        }
        // Gaps in these frames act as noise, which the fitted value includes and the reported one does not.
        let mut truth = truth.clone();
        for (index, &own) in self.profiler.selection().stars.iter().enumerate() {
            truth.noise[own] = live.optics.noise[own] * measurement.noise[index] / measurement.gains[index];
        }
        let excess =
            |own: &Prediction| own.unexplained - MAX_UNEXPLAINED[0] * own.expected - MAX_UNEXPLAINED[1];
        let all = predictions(model, &truth, frames.as_ref())?.into_iter();
        let mut worst = all.filter(|own| excess(own) > 0.0).max_by(|a, b| excess(a).total_cmp(&excess(b)));
        worst.iter_mut().for_each(|worst| worst.star = live.stars[worst.star]);
        Ok(worst)
    }

    /// Whether the record's fifths are too correlated for their scatter to give error bars.
    pub(crate) fn is_short(&self) -> bool {
        self.measurement.goodness.is_brief || self.seconds.is_some_and(|seconds| seconds < self.min_seconds())
    }

    /// The shortest record that gives reliable error bars on this telescope.
    pub(crate) fn min_seconds(&self) -> f64 {
        MIN_SECONDS * (self.live.optics.finest().pupil().diameter / WIDE_PUPIL).max(1.0)
    }

    /// A star whose sensor gives noise alone, while another's sees turbulence.
    pub(super) fn blind_star(&self) -> Option<usize> {
        let shares = &self.measurement.turbulence_shares;
        // A sensor that is only faint keeps its gain.
        let is_blind = |&&index: &&usize| shares[index] < MIN_TURBULENCE.min(0.1 * self.turbulence_share());
        self.measurement.outlying_gains.iter().find(is_blind).map(|&index| self.stars()[index])
    }

    pub(super) fn turbulence_share(&self) -> f64 {
        self.measurement.turbulence_shares.iter().copied().fold(0.0, f64::max)
    }

    /// Whether no sensor shows any turbulence.
    pub(super) fn is_noise_alone(&self) -> bool {
        self.turbulence_share() < MIN_TURBULENCE
    }

    /// Whether the fit is poor: its residual is well beyond the record's own scatter, and large in itself.
    pub fn is_poor(&self) -> bool {
        let fit = self.measurement.goodness;
        !fit.is_brief && fit.reduced_chi_square > POOR[0] && fit.misfit > POOR[1]
    }

    /// Whether the fit is poor, or marginal in a record that is long enough to tell.
    pub(crate) fn is_nearly_poor(&self) -> bool {
        let fit = self.measurement.goodness;
        let excess = fit.misfit * (fit.reduced_chi_square - 1.0);
        self.is_poor() || (!self.is_short() && fit.misfit > NEARLY_POOR[0] && excess > NEARLY_POOR[1])
    }

    /// The unresolved fraction of the turbulence, if it is far too large. A sensor that disagrees with the others
    /// fits well as turbulence so high that their footprints do not overlap.
    pub(crate) fn unshared(&self) -> Option<f64> {
        let top = self.profiler.resolution()?.top;
        let above = |layers: &[Layer]| -> f64 {
            layers.iter().filter(|layer| layer.height > top).map(|layer| layer.fraction).sum()
        };
        let limit = UNSHARED[0].max(above(self.live.optics.profile.layers()) + UNSHARED[1]);
        Some(above(&self.measurement.layers)).filter(|&share| share > limit)
    }

    /// Whether a sensor or a convention may be at fault.
    pub(super) fn is_suspect(&self) -> bool {
        self.is_nearly_poor() || self.unshared().is_some()
    }

    /// Whether the fifths of a long record give clearly different profiles.
    pub(crate) fn is_unsteady(&self) -> bool {
        let measured = &self.measurement;
        // A smooth weight does not notice a layer that wavers between two bins.
        let scale = self.profiler.resolution().map_or(f64::INFINITY, |resolution| 3.0 * resolution.step);
        let lowness = |layer: &Layer| (-layer.height / scale).exp();
        let mean: f64 = measured.layers.iter().map(|layer| layer.fraction * lowness(layer)).sum();
        let weights: Vec<f64> = measured.layers.iter().map(|layer| lowness(layer) - mean).collect();
        let errors = [measured.error_of_sum(&vec![1.0; weights.len()]), measured.error_of_sum(&weights)];
        !self.is_short()
            && errors.into_iter().zip(UNSTEADY).any(|(error, limit)| error > limit * measured.strength)
    }
}
