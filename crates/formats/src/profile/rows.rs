//! Gathering the rows of a series, whatever its format.

use std::path::{Path, PathBuf};

use super::layers::{Scale, check_count, check_height, check_strength, doubt_metres};
use super::limits::{MAX_ROWS, MAX_VALUES};
use super::strengths::MAX_CN2DH;
use super::{ProfileSeries, fault, warning};
use crate::FileError;
use crate::text::excerpt;

/// How many lines that were passed over are named, each in its own warning.
const NAMED_LINES: usize = 5;

/// The lines of a file that were passed over.
#[derive(Default)]
pub(super) struct PassedOver {
    named: Vec<(Option<usize>, String)>,
    count: usize,
}

impl PassedOver {
    pub fn add(&mut self, line: impl Into<Option<usize>>, reason: impl ToString) {
        self.count += 1;
        if self.named.len() < NAMED_LINES {
            self.named.push((line.into(), reason.to_string()));
        }
    }

    pub fn warnings(&self, path: &Path) -> Vec<String> {
        let named = self.named.iter().map(|(line, reason)| (*line, format!("passed over, because {reason}")));
        let unnamed = self.count - self.named.len();
        let rest = (unnamed > 0).then(|| (None, format!("{unnamed} more lines were passed over")));
        named.chain(rest).map(|(line, remark)| warning(path, line, remark)).collect()
    }
}

/// A series being read.
pub(super) struct SeriesRows {
    path: PathBuf,
    series: ProfileSeries,
    /// For each strength of a row as it comes, its place among the sorted, distinct heights.
    places: Vec<usize>,
    pub passed_over: PassedOver,
}

impl SeriesRows {
    /// Starts a series on the heights that `line` gives, in the order in which rows list them.
    pub fn new(path: &Path, line: impl Into<Option<usize>>, listed_m: &[f64]) -> Result<Self, FileError> {
        let line = line.into();
        check_count(listed_m.len())
            .and_then(|()| listed_m.iter().copied().try_for_each(check_height))
            .map_err(|cause| fault(path, line, cause))?;
        let mut heights_m: Vec<f64> = listed_m.iter().map(|height| height.abs()).collect();
        heights_m.sort_by(f64::total_cmp);
        heights_m.dedup();
        let places =
            listed_m.iter().map(|listed| heights_m.partition_point(|height| height < listed)).collect();
        let merged =
            (heights_m.len() < listed_m.len()).then(|| "layers at equal heights were merged".to_owned());
        let remarks = merged.into_iter().chain(doubt_metres(&heights_m));
        let warnings = remarks.map(|remark| warning(path, line, remark)).collect();
        let series = ProfileSeries { heights_m, warnings, ..ProfileSeries::default() };
        Ok(Self { path: path.to_owned(), series, places, passed_over: PassedOver::default() })
    }

    pub fn warn(&mut self, remark: impl ToString) {
        self.series.warnings.push(warning(&self.path, None, remark));
    }

    /// Adds a row. One that has no profile, through gaps or zeros, is passed over: monitors log such rows.
    pub fn push(
        &mut self,
        line: impl Into<Option<usize>>,
        label: &str,
        strengths: &[f64],
    ) -> Result<(), FileError> {
        let line = line.into();
        // An array has no lines, so its row is named instead.
        let place = if line.is_none() { format!("in row {label}, ") } else { String::new() };
        let fault = |cause: String| fault(&self.path, line, format!("{place}{cause}"));
        if strengths.iter().any(|strength| strength.is_nan()) {
            self.passed_over.add(line, format!("{place}a strength is missing"));
            return Ok(());
        }
        let mut row = vec![0.0; self.series.heights_m.len()];
        for (&place, &strength) in self.places.iter().zip(strengths) {
            check_strength(strength)
                .map_err(|cause| fault(format!("at {} m {cause}", self.series.heights_m[place])))?;
            row[place] += strength;
        }
        let total: f64 = row.iter().sum();
        check_strength(total).map_err(fault)?;
        if !total.is_normal() {
            self.passed_over.add(line, format!("{place}all its strengths are zero"));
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

    pub fn finish(mut self) -> Result<ProfileSeries, FileError> {
        if self.series.rows.is_empty() {
            return Err(match self.passed_over.named.first() {
                Some((line, reason)) => fault(
                    &self.path,
                    *line,
                    format!("no row holds a whole profile; the first is passed over because {reason}"),
                ),
                None => {
                    FileError::input(&self.path, "there are no profiles below the header; give one a row")
                }
            });
        }
        if !self.series.absolute {
            self.normalise();
        }
        self.series.warnings.extend(self.passed_over.warnings(&self.path));
        Ok(self.series)
    }

    fn normalise(&mut self) {
        let mut far_from_one = 0;
        for row in &mut self.series.rows {
            let total: f64 = row.iter().sum();
            far_from_one += usize::from(!Scale::Fractions.expects(total));
            row.iter_mut().for_each(|strength| *strength /= total);
        }
        if far_from_one > 0 {
            self.warn(format!("the weights of {far_from_one} rows do not sum to 1, so they were normalised"));
        }
    }
}
