//! A series of profiles, as `budget` and `reduce` take it.

use std::path::Path;

use altomo_control::Plant;
use altomo_numerics::Context;
use altomo_tomography::{Budget, Correction, Errors};
use altomo_turbulence::VonKarman;
use schemars::JsonSchema;
use serde::Serialize;

use crate::error::Result;
use crate::units::rms_nm;
use crate::{Assumptions, System, Warnings};

/// One profile of a series.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Row {
    /// The row's time, or whatever else the file calls it.
    pub label: String,
    /// The row's r0, or the system's if the file has only fractions.
    pub r0_m: f64,
    /// The weighted rms error over the field.
    pub error_nm: f64,
    /// The field's mean Maréchal Strehl ratio.
    pub strehl: f64,
    /// The error with layers chosen for this row alone, where `reduce` has refitted it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refit_error_nm: Option<f64>,
}

/// Profiles on one set of heights, above one system.
pub struct Series<'a> {
    system: &'a System,
    profiles: altomo_io::Series,
    /// The mean profile, with the sensors as its rows measured them, or else as the system has them.
    pub mean: Assumptions,
}

impl<'a> Series<'a> {
    /// Reads the file of profiles at `path`, if one is given.
    pub fn read(system: &'a System, path: Option<&Path>, warnings: &mut Warnings) -> Result<Option<Self>> {
        let Some(path) = path else { return Ok(None) };
        let stated = &system.file.atmosphere;
        let mut profiles =
            altomo_io::Series::read(path, VonKarman { r0: stated.r0_m, outer_scale: stated.outer_scale_m })?;
        if system.extras.is_outer_scale_set {
            profiles = profiles.with_outer_scale(stated.outer_scale_m);
        }
        let mut measured = system.clone();
        if let Some(sensors) = profiles.sensors()? {
            measured.extras = measured.extras.with_measured(&system.file, sensors);
            warnings.extend(measured.extras.flaws.mismatch(system.measurements()));
        }
        let own = Assumptions::announced(&measured, warnings);
        warnings.extend(profiles.warnings());
        let VonKarman { r0, outer_scale } = profiles.mean_turbulence;
        let profile = profiles.mean.clone().or_winds_of(&own.profile);
        Ok(Some(Self { system, mean: Assumptions { profile, r0, outer_scale, ..own }, profiles }))
    }

    /// The number of profiles.
    fn count(&self) -> usize {
        self.profiles.labels().len()
    }

    /// One row's atmosphere. If it has no winds, it has the mean profile's.
    pub fn atmosphere(&self, row: usize) -> Result<Assumptions> {
        let VonKarman { r0, outer_scale } = self.profiles.turbulence(row);
        let profile = self.profiles.profile(row)?.or_winds_of(&self.mean.profile);
        Ok(Assumptions { profile, r0, outer_scale, ..self.mean.clone() })
    }

    /// Every row, with the errors that are found for its atmosphere.
    pub fn rows(
        &self,
        errors: impl Fn(&Assumptions) -> Result<Errors>,
        context: Context,
    ) -> Result<Vec<Row>> {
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
        budget_of: impl Fn(&Assumptions) -> Budget,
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
            strehl: self.system.mean_strehl(&errors.by_direction),
            refit_error_nm: None,
        }
    }
}
