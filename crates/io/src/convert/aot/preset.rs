//! A preset that supplies what an AOT file leaves out.

use std::path::Path;

use altomo_formats::aot::{Description, Sensor};

use super::origin::{Origin, Sourced};
use crate::convert::draft::Draft;
use crate::suggest::excerpt;
use crate::{Kind, Mask, Overrides, Preset, PublishedSites, Source, Star, SystemFile, load, preset};

/// Sensors with no more subapertures across run at rates of their own, and are often left out of a file.
const LOW_ORDER_SAMPLES: usize = 2;

/// A preset whose first stars match a file's sensors, one for one.
pub(super) struct MatchedPreset {
    pub name: &'static str,
    pub system: SystemFile,
}

impl MatchedPreset {
    /// The preset named by the first word of the system's name, if there is one and it fits.
    pub(super) fn named_in(description: &Description, draft: &mut Draft) -> Option<Self> {
        let word = description.name.as_deref()?.split(|letter: char| !letter.is_alphanumeric()).next()?;
        let fitted = Self::fit(preset(word)?, description);
        fitted.inspect_err(|cause| draft.note(format!("No preset is used: {cause}."))).ok()
    }

    /// The error says how the preset differs from the file.
    pub(super) fn fit(preset: &Preset, description: &Description) -> Result<Self, String> {
        let name = preset.name;
        // With the file's diameter, a mirror whose pitch follows from the pupil still spans it.
        let diameter =
            description.telescope.diameter_m.map(|metres| format!("telescope.diameter_m={metres}"));
        let overrides = Overrides { set: diameter.into_iter().collect(), profile: None };
        let source = Source::Text { toml: preset.toml, folder: Path::new("") };
        let refusal = |cause: String| format!("the preset `{name}` does not fit this file: {cause}");
        let loaded = load(source, &overrides, &PublishedSites).map_err(|error| refusal(error.to_string()))?;
        let supplier = Self { name, system: loaded.system };
        supplier.check(&description.sensors).map_err(refusal)?;
        Ok(supplier)
    }

    pub(super) fn supply<T>(&self, value: T) -> Sourced<T> {
        Sourced { value, origin: Origin::Preset(self.name) }
    }

    /// The valid subapertures of one of its stars.
    pub(super) fn mask(&self, star: &Star) -> Mask {
        let pupil = || Mask::pupil(star.kind, star.samples, self.system.telescope.obscuration);
        star.mask.clone().unwrap_or_else(pupil)
    }

    fn check(&self, sensors: &[Sensor]) -> Result<(), String> {
        let stars = &self.system.stars;
        let spare = stars.get(sensors.len()..);
        if !spare.is_some_and(|spare| spare.iter().all(|star| star.samples <= LOW_ORDER_SAMPLES)) {
            return Err(format!("it has {} sensors, and the file {}", stars.len(), sensors.len()));
        }
        for (sensor, star) in sensors.iter().zip(stars) {
            if let Some(difference) = self.difference(sensor, star) {
                return Err(format!("for sensor `{}` it has {difference}", excerpt(&sensor.name)));
            }
        }
        Ok(())
    }

    fn difference(&self, sensor: &Sensor, star: &Star) -> Option<String> {
        let valid = self.mask(star).count();
        match (sensor.samples, sensor.altitude_m, star.altitude_m) {
            _ if star.kind != Kind::Slopes => Some("wavefronts, not slopes".to_owned()),
            (_, Some(_), None) => Some("a natural star, not a laser".to_owned()),
            (_, None, Some(_)) => Some("a laser, not a natural star".to_owned()),
            (Some(across), ..) if across != star.samples => {
                Some(format!("{} subapertures across, not {across}", star.samples))
            }
            (None, ..) if valid != sensor.subapertures => {
                Some(format!("{valid} valid subapertures, not {}", sensor.subapertures))
            }
            _ => None,
        }
    }
}
