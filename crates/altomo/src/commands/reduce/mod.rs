//! `altomo reduce`: the best few layers.

mod choice;
mod chooser;
mod options;

use altomo_reduction::{Search, assuming};
use altomo_turbulence::Profile;
use clap::ValueEnum;
use serde::Serialize;

pub use self::choice::Choice;
pub(super) use self::chooser::Chooser;
pub(super) use self::options::{MOST_LAYERS, check_heights};
pub use self::options::{ReduceMethod, ReduceOptions};
use super::assumed::Assumed;
use super::prediction::predictive_law;
use super::residual::{flattery, left_out, residual};
use super::series::{Percentiles, Row, Series, write_rows};
use crate::call::Call;
use crate::cause::Result;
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
        let is_range = counts.start() < counts.end() || options.layers.iter().any(|text| text.contains(".."));
        let series =
            options.profiles.as_ref().map(|path| Series::read(system, path, workspace)).transpose()?;
        let own = Assumed::announced(system, workspace);
        let atmosphere = series.as_ref().map_or(&own, |series| &series.mean);
        let truth = atmosphere.optics(system);
        let chooser = Chooser::new(atmosphere, &truth, &options.fix_height, workspace.context)?;

        if predictive_law(system).is_some() {
            workspace.warn(
                "the layers and their errors are for one instant, and a matrix that predicts also loses where unlike \
                 winds are merged; `budget --model` gives its error",
            );
        }
        let (choice, curve) = chooser.curve(options, counts, workspace)?;
        let is_compared = options.compare || (workspace.wants_arrays() && chooser.is_quick);
        let mut comparison = vec![];
        for &method in
            ReduceMethod::value_variants().iter().filter(|&&other| is_compared && other != options.method)
        {
            for own in &curve {
                comparison.push(chooser.choose(method, own.layers, &[], Search::Thorough)?.0);
            }
        }
        let rows = series.as_ref().map_or(Ok(vec![]), |series| rows(series, &chooser, &choice, options))?;
        write_rows(&rows, workspace)?;
        Ok(ReduceResult {
            curve: if is_range { curve } else { vec![] },
            percentiles_nm: Percentiles::of(&rows),
            refit_gain_nm: refit_gain(&rows),
            notes: [left_out(&truth, false, false)].into_iter().chain(flattery(&truth)).collect(),
            truth: truth.profile.clone(),
            choice,
            comparison,
            rows,
        })
    })
}

/// The fixed model's error for every row, and a refitted one's for some.
fn rows(series: &Series, mean: &Chooser, fixed: &Choice, options: &ReduceOptions) -> Result<Vec<Row>> {
    let model = assuming(mean.truth, &fixed.strengths(series.mean.r0))?;
    let mut rows = series.rows(&residual(mean.truth, &model, mean.context)?);
    let refits = options.refit_rows.min(rows.len());
    for done in 0..refits {
        mean.context.report("refitting rows", done, refits)?;
        let index = (2 * done + 1) * rows.len() / (2 * refits);
        let truth = series.truth_of(index, mean.truth)?;
        let row = &mut rows[index];
        let chooser = Chooser::new(mean.atmosphere, &truth, mean.pinned, mean.context.quiet())?;
        let starts = [fixed.strengths(row.r0_m), fixed.strengths(series.mean.r0)];
        row.refit_error_nm =
            Some(chooser.choose(options.method, fixed.layers, &starts, Search::Quick)?.0.error_nm);
    }
    Ok(rows)
}

fn refit_gain(rows: &[Row]) -> Option<f64> {
    let gains: Vec<f64> =
        rows.iter().filter_map(|row| Some(row.error_nm.powi(2) - row.refit_error_nm?.powi(2))).collect();
    (!gains.is_empty()).then(|| (gains.iter().sum::<f64>() / gains.len() as f64).max(0.0).sqrt())
}
