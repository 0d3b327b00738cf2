//! Strehl ratios, with a system's jitter and extra error.

use altomo_eval::{Jitter, marechal_strehl, weighted_mean};

use crate::System;
use crate::units::{MILLIARCSEC, NANOMETRE, rms_nm};

impl System {
    /// The system's jitter. It is tip-tilt, so it counts only where that does.
    pub fn jitter(&self) -> Jitter {
        let science = &self.file.science;
        let along = science.jitter_mas.filter(|_| self.includes_tilt());
        let widths = along.map_or([0.0; 2], |along| [along, science.jitter_minor_mas.unwrap_or(along)]);
        Jitter {
            widths: widths.map(|mas| mas * MILLIARCSEC),
            angle: science.jitter_angle_deg.unwrap_or(0.0).to_radians(),
        }
    }

    /// Maréchal's Strehl ratio for a variance in m², with the system's extra error and its jitter.
    pub fn strehl(&self, variance: f64) -> f64 {
        let extra = self.file.science.extra_error_nm.unwrap_or(0.0);
        let wavelength = self.optics.wavelength;
        marechal_strehl(rms_nm(variance).hypot(extra) * NANOMETRE, wavelength)
            * self.jitter().strehl(self.optics.targets[0].sensor.pupil(), wavelength)
    }

    /// The weighted mean Strehl ratio over the field, for each direction's variance in m².
    pub fn mean_strehl(&self, variances: &[f64]) -> f64 {
        weighted_mean(variances.iter().map(|&variance| self.strehl(variance)), &self.optics.weights)
    }
}
