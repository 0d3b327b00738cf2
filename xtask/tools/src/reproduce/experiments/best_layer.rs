//! Layers 1, k and 8 for each k of the middle cluster, against the layer that each method picks.

use altomo_report::{Axis, Chart, Figure, Table};
use altomo_solvers::Clusters;
use anyhow::Result;

use crate::reproduce::charts::{BLACK, STREHL, fractions, markers};
use crate::reproduce::claim::{Claim, Verdict, list};
use crate::reproduce::findings::Findings;
use crate::reproduce::laboratory::Laboratory;
use crate::reproduce::recipe::{AMA_ALPHA, PICKING_ALPHA, Recipe, THREE_CLUSTERS, clusters};
use crate::reproduce::scale::Scale;
use crate::reproduce::trials::{Trial, Trials, largest};

/// Layers are counted from 1 here, as in the paper.
const MIDDLE: [usize; 5] = [2, 3, 4, 5, 6];
const OTHER_CLUSTERS: [[usize; 3]; 3] = [[1, 5, 9], [1, 7, 9], [3, 6, 9]];

pub fn run(scale: &Scale) -> Result<Findings> {
    let system = scale.system(&[])?;
    let laboratory = Laboratory::new(&system, scale.reference)?;
    let truth = &system.profile.fractions();
    let usual = Picking::run(&laboratory, scale, clusters(truth, &THREE_CLUSTERS)?)?;
    let others = OTHER_CLUSTERS
        .iter()
        .map(|ends| Picking::run(&laboratory, scale, clusters(truth, ends)?))
        .collect::<Result<Vec<_>>>()?;
    let models = Models::run(&laboratory, scale, &usual.clusters)?;
    let pickings = || [&usual].into_iter().chain(&others);
    let mut figures = vec![
        Figure::new(
            "5-strehl",
            models.chart(STREHL, |trial| trial.field, &usual),
            "Each of the three layers has its cluster's total.",
        ),
        Figure::new(
            "5-error",
            models.chart("Relative error", |trial| trial.error, &usual),
            "The norm of the difference, over the field.",
        ),
    ];
    figures.extend(pickings().zip(1..).map(|(picking, number)| picking.figure(number, truth)));
    Ok(Findings {
        method: format!(
            "The gradient method reconstructs on all nine layers, and on layers 1, k and 8, for {} draws. \
             ISTA picks layers at α = {PICKING_ALPHA} on the same draws, and AMA at α = {AMA_ALPHA} on the \
             first {}. The exact optimum has ISTA's objective and AMA's draws. A method's pick is the layer \
             of a cluster with the largest mean fraction.",
            scale.reference, scale.sweep
        ),
        figures,
        tables: vec![(
            "5-picks",
            pickings().fold(
                Table::new(["Clusters", "ISTA picks", "AMA picks", "The optimum picks"]),
                |table, picking| table.row([picking.name()].into_iter().chain(picking.picks().map(list))),
            ),
        )],
        claims: vec![usual.claim(), models.claim(&usual), sizes_claim(&usual, &others)],
        ..Findings::default()
    })
}

/// The three methods on one set of clusters.
struct Picking {
    clusters: Clusters,
    ista: Trials,
    ama: Trials,
    optimum: Trials,
}

impl Picking {
    fn run(laboratory: &Laboratory, scale: &Scale, clusters: Clusters) -> Result<Self> {
        let ista = Recipe::ista(&clusters, PICKING_ALPHA);
        Ok(Self {
            ista: laboratory.run(&ista, scale.reference)?,
            ama: laboratory.run(&Recipe::ama(&clusters, AMA_ALPHA), scale.sweep)?,
            optimum: laboratory.run(&ista.optimum(), scale.sweep)?,
            clusters,
        })
    }

    fn name(&self) -> String {
        list(self.clusters.members().iter().map(|members| match members[..] {
            [first, .., last] => format!("{}–{}", first + 1, last + 1),
            _ => (members[0] + 1).to_string(),
        }))
    }

    /// ISTA's, AMA's and the optimum's.
    fn picks(&self) -> [Vec<usize>; 3] {
        [&self.ista, &self.ama, &self.optimum].map(|trials| trials.picks(&self.clusters))
    }

    fn figure(&self, number: usize, truth: &[f64]) -> Figure {
        let runs = [("ISTA", &self.ista), ("AMA", &self.ama), ("Exact optimum", &self.optimum)]
            .map(|(name, trials)| (name.to_owned(), trials));
        Figure::new(
            format!("5-clusters-{number}"),
            fractions(&format!("Clusters {}", self.name()), truth, &self.clusters, runs),
            format!("ISTA picks layers {}.", list(self.ista.picks(&self.clusters))),
        )
    }

    fn claim(&self) -> Claim {
        let [ista, ama, optimum] = self.picks();
        Claim {
            statement: "ISTA picks layers 1, 5 and 8, and AMA picks layer 5 too",
            rule: "ISTA picks layer 5; it picks layer 8; AMA picks layer 5.",
            evidence: format!(
                "ISTA picks {}; AMA {}; the optimum {}",
                list(&ista),
                list(&ama),
                list(&optimum)
            ),
            verdict: Verdict::of([ista[1] == 5, ista[2] == 8, ama[1] == 5]),
        }
    }
}

fn sizes_claim(usual: &Picking, others: &[Picking]) -> Claim {
    let middles = |method: usize| others.iter().map(move |picking| picking.picks()[method][1]);
    let is_unchanged = |method: usize| middles(method).map(move |layer| layer == usual.picks()[method][1]);
    Claim {
        statement: "The pick in the middle cluster survives a change in the clusters' sizes",
        rule: "With each other set of clusters, ISTA's pick there is unchanged; the same for AMA.",
        evidence: format!(
            "With middle clusters 2–5, 2–7 and 4–6, ISTA picks {} and AMA {}",
            list(middles(0)),
            list(middles(1))
        ),
        verdict: Verdict::of(is_unchanged(0).chain(is_unchanged(1))),
    }
}

/// The gradient method on all the layers, and then with each layer of the middle cluster.
struct Models {
    short: Vec<Trials>,
    converged: Vec<Trials>,
}

impl Models {
    fn run(laboratory: &Laboratory, scale: &Scale, clusters: &Clusters) -> Result<Self> {
        let mut models = Self { short: vec![], converged: vec![] };
        models.add(laboratory, &laboratory.system.profile.fractions(), scale.reference)?;
        for middle in MIDDLE {
            models.add(
                &laboratory.keeping(&[1, middle, 8].map(|layer| layer - 1))?,
                clusters.totals(),
                scale.reference,
            )?;
        }
        Ok(models)
    }

    fn add(&mut self, laboratory: &Laboratory, fractions: &[f64], draws: usize) -> Result<()> {
        self.short.push(laboratory.run(&Recipe::gradient(fractions, 100), draws)?);
        self.converged.push(laboratory.run(&Recipe::converged(fractions), draws)?);
        Ok(())
    }

    fn chart(&self, label: &str, value: fn(&Trial) -> f64, picking: &Picking) -> Chart {
        let names = ["All nine".to_owned()]
            .into_iter()
            .chain(MIDDLE.map(|middle| format!("1, {middle}, 8")))
            .collect();
        let means = |name, runs: &[Trials]| markers(name, runs.iter().map(|trials| trials.mean(value)));
        Chart::new("Three layers in place of nine", Axis::new("Layers").categories(names), Axis::new(label))
            .series(means("Gradient method, 100 steps", &self.short))
            .series(means("Solved exactly", &self.converged).colour(BLACK))
            .guide_x((1 + picking.picks()[0][1] - MIDDLE[0]) as f64, "ISTA's pick")
    }

    fn claim(&self, picking: &Picking) -> Claim {
        let pick = picking.picks()[0][1];
        let [short, converged] = [&self.short, &self.converged]
            .map(|runs| MIDDLE[largest(runs[1..].iter().map(|trials| trials.field().value))]);
        let strehl = |middle: usize| self.converged[1 + middle - MIDDLE[0]].field().value;
        Claim {
            statement: "The layer that ISTA picks is the best of its cluster",
            rule: "It gives the highest Strehl ratio after 100 gradient steps; the same when solved exactly.",
            evidence: format!(
                "ISTA picks {pick}. The best is {short} after 100 steps and {converged} solved exactly, \
                 with a Strehl of {:.3} against {:.3} for the pick and {:.3} for all nine",
                strehl(converged),
                strehl(pick),
                self.converged[0].field().value
            ),
            verdict: Verdict::of([short == pick, converged == pick]),
        }
    }
}
