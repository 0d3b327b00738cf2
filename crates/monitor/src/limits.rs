//! The limits at which something becomes a finding, or a more severe one.

/// Stands for a limit that no value reaches.
pub(crate) const NONE: f64 = f64::INFINITY;

// The record and its values.

/// Shorter records, in seconds, have too few independent parts for the error bars.
pub(crate) const MIN_SECONDS: f64 = 1.9;
/// The wind takes longer to cross a pupil that is wider than this, in metres, so its record must be longer in proportion.
pub(crate) const WIDE_PUPIL: f64 = 16.0;
/// Fractions of a sensor's values that are clipped: the least that is reported, and the most for a good and a
/// doubtful profile. The correction of more makes r0 too small, by 3% if a tenth is clipped.
pub(crate) const NOTABLE_SATURATION: f64 = 0.005;
pub(crate) const SATURATION: [f64; 2] = [0.02, 0.08];
/// If a larger fraction of the frames or values was left out, the rest may be corrupted too.
pub(crate) const DOUBTFUL_LOSS: [f64; 2] = [0.5, NONE];
/// Chance alone makes a smaller fraction of the values look like outliers, or be exactly zero.
pub(crate) const NOTABLE_VALUES: f64 = 1e-5;
/// Files whose airmasses differ by a larger fraction put one layer at clearly different ranges.
pub(crate) const DOUBTFUL_AIRMASS: f64 = 0.03;

// The fit.

/// A smaller fraction of a sensor's power is no evidence of any turbulence.
pub(crate) const MIN_TURBULENCE: f64 = 0.02;
/// The reduced chi-square and the misfit beyond both of which a fit is poor.
pub(crate) const POOR: [f64; 2] = [3.0, 0.2];
/// The fit of a long record is marginal beyond this misfit, if that times the chi-square's excess over one is
/// beyond the second. Fault-free records stay below half of it.
pub(crate) const NEARLY_POOR: [f64; 2] = [0.15, 0.1];
/// Sensors are taken to share too little if more than the first fraction of the turbulence is unresolved,
/// and that is more than the system's own atmosphere has by the second.
pub(crate) const UNSHARED: [f64; 2] = [0.5, 0.3];
/// A long record is unsteady if the error bar of its strength, or of its low turbulence, is a larger fraction.
pub(crate) const UNSTEADY: [f64; 2] = [0.35, 0.09];
/// Held-out frames may leave this multiple of the expected share of a sensor unexplained, and this much more.
pub(crate) const MAX_UNEXPLAINED: [f64; 2] = [1.5, 0.2];
/// Less than this fraction of the smoothest modes' expected power is taken for a closed loop's work.
pub(crate) const CLOSED_LOOP_POWER: f64 = 0.25;
/// A tomographic loop leaves more, since it does not try to null its sensors. Its fit is also marginal.
pub(crate) const MARGINAL_FIT_FACTOR: f64 = 2.0;
/// In a shorter record, large scales are lost with the static offsets, or weak by chance. Its power
/// must be lower by this factor.
pub(crate) const VERY_SHORT_SECONDS: f64 = 0.4;
pub(crate) const VERY_SHORT_FACTOR: f64 = 5.0;
pub(crate) const NOTABLE_UNRESOLVED: f64 = 0.05;
/// Rotations that move the pupil's edge by fewer subapertures leave no bias that could be measured.
pub(crate) const NOTABLE_MISALIGNMENT: f64 = 0.05;
pub(crate) const DOUBTFUL_MISALIGNMENT: f64 = 0.25;
/// A sensor that is misregistered by fewer subapertures moves no layer by a tenth of what the stars resolve.
pub(crate) const NOTABLE_MISREGISTRATION: f64 = 0.1;
pub(crate) const DOUBTFUL_MISREGISTRATION: f64 = 0.15;
/// A poor fit with a larger misfit is of some other telescope.
pub(crate) const UNUSABLE_MISFIT: f64 = 0.5;
/// Sensors that leave more of the turbulence unshared are not seeing the same turbulence.
pub(crate) const UNUSABLE_UNSHARED: f64 = 0.75;
/// No site has an r0 beyond these, in metres. A bench may, so it must also be this far from the system's.
pub(crate) const PLAUSIBLE_R0: std::ops::Range<f64> = 0.015..1.5;
pub(crate) const SURPRISING_R0: f64 = 3.0;
/// A sensor whose gain is odd by a larger factor has the wrong `scale`.
pub(crate) const DOUBTFUL_GAIN: f64 = 1.25;
/// In so short a record, the turbulence may be stronger towards one star than another by this factor.
pub(crate) const VERY_SHORT_GAIN: f64 = 2.0;

// What the profile allows for, but a matrix would not.

/// A loop on an interaction matrix that is off by a larger factor may run away.
pub(crate) const DOUBTFUL_INTERACTION: f64 = 1.15;
/// So may a control law whose delay is off by more frames.
pub(crate) const DOUBTFUL_DELAY: f64 = 0.5;
/// A sensor that is more frames late is left out.
pub(crate) const MAX_LAG: usize = 2;
/// A field rotation of more degrees puts the science targets in the wrong directions.
pub(crate) const DOUBTFUL_ROTATION_DEG: f64 = 2.0;
/// A possibly static ground layer is reported at the first fraction of the profile, and is doubtful at the second.
pub(crate) const STILL_GROUND: [f64; 2] = [0.08, 0.3];

// The winds.

/// Fault-free records stay well below this misfit, even with a hundred layers.
pub(crate) const DOUBTFUL_MISFIT: f64 = 0.3;
/// A weaker layer is not reported.
pub(crate) const NOTABLE_FRACTION: f64 = 0.03;
/// Real layers that are fitted as one differ by less, in m/s.
pub(crate) const MAX_WIND_SPREAD: f64 = 18.0;
