//! TIPTOP's guide stars and their sensors.

use altomo_formats::quote::rounded;
use altomo_turbulence::sodium::untracked_altitude;
use altomo_turbulence::strength::REFERENCE_WAVELENGTH;

use super::control::{gain, high_order_rate, in_step};
use super::file::{File, Section};
use super::noise::{FORMULA, PYRAMID_FORMULA, Signal, Spot, from_phase_variance, pyramid_variance};
use crate::Result;
use crate::convert::draft::Draft;
use crate::resolve::limits::MAX_STARS;
use crate::suggest::{excerpt, shown};

/// Stands for no noise at all, which a system file cannot have.
const SLIGHT_NOISE_ARCSEC: f64 = 1e-4;

/// The bandwidth of a loop of the usual gain and delay, as a fraction of its frame rate.
const RELATIVE_BANDWIDTH: f64 = 0.1;

/// What the noise of a sensor depends on, beside its own sections.
pub(super) struct Conditions {
    pub diameter_m: f64,
    /// At 500 nm, along the line of sight.
    pub slant_seeing_arcsec: f64,
    pub science_wavelength_m: f64,
}

/// A high-order or a low-order star. TIPTOP describes each group of stars in two sections of lists.
struct Star<'a> {
    file: &'a File<'a>,
    conditions: &'a Conditions,
    sources: Section<'a>,
    sensor: Section<'a>,
    is_high_order: bool,
    /// The star's index in its group, and the number of stars there.
    index: usize,
    count: usize,
    offset: [f64; 2],
}

pub(super) fn write(file: &File<'_>, conditions: &Conditions, draft: &mut Draft) -> Result<()> {
    let has_low_order = file.section("sources_LO").exists() && file.section("sensor_LO").exists();
    let high_order = Star::group(file, conditions, true)?;
    let low_order = if has_low_order { Star::group(file, conditions, false)? } else { Vec::new() };
    let low_order_gain = if has_low_order { gain(file, "LoopGain_LO", draft)? } else { None };
    let lasers = Lasers::new(file, low_order.first())?;
    draft.table("[sensor]");
    draft.word("kind", "slopes", "");
    high_order.iter().try_for_each(|star| star.write(lasers, None, draft))?;
    low_order.iter().try_for_each(|star| star.write(lasers, low_order_gain, draft))?;
    if has_low_order {
        draft.note("The low-order stars follow the high-order ones, here and in the data.");
    }
    Ok(())
}

/// Which low-order modes the laser stars measure.
#[derive(Clone, Copy)]
enum Lasers {
    /// With no low-order sensor, TIPTOP lets them measure tilt.
    SeeTilt,
    BlindToTilt,
    /// The low-order stars measure focus.
    BlindToFocus,
    /// Focus sensors at this rate track the sodium layer.
    Tracked(f64),
}

impl Lasers {
    fn new(file: &File<'_>, low_order: Option<&Star>) -> Result<Self> {
        let Some(star) = low_order else { return Ok(Self::SeeTilt) };
        let is_on_stars = file.section("telescope").text("glFocusOnNGS")?;
        if !is_on_stars.is_some_and(|word| word.eq_ignore_ascii_case("true") || word == "1") {
            return Ok(Self::BlindToTilt);
        }
        let has_focus_sensors = file.section("sensor_Focus").exists();
        let lenslets = star.sensor.numbers("NumberLenslets")?.unwrap_or_default();
        if !has_focus_sensors && lenslets.iter().any(|&across| across > 1.0) {
            return Ok(Self::BlindToFocus);
        }
        let rate = file
            .section("RTC")
            .numbers("SensorFrameRate_Focus")?
            .map(|rates| rates[0])
            .or(star.stated_rate()?);
        Ok(rate.filter(|&rate| rate > 0.0).map_or(Self::BlindToTilt, Self::Tracked))
    }

    fn write(self, draft: &mut Draft) {
        match self {
            Self::SeeTilt => {
                draft.word("blind", "piston", "there is no [sensor_LO]");
                draft.note(
                    "With no [sensor_LO] the laser stars measure tilt, as in TIPTOP. No real one does.",
                );
            }
            Self::BlindToTilt => {}
            Self::BlindToFocus => draft.word("blind", "focus", "glFocusOnNGS"),
            Self::Tracked(rate) => {
                let bandwidth = RELATIVE_BANDWIDTH * rate;
                draft.number(
                    "sodium_altitude_rms_m",
                    rounded(untracked_altitude(bandwidth), 3),
                    "glFocusOnNGS",
                );
                draft.note(format!(
                    "The focus sensors are no stars here. They track the sodium layer with a bandwidth of {} Hz, \
                     and the lasers measure the faster changes of focus.",
                    shown(bandwidth)
                ));
            }
        }
    }
}

impl<'a> Star<'a> {
    fn group(file: &'a File<'a>, conditions: &'a Conditions, is_high_order: bool) -> Result<Vec<Self>> {
        let names = if is_high_order { ["sources_HO", "sensor_HO"] } else { ["sources_LO", "sensor_LO"] };
        let [sources, sensor] = names.map(|name| file.section(name));
        let offsets = sources.directions("Zenith", "Azimuth")?.unwrap_or(vec![[0.0; 2]]);
        let count = offsets.len();
        if count > MAX_STARS {
            return Err(sources.error("Zenith", format!("has {count} stars; keep at most {MAX_STARS}")));
        }
        let star =
            |(index, offset)| Self { file, conditions, sources, sensor, is_high_order, index, count, offset };
        Ok(offsets.into_iter().enumerate().map(star).collect())
    }

    /// The frame rate as the file has it. The star's photons are for a frame at that rate.
    fn stated_rate(&self) -> Result<Option<f64>> {
        let rtc = self.file.section("RTC");
        if self.is_high_order || rtc.text("SensorFrameRate_LO")?.is_none() {
            return high_order_rate(self.file);
        }
        self.positive(rtc, "SensorFrameRate_LO").map(Some)
    }

    /// The stated frame rate, and that at which the star runs here, in step with the high-order stars.
    fn rates(&self) -> Result<Option<[f64; 2]>> {
        let high_order = high_order_rate(self.file)?;
        Ok(self.stated_rate()?.map(|rate| [rate, high_order.map_or(rate, |other| in_step(rate, other))]))
    }

    /// The star's value of `key`, which must not be negative.
    fn value(&self, section: Section<'_>, key: &str) -> Result<Option<f64>> {
        match section.each(key, self.count, "stars")?.map(|values| values[self.index]) {
            Some(value) if value < 0.0 => Err(section.error(key, "is negative; correct it")),
            value => Ok(value),
        }
    }

    fn positive(&self, section: Section<'_>, key: &str) -> Result<f64> {
        match self.value(section, key)? {
            Some(0.0) => Err(section.error(key, "is 0; give a positive value")),
            value => value.ok_or_else(|| section.missing(key)),
        }
    }

    fn detector(&self, key: &str, default: f64) -> Result<f64> {
        Ok(self.value(self.sensor, key)?.unwrap_or(default))
    }

    /// The height of a laser star. `None` for a natural star.
    fn altitude_m(&self) -> Result<Option<f64>> {
        Ok(self.value(self.sources, "Height")?.filter(|height| *height > 0.0 && height.is_finite()))
    }

    fn write(&self, lasers: Lasers, gain: Option<f64>, draft: &mut Draft) -> Result<()> {
        let name = self.sensor.name;
        let kind = self.sensor.text("WfsType")?.filter(|kind| !kind.to_lowercase().starts_with("shack"));
        if let Some(kind) = kind.map(excerpt) {
            draft
                .note(format!("The {kind} sensor of [{name}] became a Shack-Hartmann of the same sampling."));
        }
        if !self.is_high_order && self.value(self.sensor, "NumberPhotons")? == Some(0.0) {
            draft.note("Low-order stars with no photons are left out.");
            return Ok(());
        }
        draft.star(self.offset, self.sources.name);
        match self.altitude_m()? {
            Some(altitude_m) => {
                draft.number("altitude_m", altitude_m, "Height");
                lasers.write(draft);
            }
            None => draft.comment("A natural star, which TIPTOP marks with height 0."),
        }
        let lenslets = self.lenslets(draft)?;
        let subaperture_m = self.conditions.diameter_m / lenslets;
        draft.number("samples", lenslets, "NumberLenslets");
        if (self.detector("SizeLenslets", subaperture_m)? / subaperture_m - 1.0).abs() > 0.01 {
            draft.note("`SizeLenslets` is left out, though it is not the diameter over `NumberLenslets`.");
        }
        self.write_noise(subaperture_m, draft)?;
        self.write_loop(gain, draft)
    }

    fn write_loop(&self, gain: Option<f64>, draft: &mut Draft) -> Result<()> {
        if let Some([stated, rate]) = self.rates()? {
            draft.number("frame_rate_hz", rate, "SensorFrameRate, or TIPTOP's default");
            if (rate / stated - 1.0).abs() > 1e-9 {
                let change = format!("{} Hz became {} Hz", shown(stated), shown(rate));
                draft.note(format!("The low-order rate of {change}, in step with the high-order frames."));
            }
        }
        gain.inspect(|&gain| draft.number("loop_gain", gain, "LoopGain_LO"));
        if !self.is_high_order
            && let Some(delay) = self.value(self.file.section("RTC"), "LoopDelaySteps_LO")?
        {
            draft.number("loop_delay_frames", delay, "LoopDelaySteps_LO");
        }
        Ok(())
    }

    fn lenslets(&self, draft: &mut Draft) -> Result<f64> {
        if self.value(self.sensor, "NumberLenslets")?.is_some() {
            return self.positive(self.sensor, "NumberLenslets");
        }
        let default = if self.is_high_order { 20.0 } else { 1.0 };
        draft.note(format!("[{}] has no `NumberLenslets`; TIPTOP's default is {default}.", self.sensor.name));
        Ok(default)
    }

    fn write_noise(&self, subaperture_m: f64, draft: &mut Draft) -> Result<()> {
        const FROM_PHOTONS: &str = "NumberPhotons, by the formula above";
        let Conditions { diameter_m, science_wavelength_m, .. } = *self.conditions;
        let variance = self.value(self.sensor, "NoiseVariance")?;
        let photons = self.detector("NumberPhotons", f64::INFINITY)?;
        // An estimate has three digits, so that it does not look more exact than it is.
        let mut estimate = |key, value, source| draft.number(key, rounded(value, 3), source);
        if variance.map_or(photons.is_infinite(), |variance| variance == 0.0) {
            estimate("noise_arcsec", SLIGHT_NOISE_ARCSEC, "assumed");
            draft.note(format!(
                "[{}] has no noise in TIPTOP, since it has no finite `NumberPhotons`, or a `NoiseVariance` of 0. \
                 It has {SLIGHT_NOISE_ARCSEC} arcsec here.",
                self.sensor.name
            ));
        } else if let Some(variance) = variance {
            let noise = from_phase_variance(variance, science_wavelength_m, subaperture_m);
            estimate("noise_arcsec", noise, "NoiseVariance");
            draft.note(
                "`NoiseVariance` is taken as rad^2 of phase difference across a subaperture of side d, at the \
                 science wavelength: noise = sqrt(NoiseVariance) wavelength / (2 pi d).",
            );
        } else if self.sensor.text("WfsType")?.is_some_and(|kind| kind.eq_ignore_ascii_case("pyramid")) {
            let modulation = self.detector("Modulation", 0.0)?;
            let variance = pyramid_variance(self.signal()?, modulation, diameter_m / subaperture_m);
            let wavelength_m = self.positive(self.sources, "Wavelength")?;
            estimate(
                "noise_arcsec",
                from_phase_variance(variance, wavelength_m, subaperture_m),
                FROM_PHOTONS,
            );
            draft.note(PYRAMID_FORMULA);
        } else {
            let spot = self.spot(subaperture_m)?;
            estimate("noise_arcsec", spot.noise_arcsec(), FROM_PHOTONS);
            if self.altitude_m()?.is_some() && subaperture_m < diameter_m {
                estimate("spot_arcsec", spot.width_arcsec(), "SpotFWHM, as w above");
                draft.note("Spots are round, as in TIPTOP. To elongate them, add `launch_m` and `sodium_thickness_m`.");
            }
            draft.note(FORMULA);
        }
        Ok(())
    }

    /// The light in a subaperture in one frame, at the rate at which the star runs here.
    fn signal(&self) -> Result<Signal> {
        let longer = self.rates()?.map_or(1.0, |[stated, rate]| stated / rate);
        Ok(Signal {
            photons: longer * self.positive(self.sensor, "NumberPhotons")?,
            excess_noise: self.detector("ExcessNoiseFactor", 1.0)?,
            read_noise: self.detector("SigmaRON", 0.0)?,
        })
    }

    fn spot(&self, subaperture_m: f64) -> Result<Spot> {
        let wavelength_m = self.positive(self.sources, "Wavelength")?;
        let seeing_arcsec =
            self.conditions.slant_seeing_arcsec * (REFERENCE_WAVELENGTH / wavelength_m).powf(0.2);
        let each_second = self.detector("Dark", 0.0)? + self.detector("SkyBackground", 0.0)?;
        // The two axes come first, then an angle. Like TIPTOP, we take the longer axis.
        let widths_mas = self.sensor.numbers("SpotFWHM")?.unwrap_or_default();
        Ok(Spot {
            signal: self.signal()?,
            // TIPTOP uses the dark current and the sky of the low-order sensors only.
            background: self
                .rates()?
                .filter(|_| !self.is_high_order)
                .map_or(0.0, |[_, rate]| each_second / rate),
            pixel_arcsec: self.positive(self.sensor, "PixelScale")? / 1e3,
            pixels_across: self.detector("FieldOfView", f64::INFINITY)?,
            source_arcsec: widths_mas.into_iter().take(2).fold(0.0, f64::max) / 1e3,
            seeing_arcsec: if self.is_high_order { seeing_arcsec } else { 0.0 },
            wavelength_m,
            subaperture_m,
        })
    }
}
