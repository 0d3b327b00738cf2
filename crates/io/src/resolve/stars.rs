//! `[[star]]`, and what each inherits from `[sensor]`.

use altomo_turbulence::sodium::untracked_altitude;

use super::shared::{MODES, check_mask_size, flip, scale};
use super::{Context, limits};
use crate::document::{Document, Entry, Range, Section};
use crate::suggest::shown;
use crate::{
    Atmosphere, Axes, Elongation, Kind, Mask, Model, Modes, NoiseMap, Order, Result, Star, Telescope,
};

const KINDS: [(&str, Kind); 2] = [("wavefront", Kind::Wavefront), ("slopes", Kind::Slopes)];
const ORDERS: [(&str, Order); 3] =
    [("xy", Order::Xy), ("yx", Order::Yx), ("interleaved", Order::Interleaved)];
const ELONGATION: [&str; 3] = ["launch_m", "sodium_thickness_m", "spot_arcsec"];

const SLOPE_AXES: &str = "what the first and the second slope measure";
const GRID_AXES: &str = "the axes along which the stored grid's columns and rows count";
const SODIUM: &str = "sodium_altitude_rms_m";

/// A laser star below this altitude is a Rayleigh star.
const LOWEST_SODIUM_M: f64 = 50_000.0;
/// The bandwidth of focus tracking on a slow truth sensor.
const USUAL_TRACKING_HZ: f64 = 0.1;

pub(super) fn resolve(
    document: &Document,
    telescope: &Telescope,
    atmosphere: &Atmosphere,
    model: &Model,
    context: &mut Context,
) -> Result<Vec<Star>> {
    let tables = document.list("star", limits::MAX_STARS)?;
    let defaults = document.table("sensor");
    if tables.is_empty() {
        let cause = "there is no guide star; add a `[[star]]` with `x_arcsec` and `y_arcsec`";
        return Err(document.origin.error(cause));
    }
    let default_mask = defaults.read("mask", |entry| context.mask(entry))?;
    let keys = |own| StarKeys { own, defaults, all: own.over(defaults), default_mask: default_mask.as_ref() };
    let stars: Vec<Star> =
        tables.iter().map(|own| keys(own).star(telescope, context)).collect::<Result<_>>()?;
    warn_of_unused_defaults(defaults, tables, &stars, context);
    warn_of_unseen_layers(tables, &stars, atmosphere, model, context);
    Ok(stars)
}

/// One star's keys, and the defaults in `[sensor]`.
struct StarKeys<'a> {
    own: &'a Section,
    defaults: &'a Section,
    /// The star's own keys over the defaults.
    all: Section,
    default_mask: Option<&'a Mask>,
}

impl StarKeys<'_> {
    fn require(&self, key: &str, what: &str) -> Result<&Entry> {
        self.all.require(key, &format!("{what}, here or in [sensor]"))
    }

    /// Refuses a star's own `key` if it `is_stray`. The `reason` follows the star's name.
    fn refuse_stray(&self, is_stray: bool, key: &str, reason: &str) -> Result<()> {
        self.own.refuse_if(is_stray, key, format!("does not apply: {} {reason}; remove it", self.own.label))
    }

    fn star(&self, telescope: &Telescope, context: &mut Context) -> Result<Star> {
        let offset =
            |key| self.own.require(key, "the offset from the axis in arcseconds")?.number(&limits::OFFSET);
        let altitude_m = self.own.number("altitude_m", &limits::ALTITUDE)?;
        let kind = self.require("kind", "\"wavefront\" or \"slopes\"")?.choice(&KINDS)?;
        let size = self.require("samples", "the number of points or subapertures across the pupil")?;
        let samples = size.count(if kind == Kind::Wavefront { 2 } else { 1 }, limits::MAX_SAMPLES)?;
        let mask = self.mask(kind, size, samples, context)?;
        let valid = mask.clone().unwrap_or_else(|| Mask::pupil(kind, samples, telescope.obscuration));
        if valid.count() == 0 {
            let advice = "use more, or a `mask`";
            return Err(size.error(format!("is {samples}, which puts no sample in the pupil; {advice}")));
        }
        let noise = self.noise(kind)?;
        let shift = limits::shift(telescope.diameter_m);
        // A tip-tilt sensor has no grid to scale.
        let grid_scale = |factor: Option<f64>| factor.filter(|_| samples > 1).unwrap_or(1.0);
        self.refuse_stray(kind == Kind::Wavefront, "axes", "measures wavefronts")?;
        Ok(Star {
            magnification: grid_scale(self.all.number("magnification", &limits::MAGNIFICATION)?),
            anamorphosis: grid_scale(self.all.number("anamorphosis", &limits::ANAMORPHOSIS)?),
            elongation: self.elongation(altitude_m.is_some() && kind == Kind::Slopes && samples > 1)?,
            noise_map: self.noise_map(&valid, context)?,
            x_arcsec: offset("x_arcsec")?,
            y_arcsec: offset("y_arcsec")?,
            altitude_m,
            kind,
            samples,
            noise_nm: (kind == Kind::Wavefront).then_some(noise),
            noise_arcsec: (kind == Kind::Slopes).then_some(noise),
            scale: scale(self.all.get("scale"))?,
            mask,
            order: self.all.choice("order", &ORDERS, Order::Xy)?,
            axes: axes(self.all.get("axes").filter(|_| kind == Kind::Slopes), SLOPE_AXES)?,
            mask_axes: axes(self.all.get("mask_axes"), GRID_AXES)?,
            blind: self.blind(altitude_m.is_some(), samples, context)?,
            flip: flip(self.all.get("flip"))?,
            rotation_deg: self.all.number("rotation_deg", &limits::ANGLE)?.unwrap_or(0.0),
            shift_m: self.all.get("shift_m").map_or(Ok([0.0; 2]), |entry| entry.pair(&shift))?,
            frame_rate_hz: self.all.number("frame_rate_hz", &limits::FRAME_RATE)?,
            loop_gain: self.all.number("loop_gain", &limits::PREDICTING_GAIN)?,
            loop_delay_frames: self.all.number("loop_delay_frames", &limits::CONTROL_DELAY)?,
            sodium_altitude_rms_m: self.sodium_altitude_rms(altitude_m)?,
        })
    }

    /// The default reaches only laser stars. A Rayleigh star is range-gated, so its altitude is steady.
    fn sodium_altitude_rms(&self, altitude_m: Option<f64>) -> Result<Option<f64>> {
        self.refuse_stray(altitude_m.is_none(), SODIUM, "is no laser star")?;
        let Some(altitude_m) = altitude_m else { return Ok(None) };
        let usual =
            if altitude_m < LOWEST_SODIUM_M { 0.0 } else { untracked_altitude(USUAL_TRACKING_HZ).round() };
        Ok(Some(self.all.number(SODIUM, &limits::SODIUM_ALTITUDE_RMS)?.unwrap_or(usual)))
    }

    /// The defaults reach only the stars that `can_be_elongated`.
    fn elongation(&self, can_be_elongated: bool) -> Result<Option<Elongation>> {
        if !can_be_elongated {
            let refuse = |key| self.refuse_stray(true, key, "is no laser star with subapertures");
            return ELONGATION.into_iter().try_for_each(refuse).map(|()| None);
        }
        if self.all.first_of(&["launch_m", "sodium_thickness_m"]).is_none() {
            // A spot that is not elongated has the stated noise, whatever its size.
            return self.all.number("spot_arcsec", &limits::SPOT).map(|_| None);
        }
        let [launch, thickness, spot] = ELONGATION.map(|key| {
            self.require(key, "all three of `launch_m`, `sodium_thickness_m` and `spot_arcsec`, or none")
        });
        Ok(Some(Elongation {
            launch_m: launch?.pair(&limits::LAUNCH)?,
            sodium_thickness_m: thickness?.number(&limits::SODIUM_THICKNESS)?,
            spot_arcsec: spot?.number(&limits::SPOT)?,
        }))
    }

    /// The default reaches only the stars that have the default size, and no tip-tilt star.
    fn noise_map(&self, mask: &Mask, context: &mut Context) -> Result<Option<NoiseMap>> {
        let Some(entry) = self.all.get("noise_map") else { return Ok(None) };
        let usual = self.defaults.read("samples", |entry| entry.count(1, limits::MAX_SAMPLES))?;
        let fits_default = mask.across > 1 && usual.is_none_or(|usual| usual == mask.across);
        if self.own.get("noise_map").is_none() && !fits_default {
            return Ok(None);
        }
        NoiseMap::new(entry.path()?, &context.array(entry)?, mask)
            .map(Some)
            .map_err(|cause| entry.error(cause))
    }

    fn noise(&self, kind: Kind) -> Result<f64> {
        let (key, other, range, measured) = match kind {
            Kind::Wavefront => ("noise_nm", "noise_arcsec", &limits::NOISE_NM, "wavefronts"),
            Kind::Slopes => ("noise_arcsec", "noise_nm", &limits::NOISE_ARCSEC, "slopes"),
        };
        // The other kind's key is no fault among the defaults, unless it stands in for the right one.
        let stand_in = self
            .defaults
            .get(other)
            .filter(|_| self.all.get(key).is_none() && self.own.get("kind").is_none());
        if let Some(entry) = self.own.get(other).or(stand_in) {
            let label = &self.own.label;
            return Err(entry.error(format!("does not apply: {label} measures {measured}; give `{key}`")));
        }
        let entry = self.require(key, "the standard deviation of one value")?;
        match entry.number(&Range { min: f64::MIN, ..*range }) {
            Ok(noise) if noise <= 0.0 => Err(entry.error(format!(
                "is {}, but must be positive: the objective divides by the noise, and the covariance of twin \
                 sensors would be singular; for a nearly perfect sensor, give a small value",
                shown(noise)
            ))),
            _ => entry.number(range),
        }
    }

    fn mask(&self, kind: Kind, size: &Entry, samples: usize, context: &mut Context) -> Result<Option<Mask>> {
        let (entry, mask) = match (self.own.get("mask"), self.defaults.get("mask").zip(self.default_mask)) {
            (Some(entry), _) => (entry, context.mask(entry)?),
            (None, Some((entry, mask))) if self.inherits(mask, kind, samples)? => (entry, mask.clone()),
            (None, _) => return Ok(None),
        };
        check_mask_size(entry, mask, size, samples).map(Some)
    }

    /// Whether the default mask was drawn for this star's kind of sensor.
    fn inherits(&self, mask: &Mask, kind: Kind, samples: usize) -> Result<bool> {
        let default_kind = self.defaults.choice("kind", &KINDS, kind)?;
        let resized = self.own.get("samples").is_some() && samples != mask.across;
        Ok(samples > 1 && kind == default_kind && !resized)
    }

    fn blind(&self, is_laser: bool, samples: usize, context: &mut Context) -> Result<Modes> {
        let default = if is_laser { Modes::Tilt } else { Modes::Piston };
        let blind = self.all.choice("blind", &MODES, default)?;
        if samples == 1 && blind >= Modes::Tilt {
            let remark = format!(
                "{} is a tip-tilt sensor that is blind to tilt, so it measures nothing; give it `blind = \"piston\"`",
                self.own.label
            );
            context.warnings.push(self.own.origin.error(remark).to_string());
        }
        Ok(blind)
    }
}

fn axes(entry: Option<&Entry>, meaning: &str) -> Result<Axes> {
    let Some(entry) = entry else { return Ok(Axes::default()) };
    let wanted = format!("{meaning}, such as \"y,x\" or \"-x,y\"");
    Axes::parse(entry.text(&wanted)?).ok_or_else(|| entry.wrong_type(&wanted))
}

/// Warns of each key in `[sensor]` that no star inherits, which is most often a `--set` that had no effect.
fn warn_of_unused_defaults(defaults: &Section, tables: &[Section], stars: &[Star], context: &mut Context) {
    for (key, entry) in defaults.entries() {
        let takes_it = |(table, star): (&Section, &Star)| {
            let applies = match key {
                "mask" => star.mask.is_some(),
                "axes" => star.kind == Kind::Slopes,
                "noise_nm" => star.noise_nm.is_some(),
                "noise_arcsec" => star.noise_arcsec.is_some(),
                "noise_map" => star.noise_map.is_some(),
                SODIUM => star.altitude_m.is_some(),
                _ if ELONGATION.contains(&key) => star.elongation.is_some(),
                _ => true,
            };
            applies && table.get(key).is_none()
        };
        if !tables.iter().zip(stars).any(takes_it) {
            let reason = match ELONGATION.contains(&key) {
                true => "it is for lasers with subapertures, and there is none without its own",
                false => "every star has its own, or a sensor that it does not fit",
            };
            context.warnings.push(entry.warning(format!("has no effect: {reason}")));
        }
    }
}

/// One warning for each laser altitude that has turbulence or a candidate layer at or above it.
fn warn_of_unseen_layers(
    tables: &[Section],
    stars: &[Star],
    atmosphere: &Atmosphere,
    model: &Model,
    context: &mut Context,
) {
    let turbulent =
        atmosphere.heights_m.iter().zip(&atmosphere.fractions).filter(|(_, fraction)| **fraction > 0.0);
    let heights: Vec<f64> =
        turbulent.map(|(height, _)| height).chain(model.heights_m.iter().flatten()).copied().collect();
    for (index, (table, star)) in tables.iter().zip(stars).enumerate() {
        let (Some(entry), Some(altitude)) = (table.get("altitude_m"), star.altitude_m) else { continue };
        let lowest = heights.iter().copied().filter(|&height| height >= altitude).reduce(f64::min);
        let is_first = stars[..index].iter().all(|earlier| earlier.altitude_m != star.altitude_m);
        if let Some(lowest) = lowest.filter(|_| is_first) {
            context.warnings.push(entry.warning(format!(
                "is {} m: the layer at {} m and any higher are at or above the star, and add nothing to the \
                 sensor of any star at that altitude",
                shown(altitude),
                shown(lowest)
            )));
        }
    }
}
