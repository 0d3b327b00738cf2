//! TIPTOP's guide stars and their sensors.

use altomo_formats::FileError;

use super::file::{File, Section};
use super::noise::{FORMULA, Spot, from_phase_variance};
use crate::Result;
use crate::convert::draft::Draft;
use crate::convert::quantities::REFERENCE_WAVELENGTH_M;
use crate::resolve::limits::MOST_STARS;
use crate::suggest::shortened;

/// Stands for no noise at all, which a system file cannot have.
const SLIGHT_NOISE_ARCSEC: f64 = 1e-4;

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
    frame_rate_hz: Option<f64>,
    is_high_order: bool,
    offsets: Vec<[f64; 2]>,
}

pub(super) fn write(file: &File<'_>, conditions: &Conditions, draft: &mut Draft) -> Result<()> {
    draft.table("[sensor]");
    draft.word("kind", "slopes", "");
    Group::new(file, true)?.write(conditions, draft)?;
    if file.section("sources_LO").exists() && file.section("sensor_LO").exists() {
        Group::new(file, false)?.write(conditions, draft)?;
        draft.note(
            "The low-order stars follow the high-order ones, here and in the data. With laser stars, errors \
             leave tilt out unless `science.remove` is \"piston\".",
        );
    }
    if file.section("sensor_Focus").exists() {
        draft.note(
            "The focus sensors of [sensor_Focus] are left out; laser stars are taken to measure focus.",
        );
    }
    Ok(())
}

impl<'a> Group<'a> {
    fn new(file: &'a File<'a>, is_high_order: bool) -> Result<Self> {
        let (sources, sensor, rate) = match is_high_order {
            true => ("sources_HO", "sensor_HO", "SensorFrameRate_HO"),
            false => ("sources_LO", "sensor_LO", "SensorFrameRate_LO"),
        };
        let sources = file.section(sources);
        let offsets = sources.directions("Zenith", "Azimuth")?.unwrap_or(vec![[0.0; 2]]);
        if offsets.len() > MOST_STARS {
            return Err(
                sources.error("Zenith", format!("has {} stars; keep at most {MOST_STARS}", offsets.len()))
            );
        }
        let frame_rate_hz = file.section("RTC").number(rate)?;
        Ok(Self { sources, sensor: file.section(sensor), frame_rate_hz, is_high_order, offsets })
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

    fn write(&self, conditions: &Conditions, draft: &mut Draft) -> Result<()> {
        if let Some(kind) =
            self.sensor.text("WfsType")?.filter(|kind| !kind.to_lowercase().starts_with("shack"))
        {
            let kind = shortened(kind);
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
                    draft.number("altitude_m", height, "Height")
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
        if let Some(rate) = self.frame_rate_hz {
            draft.number("frame_rate_hz", rate, "SensorFrameRate");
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
            photons: self.positive(&self.sensor, "NumberPhotons", star)?,
            excess_noise: detector("ExcessNoiseFactor", 1.0)?,
            read_noise: detector("SigmaRON", 0.0)?,
            background: self.frame_rate_hz.map_or(0.0, |rate| each_second / rate),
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
