//! An expected error in the user's units, and what it leaves out.

use altomo_control::Plant;
use altomo_eval::{Jitter, marechal_strehl, weighted_mean};
use altomo_geometry::{ARCSEC, Modes, Probe};

use crate::System;
use crate::system::NANOMETRE;

/// The root, in nm, of a variance in m² that rounding may have made negative.
pub(super) fn rms_nm(variance: f64) -> f64 {
    variance.max(0.0).sqrt() / NANOMETRE
}

/// The root, in nm, of a part of a variance, with that part's sign.
pub(super) fn signed_nm(variance: f64) -> f64 {
    if variance < 0.0 { -rms_nm(-variance) } else { rms_nm(variance) }
}

/// The standard error of the root of a variance that has this one.
pub(super) fn uncertainty_nm(variance: f64, error: f64) -> f64 {
    rms_nm(variance + error) - rms_nm(variance)
}

/// The system's jitter. It is tip-tilt, so it counts only where that does.
pub(super) fn jitter(system: &System) -> Jitter {
    let science = &system.file.science;
    let along = science.jitter_mas.filter(|_| system.includes_tilt());
    let widths = along.map_or([0.0; 2], |along| [along, science.jitter_minor_mas.unwrap_or(along)]);
    Jitter {
        widths: widths.map(|mas| mas * ARCSEC / 1e3),
        angle: science.jitter_angle_deg.unwrap_or(0.0).to_radians(),
    }
}

/// Maréchal's Strehl ratio for a variance in m², with the system's extra error and its jitter.
pub(super) fn strehl(system: &System, variance: f64) -> f64 {
    let extra = system.file.science.extra_error_nm.unwrap_or(0.0);
    let wavelength = system.optics.wavelength;
    marechal_strehl(rms_nm(variance).hypot(extra) * NANOMETRE, wavelength)
        * jitter(system).strehl(system.optics.targets[0].sensor.pupil(), wavelength)
}

/// Its mean over the field, for each direction's variance.
pub(super) fn mean_strehl(system: &System, variances: &[f64]) -> f64 {
    weighted_mean(variances.iter().map(|&variance| strehl(system, variance)), &system.optics.weights)
}

/// What the errors of a plant's controllers leave out.
pub(super) fn left_out(plant: &Plant) -> String {
    let telescope = plant.telescope();
    let modes = match telescope.targets[0].sensor.blind() {
        Modes::None | Modes::Piston => "",
        Modes::Tilt => "tip-tilt, ",
        Modes::Focus => "tip-tilt, focus, ",
    };
    let fitting = if plant.mirrors().is_some() { "" } else { "the mirror's fitting error, " };
    let lag = if plant.servo().is_some() { "" } else { "servo lag, " };
    let is_round = |guide: &Probe| guide.source.altitude.is_finite() && guide.sensor.uneven_noise().is_none();
    let spots = if telescope.guides.iter().any(is_round) { "spot elongation, " } else { "" };
    format!("Not included: {modes}{lag}{fitting}{spots}calibration errors, vibration and scintillation.")
}
