//! Gathering the rows of a series, whatever its format.

use super::contents::{ProfileFile, ProfileSeries};
use super::layers::{StrengthUnit, check_count, check_height, check_strength, warn_of_kilometres};
use super::limits::{MAX_ROWS, MAX_VALUES};
use super::strengths::MAX_CN2DH;
use super::warnings::Warnings;
use crate::fault::Fault;
use crate::quote::excerpt;

/// A series being read.
pub(super) struct SeriesRows<'a> {
    series: ProfileSeries,
    /// For each strength of a row as it comes, its index among the sorted, distinct heights.
    indices: Vec<usize>,
    pub warnings: &'a mut Warnings,
}

/// Heights in ascending order, each once.
pub(super) fn distinct(listed_m: &[f64]) -> Vec<f64> {
    let mut heights_m: Vec<f64> = listed_m.iter().map(|height| height.abs()).collect();
    heights_m.sort_by(f64::total_cmp);
    heights_m.dedup();
    heights_m
}

impl<'a> SeriesRows<'a> {
    /// Starts a series on the heights that `line` gives, in the order in which rows list them.
    pub fn new(
        line: impl Into<Option<usize>>,
        listed_m: &[f64],
        warnings: &'a mut Warnings,
    ) -> Result<Self, Fault> {
        let line = line.into();
        check_count(listed_m.len())
            .and_then(|()| listed_m.iter().copied().try_for_each(check_height))
            .map_err(|cause| Fault::at(line, cause))?;
        let heights_m = distinct(listed_m);
        let indices =
            listed_m.iter().map(|listed| heights_m.partition_point(|height| height < listed)).collect();
        if heights_m.len() < listed_m.len() {
            warnings.add(line, "layers at equal heights were merged");
        }
        warn_of_kilometres(&heights_m, line, warnings);
        Ok(Self { series: ProfileSeries { heights_m, ..ProfileSeries::default() }, indices, warnings })
    }

    /// Adds a row. A row with gaps, or with only zeros, is skipped: monitors log such rows.
    pub fn push(&mut self, line: Option<usize>, label: &str, strengths: &[f64]) -> Result<(), Fault> {
        // An array has no lines, so its row is named instead.
        let prefix = if line.is_none() { format!("in row {label}, ") } else { String::new() };
        let fault = |cause: String| Fault::at(line, format!("{prefix}{cause}"));
        if strengths.iter().any(|strength| strength.is_nan()) {
            self.warnings.skip(line, format!("{prefix}a strength is missing"));
            return Ok(());
        }
        let mut row = vec![0.0; self.series.heights_m.len()];
        for (&index, &strength) in self.indices.iter().zip(strengths) {
            check_strength(strength)
                .map_err(|cause| fault(format!("at {} m {cause}", self.series.heights_m[index])))?;
            row[index] += strength;
        }
        let total: f64 = row.iter().sum();
        check_strength(total).map_err(fault)?;
        if !total.is_normal() {
            self.warnings.skip(line, format!("{prefix}all its strengths are zero"));
            return Ok(());
        }
        let count = self.series.rows.len();
        let absolute = total <= MAX_CN2DH;
        if count > 0 && absolute != self.series.absolute {
            return Err(fault(
                "the rows mix fractions with Cn2 dh; give every row in the same unit".to_owned(),
            ));
        }
        if count >= MAX_ROWS || (count + 1) * row.len() > MAX_VALUES {
            return Err(fault(format!(
                "the series is over the limit of {MAX_ROWS} rows or {MAX_VALUES} strengths; split it"
            )));
        }
        self.series.absolute = absolute;
        self.series.labels.push(if label.is_empty() { count.to_string() } else { excerpt(label) });
        self.series.rows.push(row);
        Ok(())
    }

    /// Gives the last row its winds, unless it was skipped.
    pub fn log_winds(&mut self, winds: Vec<(f64, [f64; 2])>) {
        if self.series.winds.len() < self.series.rows.len() {
            self.series.winds.push(winds);
        }
    }

    /// The last row that was kept, as a profile.
    pub fn last_profile(&self) -> ProfileFile {
        self.series.rows.len().checked_sub(1).map(|last| self.series.profile(last)).unwrap_or_default()
    }

    /// Keeps all that the file says of the last row, unless it was skipped.
    pub fn keep_profile(&mut self, profile: ProfileFile) {
        if self.series.profiles.len() < self.series.rows.len() {
            self.series.profiles.push(profile);
        }
    }

    pub fn finish(mut self) -> Result<ProfileSeries, Fault> {
        if self.series.rows.is_empty() {
            return Err(match self.warnings.skipped.first() {
                Some(Fault { line, cause }) => Fault::at(
                    *line,
                    format!("no row holds a whole profile; the first is skipped because {cause}"),
                ),
                None => Fault::at(None, "there are no profiles below the header; give one a row"),
            });
        }
        if self.series.winds.iter().all(Vec::is_empty) {
            self.series.winds.clear();
        }
        if self.series.absolute {
            return Ok(self.series);
        }
        let mut far_from_one = 0;
        for row in &mut self.series.rows {
            let total: f64 = row.iter().sum();
            far_from_one += usize::from(!StrengthUnit::Fractions.expects(total));
            row.iter_mut().for_each(|strength| *strength /= total);
        }
        if far_from_one > 0 {
            let remark =
                format!("the weights of {far_from_one} rows do not sum to 1, so they were normalised");
            self.warnings.add(None, remark);
        }
        Ok(self.series)
    }
}
