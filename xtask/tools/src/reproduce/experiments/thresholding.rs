//! The thresholded, sparse inverse covariance: what it saves and what it loses.

use altomo_report::{Axis, Chart, Figure, Series, Table, significant};
use altomo_solvers::NodalLayer;
use anyhow::Result;

use crate::reproduce::charts::{BLACK, STREHL, curve};
use crate::reproduce::claim::{Claim, Verdict, percent, with_error};
use crate::reproduce::findings::Findings;
use crate::reproduce::laboratory::{BATCH, Laboratory, unless_diverged};
use crate::reproduce::recipe::{AMA_ALPHA, ISTA_ALPHAS, Recipe, THREE_CLUSTERS, clusters};
use crate::reproduce::scale::Scale;
use crate::reproduce::timing;
use crate::reproduce::trials::Trials;

/// As shares of each matrix's largest entry.
const THRESHOLDS: [f64; 4] = [1e-4, 1e-3, 1e-2, 1e-1];
const METHODS: [&str; 2] = ["AMA", "ISTA"];
/// A matrix counts as sparse below this share of its entries.
const SPARSE: f64 = 0.1;

/// The outcome of one threshold, which is zero for the dense matrix.
struct Level {
    threshold: f64,
    kept: f64,
    /// Milliseconds a draw: alone, and in a batch.
    times: [f64; 2],
    /// For each method, unless it diverged.
    trials: [Option<Trials>; 2],
}

pub fn run(scale: &Scale) -> Result<Findings> {
    let system = scale.system(&[])?;
    let laboratory = Laboratory::new(&system, scale.costly)?;
    let three = clusters(&system.profile.fractions(), &THREE_CLUSTERS)?;
    let recipes = [Recipe::ama(&three, AMA_ALPHA), Recipe::ista(&three, ISTA_ALPHAS[0])];
    let level = |threshold, (layers, kept): (Vec<NodalLayer>, f64)| -> Result<Level> {
        let run = |recipe| unless_diverged(laboratory.run_on(&layers, recipe, scale.costly));
        let times = [timing::precisions(&layers, 1)?, timing::precisions(&layers, BATCH)?];
        Ok(Level { threshold, kept, times, trials: [run(&recipes[0])?, run(&recipes[1])?] })
    };
    let mut levels = vec![level(0.0, (laboratory.nodal.layers(), 1.0))?];
    for threshold in THRESHOLDS {
        levels.push(level(threshold, laboratory.nodal.thresholded(threshold))?);
    }
    let optimum = laboratory.run(&recipes[0].optimum(), scale.costly)?;
    Ok(Findings {
        method: format!(
            "Entries of each layer's C⁻¹ below a share of its largest are moved to the diagonal, which \
             keeps each row's sum. AMA at α = {AMA_ALPHA} and ISTA at α = {} then run with three clusters on \
             {} draws.",
            ISTA_ALPHAS[0], scale.costly
        ),
        figures: vec![
            Figure::new(
                "8-strehl",
                strehls(&levels, &optimum),
                "Dense is 100%. The optimum has AMA's objective. A run that diverges has no point.",
            ),
            Figure::new(
                "8-time",
                times(&levels),
                format!("On one core, for all nine layers. A batch is {BATCH} draws."),
            ),
        ],
        tables: vec![("8-thresholds", table(&levels))],
        claims: vec![claim(&levels)],
        ..Findings::default()
    })
}

fn kept_axis() -> Axis {
    Axis::new("Entries kept (%)").log()
}

fn strehls(levels: &[Level], optimum: &Trials) -> Chart {
    let method = |index: usize| {
        curve(
            METHODS[index],
            levels
                .iter()
                .filter_map(|level| Some((100.0 * level.kept, level.trials[index].as_ref()?.field()))),
        )
    };
    Chart::new("What thresholding loses", kept_axis(), Axis::new(STREHL))
        .series(method(0))
        .series(method(1))
        .series(
            curve("Exact optimum, dense", levels.iter().map(|level| (100.0 * level.kept, optimum.field())))
                .colour(BLACK)
                .dashed(),
        )
}

fn times(levels: &[Level]) -> Chart {
    let line = |name, index: usize| {
        Series::line_markers(name, levels.iter().map(|level| [100.0 * level.kept, level.times[index]]))
    };
    Chart::new("What thresholding saves", kept_axis(), Axis::new("Time for C⁻¹, a draw (ms)").log())
        .series(line("One draw at a time", 0))
        .series(line("In a batch", 1))
}

fn table(levels: &[Level]) -> Table {
    let headings = [
        "Threshold",
        "Entries kept (%)",
        "Time alone (ms)",
        "Time in a batch (ms)",
        "AMA's Strehl",
        "ISTA's Strehl",
    ];
    levels.iter().fold(Table::new(headings), |table, level| {
        let costs = [100.0 * level.kept, level.times[0], level.times[1]].map(|value| significant(value, 3));
        let strehls = level
            .trials
            .each_ref()
            .map(|trials| trials.as_ref().map_or("diverges".to_owned(), |trials| with_error(trials.field())));
        table.row([level.threshold.to_string()].into_iter().chain(costs).chain(strehls))
    })
}

fn claim(levels: &[Level]) -> Claim {
    let dense = &levels[0];
    let sparse = || levels.iter().filter(|level| level.kept < SPARSE);
    let change = |level: &Level, method: usize| {
        Some(level.trials[method].as_ref()?.change(dense.trials[method].as_ref()?, |trial| trial.field))
    };
    let is_harmless = |level: &Level, method| change(level, method).is_some_and(|change| change > -0.01);
    let shown = sparse()
        .rfind(|level| is_harmless(level, 0) && is_harmless(level, 1))
        .or(sparse().next())
        .unwrap_or(dense);
    let [ama, ista] = [0, 1].map(|method| change(shown, method).map_or("divergence".to_owned(), percent));
    Claim {
        statement: "The inverse covariance can be thresholded with no loss of quality",
        rule: "Some threshold that keeps under 10% of the entries costs AMA under 1% of its Strehl ratio; \
               the same for ISTA.",
        evidence: format!(
            "Keeping {:.1}% of the entries changes AMA's Strehl by {ama} and ISTA's by {ista}; one product \
             is {:.0} times as fast",
            100.0 * shown.kept,
            dense.times[0] / shown.times[0]
        ),
        verdict: Verdict::of([0, 1].map(|method| sparse().any(|level| is_harmless(level, method)))),
    }
}
