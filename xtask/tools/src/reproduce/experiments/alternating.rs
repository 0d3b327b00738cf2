//! AMA against `α`: with one cluster and three, with the direct solve, another start and more iterations.

use altomo_report::{Axis, Chart, Figure, Table};
use altomo_solvers::{Clusters, InnerSolve};
use anyhow::Result;

use crate::reproduce::charts::{BLACK, Comparison, along, alpha_axis, by_alpha, fractions};
use crate::reproduce::claim::{Claim, Verdict, is_positive, percent, span, with_error};
use crate::reproduce::findings::Findings;
use crate::reproduce::laboratory::Laboratory;
use crate::reproduce::recipe::{AMA_ALPHA, Recipe, THREE_CLUSTERS, clusters};
use crate::reproduce::scale::Scale;
use crate::reproduce::trials::{Sweep, Trials, distance};

const ALPHAS: [f64; 5] = [0.01, 0.1, 1.0, 10.0, 100.0];
const LAST: usize = ALPHAS.len() - 1;
const MORE_ITERATIONS: usize = 300;

pub fn run(scale: &Scale) -> Result<Findings> {
    let system = scale.system(&[])?;
    let laboratory = Laboratory::new(&system, scale.sweep)?;
    let truth = &system.profile.fractions();
    let one = &Clusters::single(truth.len());
    let three = &clusters(truth, &THREE_CLUSTERS)?;
    let sweeps = Sweeps::run(&laboratory, scale, one, three)?;
    let variations = Variations::run(&laboratory, scale, one, &sweeps)?;
    let mut figures = sweeps.figures(truth, one, three);
    figures.push(Figure::new(
        "3-variations",
        fractions(
            "Another start, and more iterations",
            truth,
            one,
            variations.runs().map(|(name, trials)| (name.to_owned(), trials)),
        ),
        format!("One cluster, at α = {AMA_ALPHA}."),
    ));
    Ok(Findings {
        method: format!(
            "AMA runs as before, on {} draws at each α. The three clusters are layer 1, layers 2 to 6 and \
             layers 7 to 9, each with its true total. The direct solve has the first {} draws. The weighted \
             step multiplies each layer's gradient by its fraction, and has the first {}.",
            scale.sweep, scale.direct, scale.costly
        ),
        figures,
        tables: vec![("3-variations-quality", variations.table())],
        claims: vec![
            variations.iterations_claim(),
            variations.start_claim(),
            sweeps.profile_claim(truth, three),
            sweeps.never_sparse_claim(),
            sweeps.direct_claim(),
            sweeps.weighted_claim(),
        ],
        ..Findings::default()
    })
}

/// All but `single` and its optimum have three clusters.
struct Sweeps {
    single: Sweep,
    single_optimum: Sweep,
    clustered: Sweep,
    optimum: Sweep,
    direct: Sweep,
    weighted: Sweep,
}

impl Sweeps {
    fn run(laboratory: &Laboratory, scale: &Scale, one: &Clusters, three: &Clusters) -> Result<Self> {
        let direct =
            |alpha| Recipe::ama(three, alpha).with(|settings| settings.inner_solve = InnerSolve::Direct);
        Ok(Self {
            single: laboratory.sweep(&ALPHAS, scale.sweep, |alpha| Recipe::ama(one, alpha))?,
            single_optimum: laboratory
                .sweep(&ALPHAS, scale.sweep, |alpha| Recipe::ama(one, alpha).optimum())?,
            clustered: laboratory.sweep(&ALPHAS, scale.sweep, |alpha| Recipe::ama(three, alpha))?,
            optimum: laboratory.sweep(&ALPHAS, scale.sweep, |alpha| Recipe::ama(three, alpha).optimum())?,
            direct: laboratory.sweep(&ALPHAS, scale.direct, direct)?,
            weighted: laboratory
                .sweep(&ALPHAS, scale.costly, |alpha| Recipe::ama(three, alpha).weighted())?,
        })
    }

    fn figures(&self, truth: &[f64], one: &Clusters, three: &Clusters) -> Vec<Figure> {
        let draws = self.direct[0].1.0.len();
        let direct_optimum: Sweep =
            self.optimum.iter().map(|(alpha, trials)| (*alpha, trials.first(draws))).collect();
        let comparisons = [
            ("3-one-cluster", "AMA, one cluster", one, &self.single, &self.single_optimum),
            ("3-three-clusters", "AMA, three clusters", three, &self.clustered, &self.optimum),
            ("3-direct", "AMA, direct inner solve", three, &self.direct, &direct_optimum),
        ];
        let others = [
            Figure::new(
                "3-weighted",
                fractions("AMA, weighted step", truth, three, by_alpha(&self.weighted)),
                "The paper expects this to look like the direct solve.",
            ),
            Figure::new(
                "3-empty-layers",
                self.sparsity(),
                "With three clusters, at most six layers can be empty.",
            ),
        ];
        let figures = |(stem, title, clusters, runs, optimum)| {
            Comparison { stem, title, truth, clusters, runs, optimum }.figures()
        };
        comparisons.into_iter().flat_map(figures).chain(others).collect()
    }

    fn sparsity(&self) -> Chart {
        let line = |name, sweep| along(name, sweep, |trial| trial.empty_layers() as f64);
        Chart::new("How sparse AMA gets", alpha_axis(), Axis::new("Empty layers").range(0.0, 6.0))
            .series(line("Gradient steps", &self.clustered))
            .series(line("Weighted steps", &self.weighted))
            .series(line("Direct solve", &self.direct))
            .series(line("Exact optimum", &self.optimum).colour(BLACK).dashed())
    }

    fn profile_claim(&self, truth: &[f64], three: &Clusters) -> Claim {
        let blind = distance(&three.fractions(&vec![1.0; truth.len()]), truth);
        let misplaced: Vec<f64> = self.clustered.iter().map(|(_, trials)| trials.misplaced(truth)).collect();
        Claim {
            statement: "With clusters, AMA approximates the true profile",
            rule: "At each α, the mean fractions misplace less turbulence than equal shares of each \
                   cluster, which need no data.",
            evidence: format!(
                "It misplaces {} of the turbulence; equal shares misplace {blind:.3}",
                span(&misplaced, 3)
            ),
            verdict: Verdict::of(misplaced.iter().map(|&share| share < blind)),
        }
    }

    fn never_sparse_claim(&self) -> Claim {
        let [single, clustered, optimum] =
            [&self.single, &self.clustered, &self.optimum].map(|sweep| sweep[LAST].1.empty_layers().value);
        Claim {
            statement: "With gradient steps, AMA's profile is not sparse even at large α",
            rule: "At α = 100, less than one layer is empty on average with one cluster; the same with \
                   three.",
            evidence: format!(
                "At α = 100, {single:.1} layers are empty with one cluster and {clustered:.1} with three, \
                 where the optimum has {optimum:.1}"
            ),
            verdict: Verdict::of([single < 1.0, clustered < 1.0]),
        }
    }

    fn direct_claim(&self) -> Claim {
        let first = &self.direct[0].1;
        let last = &self.direct[LAST].1;
        let [low, high, steps] = [first, last, &self.clustered[LAST].1.first(last.0.len())]
            .map(|trials| trials.empty_layers().value);
        Claim {
            statement: "The direct inner solve is sparser, and more so as α grows",
            rule: "At α = 100 it empties more layers than gradient steps do; and more than it does at α = \
                   0.01.",
            evidence: format!(
                "{low:.1} layers are empty at α = 0.01 and {high:.1} at 100, against {steps:.1} with \
                 gradient steps"
            ),
            verdict: Verdict::of([high > steps, high > low]),
        }
    }

    fn weighted_claim(&self) -> Claim {
        let differences: Vec<f64> = self
            .weighted
            .iter()
            .zip(&self.direct)
            .map(|((_, weighted), (_, direct))| weighted.disagreement(direct))
            .collect();
        Claim {
            statement: "Weighting the step by the fractions gives much the same as the direct solve",
            rule: "At each α, the two place less than 0.05 of the turbulence differently.",
            evidence: format!("They place {} of the turbulence differently", span(&differences, 2)),
            verdict: Verdict::of(differences.iter().map(|&share| share < 0.05)),
        }
    }
}

/// Changes to the run of the paper's main comparison.
struct Variations {
    usual: Trials,
    uniform: Trials,
    longer: Trials,
    optimum: Trials,
}

impl Variations {
    fn run(laboratory: &Laboratory, scale: &Scale, one: &Clusters, sweeps: &Sweeps) -> Result<Self> {
        let recipe = Recipe::ama(one, AMA_ALPHA);
        let index = ALPHAS.partition_point(|&alpha| alpha < AMA_ALPHA);
        Ok(Self {
            usual: sweeps.single[index].1.clone(),
            uniform: laboratory.run(&recipe.clone().with(|settings| settings.start = None), scale.sweep)?,
            longer: laboratory.run(&recipe.iterations(MORE_ITERATIONS), scale.sweep)?,
            optimum: sweeps.single_optimum[index].1.clone(),
        })
    }

    fn runs(&self) -> [(&'static str, &Trials); 4] {
        [
            ("As in the paper", &self.usual),
            ("Uniform start", &self.uniform),
            ("Three times the iterations", &self.longer),
            ("Exact optimum", &self.optimum),
        ]
    }

    fn table(&self) -> Table {
        self.runs().into_iter().fold(
            Table::new([
                "AMA, one cluster",
                "Strehl, field",
                "Strehl, centre",
                "Relative error",
                "Ground fraction",
            ]),
            |table, (name, trials)| {
                let means = [
                    trials.field(),
                    trials.mean(|trial| trial.centre),
                    trials.mean(|trial| trial.error),
                    trials.fractions()[0],
                ];
                table.row([name.to_owned()].into_iter().chain(means.map(with_error)))
            },
        )
    }

    fn iterations_claim(&self) -> Claim {
        let strehl = self.longer.change(&self.usual, |trial| trial.field);
        let error = self.longer.change(&self.usual, |trial| trial.error);
        let moved = self.longer.disagreement(&self.usual);
        Claim {
            statement: "More iterations change AMA's quality by under 1%, and its weights little",
            rule: "Three times the iterations change the Strehl ratio by under 1%; the relative error by \
                   under 1%; and move under 0.05 of the turbulence.",
            evidence: format!(
                "{MORE_ITERATIONS} iterations change the Strehl by {} and the error by {}, and move \
                 {moved:.3} of the turbulence",
                percent(strehl),
                percent(error)
            ),
            verdict: Verdict::of([strehl.abs() < 0.01, error.abs() < 0.01, moved < 0.05]),
        }
    }

    fn start_claim(&self) -> Claim {
        let change = self.uniform.change(&self.usual, |trial| trial.field);
        Claim {
            statement: "Uniform starting weights give slightly lower quality",
            rule: "The Strehl ratio is clearly lower; it changes by under 5%.",
            evidence: format!("The Strehl changes by {}", percent(change)),
            verdict: Verdict::of([
                is_positive(self.usual.gain(&self.uniform, |trial| trial.field)),
                change.abs() < 0.05,
            ]),
        }
    }
}
