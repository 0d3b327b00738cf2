//! `altomo reduce`: the best few layers.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use altomo_numerics::Context;
use altomo_reduction::{Reducer, Search, assuming, compression, iteration_cost, sparse_selection};
use altomo_tomography::{self as tomography, Effort, Residual};
use altomo_turbulence::{Layer, Profile};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use super::assumed::Assumed;
use super::budget::{files, notes, rms_nm, uncertainty_nm};
use super::series::{Percentiles, Row, Series, write_rows};
use crate::error::{Error, require};
use crate::job::{Call, Workspace};
use crate::{Job, Outcome, Result, System};

/// The most layers that can be asked for.
pub(super) const MOST_LAYERS: usize = 100;
/// `--max-excess-nm` looks no further than this, unless `--layers` says so.
const MOST_LAYERS_SOUGHT: usize = 20;

/// How to choose layers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ReduceMethod {
    /// The heights, fractions and regularisation of least error for this telescope
    #[default]
    Optimal,
    /// The paper's selection: the strongest layer of each cluster
    Sparse,
    /// Equivalent layers, which keep the isoplanatic angle
    Equivalent,
    /// Optimal grouping, which moves the turbulence least
    Grouping,
    /// Conserved moments of the profile
    Moments,
}

/// The options of [`reduce`].
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReduceOptions {
    /// How many layers; a range such as 1..10 gives the curve
    #[arg(long, value_name = "K")]
    pub layers: Option<String>,
    /// Finds the fewest layers whose error is within this of the full model's, in quadrature
    #[arg(long, value_name = "NM", allow_negative_numbers = true)]
    pub max_excess_nm: Option<f64>,
    /// Pins a layer at this height in metres, as at a mirror; may be repeated
    #[arg(long, value_name = "H", value_delimiter = ',', allow_negative_numbers = true)]
    pub fix_height: Vec<f64>,
    /// How to choose
    #[arg(long, value_enum, default_value_t)]
    pub method: ReduceMethod,
    /// Also scores every other method; a report does so unless the system is large
    #[arg(long)]
    pub compare: bool,
    /// A series of true profiles, for which one model is chosen
    #[arg(long, value_name = "FILE")]
    pub profiles: Option<PathBuf>,
    /// How many rows of the series, evenly spaced, also get layers of their own
    #[arg(long, value_name = "N", default_value_t = 30)]
    pub refit_rows: usize,
}

impl Default for ReduceOptions {
    fn default() -> Self {
        super::defaults()
    }
}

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
    /// The factor on the noise's variance in the reconstructor.
    pub regularisation: f64,
    /// The weighted rms tomographic error over the field.
    pub error_nm: f64,
    /// The same with every true layer in the model.
    pub full_error_nm: f64,
    /// Their difference in quadrature.
    pub excess_nm: f64,
    /// The standard error of `error_nm`, where it comes from Monte Carlo.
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

impl ReduceOptions {
    fn counts(&self) -> Result<RangeInclusive<usize>> {
        let least = self.fix_height.len().max(1);
        require(self.max_excess_nm.is_none_or(|excess| excess >= 0.0), || {
            "--max-excess-nm must not be negative".into()
        })?;
        require(self.fix_height.is_empty() || self.method == ReduceMethod::Optimal, || {
            "--fix-height goes only with --method optimal".into()
        })?;
        check_heights(&self.fix_height)?;
        let Some(text) = &self.layers else {
            require(self.max_excess_nm.is_some(), || {
                "say how many layers with --layers, or what they may cost with --max-excess-nm".into()
            })?;
            return Ok(least..=MOST_LAYERS_SOUGHT.max(least));
        };
        let (first, last) = text
            .split_once("..")
            .map_or((text.as_str(), text.as_str()), |(first, last)| (first, last.trim_start_matches('=')));
        match (first.trim().parse::<usize>(), last.trim().parse()) {
            (Ok(first), Ok(last)) if first >= 1 && first.max(least) <= last && last <= MOST_LAYERS => {
                Ok(first.max(least)..=last)
            }
            _ => Err(Error::Input(format!(
                "--layers is `{text}`, but must be a number from {least} to {MOST_LAYERS}, or a range such as {least}..10"
            ))),
        }
    }
}

/// Checks `--fix-height`.
pub(super) fn check_heights(heights: &[f64]) -> Result<()> {
    let is_good =
        |(index, height): (usize, &f64)| (0.0..=1e5).contains(height) && !heights[..index].contains(height);
    require(heights.iter().enumerate().all(is_good), || {
        "each --fix-height must be different, and from 0 to 100000 m".into()
    })
}

/// Chooses the few layers, and the regularisation, that leave this telescope the least error.
pub fn reduce(system: &System, options: &ReduceOptions, job: &Job) -> Result<Outcome<ReduceResult>> {
    job.run(
        Call { command: "reduce", system, options, data: vec![], inputs: files([&options.profiles]) },
        |workspace| {
            let (counts, context) = (options.counts()?, workspace.context);
            let series =
                options.profiles.as_ref().map(|path| Series::read(system, path, workspace)).transpose()?;
            let own = Assumed::of(system);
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

/// Chooses and scores layers under one true atmosphere.
pub(super) struct Chooser<'a> {
    air: &'a Assumed,
    truth: &'a tomography::System,
    pinned: &'a [f64],
    reducer: Reducer<'a>,
    context: Context<'a>,
    /// Whether the reducer knows exact errors.
    is_quick: bool,
    full: (f64, Option<f64>),
}

impl<'a> Chooser<'a> {
    /// `truth` is the telescope under `air`.
    pub fn new(
        air: &'a Assumed,
        truth: &'a tomography::System,
        pinned: &'a [f64],
        context: Context<'a>,
    ) -> Result<Self> {
        let reducer = Reducer::new(truth, context);
        let exact = reducer.variance(truth)?;
        let mut chooser = Self {
            air,
            truth,
            pinned,
            reducer,
            context,
            is_quick: exact.is_some(),
            full: (exact.unwrap_or(0.0), None),
        };
        if exact.is_none() {
            chooser.full = chooser.score(truth)?;
        }
        Ok(chooser)
    }

    /// A model's residual, layer by layer.
    pub fn residual(&self, model: &tomography::System) -> Result<Residual> {
        Ok(Residual::new(
            self.truth,
            model,
            None,
            Effort::for_system(self.truth, self.context),
            self.context,
        )?)
    }

    /// A model's variance, and the uncertainty of its root in nm.
    fn score(&self, model: &tomography::System) -> Result<(f64, Option<f64>)> {
        if let Some(variance) = self.reducer.variance(model)? {
            return Ok((variance, None));
        }
        self.residual(model)
            .map(|residual| (residual.under(&self.truth.profile.fractions()), uncertainty_nm(&residual)))
    }

    pub fn choose(
        &self,
        method: ReduceMethod,
        count: usize,
        starts: &[Vec<Layer>],
        search: Search,
    ) -> Result<Choice> {
        let (profile, all) = (&self.truth.profile, self.truth.occupied_layers());
        let holds_pinned = self.pinned.iter().all(|&height| all.iter().any(|layer| layer.height == height));
        let is_whole = count >= all.len() && holds_pinned;
        let layers = match method {
            ReduceMethod::Optimal if is_whole => compression::optimal_grouping(profile, count),
            ReduceMethod::Optimal => self.reducer.best(count, self.pinned, starts, search, self.context)?,
            ReduceMethod::Sparse => sparse_selection(self.truth, count, self.context)?,
            ReduceMethod::Equivalent => compression::equivalent_layers(profile, count),
            ReduceMethod::Grouping => compression::optimal_grouping(profile, count),
            ReduceMethod::Moments => compression::conserved_moments(profile, count)?,
        };
        let (variance, uncertainty_nm) = if is_whole && method == ReduceMethod::Optimal {
            self.full
        } else {
            self.score(&assuming(self.truth, &layers)?)?
        };
        let (total, stars) =
            (layers.iter().map(|layer| layer.fraction).sum::<f64>(), self.truth.guides.len());
        Ok(Choice {
            method,
            layers: count,
            heights_m: layers.iter().map(|layer| layer.height).collect(),
            fractions: layers.iter().map(|layer| layer.fraction / total).collect(),
            r0_m: self.air.r0,
            outer_scale_m: self.air.outer_scale,
            noise: self.air.noise.clone(),
            regularisation: if (total - 1.0).abs() < 1e-12 { 1.0 } else { total.recip() },
            error_nm: rms_nm(variance),
            full_error_nm: rms_nm(self.full.0),
            excess_nm: rms_nm(variance - self.full.0),
            uncertainty_nm,
            speed_up: iteration_cost(stars, all.len()) / iteration_cost(stars, layers.len()),
        })
    }

    /// One choice for each count, each started from the last. Without `--layers` it ends once good enough.
    fn curve(
        &self,
        options: &ReduceOptions,
        counts: RangeInclusive<usize>,
        workspace: &mut Workspace,
    ) -> Result<Vec<Choice>> {
        let mut curve: Vec<Choice> = vec![];
        let is_within = |choice: &Choice| options.max_excess_nm.is_some_and(|most| choice.excess_nm <= most);
        for count in counts {
            let starts: Vec<_> = curve.last().map(|fewer| fewer.strengths(self.air.r0)).into_iter().collect();
            curve.push(self.choose(options.method, count, &starts, Search::Thorough)?);
            if options.layers.is_none() && curve.iter().any(is_within) {
                break;
            }
        }
        let last = &curve[curve.len() - 1];
        if options.max_excess_nm.is_some() && !curve.iter().any(is_within) {
            workspace.warn(format!(
                "even {} layers exceed the full model by {:.1} nm; widen --layers or --max-excess-nm",
                last.layers, last.excess_nm
            ));
        } else if last.heights_m.len() < last.layers {
            workspace.warn(format!(
                "{} layers were asked for, but this method finds use for only {}",
                last.layers,
                last.heights_m.len()
            ));
        }
        Ok(curve)
    }
}

/// The fixed model's error for every row, and a refitted one's for some.
fn rows(series: &Series, mean: &Chooser, fixed: &Choice, options: &ReduceOptions) -> Result<Vec<Row>> {
    let residual = mean.residual(&assuming(mean.truth, &fixed.strengths(series.mean.r0))?)?;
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
        let (truth, row) = (series.truth_of(index, mean.truth)?, &mut rows[index]);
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
