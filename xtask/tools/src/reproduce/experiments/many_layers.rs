//! ISTA on ESO's 35 layers in five clusters, against iterations and `α`, and FISTA against ISTA.

use std::collections::BTreeSet;

use altomo_eval::Mean;
use altomo_report::{Axis, Chart, Figure, Table};
use altomo_solvers::{Clusters, Method, Settings};
use altomo_tomography::System;
use altomo_turbulence::Site;
use anyhow::{Context, Result};

use crate::reproduce::charts::{BLACK, Comparison, STREHL, along, by_alpha, curve};
use crate::reproduce::claim::{Claim, Verdict, list, span};
use crate::reproduce::findings::Findings;
use crate::reproduce::fraction_map::FractionMap;
use crate::reproduce::laboratory::Laboratory;
use crate::reproduce::recipe::{ISTA_ALPHAS, Recipe, clusters};
use crate::reproduce::scale::Scale;
use crate::reproduce::trials::{Sweep, Trial, Trials};

/// The last layers of the clusters, counted from 1: at 30 m, 600 m, 4.5 km, 11.5 km and the top.
pub const FIVE_CLUSTERS: [usize; 5] = [1, 8, 13, 20, 35];
const MOVED_CLUSTERS: [usize; 5] = [1, 7, 14, 21, 35];
const ITERATIONS: [f64; 5] = [10.0, 30.0, 50.0, 100.0, 200.0];
/// The first `α` of the sweep that the paper calls large enough.
const LARGE: usize = 3;
const ALPHA: f64 = ISTA_ALPHAS[LARGE];
const PROVEN_ITERATIONS: usize = 500;

/// The paper's telescope under the 35 layers.
pub fn system(scale: &Scale) -> Result<System> {
    let site = Site::named("eso_35layer").context("ESO's 35-layer profile is not among the sites")?;
    Ok(System { profile: site.profile(), ..scale.system(&[])? })
}

pub fn run(scale: &Scale) -> Result<Findings> {
    let system = system(scale)?;
    let laboratory = Laboratory::new(&system, scale.costly)?;
    let truth = &system.profile.fractions();
    let runs = Runs::new(&laboratory, scale.costly, truth)?;
    Ok(Findings {
        method: format!(
            "The five clusters end at 30 m, 600 m, 4.5 km, 11.5 km and the top; the paper does not give its \
             own. ISTA runs as before on {} draws, for 50 iterations against α and at α = {ALPHA} against \
             iterations. FISTA is tried with the same heuristics, and also without any, where both methods \
             tend to the exact optimum.",
            scale.costly
        ),
        figures: runs.figures(truth),
        tables: vec![("6-picks", runs.table())],
        numbers: runs.maps().iter().map(FractionMap::numbers).collect(),
        claims: vec![runs.one_layer_claim(), runs.robust_claim(), runs.stable_claim(), runs.fista_claim()],
    })
}

struct Runs {
    clusters: Clusters,
    by_alpha: Sweep,
    optimum: Sweep,
    ista: Sweep,
    fista: Sweep,
    refitted: Sweep,
    /// ISTA's picks with other sizes of cluster, and with other totals.
    other_picks: [Vec<usize>; 2],
    /// ISTA and FISTA without heuristics.
    proven: [Trials; 2],
}

impl Runs {
    fn new(laboratory: &Laboratory, draws: usize, truth: &[f64]) -> Result<Self> {
        let five = clusters(truth, &FIVE_CLUSTERS)?;
        let ista = |clusters: &Clusters, alpha| Recipe::ista(clusters, alpha).iterations(50);
        let until = |iterations: f64| ista(&five, ALPHA).iterations(iterations as usize);
        let picks = |clusters: Clusters| {
            laboratory.run(&ista(&clusters, ALPHA), draws).map(|trials| trials.picks(&clusters))
        };
        let proven = |method| {
            let recipe = Recipe { settings: Settings::new(method), ..ista(&five, ALPHA) };
            laboratory
                .run(&recipe.iterations(PROVEN_ITERATIONS).with(|settings| settings.tolerance = 0.0), draws)
        };
        let by_iterations = laboratory.sweep(&ITERATIONS, draws, until)?;
        Ok(Self {
            by_alpha: laboratory.sweep(&ISTA_ALPHAS, draws, |alpha| ista(&five, alpha))?,
            optimum: laboratory.sweep(&ISTA_ALPHAS, draws, |alpha| ista(&five, alpha).optimum())?,
            refitted: laboratory.refit(&by_iterations)?,
            ista: by_iterations,
            fista: laboratory.sweep(&ITERATIONS[..3], draws, |iterations| {
                until(iterations).with(|settings| settings.method = Method::Fista)
            })?,
            other_picks: [
                picks(clusters(truth, &MOVED_CLUSTERS)?)?,
                picks(Clusters::new(five.members().to_vec(), vec![0.2; 5])?)?,
            ],
            proven: [proven(Method::Ista)?, proven(Method::Fista)?],
            clusters: five,
        })
    }

    fn maps(&self) -> [FractionMap<'_>; 3] {
        let by_iterations = self.ista.iter().map(|(iterations, trials)| (iterations.to_string(), trials));
        [
            FractionMap::new("6-alpha-fractions", "ISTA against α", by_alpha(&self.by_alpha)),
            FractionMap::new("6-alpha-optimum", "The exact optimum against α", by_alpha(&self.optimum)),
            FractionMap::new("6-iterations-fractions", "ISTA against iterations", by_iterations),
        ]
    }

    fn figures(&self, truth: &[f64]) -> Vec<Figure> {
        let clusters = &self.clusters;
        let runs = &self.by_alpha;
        let optimum = &self.optimum;
        let [strehl, error] =
            Comparison { stem: "6-alpha", title: "ISTA, 35 layers", truth, clusters, runs, optimum }
                .quality();
        let [ista, exact, iterations] = self.maps().map(|map| map.figure(truth, clusters));
        [ista, exact, strehl, error, iterations].into_iter().chain(self.iteration_figures()).collect()
    }

    fn iteration_figures(&self) -> [Figure; 4] {
        let empty = self.against_iterations("Empty layers", |trial| trial.empty_layers() as f64);
        let strehl = self
            .against_iterations(STREHL, |trial| trial.field)
            .series(along("ISTA, refitted", &self.refitted, |trial| trial.field).colour(2));
        let error = self.against_iterations("Relative error", |trial| trial.error);
        let convergence = Chart::new(
            "Without heuristics",
            Axis::new("Iterations").log(),
            Axis::new("Objective over its minimum, less one").log(),
        )
        .series(curve("ISTA", self.excess(&self.proven[0])))
        .series(curve("FISTA", self.excess(&self.proven[1])));
        [
            Figure::new("6-iterations-empty-layers", empty, "Thirty empty layers leave one in each cluster."),
            Figure::new(
                "6-iterations-strehl",
                strehl,
                "Refitting keeps ISTA's fractions, and solves exactly for the layers.",
            ),
            Figure::new("6-iterations-error", error, "The norm of the difference, over the field."),
            Figure::new(
                "6-convergence",
                convergence,
                "One step of 1 / λmax, with the covariance, before each shrinkage.",
            ),
        ]
    }

    fn against_iterations(&self, label: &str, value: fn(&Trial) -> f64) -> Chart {
        let optimum = ITERATIONS.map(|iterations| (iterations, self.optimum[LARGE].1.mean(value)));
        Chart::new("ISTA and FISTA against iterations", Axis::new("Outer iterations"), Axis::new(label))
            .series(along("ISTA", &self.ista, value))
            .series(along("FISTA", &self.fista, value))
            .series(curve("Exact optimum", optimum).colour(BLACK).dashed())
    }

    /// How far the objective is above its minimum, as a share of that, at each checkpoint after the start.
    fn excess(&self, trials: &Trials) -> Vec<(f64, Mean)> {
        let at = |index: usize| {
            let pairs = trials.0.iter().zip(&self.optimum[LARGE].1.0);
            let excess =
                pairs.map(|(trial, optimum)| trial.history[index].objective / optimum.objective - 1.0);
            (trials.0[0].history[index].iterations as f64, excess.collect())
        };
        (1..trials.0[0].history.len()).map(at).collect()
    }

    fn table(&self) -> Table {
        let picks = |trials: &Trials| list(trials.picks(&self.clusters));
        let rows = self.by_alpha.iter().zip(&self.optimum);
        rows.fold(
            Table::new(["Run", "ISTA picks layers", "The optimum picks layers"]),
            |table, ((alpha, ista), (_, optimum))| {
                table.row([format!("α = {alpha}"), picks(ista), picks(optimum)])
            },
        )
        .row([format!("α = {ALPHA}, three boundaries moved by one layer"), list(&self.other_picks[0])])
        .row([format!("α = {ALPHA}, equal totals"), list(&self.other_picks[1])])
    }

    fn one_layer_claim(&self) -> Claim {
        let large = || self.by_alpha[LARGE..].iter().map(|(_, trials)| trials);
        let kept = large()
            .map(|trials| format!("{:.1}", self.clusters.layers() as f64 - trials.empty_layers().value));
        Claim {
            statement: "With many layers, 50 iterations leave one in each of five clusters",
            rule: "At each α above 0.05, nine draws in ten have one layer a cluster.",
            evidence: format!(
                "At α = {} it keeps {} of the 35 layers",
                list(&ISTA_ALPHAS[LARGE..]),
                list(kept)
            ),
            verdict: Verdict::of(large().map(|trials| trials.one_layer_each(&self.clusters) >= 0.9)),
        }
    }

    fn robust_claim(&self) -> Claim {
        let large = self.by_alpha[LARGE..].iter().map(|(_, trials)| trials.picks(&self.clusters));
        let runs: Vec<_> = large.chain(self.other_picks.clone()).collect();
        // The ground's cluster has only one layer to pick.
        let picked: Vec<BTreeSet<usize>> = (1..FIVE_CLUSTERS.len())
            .map(|cluster| runs.iter().map(|picks| picks[cluster]).collect())
            .collect();
        let alternatives = picked.iter().map(|layers| list(layers).replace(", ", "/"));
        Claim {
            statement: "Above α = 0.05, the layers picked do not depend on α or on the clusters' sizes and \
                        totals",
            rule: "In each cluster above the ground, one layer is picked at every such α, with three \
                   boundaries moved by one layer, and with equal totals.",
            evidence: format!(
                "Over five such runs, the clusters above the ground pick {}",
                list(alternatives)
            ),
            verdict: Verdict::of(picked.iter().map(|layers| layers.len() == 1)),
        }
    }

    fn stable_claim(&self) -> Claim {
        let strehls: Vec<f64> = self.ista.iter().map(|(_, trials)| trials.field().value).collect();
        let last = strehls[strehls.len() - 1];
        let earlier = &strehls[..strehls.len() - 1];
        Claim {
            statement: "ISTA's quality is very stable over the iterations",
            rule: "At each of 10, 30, 50 and 100 iterations, the Strehl ratio is within 5% of that at 200.",
            evidence: format!(
                "From 10 to 200 iterations the Strehl stays within {}; the optimum has {:.3}",
                span(&strehls, 3),
                self.optimum[LARGE].1.field().value
            ),
            verdict: Verdict::of(earlier.iter().map(|strehl| (strehl / last - 1.0).abs() < 0.05)),
        }
    }

    fn fista_claim(&self) -> Claim {
        let [ista, fista] = self
            .proven
            .each_ref()
            .map(|trials| trials.change(&self.optimum[LARGE].1, |trial| trial.objective));
        let [slow, fast] = [&self.ista, &self.fista].map(|sweep| sweep[1].1.empty_layers().value);
        Claim {
            statement: "FISTA converges faster than ISTA",
            rule: "With the heuristics it has emptied more layers after 30 iterations; without them its \
                   objective is lower after 500.",
            evidence: format!(
                "After 30 iterations it has emptied {fast:.1} layers to ISTA's {slow:.1}. Without \
                 heuristics, {PROVEN_ITERATIONS} iterations reach {:.2} times the minimum, to ISTA's {:.2}",
                1.0 + fista,
                1.0 + ista
            ),
            verdict: Verdict::of([fast > slow, fista < ista]),
        }
    }
}
