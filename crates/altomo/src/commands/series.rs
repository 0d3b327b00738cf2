//! A series of profiles, as `budget` and `reduce` take it.

use std::path::Path;

use altomo_control::Plant;
use altomo_numerics::Context;
use altomo_report::Table;
use altomo_tomography::{Budget, Correction, Errors};
use altomo_turbulence::VonKarman;
use serde::Serialize;

use super::assumed::Assumed;
use super::residual::{mean_strehl, rms_nm};
use crate::System;
use crate::error::Result;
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
    /// The field's mean Maréchal Strehl ratio.
    pub strehl: f64,
    /// The error with layers chosen for this row alone, where `reduce` has refitted it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refit_error_nm: Option<f64>,
}

/// Percentiles of the rows' errors or Strehl ratios.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Percentiles {
    /// The lowest tenth are below this.
    pub p10: f64,
    /// The lower quartile.
    pub p25: f64,
    /// The median.
    pub p50: f64,
    /// The upper quartile.
    pub p75: f64,
    /// The highest tenth are above this.
    pub p90: f64,
}

impl Percentiles {
    pub(super) fn of(rows: &[Row], value: fn(&Row) -> f64) -> Option<Self> {
        let mut errors: Vec<f64> = rows.iter().map(value).collect();
        errors.sort_by(f64::total_cmp);
        let last = errors.len().checked_sub(1)? as f64;
        let at = |share: f64| {
            let place = share * last;
            errors[place as usize] * (1.0 - place.fract()) + errors[place.ceil() as usize] * place.fract()
        };
        Some(Self { p10: at(0.1), p25: at(0.25), p50: at(0.5), p75: at(0.75), p90: at(0.9) })
    }
}

/// Profiles on one set of heights, above one system.
pub(super) struct Series<'a> {
    system: &'a System,
    profiles: altomo_io::Series,
    /// The mean profile, with the sensors as its rows measured them, or else as the system has them.
    pub mean: Assumed,
}

impl<'a> Series<'a> {
    pub fn read(system: &'a System, path: &Path, workspace: &mut Workspace) -> Result<Self> {
        let air = &system.file.atmosphere;
        let mut profiles =
            altomo_io::Series::read(path, VonKarman { r0: air.r0_m, outer_scale: air.outer_scale_m })?;
        if system.extras.is_outer_scale_set {
            profiles = profiles.with_outer_scale(air.outer_scale_m);
        }
        let mut measured = system.clone();
        if let Some(sensors) = profiles.sensors()? {
            measured.extras = measured.extras.with_measured(&system.file, sensors);
            measured
                .extras
                .flaws
                .mismatch(system.measurements())
                .into_iter()
                .for_each(|words| workspace.warn(words));
        }
        let own = Assumed::announced(&measured, workspace);
        profiles.warnings().iter().for_each(|warning| workspace.warn(warning));
        let VonKarman { r0, outer_scale } = profiles.mean_turbulence;
        let profile = profiles.mean.clone().or_winds_of(&own.profile);
        Ok(Self { system, mean: Assumed { profile, r0, outer_scale, ..own }, profiles })
    }

    pub fn count(&self) -> usize {
        self.profiles.labels().len()
    }

    /// One row's atmosphere. If it has no winds, it has the mean profile's.
    pub fn atmosphere(&self, row: usize) -> Result<Assumed> {
        let VonKarman { r0, outer_scale } = self.profiles.turbulence(row);
        let profile = self.profiles.profile(row)?.or_winds_of(&self.mean.profile);
        Ok(Assumed { profile, r0, outer_scale, ..self.mean.clone() })
    }

    /// Every row, with the errors that are found for its atmosphere.
    pub fn rows(&self, errors: impl Fn(&Assumed) -> Result<Errors>, context: Context) -> Result<Vec<Row>> {
        let row = |row: usize| {
            context.report("profiles", row, self.count())?;
            Ok(self.row(row, &errors(&self.atmosphere(row)?)?))
        };
        (0..self.count()).map(row).collect()
    }

    /// Every row under one controller, given the `budget` of the mean profile and a way to budget any other.
    ///
    /// Errors are linear in the layers' strengths, so rows that differ in nothing else cost nothing.
    pub fn rows_under<'c>(
        &self,
        plant: &Plant,
        budget: &Budget,
        correction: impl Fn(&Budget) -> Result<Correction<'c>>,
        budget_of: impl Fn(&Assumed) -> Budget,
        context: Context,
    ) -> Result<Vec<Row>> {
        let is_like_mean = |row: usize| {
            let has_winds = || self.profiles.profile(row).is_ok_and(|profile| profile.flows().is_some());
            self.profiles.turbulence(row).outer_scale == self.mean.outer_scale
                && !(plant.servo().is_some() && has_winds())
        };
        let errors = |budget: &Budget| Ok(budget.errors(correction(budget)?, context.quiet())?);
        if !(0..self.count()).all(is_like_mean) {
            return self.rows(|atmosphere| errors(&budget_of(atmosphere)), context);
        }
        let residual = budget.by_height(correction(budget)?, context)?;
        let weights = &budget.truth().weights;
        let of_mean = if weights.len() > 1 { errors(budget)? } else { Errors::of(&residual, budget.truth()) };
        let row = |row: usize| {
            let mut own = of_mean.clone();
            own.mean = residual.under(&self.profiles.strengths(row));
            own.spread_like(&of_mean.by_direction, weights);
            self.row(row, &own)
        };
        Ok((0..self.count()).map(row).collect())
    }

    fn row(&self, row: usize, errors: &Errors) -> Row {
        Row {
            label: self.profiles.labels()[row].clone(),
            r0_m: self.profiles.turbulence(row).r0,
            error_nm: rms_nm(errors.mean),
            strehl: mean_strehl(self.system, &errors.by_direction),
            refit_error_nm: None,
        }
    }
}

/// Writes `rows.csv`, if there are any.
pub(super) fn write_rows(rows: &[Row], workspace: &mut Workspace) -> Result<()> {
    let cells = |row: &Row| {
        let refit = row.refit_error_nm.map(|error| error.to_string()).unwrap_or_default();
        [row.label.clone(), row.r0_m.to_string(), row.error_nm.to_string(), refit, row.strehl.to_string()]
    };
    let table = rows
        .iter()
        .map(cells)
        .fold(Table::new(["label", "r0_m", "error_nm", "refit_error_nm", "strehl"]), Table::row);
    if rows.is_empty() { Ok(()) } else { workspace.write_text("rows.csv", &table.csv()) }
}
