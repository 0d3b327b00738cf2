//! `altomo reduce`: the best few layers.

mod choice;
mod chooser;
mod options;
mod scorer;

use altomo_reduction::Search;
use altomo_turbulence::Profile;
use clap::ValueEnum;
use serde::Serialize;

pub use self::choice::Choice;
pub(super) use self::chooser::Chooser;
pub(super) use self::options::{MAX_LAYERS, check_heights};
pub use self::options::{ReduceMethod, ReduceOptions};
pub(super) use self::scorer::Scorer;
use super::assumed::Assumed;
use super::plant::{guessed_winds, plant, require_stable};
use super::residual::left_out;
use super::series::{Percentiles, Row, Series, write_rows};
use crate::call::Call;
use crate::error::Result;
use crate::{Job, Outcome, System};

/// The chosen layers.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ReduceResult {
    /// The answer: for a range, the first within `max_excess_nm`, or else the last.
    #[serde(flatten)]
    pub choice: Choice,
    /// The answer for each number of layers in a range.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub curve: Vec<Choice>,
    /// The other methods' answers, for each number of layers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub comparison: Vec<Choice>,
    /// The one model's error for each profile of a series.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rows: Vec<Row>,
    /// Percentiles of those errors.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub percentiles_nm: Option<Percentiles>,
    /// Percentiles of their Strehl ratios.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strehl_percentiles: Option<Percentiles>,
    /// The rms, in quadrature, that refitting takes off the error of the rows that were refitted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refit_gain_nm: Option<f64>,
    /// What the errors do not include.
    pub notes: Vec<String>,
    #[serde(skip)]
    pub(crate) truth: Profile,
}

/// Chooses the few layers, and the regularisation, that leave this telescope the least error.
pub fn reduce(system: &System, options: &ReduceOptions, job: &Job) -> Result<Outcome<ReduceResult>> {
    job.run(&Call::new("reduce", system, options).with_file(&options.profiles), |workspace| {
        let counts = options.counts()?;
        system.require_fit_profile()?;
        let is_range = counts.start() < counts.end() || options.layers.iter().any(|text| text.contains(".."));
        let series =
            options.profiles.as_ref().map(|path| Series::read(system, path, workspace)).transpose()?;
        let own = Assumed::announced(system, workspace);
        let atmosphere = series.as_ref().map_or(own, |series| series.mean.clone());
        let plant = plant(system, workspace)?;
        require_stable(system, plant.servo())?;
        guessed_winds(&plant, &atmosphere.profile).into_iter().for_each(|words| workspace.warn(words));
        let scorer = Scorer::new(system, &plant, atmosphere, workspace.context)?;
        let chooser = Chooser::new(&scorer, &options.fix_height)?;
        let (choice, curve) = chooser.curve(options, counts, workspace)?;
        let is_compared = options.compare || (workspace.wants_arrays() && chooser.is_quick());
        let mut comparison = vec![];
        for &method in
            ReduceMethod::value_variants().iter().filter(|&&other| is_compared && other != options.method)
        {
            for own in &curve {
                comparison.push(chooser.choose(method, own.layers, &[], Search::Thorough)?);
            }
        }
        let rows = series.as_ref().map_or(Ok(vec![]), |series| rows(series, &scorer, &choice, options))?;
        write_rows(&rows, workspace)?;
        Ok(ReduceResult {
            curve: if is_range { curve } else { vec![] },
            percentiles_nm: Percentiles::of(&rows, |row| row.error_nm),
            strehl_percentiles: Percentiles::of(&rows, |row| row.strehl),
            refit_gain_nm: refit_gain(&rows),
            notes: vec![left_out(&plant)],
            truth: scorer.truth.profile.clone(),
            choice,
            comparison,
            rows,
        })
    })
}

/// The fixed model's error for every row, and a refitted one's for some.
fn rows(series: &Series, mean: &Scorer, fixed: &Choice, options: &ReduceOptions) -> Result<Vec<Row>> {
    let &Scorer { system, plant, context, .. } = mean;
    let controller = mean.controller(fixed)?;
    let correction =
        |budget: &altomo_tomography::Budget| Ok(controller.correction(budget.effort(), context)?);
    let budget_of = |truth: &Assumed| plant.budget(&truth.optics(system), &mean.values, context);
    let mut rows = series.rows_under(plant, &mean.budget, correction, budget_of, context)?;
    let refits = options.refit_rows.min(rows.len());
    for done in 0..refits {
        context.report("refitting rows", done, refits)?;
        let index = (2 * done + 1) * rows.len() / (2 * refits);
        let row = &mut rows[index];
        let scorer = Scorer::new(system, plant, series.atmosphere(index)?, context.quiet())?;
        // The fixed model as it is, and as strong as this row.
        let starts = [fixed.strengths(row.r0_m), fixed.strengths(series.mean.r0)];
        let refitted = Chooser::new(&scorer, &options.fix_height)?.choose(
            options.method,
            fixed.layers,
            &starts,
            Search::Quick,
        )?;
        row.refit_error_nm = Some(refitted.error_nm);
    }
    Ok(rows)
}

fn refit_gain(rows: &[Row]) -> Option<f64> {
    let gains: Vec<f64> =
        rows.iter().filter_map(|row| Some(row.error_nm.powi(2) - row.refit_error_nm?.powi(2))).collect();
    (!gains.is_empty()).then(|| (gains.iter().sum::<f64>() / gains.len() as f64).max(0.0).sqrt())
}
