//! `[sensor]` and `[[star]]`, from an AOT file.

use altomo_formats::Clock;
use altomo_formats::aot::{AotFile, Sensor};
use altomo_formats::quote::rounded;

use super::origin::{Origin, Sourced};
use super::preset::MatchedPreset;
use crate::convert::draft::Draft;
use crate::convert::quantities::ASSUMED_NOISE_ARCSEC;
use crate::resolve::limits::{FRAME_RATE, MAX_SAMPLES};
use crate::suggest::excerpt;
use crate::{Kind, Mask, Star};

const OFFSETS: [&str; 2] = ["x_arcsec", "y_arcsec"];

/// A key that may stand in `[sensor]` or in a `[[star]]`.
#[derive(Clone, PartialEq)]
enum Key {
    Number(&'static str, Sourced<f64>),
    Mask(Sourced<Mask>),
}

impl Key {
    fn write(&self, draft: &mut Draft) {
        match self {
            Self::Number(key, number) => number.write(key, draft),
            Self::Mask(mask) => {
                let source = mask.origin.credit("mask", draft);
                draft.mask(&mask.value, &source);
            }
        }
    }
}

/// One of the file's sensors, with what else is known of it.
struct SensorSources<'a> {
    sensor: &'a Sensor,
    /// For each valid subaperture, row by row, its stored index.
    indices: Vec<usize>,
    /// The preset, and its star for this sensor.
    preset: Option<(&'a MatchedPreset, &'a Star)>,
}

/// Says whether any sensor has a frame rate.
pub(super) fn write(
    file: &AotFile,
    obscuration: f64,
    preset: Option<&MatchedPreset>,
    draft: &mut Draft,
) -> bool {
    let description = file.description();
    let know = |(index, (sensor, indices))| {
        let preset = preset.map(|preset| (preset, &preset.system.stars[index]));
        SensorSources { sensor, indices, preset }
    };
    let sensors: Vec<SensorSources<'_>> =
        description.sensors.iter().zip(file.stored_places()).enumerate().map(know).collect();
    let clock_rate = clock_rate(file, draft);
    let keys: Vec<_> =
        sensors.iter().map(|known| known.keys(obscuration, clock_rate.as_ref(), draft)).collect();
    let shared: Vec<_> = keys[0].iter().filter(|key| keys.iter().all(|own| own.contains(key))).collect();

    draft.table("[sensor]");
    draft.word("kind", "slopes", "");
    if description.telescope.name.as_deref().is_some_and(|name| name.starts_with("ESO")) {
        draft.word("order", "interleaved", "of ESO's raw tables; an AOT file has its own");
    }
    if sensors.iter().any(|known| known.scale().is_none()) {
        draft.placeholder("scale", 1.0, "arcseconds for one stored unit");
    }
    shared.iter().for_each(|key| key.write(draft));

    let missing = sensors.iter().filter(|known| !known.sensor.has_offsets).count();
    for (known, keys) in sensors.iter().zip(&keys) {
        draft.table("[[star]]");
        draft.comment(&format!("Sensor `{}`.", excerpt(&known.sensor.name)));
        known.write_position(missing, sensors.len(), draft);
        if let Some(altitude_m) = known.sensor.altitude_m {
            draft.number("altitude_m", altitude_m, "");
        }
        keys.iter().filter(|key| !shared.contains(key)).for_each(|key| key.write(draft));
    }
    keys.iter().flatten().any(|key| matches!(key, Key::Number("frame_rate_hz", _)))
}

impl SensorSources<'_> {
    fn supplied<T>(&self, value: impl FnOnce(&Star) -> Option<T>) -> Option<Sourced<T>> {
        let (preset, star) = self.preset?;
        value(star).map(|value| preset.supply(value))
    }

    fn scale(&self) -> Option<Sourced<f64>> {
        // A preset with the default scale says nothing of its instrument's pixels.
        Sourced::stated(self.sensor.arcsec_per_unit)
            .or_else(|| self.supplied(|star| (star.scale != 1.0).then_some(star.scale)))
    }

    fn keys(&self, obscuration: f64, clock_rate: Option<&Sourced<f64>>, draft: &mut Draft) -> Vec<Key> {
        let noise = self.supplied(|star| star.noise_arcsec).unwrap_or(Sourced::assumed(ASSUMED_NOISE_ARCSEC));
        let rate = Sourced::stated(self.sensor.frame_rate_hz)
            .or(clock_rate.cloned())
            .or_else(|| self.supplied(|star| star.frame_rate_hz));
        let mask = self.mask();
        let samples = match &mask {
            Some(mask) => Sourced { value: mask.value.across as f64, origin: mask.origin },
            None => Sourced::assumed(assume_grid(self.sensor.subapertures, obscuration, draft) as f64),
        };
        let numbers = [
            ("noise_arcsec", Some(noise)),
            ("scale", self.scale()),
            ("frame_rate_hz", rate),
            ("samples", Some(samples)),
        ];
        let numbers = numbers.into_iter().filter_map(|(key, number)| Some(Key::Number(key, number?)));
        numbers.chain(mask.map(Key::Mask)).collect()
    }

    fn mask(&self) -> Option<Sourced<Mask>> {
        let places = (!self.indices.is_sorted()).then(|| self.indices.clone());
        let grid = self.sensor.samples.zip(self.sensor.mask.clone());
        Sourced::stated(grid.map(|(across, valid)| Mask { across, valid, places }))
            .or_else(|| self.preset.map(|(preset, star)| preset.supply(preset.mask(star))))
    }

    /// `missing` of the file's `count` stars have no position.
    fn write_position(&self, missing: usize, count: usize, draft: &mut Draft) {
        let own = [self.sensor.x_arcsec, self.sensor.y_arcsec];
        let position = match self.supplied(|star| Some([star.x_arcsec, star.y_arcsec])) {
            _ if self.sensor.has_offsets => Sourced::stated(Some(own)),
            // A preset's asterism may be rotated or scaled, so part of it cannot stand beside the file's.
            Some(position) if missing == count => Some(position),
            // Offsets are often measured from one star, which then needs none.
            _ if missing == 1 => Some(Sourced::assumed(own)),
            _ => None,
        };
        let Some(Sourced { value, origin }) = position else {
            return OFFSETS.iter().for_each(|key| draft.blank(key, 0.0, "the star's offset from the axis"));
        };
        OFFSETS.iter().zip(value).for_each(|(key, value)| Sourced { value, origin }.write(key, draft));
    }
}

/// The frame rate by the file's clock, if some sensor needs it.
fn clock_rate(file: &AotFile, draft: &mut Draft) -> Option<Sourced<f64>> {
    if file.description().sensors.iter().all(|sensor| sensor.frame_rate_hz.is_some()) {
        return None;
    }
    let clock =
        file.clock().inspect_err(|error| draft.note(format!("The clock is left out: {error}."))).ok()?;
    let value = frame_rate_hz(&clock).filter(|&rate| FRAME_RATE.check(rate).is_ok())?;
    Some(Sourced { value, origin: Origin::Clock })
}

/// From the mean of the steps near the median: gaps are left out, and the stamps' rounding averages away.
fn frame_rate_hz(clock: &Clock) -> Option<f64> {
    let mut steps: Vec<f64> = clock.times_s.as_ref()?.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_by(f64::total_cmp);
    let median = *steps.get(steps.len().checked_sub(1)? / 2)?;
    steps.retain(|step| (step - median).abs() < median / 2.0);
    let rate = steps.len() as f64 / steps.iter().sum::<f64>();
    // Four digits: a date in seconds holds a time only to a quarter of a microsecond.
    Some(rounded(rate, 4))
}

/// The subapertures across a sensor that has no mask, with a note on how well that fits.
fn assume_grid(wanted: usize, obscuration: f64, draft: &mut Draft) -> usize {
    let (across, valid) = likeliest_grid(wanted, obscuration);
    if valid != wanted {
        draft.note(format!(
            "No round pupil has {wanted} subapertures ({across} across gives {valid}); the data of such a sensor \
             cannot be read until it is given `samples` and a `mask`."
        ));
    } else if across > 1 {
        draft
            .note(format!("{wanted} subapertures are taken to fill the pupil, {across} across, row by row."));
    }
    across
}

/// The subapertures across, and their valid count, that come closest to `wanted` valid.
fn likeliest_grid(wanted: usize, obscuration: f64) -> (usize, usize) {
    let area = std::f64::consts::FRAC_PI_4 * (1.0 - obscuration.powi(2));
    let estimate = ((wanted as f64 / area).sqrt() as usize).clamp(1, MAX_SAMPLES);
    let grids = estimate.saturating_sub(2).max(1)..=(estimate + 2).min(MAX_SAMPLES);
    let counted = grids.map(|across| (across, Mask::pupil(Kind::Slopes, across, obscuration).count()));
    counted.min_by_key(|&(_, valid)| valid.abs_diff(wanted)).unwrap_or((1, 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_of_subapertures_gives_its_grid() {
        assert_eq!(likeliest_grid(36, 0.238), (7, 36));
        assert_eq!(likeliest_grid(1, 0.3), (1, 1));
        assert_eq!(likeliest_grid(4, 0.1), (2, 4));
    }
}
