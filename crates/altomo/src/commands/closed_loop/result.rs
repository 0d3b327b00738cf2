//! What `loop` gives.

use altomo_control::{Performance, SimulatedLoop};
use altomo_eval::weighted_mean;
use altomo_numerics::dense;
use altomo_system::System;
use altomo_system::units::{rms_nm, uncertainty_nm};
use schemars::JsonSchema;
use serde::Serialize;

use crate::commands::filter::FilterSummary;
use crate::commands::mirrors::MirrorSummary;

/// What a loop left over the whole pupil, once it had settled.
///
/// An unstable loop has no errors or Strehl ratios: they are NaN, which is `null` in JSON.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct LoopResult {
    /// The rms error in each science direction.
    pub errors_nm: Vec<f64>,
    /// The weighted rms of `errors_nm` over the field.
    pub error_nm: f64,
    /// The standard error of `error_nm` over atmospheres.
    pub uncertainty_nm: f64,
    /// The rms wavefront with no correction, over the same frames.
    pub uncorrected_nm: f64,
    /// Whether tip and tilt count.
    pub includes_tilt: bool,
    /// The Maréchal Strehl ratio in each direction.
    pub strehl: Vec<f64>,
    /// The weighted mean of `strehl` over the field.
    pub strehl_mean: f64,
    /// The Strehl ratio of the frames' long exposure in each direction, without any extra error.
    ///
    /// There is none for boiling turbulence: simulated boiling is intermittent, which would make it optimistic.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub psf_strehl: Vec<f64>,
    /// Whether every pole is inside the unit circle, and the commands did not run away.
    pub is_stable: bool,
    /// The modulus of the outermost pole.
    pub pole_radius: f64,
    /// The frame at which the commands ran away. They are held at that size from then on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub diverged_at_frame: Option<usize>,
    /// Frames run.
    pub frames: usize,
    /// Frames at the start that are not scored.
    pub settling_frames: usize,
    /// Each mirror's stroke and conditioning.
    pub mirrors: Vec<MirrorSummary>,
    /// The Kalman filter's design, if that is the reconstructor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub filter: Option<FilterSummary>,
    /// The field's rms error in each frame.
    #[serde(skip)]
    pub(crate) by_frame_nm: Vec<f64>,
    /// The gain, and the true delay.
    #[serde(skip)]
    pub(crate) law: [f64; 2],
}

impl LoopResult {
    /// A warning, if the loop is unstable or does harm.
    pub(super) fn warning(&self) -> Option<String> {
        if !self.is_stable {
            let radius = self.pole_radius;
            let gain = if self.filter.is_some() { "" } else { "lower control.gain, or " };
            return Some(format!(
                "the loop is unstable, with a pole at {radius:.3}, so it has no error to state; {gain}correct the interaction matrix"
            ));
        }
        let harm = "the loop is worse than no correction; check the matrix's sign, units and order";
        (self.error_nm > self.uncorrected_nm).then(|| harm.into())
    }

    pub(super) fn new(
        real: &System,
        delay: f64,
        closed: &dyn SimulatedLoop,
        pole_radius: f64,
        found: &Performance,
        mirrors: Vec<MirrorSummary>,
    ) -> Self {
        let truth = &real.optics();
        let boils = truth.profile.flows().is_some_and(|flows| flows.iter().any(|flow| flow.decay > 0.0));
        // The radius is found to 1e-10, and a pole on the circle is not stable.
        let is_stable = pole_radius < 1.0 - 1e-9 && closed.diverged_at().is_none();
        let stated = |value: f64| if is_stable { value } else { f64::NAN };
        let variance = dense::dot(&found.by_direction, &truth.weights);
        let errors_nm: Vec<f64> =
            found.by_direction.iter().map(|&variance| stated(rms_nm(variance))).collect();
        let strehl: Vec<f64> =
            found.by_direction.iter().map(|&variance| stated(real.strehl(variance))).collect();
        Self {
            error_nm: stated(rms_nm(variance)),
            uncertainty_nm: stated(uncertainty_nm(variance, found.uncertainty)),
            uncorrected_nm: rms_nm(found.uncorrected),
            includes_tilt: real.includes_tilt(),
            strehl_mean: weighted_mean(strehl.iter().copied(), &truth.weights),
            is_stable,
            diverged_at_frame: closed.diverged_at(),
            frames: found.by_frame.len(),
            settling_frames: closed.settling_frames(),
            by_frame_nm: found.by_frame.iter().copied().map(rms_nm).collect(),
            errors_nm,
            psf_strehl: if boils || !is_stable { vec![] } else { found.strehls.clone() },
            strehl,
            pole_radius,
            mirrors,
            filter: None,
            law: [closed.law().gain(), delay],
        }
    }
}
