//! A series of profiles, as `budget` and `reduce` take it.

use std::path::Path;

use altomo_formats::profile::read_series;
use altomo_io::mean_profile;
use altomo_report::Table;
use altomo_tomography::{self as tomography, Residual};
use altomo_turbulence::{Layer, strength};
use serde::Serialize;

use super::assumed::Assumed;
use super::residual::rms_nm;
use crate::System;
use crate::cause::Result;
use crate::workspace::Workspace;

/// One profile of a series.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// Its time, or whatever else the file calls it.
    pub label: String,
    /// Its r0, or the system's if the file has only fractions.
    pub r0_m: f64,
    /// The weighted rms error over the field.
    pub error_nm: f64,
    /// The error with layers chosen for this row alone, where `reduce` has refitted it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refit_error_nm: Option<f64>,
}

/// Percentiles of the rows' errors, in nm.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Percentiles {
    /// The best tenth are below this.
    pub p10: f64,
    /// The lower quartile.
    pub p25: f64,
    /// The median.
    pub p50: f64,
    /// The upper quartile.
    pub p75: f64,
    /// The worst tenth are above this.
    pub p90: f64,
}

impl Percentiles {
    pub(super) fn of(rows: &[Row]) -> Option<Self> {
        let mut errors: Vec<f64> = rows.iter().map(|row| row.error_nm).collect();
        errors.sort_by(f64::total_cmp);
        let last = errors.len().checked_sub(1)? as f64;
        let at = |share: f64| {
            let place = share * last;
            errors[place as usize] * (1.0 - place.fract()) + errors[place.ceil() as usize] * place.fract()
        };
        Some(Self { p10: at(0.1), p25: at(0.25), p50: at(0.5), p75: at(0.75), p90: at(0.9) })
    }
}

/// Profiles on one set of heights. Errors are linear in the profile, so their mean is the mean profile's.
pub(super) struct Series {
    labels: Vec<String>,
    /// Each row's strengths, as shares of the mean profile's total.
    pub strengths: Vec<Vec<f64>>,
    /// The mean profile, with the system's noise.
    pub mean: Assumed,
}

impl Series {
    pub fn read(system: &System, path: &Path, workspace: &mut Workspace) -> Result<Self> {
        let mut series = read_series(path)?;
        series.warnings.iter().for_each(|warning| workspace.warn(warning));
        let (profile, r0) = mean_profile(path, &mut series)?;
        let own = Assumed::of(system);
        let mean = Assumed { profile, r0: r0.unwrap_or(own.r0), ..own };
        Ok(Self { labels: series.labels, strengths: series.rows, mean })
    }

    /// The telescope under one row, given the telescope under the mean.
    pub fn truth_of(&self, row: usize, mean: &tomography::System) -> Result<tomography::System> {
        let layer = |(layer, &fraction): (&Layer, &f64)| Layer { height: layer.height, fraction };
        let layers = self.mean.profile.layers().iter().zip(&self.strengths[row]).map(layer);
        let occupied: Vec<Layer> = layers.filter(|layer| layer.fraction > 0.0).collect();
        Ok(altomo_reduction::assuming(mean, &occupied)?)
    }

    /// Every row, with what one model leaves of it.
    pub fn rows(&self, residual: &Residual) -> Vec<Row> {
        self.strengths
            .iter()
            .enumerate()
            .map(|(row, strengths)| self.row(row, residual.under(strengths)))
            .collect()
    }

    pub fn row(&self, row: usize, variance: f64) -> Row {
        let r0_m = strength::r0_of_multiple(self.mean.r0, self.strengths[row].iter().sum());
        Row { label: self.labels[row].clone(), r0_m, error_nm: rms_nm(variance), refit_error_nm: None }
    }
}

/// Writes `rows.csv`, if there are any.
pub(super) fn write_rows(rows: &[Row], workspace: &mut Workspace) -> Result<()> {
    let cells = |row: &Row| {
        let refit = row.refit_error_nm.map(|error| error.to_string()).unwrap_or_default();
        [row.label.clone(), row.r0_m.to_string(), row.error_nm.to_string(), refit]
    };
    let table =
        rows.iter().map(cells).fold(Table::new(["label", "r0_m", "error_nm", "refit_error_nm"]), Table::row);
    if rows.is_empty() { Ok(()) } else { workspace.write_text("rows.csv", &table.csv()) }
}
