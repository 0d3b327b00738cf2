//! An expected error in the user's units, and what it leaves out.

use altomo_eval::{Mean, marechal_strehl};
use altomo_geometry::{Kind, Modes, Probe};
use altomo_numerics::Context;
use altomo_tomography::{self as tomography, Effort, Residual};

use crate::System;
use crate::cause::Result;
use crate::system::NANOMETRE;

/// Where models are scored by Monte Carlo. They all get the same draws, so their differences need few.
pub(super) const DRAWS_OVER_FIELD: usize = 12;

/// The standard error of a variance, over it, beyond which its draws are too skewed to be trusted. Fewer rounds
/// than the usual count are allowed less, in proportion.
const MOST_SCATTER: f64 = 0.1;
const USUAL_ROUNDS: f64 = 24.0;

/// What a model leaves of the truth, over the field and layer by layer.
pub(super) fn residual(
    truth: &tomography::System,
    model: &tomography::System,
    context: Context,
) -> Result<Residual> {
    Ok(Residual::new(
        truth,
        model,
        None,
        Effort::for_system(truth, context).over_field(DRAWS_OVER_FIELD),
        context,
    )?)
}

/// The root, in nm, of a variance in m² that rounding may have made negative.
pub(super) fn rms_nm(variance: f64) -> f64 {
    variance.max(0.0).sqrt() / NANOMETRE
}

/// The uncertainty of a Monte Carlo residual's rms: its standard error, and the bias of any grids.
pub(super) fn uncertainty_nm(residual: &Residual) -> Option<f64> {
    let mean: Mean = residual.rounds.iter().copied().collect();
    // A few draws often show too little scatter, so it is widened to the standard deviation of Student's t.
    let rounds = residual.rounds.len().max(4) as f64;
    let error = mean.standard_error? * ((rounds - 1.0) / (rounds - 3.0)).sqrt();
    Some(rms_nm(mean.value + error.hypot(residual.systematic)) - rms_nm(mean.value))
}

/// A warning, if a Monte Carlo residual's draws scatter so much that they may understate even that.
pub(super) fn too_few_draws(residual: &Residual) -> Option<String> {
    let mean: Mean = residual.rounds.iter().copied().collect();
    let most = MOST_SCATTER * (residual.rounds.len() as f64 / USUAL_ROUNDS).min(1.0);
    (mean.standard_error? > most * mean.value).then(|| {
        format!(
            "the {} draws in each direction scatter widely, so the error may be off by several times its stated \
             uncertainty; raise `monte_carlo`",
            residual.rounds.len()
        )
    })
}

/// Maréchal's Strehl ratio for a variance in m², with the system's extra error.
pub(super) fn strehl(system: &System, variance: f64) -> f64 {
    let extra = system.file.science.extra_error_nm.unwrap_or(0.0);
    marechal_strehl(rms_nm(variance).hypot(extra) * NANOMETRE, system.optics.wavelength)
}

/// What an error leaves out.
pub(super) fn left_out(truth: &tomography::System, has_lag: bool, has_mirrors: bool) -> String {
    let modes = match truth.targets[0].sensor.blind() {
        Modes::None | Modes::Piston => "",
        Modes::Tilt => "tip-tilt, ",
        Modes::Focus => "tip-tilt, focus, ",
    };
    let fitting = if has_mirrors { "" } else { "the mirror's fitting error, " };
    let lag = if has_lag { "" } else { "servo lag, " };
    let is_round = |guide: &Probe| guide.source.altitude.is_finite() && guide.sensor.uneven_noise().is_none();
    let spots = if truth.guides.iter().any(is_round) { "spot elongation, " } else { "" };
    format!("Not included: {modes}{lag}{fitting}{spots}calibration errors, vibration and scintillation.")
}

/// A caution, if the science points make an error look smaller than it is.
pub(super) fn flattery(truth: &tomography::System) -> Option<String> {
    let finest = truth.finest();
    let is_at_corners = finest.kind() == Kind::Slopes
        && truth.targets[0].sensor.mask().across() == finest.mask().across() + 1;
    is_at_corners.then(|| "The science points are at the subapertures' corners, where the sensor knows most, which flatters the error by up to a tenth; raise science.samples to see it all.".into())
}
