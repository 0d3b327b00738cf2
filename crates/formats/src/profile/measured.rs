//! What a measured profile's file says of its verdict, its error bars and the sensors.

use super::contents::ProfileFile;
use super::warnings::Warnings;
use crate::quote::excerpt;

/// The columns of `profile.csv` that describe the whole measurement. A list in a cell has blanks between its items.
pub const MEASURED_COLUMNS: [&str; 8] = [
    "sensor_noise",
    "sensor_gains",
    "excluded_stars",
    "dead_values",
    "frame_values",
    "data_scales",
    "relative_error_of_r0",
    "relative_error_of_isoplanatic_angle",
];

pub(super) const DOUBTFUL: &str = "it holds a profile whose verdict is \"doubtful\", so what is made from it may \
                                   be wrong; see the warnings of that measurement";

pub(super) fn is_unusable(verdict: &str) -> bool {
    verdict.eq_ignore_ascii_case("unusable")
}

impl ProfileFile {
    /// Refuses a profile whose own file calls it unusable, and remarks on a doubtful one.
    pub(super) fn apply_verdict(&mut self, verdict: &str, warnings: &mut Warnings) -> Result<(), String> {
        if is_unusable(verdict) {
            return Err(
                "this profile's verdict is \"unusable\", so it does not describe the atmosphere; see \
                        the warnings of that measurement, and measure it again"
                    .to_owned(),
            );
        }
        if verdict.eq_ignore_ascii_case("doubtful") {
            self.is_doubtful = true;
            warnings.add(None, DOUBTFUL);
        }
        Ok(())
    }

    /// Takes in a cell of one of the [`MEASURED_COLUMNS`].
    pub(super) fn read_measured_cell(&mut self, column: &str, cell: &str) -> Result<(), String> {
        let misread = |wanted: &str| format!("`{column}` is `{}`; write {wanted}", excerpt(cell));
        // A spreadsheet may have given a lone number a decimal comma, or a whole one a decimal point.
        let number = |text: &str| text.replace(',', ".").parse::<f64>().ok().filter(|value| *value >= 0.0);
        let whole =
            |text: &str| number(text).filter(|value| value.fract() == 0.0).map(|value| value as usize);
        let items = || cell.split_whitespace();
        let numbers = || {
            let numbers: Option<Vec<f64>> = items().map(number).collect();
            numbers.ok_or_else(|| misread("a number for each sensor, with blanks between them"))
        };
        let fraction = || {
            number(cell)
                .filter(|fraction| fraction.is_finite())
                .ok_or_else(|| misread("a fraction, as in `0.03`"))
        };
        match column {
            "sensor_noise" => self.noise = Some(numbers()?),
            "sensor_gains" => self.gains = Some(numbers()?),
            "data_scales" => {
                let scales: Option<_> = items().map(|text| number(text.trim_start_matches('-'))).collect();
                self.data_scales =
                    Some(scales.ok_or_else(|| misread("a scale for each star, with blanks between them"))?);
            }
            "relative_error_of_r0" => self.relative_errors[0] = Some(fraction()?),
            "relative_error_of_isoplanatic_angle" => self.relative_errors[1] = Some(fraction()?),
            "excluded_stars" => {
                let stars: Option<_> = items().map(whole).collect();
                self.excluded_stars = stars.ok_or_else(|| misread("the stars' numbers, as in `2 5`"))?;
            }
            "dead_values" => {
                let run = |text: &str| text.split_once("..").and_then(|(a, b)| Some([whole(a)?, whole(b)?]));
                let runs: Option<_> = items().map(run).collect();
                self.dead_values = runs.ok_or_else(|| misread("runs of values, as in `3..5 40..41`"))?;
            }
            _ => self.frame_values = Some(whole(cell).ok_or_else(|| misread("a whole number"))?),
        }
        Ok(())
    }

    /// Refuses stars and values that no instrument has.
    pub(super) fn check_sensors(&self) -> Result<(), String> {
        if self.excluded_stars.contains(&0) {
            return Err("`excluded_stars` has 0; count the stars from 1".to_owned());
        }
        let count = self.frame_values.unwrap_or(usize::MAX);
        match self.dead_values.iter().find(|[start, end]| start >= end || *end > count) {
            Some([start, end]) => Err(format!(
                "`dead_values` has the run from {start} to {end}, which is empty or beyond `frame_values`; \
                 correct it"
            )),
            None => Ok(()),
        }
    }
}
