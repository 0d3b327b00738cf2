//! The main claims again, under other plausible values for what the paper leaves out.

use altomo_eval::Mean;
use altomo_report::{Axis, Chart, Figure, Series, Table};
use altomo_solvers::Clusters;
use altomo_tomography::Truth;
use anyhow::Result;

use crate::reproduce::charts::BLACK;
use crate::reproduce::claim::{Claim, Verdict, is_positive, list, signed, span, with_error};
use crate::reproduce::findings::Findings;
use crate::reproduce::laboratory::Laboratory;
use crate::reproduce::recipe::{AMA_ALPHA, PICKING_ALPHA, Recipe, THREE_CLUSTERS, clusters};
use crate::reproduce::scale::Scale;
use crate::reproduce::trials::Trials;

#[derive(Clone, Copy, PartialEq)]
enum Change {
    Nothing,
    /// A key of the system file.
    Key(&'static str),
    TruthOnGrid,
    /// AMA and the gradient method get the weighted adjoint, and ISTA the plain one.
    OtherAdjoint,
}

const CHOICES: [(&str, Change); 10] = [
    ("Our values", Change::Nothing),
    ("Science at 1650 nm", Change::Key("science.wavelength_nm=1650")),
    ("Science at 3800 nm", Change::Key("science.wavelength_nm=3800")),
    ("Noise of 1 nm", Change::Key("sensor.noise_nm=1")),
    ("Noise of 100 nm", Change::Key("sensor.noise_nm=100")),
    ("r0 of 0.2 m", Change::Key("atmosphere.r0_m=0.2")),
    ("Outer scale of 50 m", Change::Key("atmosphere.outer_scale_m=50")),
    ("Piston unseen", Change::Key("sensor.blind=\"piston\"")),
    ("Truth on the grid", Change::TruthOnGrid),
    ("The other adjoint", Change::OtherAdjoint),
];

struct Outcome {
    name: &'static str,
    ama: Trials,
    optimum: Trials,
    /// With the true weights and as many steps as AMA.
    gradient: Trials,
    /// The same after 100 steps.
    short: Trials,
    ista: Trials,
    clusters: Clusters,
}

impl Outcome {
    fn run(scale: &Scale, name: &'static str, change: Change) -> Result<Self> {
        let system = if let Change::Key(key) = change { scale.system(&[key])? } else { scale.system(&[])? };
        let truth = if change == Change::TruthOnGrid { Truth::SolverGrid } else { Truth::Continuous };
        let laboratory = Laboratory::with_truth(&system, scale.sweep, truth)?;
        let fractions = system.profile.fractions();
        let clusters = clusters(&fractions, &THREE_CLUSTERS)?;
        let mut ama = Recipe::ama(&Clusters::single(fractions.len()), AMA_ALPHA);
        let mut gradient = Recipe::gradient(&fractions, 1000);
        let mut ista = Recipe::ista(&clusters, PICKING_ALPHA);
        if change == Change::OtherAdjoint {
            (ama, gradient, ista) = (ama.weighted(), gradient.weighted(), ista.plain_adjoint());
        }
        Ok(Self {
            name,
            ama: laboratory.run(&ama, scale.costly)?,
            optimum: laboratory.run(&ama.optimum(), scale.costly)?,
            gradient: laboratory.run(&gradient, scale.costly)?,
            short: laboratory.run(&gradient.with(|settings| settings.inner = 100), scale.costly)?,
            ista: laboratory.run(&ista, scale.sweep)?,
            clusters,
        })
    }

    fn gain(&self, trials: &Trials) -> Mean {
        trials.gain(&self.gradient, |trial| trial.field)
    }
}

pub fn run(scale: &Scale) -> Result<Findings> {
    let outcomes = CHOICES
        .into_iter()
        .map(|(name, change)| Outcome::run(scale, name, change))
        .collect::<Result<Vec<_>>>()?;
    let gains = chart("AMA against the true weights", "Strehl ratio, less the gradient method's", &outcomes)
        .series(dots("AMA", &outcomes, |outcome| outcome.gain(&outcome.ama)))
        .series(dots("Exact optimum", &outcomes, |outcome| outcome.gain(&outcome.optimum)).colour(BLACK))
        .guide_x(0.0, "");
    let middle = [4, 5, 6].into_iter().fold(
        chart("ISTA in the middle cluster", "Fraction of the turbulence", &outcomes),
        |chart, layer| {
            chart.series(dots(&format!("Layer {layer}"), &outcomes, |outcome| {
                outcome.ista.fractions()[layer - 1]
            }))
        },
    );
    Ok(Findings {
        method: format!(
            "One value changes at a time, and the paper's α and step stay as they are in radians. AMA with \
             one cluster meets the gradient method with true weights, after 1,000 steps (equal work) and \
             after 100, on {} draws. ISTA picks layers at α = {PICKING_ALPHA} on {}. \"The other adjoint\" \
             weights the steps of AMA and the gradient method by the fractions, and gives ISTA the plain \
             adjoint with a step of 1 / λmax.",
            scale.costly, scale.sweep
        ),
        figures: vec![
            Figure::new("9-ama", gains, "The paper's claim needs AMA to the right of zero."),
            Figure::new(
                "9-ista",
                middle,
                "The paper's claim needs layer 5 to hold the cluster's whole total.",
            ),
        ],
        tables: vec![("9-choices", table(&outcomes))],
        claims: vec![ama_claim(&outcomes), ista_claim(&outcomes)],
        ..Findings::default()
    })
}

/// The choices run down the side, with the first at the top.
fn chart(title: &str, label: &str, outcomes: &[Outcome]) -> Chart {
    Chart::new(
        title,
        Axis::new(label),
        Axis::new("").categories(outcomes.iter().rev().map(|outcome| outcome.name.to_owned()).collect()),
    )
}

fn dots(name: &str, outcomes: &[Outcome], mean: impl Fn(&Outcome) -> Mean) -> Series {
    let means = outcomes.iter().rev().map(mean).zip(0..);
    let (points, errors): (Vec<_>, _) =
        means.map(|(mean, row)| ([mean.value, f64::from(row)], mean.standard_error.unwrap_or(0.0))).unzip();
    Series::markers(name, points).x_errors(errors)
}

fn table(outcomes: &[Outcome]) -> Table {
    let headings = [
        "Choice",
        "AMA's Strehl",
        "Its gain on 1,000 steps",
        "On 100 steps",
        "ISTA's Strehl",
        "ISTA's empty layers",
        "ISTA picks",
    ];
    outcomes.iter().fold(Table::new(headings), |table, outcome| {
        table.row([
            outcome.name.to_owned(),
            with_error(outcome.ama.field()),
            signed(outcome.gain(&outcome.ama)),
            signed(outcome.ama.gain(&outcome.short, |trial| trial.field)),
            with_error(outcome.ista.field()),
            with_error(outcome.ista.empty_layers()),
            list(outcome.ista.picks(&outcome.clusters)),
        ])
    })
}

fn ama_claim(outcomes: &[Outcome]) -> Claim {
    let gains: Vec<Mean> = outcomes.iter().map(|outcome| outcome.gain(&outcome.ama)).collect();
    let wins = gains.iter().filter(|&&gain| is_positive(gain)).count();
    Claim {
        statement: "AMA beats the true weights at equal work, whatever the values left out",
        rule: "Under each choice, AMA's Strehl ratio is clearly higher.",
        evidence: format!(
            "It wins under {wins} of {} choices; its gains run from {}",
            outcomes.len(),
            span(&gains.iter().map(|gain| gain.value).collect::<Vec<_>>(), 3)
        ),
        verdict: Verdict::of(gains.into_iter().map(is_positive)),
    }
}

fn ista_claim(outcomes: &[Outcome]) -> Claim {
    let picks: Vec<bool> =
        outcomes.iter().map(|outcome| outcome.ista.picks(&outcome.clusters) == [1, 5, 8]).collect();
    let alone: Vec<bool> =
        outcomes.iter().map(|outcome| outcome.ista.one_layer_each(&outcome.clusters) >= 0.9).collect();
    let count = |passes: &[bool]| passes.iter().filter(|&&passes| passes).count();
    Claim {
        statement: "ISTA keeps layers 1, 5 and 8 alone, whatever the values left out",
        rule: "Under each choice, it picks those layers; and nine draws in ten have one layer a cluster.",
        evidence: format!(
            "It picks them under {} of {} choices, and comes down to one layer a cluster under {}",
            count(&picks),
            outcomes.len(),
            count(&alone)
        ),
        verdict: Verdict::of(picks.into_iter().chain(alone)),
    }
}
