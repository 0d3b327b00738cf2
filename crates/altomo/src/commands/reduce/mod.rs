//! `altomo reduce`: the best few layers.

mod options;

use std::ops::RangeInclusive;

use altomo_control::Controller;
use altomo_monitor::models::{Chooser, Scorer};
use altomo_reduction::Search;
use altomo_system::plant::{guessed_winds, omitted_errors};
use altomo_system::{Assumptions, Result, Row, Series, System};
use altomo_turbulence::Profile;
use clap::ValueEnum;
use schemars::JsonSchema;
use serde::Serialize;

pub use self::options::{LayerCounts, ReduceOptions};
pub(super) use self::options::{MAX_LAYERS, check_heights};
use crate::call::Call;
use crate::commands::filter::frame_time_us;
use crate::commands::rows::write_rows;
use crate::workspace::Workspace;
use crate::{Choice, Job, Outcome, Percentiles, ReduceMethod};

/// The chosen layers.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize, JsonSchema)]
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
    /// Percentiles of the rows' errors.
    pub percentiles_nm: Option<Percentiles>,
    /// Percentiles of the rows' Strehl ratios.
    pub strehl_percentiles: Option<Percentiles>,
    /// The rms, in quadrature, that refitting takes off the error of the rows that were refitted.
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
        system.require_usable_profile()?;
        let is_range =
            counts.start() < counts.end() || matches!(options.layers, Some(LayerCounts::Range(..)));
        let series = Series::read(system, options.profiles.as_deref(), &mut workspace.warnings)?;
        let own = Assumptions::announced(system, &mut workspace.warnings);
        let atmosphere = series.as_ref().map_or(own, |series| series.mean.clone());
        let plant = system.plant(&mut workspace.warnings, workspace.context)?;
        system.require_stable(plant.servo())?;
        workspace.warnings.extend(guessed_winds(&plant, &atmosphere.profile));
        let scorer = Scorer::new(system, &plant, atmosphere, workspace.context)?;
        let chooser = Chooser::new(&scorer, &options.fix_height)?;
        let (mut choice, mut curve) = curve(&chooser, options, counts, workspace)?;
        let is_compared = options.compare || (workspace.wants_arrays() && chooser.is_quick());
        let mut comparison = vec![];
        for &method in
            ReduceMethod::value_variants().iter().filter(|&&other| is_compared && other != options.method)
        {
            for own in &curve {
                comparison.push(chooser.choose(method, own.layers, &[], Search::Thorough)?);
            }
        }
        if plant.has_filter() && plant.mirrors().is_some() {
            time_frames(&scorer, &mut choice, curve.iter_mut().chain(&mut comparison))?;
        }
        let rows = series.as_ref().map_or(Ok(vec![]), |series| rows(series, &scorer, &choice, options))?;
        write_rows(&rows, workspace)?;
        Ok(ReduceResult {
            curve: if is_range { curve } else { vec![] },
            percentiles_nm: Percentiles::of(&rows, |row| row.error_nm),
            strehl_percentiles: Percentiles::of(&rows, |row| row.strehl),
            refit_gain_nm: refit_gain(&rows),
            notes: vec![omitted_errors(&plant)],
            truth: scorer.truth.profile.clone(),
            choice,
            comparison,
            rows,
        })
    })
}

/// The answer, and a choice for each count, started from the last. Without `--layers` it ends once good enough.
fn curve(
    chooser: &Chooser,
    options: &ReduceOptions,
    counts: RangeInclusive<usize>,
    workspace: &mut Workspace,
) -> Result<(Choice, Vec<Choice>)> {
    let mut curve: Vec<Choice> = vec![];
    let is_within = |choice: &Choice| options.max_excess_nm.is_some_and(|max| choice.excess_nm <= max);
    for count in counts {
        let starts: Vec<_> =
            curve.last().map(|fewer| fewer.strengths(chooser.scorer.atmosphere.r0)).into_iter().collect();
        curve.push(chooser.choose(options.method, count, &starts, Search::Thorough)?);
        if options.layers.is_none() && curve.iter().any(is_within) {
            break;
        }
    }
    let last = &curve[curve.len() - 1];
    let within = curve.iter().find(|choice| is_within(choice));
    if options.max_excess_nm.is_some() && within.is_none() {
        workspace.warnings.push(format!(
            "even {} layers exceed the full model by {:.1} nm; widen --layers or --max-excess-nm",
            last.layers, last.excess_nm
        ));
    } else if last.heights_m.len() < last.layers {
        workspace.warnings.push(format!(
            "{} layers were asked for, but this method finds use for only {}",
            last.layers,
            last.heights_m.len()
        ));
    }
    Ok((within.unwrap_or(last).clone(), curve))
}

/// Measures the time of a frame for each of the `others` and for the `answer` among them, which are Kalman filters
/// with mirrors.
fn time_frames<'a>(
    scorer: &Scorer,
    answer: &mut Choice,
    others: impl Iterator<Item = &'a mut Choice>,
) -> Result<()> {
    let time = |mut controller: Controller| frame_time_us(&mut controller, scorer.context);
    let full = time(Controller::new(scorer.plant, scorer.atmosphere.model(scorer.system, &scorer.values)))?;
    for choice in others {
        let own = time(scorer.controller(choice)?)?;
        choice.frame_time_us = Some(own);
        choice.speed_up = full / own;
        if (choice.method, choice.layers) == (answer.method, answer.layers) {
            answer.clone_from(choice);
        }
    }
    Ok(())
}

/// The fixed model's error for every row, and a refitted one's for some.
fn rows(series: &Series, mean: &Scorer, fixed: &Choice, options: &ReduceOptions) -> Result<Vec<Row>> {
    let &Scorer { system, plant, context, .. } = mean;
    let controller = mean.controller(fixed)?;
    let correction =
        |budget: &altomo_tomography::Budget| Ok(controller.correction(budget.effort(), context)?);
    let budget_of = |truth: &Assumptions| plant.budget(&truth.optics(system), &mean.values, context);
    let simulated =
        |truth: &Assumptions| Ok(controller.filter_errors(&truth.optics(system), context.quiet())?);
    let mut rows = match plant.has_filter() {
        true => series.rows(simulated, context)?,
        false => series.rows_under(plant, &mean.budget, correction, budget_of, context)?,
    };
    let refits = options.refit_rows.min(rows.len());
    for done in 0..refits {
        context.report("refitting rows", done, refits)?;
        let index = (2 * done + 1) * rows.len() / (2 * refits);
        let row = &mut rows[index];
        let scorer = Scorer::new(system, plant, series.atmosphere(index)?, context.quiet())?;
        // The fixed model as it is, and as strong as this row.
        let starts = [fixed.strengths(row.r0_m), fixed.strengths(series.mean.r0)];
        let chooser = Chooser::new(&scorer, &options.fix_height)?;
        let refitted = chooser.choose(options.method, fixed.layers, &starts, Search::Quick)?;
        row.refit_error_nm = Some(refitted.error_nm);
    }
    Ok(rows)
}

fn refit_gain(rows: &[Row]) -> Option<f64> {
    let gains: Vec<f64> =
        rows.iter().filter_map(|row| Some(row.error_nm.powi(2) - row.refit_error_nm?.powi(2))).collect();
    (!gains.is_empty()).then(|| (gains.iter().sum::<f64>() / gains.len() as f64).max(0.0).sqrt())
}
