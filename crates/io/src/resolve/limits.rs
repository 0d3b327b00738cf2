//! The values that are accepted. They are wide: they catch mistaken units, not unusual instruments.

use crate::Telescope;
use crate::document::Range;

pub(crate) const MAX_STARS: usize = 64;
pub(crate) const MAX_MIRRORS: usize = 16;
pub(crate) const MAX_LAYERS: usize = 1000;
pub(crate) const MAX_DIRECTIONS: usize = 4096;
pub(crate) const MAX_AGES: usize = 16;
pub(crate) const MAX_SAMPLES: usize = 512;
/// Enough for the corners of the finest sensor's subapertures.
pub(crate) const MAX_POINTS: usize = MAX_SAMPLES + 1;

/// Turbulence ends near 30 km, so heights that all lie below this many metres were probably kilometres.
pub(crate) const KILOMETRES_BELOW: f64 = 50.0;
/// Heights below this are at the ground in either unit.
pub(crate) const KILOMETRES_FROM: f64 = 0.01;

const fn range(min: f64, max: f64, advice: &'static str) -> Range {
    Range { min, max, advice }
}

pub(crate) const DIAMETER: Range = range(0.01, 200.0, "give the pupil's diameter in metres");
pub(crate) const OBSCURATION: Range =
    range(0.0, 1.0, "give the inner diameter divided by the outer, not metres or per cent");
pub(crate) const ZENITH_ANGLE: Range =
    range(0.0, Telescope::MAX_ZENITH_ANGLE_DEG, "give degrees from the zenith, not the elevation");
pub(crate) const ANGLE: Range = range(-3600.0, 3600.0, "give degrees, from x towards y");
pub(crate) const R0: Range = range(0.005, 20.0, "give metres, not centimetres: 15 cm is 0.15");
/// A measurement of poor data may be far beyond what anybody would type.
pub(crate) const MEASURED_R0: Range = range(0.001, 100.0, "give r0 in metres, and Cn2 dh in m^(1/3)");
pub(crate) const SEEING: Range = range(0.006, 20.0, "give arcseconds at 500 nm");
pub(crate) const OUTER_SCALE: Range =
    range(0.1, 1e6, "give metres; for Kolmogorov turbulence, whose outer scale is infinite, write 1e6");
pub(crate) const HEIGHT: Range = range(0.0, 1e5, "give metres above the site");
pub(crate) const RANGE: Range = range(0.0, 1e5, "give metres along the beam");
pub(crate) const ALTITUDE: Range = range(
    1e3,
    1e6,
    "give metres, not kilometres: sodium is near 90000; for a natural star, leave the key out",
);
pub(crate) const WEIGHT: Range =
    range(0.0, 1e30, "a weight cannot be negative or infinite, so correct or remove it");
pub(crate) const WIND_SPEED: Range = range(0.0, 500.0, "give metres a second, and the direction separately");
pub(crate) const WIND_SPREAD: Range = range(0.0, 500.0, "give a standard deviation in metres a second");
pub(crate) const DECAY_RATE: Range =
    range(0.0, 1e8, "give one over the time, in seconds, in which a layer boils away");
pub(crate) const OFFSET: Range = range(-3600.0, 3600.0, "give arcseconds from the axis, up to a degree");
pub(crate) const NOISE_NM: Range = range(1e-6, 1e9, "give the standard deviation in nanometres, not metres");
pub(crate) const NOISE_ARCSEC: Range = range(1e-9, 1e6, "give the standard deviation in arcseconds");
pub(crate) const SCALE: Range = range(-1e30, 1e30, "give a finite factor");
pub(crate) const STROKE: Range =
    range(1e-30, 1e30, "give the largest size of a command, in the commands' own unit");
pub(crate) const MAGNIFICATION: Range =
    range(0.5, 2.0, "give the grid's size over its nominal size, such as 1.01");
pub(crate) const ANAMORPHOSIS: Range =
    range(0.5, 2.0, "give the pitch along y over that along x, such as 1.01");
pub(crate) const LAUNCH: Range = range(-500.0, 500.0, "give metres from the pupil's centre");
pub(crate) const SODIUM_THICKNESS: Range = range(100.0, 1e5, "give metres, not kilometres: about 10000");
pub(crate) const SODIUM_ALTITUDE_RMS: Range = range(0.0, 1e5, "give an rms in metres, such as 20");
pub(crate) const SPOT: Range = range(0.01, 100.0, "give the round spot's FWHM in arcseconds");
pub(crate) const FRAME_RATE: Range = range(1e-3, 1e6, "give frames a second");
pub(crate) const WAVELENGTH: Range = range(100.0, 1e6, "give nanometres: 1.65 microns is 1650");
pub(crate) const EXTRA_ERROR: Range = range(0.0, 1e5, "give an rms in nanometres");
pub(crate) const EXPONENT: Range = range(-5.0, 0.0, "give the power of the spatial frequency, such as -2");
pub(crate) const JITTER: Range = range(0.0, 1e5, "give a FWHM in milliarcseconds");
pub(crate) const PITCH: Range = range(1e-5, 200.0, "give metres, as projected on the telescope's pupil");
pub(crate) const INFLUENCE_WIDTH: Range =
    range(1e-3, 1e4, "give metres, as projected on the telescope's pupil");
pub(crate) const COUPLING: Range =
    range(1e-6, 0.99, "give the influence function's value at the next actuator, such as 0.3");
pub(crate) const DELAY: Range = range(0.0, 1000.0, "give frames, such as 2 or 2.3");
pub(crate) const CONTROL_DELAY: Range = range(0.0, 100.0, "give frames, such as 2 or 2.3");
pub(crate) const AGE: Range = range(0.0, 2000.0, "give ages in frames, as in [0, 5, 20, 60]");
pub(crate) const PREDICTING_GAIN: Range = range(1e-3, 1.9, "a loop runs away at 2");
pub(crate) const GAIN: Range = range(0.0, 10.0, "give the integrator's gain, such as 0.5");

/// A grid that is moved by more than the diameter has left the pupil.
pub(crate) const fn shift(diameter_m: f64) -> Range {
    range(-diameter_m, diameter_m, "give metres in the telescope's pupil")
}
