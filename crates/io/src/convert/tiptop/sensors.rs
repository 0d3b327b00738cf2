//! TIPTOP's guide stars and their sensors.

use altomo_formats::FileError;
use altomo_turbulence::sodium::untracked_altitude;

use super::control::{gain, high_order_rate, in_step};
use super::file::{File, Section};
use super::noise::{FORMULA, PYRAMID_FORMULA, Spot, from_phase_variance, pyramid_variance};
use crate::Result;
use crate::convert::draft::Draft;
use crate::convert::quantities::REFERENCE_WAVELENGTH_M;
use crate::resolve::limits::MAX_STARS;
use crate::suggest::{excerpt, shown};

/// Stands for no noise at all, which a system file cannot have.
const SLIGHT_NOISE_ARCSEC: f64 = 1e-4;

/// The bandwidth of a loop of the usual gain and delay, as a share of its frame rate.
const BANDWIDTH_SHARE: f64 = 0.1;

/// What the noise of a sensor depends on, beside its own sections.
pub(super) struct Conditions {
    pub diameter_m: f64,
    /// At 500 nm, along the line of sight.
    pub slant_seeing_arcsec: f64,
    pub science_wavelength_m: f64,
}

/// The high-order or the low-order stars. TIPTOP describes each group in two sections.
struct Group<'a> {
    sources: Section<'a>,
    sensor: Section<'a>,
    computer: Section<'a>,
    /// The rate of the high-order stars.
    high_order_hz: Option<f64>,
    /// Its own gain, if it has one.
    gain: Option<f64>,
    is_high_order: bool,
    offsets: Vec<[f64; 2]>,
}

pub(super) fn write(file: &File<'_>, conditions: &Conditions, draft: &mut Draft) -> Result<()> {
    let has_low_order = file.section("sources_LO").exists() && file.section("sensor_LO").exists();
    let high_order = Group::new(file, true, draft)?;
    let low_order = has_low_order.then(|| Group::new(file, false, draft)).transpose()?;
    let lasers = Lasers::new(file, low_order.as_ref())?;
    draft.table("[sensor]");
    draft.word("kind", "slopes", "");
    high_order.write(conditions, lasers, draft)?;
    if let Some(low_order) = low_order {
        low_order.write(conditions, lasers, draft)?;
        draft.note("The low-order stars follow the high-order ones, here and in the data.");
    }
    Ok(())
}

/// What the laser stars are trusted with.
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
    fn new(file: &File<'_>, low_order: Option<&Group>) -> Result<Self> {
        let Some(stars) = low_order else { return Ok(Self::SeeTilt) };
        let telescope = file.section("telescope");
        let is_on_stars = telescope.text("glFocusOnNGS")?;
        if !is_on_stars.is_some_and(|word| word.eq_ignore_ascii_case("true") || word == "1") {
            return Ok(Self::BlindToTilt);
        }
        let has_focus_sensors = file.section("sensor_Focus").exists();
        let lenslets = stars.sensor.numbers("NumberLenslets")?.unwrap_or_default();
        if !has_focus_sensors && lenslets.iter().any(|&across| across > 1.0) {
            return Ok(Self::BlindToFocus);
        }
        let rate =
            stars.computer.numbers("SensorFrameRate_Focus")?.map(|rates| rates[0]).or(stars.stated_rate(0)?);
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
                let bandwidth = BANDWIDTH_SHARE * rate;
                draft.number(
                    "sodium_altitude_rms_m",
                    three_digits(untracked_altitude(bandwidth)),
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

impl<'a> Group<'a> {
    fn new(file: &'a File<'a>, is_high_order: bool, draft: &mut Draft) -> Result<Self> {
        let (sources, sensor) =
            if is_high_order { ("sources_HO", "sensor_HO") } else { ("sources_LO", "sensor_LO") };
        let sources = file.section(sources);
        let offsets = sources.directions("Zenith", "Azimuth")?.unwrap_or(vec![[0.0; 2]]);
        if offsets.len() > MAX_STARS {
            return Err(
                sources.error("Zenith", format!("has {} stars; keep at most {MAX_STARS}", offsets.len()))
            );
        }
        Ok(Self {
            sources,
            sensor: file.section(sensor),
            computer: file.section("RTC"),
            high_order_hz: high_order_rate(file)?,
            gain: if is_high_order { None } else { gain(file, "LoopGain_LO", draft)? },
            is_high_order,
            offsets,
        })
    }

    /// One star's frame rate, as the file has it. Its photons are for a frame at that rate.
    fn stated_rate(&self, star: usize) -> Result<Option<f64>> {
        if self.is_high_order || self.computer.text("SensorFrameRate_LO")?.is_none() {
            return Ok(self.high_order_hz);
        }
        self.positive(&self.computer, "SensorFrameRate_LO", star).map(Some)
    }

    /// The rate at which it runs here.
    fn rate(&self, star: usize) -> Result<Option<f64>> {
        Ok(self.stated_rate(star)?.map(|rate| self.high_order_hz.map_or(rate, |other| in_step(rate, other))))
    }

    fn is_pyramid(&self) -> Result<bool> {
        Ok(self.sensor.text("WfsType")?.is_some_and(|kind| kind.eq_ignore_ascii_case("pyramid")))
    }

    /// The value of `key` for one star, which must not be negative.
    fn value(&self, section: &Section<'_>, key: &str, star: usize) -> Result<Option<f64>> {
        match section.each(key, self.offsets.len(), "stars")?.map(|values| values[star]) {
            Some(value) if value < 0.0 => Err(section.error(key, "is negative; correct it")),
            value => Ok(value),
        }
    }

    fn positive(&self, section: &Section<'_>, key: &str, star: usize) -> Result<f64> {
        match self.value(section, key, star)? {
            Some(0.0) => Err(section.error(key, "is 0; give a positive value")),
            value => value.ok_or_else(|| section.missing(key)),
        }
    }

    fn write(&self, conditions: &Conditions, lasers: Lasers, draft: &mut Draft) -> Result<()> {
        if let Some(kind) =
            self.sensor.text("WfsType")?.filter(|kind| !kind.to_lowercase().starts_with("shack"))
        {
            let kind = excerpt(kind);
            let name = self.sensor.name;
            draft
                .note(format!("The {kind} sensor of [{name}] became a Shack-Hartmann of the same sampling."));
        }
        for (star, &offset) in self.offsets.iter().enumerate() {
            if !self.is_high_order && self.value(&self.sensor, "NumberPhotons", star)? == Some(0.0) {
                draft.note("Low-order stars with no photons are left out.");
                continue;
            }
            draft.star(offset, self.sources.name);
            match self.value(&self.sources, "Height", star)? {
                Some(height) if height != 0.0 && height.is_finite() => {
                    draft.number("altitude_m", height, "Height");
                    lasers.write(draft);
                }
                _ => draft.comment("A natural star, which TIPTOP marks with height 0."),
            }
            self.write_sensor(star, conditions, draft)?;
        }
        Ok(())
    }

    fn write_sensor(&self, star: usize, conditions: &Conditions, draft: &mut Draft) -> Result<()> {
        let lenslets = self.lenslets(star, draft)?;
        let subaperture_m = conditions.diameter_m / lenslets;
        draft.number("samples", lenslets, "NumberLenslets");
        if self
            .value(&self.sensor, "SizeLenslets", star)?
            .is_some_and(|size| (size / subaperture_m - 1.0).abs() > 0.01)
        {
            draft.note("`SizeLenslets` is left out, though it is not the diameter over `NumberLenslets`.");
        }
        self.write_noise(star, subaperture_m, conditions, draft)?;
        self.write_loop(star, draft)
    }

    fn write_loop(&self, star: usize, draft: &mut Draft) -> Result<()> {
        if let Some((stated, rate)) = self.stated_rate(star)?.zip(self.rate(star)?) {
            draft.number("frame_rate_hz", rate, "SensorFrameRate, or TIPTOP's default");
            if (rate / stated - 1.0).abs() > 1e-9 {
                draft.note(format!(
                    "The low-order rate of {} Hz became {} Hz, in step with the high-order frames.",
                    shown(stated),
                    shown(rate)
                ));
            }
        }
        self.gain.inspect(|&gain| draft.number("loop_gain", gain, "LoopGain_LO"));
        if !self.is_high_order
            && let Some(delay) = self.value(&self.computer, "LoopDelaySteps_LO", star)?
        {
            draft.number("loop_delay_frames", delay, "LoopDelaySteps_LO");
        }
        Ok(())
    }

    fn lenslets(&self, star: usize, draft: &mut Draft) -> Result<f64> {
        if self.value(&self.sensor, "NumberLenslets", star)?.is_some() {
            return self.positive(&self.sensor, "NumberLenslets", star);
        }
        let default = if self.is_high_order { 20.0 } else { 1.0 };
        draft.note(format!("[{}] has no `NumberLenslets`; TIPTOP's default is {default}.", self.sensor.name));
        Ok(default)
    }

    fn write_noise(
        &self,
        star: usize,
        subaperture_m: f64,
        conditions: &Conditions,
        draft: &mut Draft,
    ) -> Result<()> {
        let variance = self.value(&self.sensor, "NoiseVariance", star)?;
        let photons = self.value(&self.sensor, "NumberPhotons", star)?.unwrap_or(f64::INFINITY);
        if variance.map_or(photons.is_infinite(), |variance| variance == 0.0) {
            draft.number("noise_arcsec", SLIGHT_NOISE_ARCSEC, "assumed");
            draft.note(format!(
                "[{}] has no noise in TIPTOP, since it has no finite `NumberPhotons`, or a `NoiseVariance` of 0. \
                 It has {SLIGHT_NOISE_ARCSEC} arcsec here.",
                self.sensor.name
            ));
        } else if let Some(variance) = variance {
            let noise = from_phase_variance(variance, conditions.science_wavelength_m, subaperture_m);
            draft.number("noise_arcsec", three_digits(noise), "NoiseVariance");
            draft.note(
                "`NoiseVariance` is taken as rad^2 of phase difference across a subaperture of side d, at the \
                 science wavelength: noise = sqrt(NoiseVariance) wavelength / (2 pi d).",
            );
        } else if self.is_pyramid()? {
            let detector =
                |key, default| Ok::<_, FileError>(self.value(&self.sensor, key, star)?.unwrap_or(default));
            let variance = pyramid_variance(
                [self.photons(star)?, detector("SigmaRON", 0.0)?, detector("ExcessNoiseFactor", 1.0)?],
                detector("Modulation", 0.0)?,
                conditions.diameter_m / subaperture_m,
            );
            let noise = from_phase_variance(
                variance,
                self.positive(&self.sources, "Wavelength", star)?,
                subaperture_m,
            );
            draft.number("noise_arcsec", three_digits(noise), "NumberPhotons, by the formula above");
            draft.note(PYRAMID_FORMULA);
        } else {
            let spot = self.spot(star, subaperture_m, conditions)?;
            draft.number(
                "noise_arcsec",
                three_digits(spot.noise_arcsec()),
                "NumberPhotons, by the formula above",
            );
            let is_laser = self
                .value(&self.sources, "Height", star)?
                .is_some_and(|height| height > 0.0 && height.is_finite());
            if is_laser && subaperture_m < conditions.diameter_m {
                draft.number("spot_arcsec", three_digits(spot.width_arcsec()), "SpotFWHM, as w above");
                draft.note("Spots are round, as in TIPTOP. To elongate them, add `launch_m` and `sodium_thickness_m`.");
            }
            draft.note(FORMULA);
        }
        Ok(())
    }

    /// The photons in a subaperture and one of the star's frames, at the rate at which it runs here.
    fn photons(&self, star: usize) -> Result<f64> {
        let longer =
            self.stated_rate(star)?.zip(self.rate(star)?).map_or(1.0, |(stated, rate)| stated / rate);
        Ok(longer * self.positive(&self.sensor, "NumberPhotons", star)?)
    }

    fn spot(&self, star: usize, subaperture_m: f64, conditions: &Conditions) -> Result<Spot> {
        let detector =
            |key, default| Ok::<_, FileError>(self.value(&self.sensor, key, star)?.unwrap_or(default));
        let wavelength_m = self.positive(&self.sources, "Wavelength", star)?;
        let seeing_arcsec =
            conditions.slant_seeing_arcsec * (REFERENCE_WAVELENGTH_M / wavelength_m).powf(0.2);
        let each_second = detector("Dark", 0.0)? + detector("SkyBackground", 0.0)?;
        // The two axes come first, then an angle. Like TIPTOP, we take the longer axis.
        let source_mas =
            self.sensor.numbers("SpotFWHM")?.unwrap_or_default().into_iter().take(2).fold(0.0, f64::max);
        Ok(Spot {
            photons: self.photons(star)?,
            excess_noise: detector("ExcessNoiseFactor", 1.0)?,
            read_noise: detector("SigmaRON", 0.0)?,
            // TIPTOP uses the dark current and the sky of the low-order sensors only.
            background: self
                .rate(star)?
                .filter(|_| !self.is_high_order)
                .map_or(0.0, |rate| each_second / rate),
            pixel_arcsec: self.positive(&self.sensor, "PixelScale", star)? / 1e3,
            pixels_across: detector("FieldOfView", f64::INFINITY)?,
            source_arcsec: source_mas / 1e3,
            seeing_arcsec: if self.is_high_order { seeing_arcsec } else { 0.0 },
            wavelength_m,
            subaperture_m,
        })
    }
}

/// An estimate should not look more exact than it is.
fn three_digits(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}
