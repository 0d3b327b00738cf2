//! `altomo reduce`: the best few layers.

mod chooser;
mod options;

use altomo_reduction::{Search, assuming};
use altomo_turbulence::{Layer, Profile};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

pub(super) use self::chooser::{Chooser, residual};
pub(super) use self::options::{MOST_LAYERS, check_heights};
pub use self::options::{ReduceMethod, ReduceOptions};
use super::assumed::Assumed;
use super::budget::{files, notes};
use super::series::{Percentiles, Row, Series, write_rows};
use crate::cause::Result;
use crate::job::Call;
use crate::{Job, Outcome, System};

/// A few layers, and the error that they leave. As JSON it serves as a `--model`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Choice {
    /// How they were chosen.
    pub method: ReduceMethod,
    /// How many were asked for. A simple profile may need fewer.
    pub layers: usize,
    /// Their heights.
    pub heights_m: Vec<f64>,
    /// Their fractions.
    pub fractions: Vec<f64>,
    /// The r0 to assume.
    pub r0_m: f64,
    /// The outer scale to assume.
    pub outer_scale_m: f64,
    /// Each sensor's noise, in nm or arcsec.
    pub noise: Vec<f64>,
    /// Each sensor's gain, if they were measured. A matrix allows for them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gains: Vec<f64>,
    /// The factor on the noise's variance in the reconstructor.
    pub regularisation: f64,
    /// The weighted rms tomographic error over the field.
    pub error_nm: f64,
    /// The same with every true layer in the model.
    pub full_error_nm: f64,
    /// Their difference in quadrature.
    pub excess_nm: f64,
    /// The uncertainty of `error_nm`, where it comes from Monte Carlo.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uncertainty_nm: Option<f64>,
    /// How much cheaper a gradient iteration is than with every true layer, by the paper's formula.
    pub speed_up: f64,
}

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
    job.run(
        Call { command: "reduce", system, options, data: vec![], inputs: files([&options.profiles]) },
        |workspace| {
            let counts = options.counts()?;
            let context = workspace.context;
            let series =
                options.profiles.as_ref().map(|path| Series::read(system, path, workspace)).transpose()?;
            let own = Assumed::announced(system, workspace);
            let air = series.as_ref().map_or(&own, |series| &series.mean);
            let truth = air.optics(system);
            let chooser = Chooser::new(air, &truth, &options.fix_height, context)?;

            let curve = chooser.curve(options, counts.clone(), workspace)?;
            let is_within =
                |choice: &&Choice| options.max_excess_nm.is_some_and(|most| choice.excess_nm <= most);
            let choice = curve.iter().find(is_within).unwrap_or(&curve[curve.len() - 1]).clone();
            let is_compared = options.compare || (workspace.wants_arrays() && chooser.is_quick);
            let others = ReduceMethod::value_variants()
                .iter()
                .filter(|&&method| is_compared && method != options.method);
            let pairs = others.flat_map(|&method| curve.iter().map(move |choice| (method, choice.layers)));
            let comparison = pairs
                .map(|(method, count)| chooser.choose(method, count, &[], Search::Thorough))
                .collect::<Result<_>>()?;
            let rows = series
                .as_ref()
                .map(|series| rows(series, &chooser, &choice, options))
                .transpose()?
                .unwrap_or_default();
            write_rows(&rows, workspace)?;
            Ok(ReduceResult {
                curve: if counts.start() < counts.end()
                    || options.layers.as_ref().is_some_and(|text| text.contains(".."))
                {
                    curve
                } else {
                    vec![]
                },
                percentiles_nm: Percentiles::of(&rows),
                refit_gain_nm: refit_gain(&rows),
                notes: notes(&truth, false),
                truth: truth.profile.clone(),
                choice,
                comparison,
                rows,
            })
        },
    )
}

impl Choice {
    /// The layers as strengths relative to an atmosphere of this r0.
    pub(super) fn strengths(&self, r0: f64) -> Vec<Layer> {
        let total = altomo_turbulence::strength::relative_strength(self.r0_m, r0) / self.regularisation;
        self.heights_m
            .iter()
            .zip(&self.fractions)
            .map(|(&height, fraction)| Layer { height, fraction: fraction * total })
            .collect()
    }
}

/// The fixed model's error for every row, and a refitted one's for some.
fn rows(series: &Series, mean: &Chooser, fixed: &Choice, options: &ReduceOptions) -> Result<Vec<Row>> {
    let residual =
        residual(mean.truth, &assuming(mean.truth, &fixed.strengths(series.mean.r0))?, mean.context)?;
    let mut rows: Vec<Row> = series
        .strengths
        .iter()
        .enumerate()
        .map(|(row, strengths)| series.row(row, residual.under(strengths)))
        .collect();
    let refits = options.refit_rows.min(rows.len());
    for done in 0..refits {
        mean.context.report("refitting rows", done, refits)?;
        let index = (2 * done + 1) * rows.len() / (2 * refits);
        let truth = series.truth_of(index, mean.truth)?;
        let row = &mut rows[index];
        let chooser = Chooser::new(mean.air, &truth, mean.pinned, mean.context.quiet())?;
        let starts = [fixed.strengths(row.r0_m), fixed.strengths(series.mean.r0)];
        row.refit_error_nm =
            Some(chooser.choose(options.method, fixed.layers, &starts, Search::Quick)?.error_nm);
    }
    Ok(rows)
}

fn refit_gain(rows: &[Row]) -> Option<f64> {
    let gains: Vec<f64> =
        rows.iter().filter_map(|row| Some(row.error_nm.powi(2) - row.refit_error_nm?.powi(2))).collect();
    (!gains.is_empty()).then(|| (gains.iter().sum::<f64>() / gains.len() as f64).max(0.0).sqrt())
}
