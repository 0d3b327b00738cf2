//! The scales and the frame rate that data state for themselves, which outrank the system file's.

use altomo_io::SystemFile;
use altomo_telemetry::Record;

use crate::error::Result;
use crate::{System, Warnings};

impl System {
    /// The system with a record's own scales, and with its frame rate at a `frame`. Each that differs gives a warning.
    pub fn in_units_of(&self, record: &Record, frame: usize, warnings: &mut Warnings) -> Result<System> {
        let name = record.name(frame);
        let scales = record.scales();
        let other_scale = self.scale_warning(record, frame);
        let is_rescaled = other_scale.is_some();
        warnings.extend(other_scale);
        let stated = self.file.frame_rate_hz();
        let rate = record.frame_rate(frame).filter(|&rate| Some(rate) != stated);
        if let Some((rate, stated)) = rate.zip(stated) {
            warnings.push(format!(
                "{name}: its {rate} frames a second are used in place of the system file's {stated}; set \
             `sensor.frame_rate_hz` as an override to insist on another"
            ));
        }
        if !is_rescaled && rate.is_none() {
            return Ok(self.clone());
        }
        let mut recorded = self.changed(|file| {
            file.stars.iter_mut().zip(&scales).for_each(|(star, scale)| star.scale = *scale);
            rate.into_iter().for_each(|rate| set_frame_rate(file, rate));
        })?;
        recorded.extras.data_scales = is_rescaled.then_some(scales);
        Ok(recorded)
    }

    /// A warning, if a record is read with other scales than the system's.
    pub fn scale_warning(&self, record: &Record, frame: usize) -> Option<String> {
        let pairs = record.scales().into_iter().zip(self.file.stars.iter().map(|star| star.scale));
        let mut others = (1..).zip(pairs).filter(|(_, (own, stated))| own != stated);
        let (star, (own, stated)) = others.next()?;
        let more = Vec::from_iter(others.map(|(star, _)| star.to_string())).join(", ");
        let more = if more.is_empty() { more } else { format!(", and likewise for star {more}") };
        Some(format!(
            "{}: its scale of {own:.6} arcsec for star {star} is used in place of the system file's {stated}{more}; \
         correct the file, or set `sensor.scale` as an override to insist on another",
            record.name(frame)
        ))
    }
}

/// Makes the frames come at this rate. Slower stars keep their fraction of it.
pub(crate) fn set_frame_rate(file: &mut SystemFile, rate: f64) {
    let stated = file.frame_rate_hz();
    for star in &mut file.stars {
        star.frame_rate_hz = match stated {
            Some(stated) => star.frame_rate_hz.map(|own| rate * (own / stated)),
            None => Some(rate),
        };
    }
}
