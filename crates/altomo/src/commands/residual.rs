//! An expected error in the user's units, and what it leaves out.

use altomo_eval::Mean;
use altomo_geometry::{Kind, Probe};
use altomo_numerics::Context;
use altomo_tomography::{self as tomography, Effort, Residual};

use crate::cause::Result;
use crate::system::NANOMETRE;

/// What a model leaves of the truth, layer by layer.
pub(super) fn residual(
    truth: &tomography::System,
    model: &tomography::System,
    context: Context,
) -> Result<Residual> {
    Ok(Residual::new(truth, model, None, Effort::for_system(truth, context), context)?)
}

/// The root, in nm, of a variance in m² that rounding may have made negative.
pub(super) fn rms_nm(variance: f64) -> f64 {
    variance.max(0.0).sqrt() / NANOMETRE
}

/// The uncertainty of a Monte Carlo residual's rms: its standard error, and the bias of any grids.
pub(super) fn uncertainty_nm(residual: &Residual) -> Option<f64> {
    let mean: Mean = residual.rounds.iter().copied().collect();
    mean.standard_error
        .map(|error| rms_nm(mean.value + error.hypot(residual.systematic)) - rms_nm(mean.value))
}

/// What an error leaves out.
pub(super) fn notes(truth: &tomography::System, has_mirrors: bool) -> Vec<String> {
    let finest = truth.finest();
    let fitting = if has_mirrors { "" } else { "the mirror's fitting error, " };
    let lag = if truth.is_timeless() { "servo lag, " } else { "" };
    let is_round = |guide: &Probe| guide.source.altitude.is_finite() && guide.sensor.uneven_noise().is_none();
    let spots = if truth.guides.iter().any(is_round) { "spot elongation, " } else { "" };
    let mut notes =
        vec![format!("Not included: {lag}{fitting}{spots}calibration errors, vibration and scintillation.")];
    if finest.kind() == Kind::Slopes && truth.targets[0].sensor.mask().across() == finest.mask().across() + 1
    {
        notes.push("The science points are at the subapertures' corners, where the sensor knows most, which flatters the error by up to a tenth; raise science.samples to see it all.".into());
    }
    notes
}
