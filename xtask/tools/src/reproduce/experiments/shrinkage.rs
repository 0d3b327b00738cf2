//! ISTA against `α`, with clusters and without, and what its empty layers cost.

use altomo_eval::Mean;
use altomo_report::{Axis, Chart, Figure};
use altomo_solvers::Clusters;
use anyhow::Result;

use super::shrinkage_steps::Steps;
use crate::reproduce::charts::{BLACK, Comparison, STREHL, along, alpha_axis, curve};
use crate::reproduce::claim::{Claim, Verdict, is_positive, signed, span};
use crate::reproduce::findings::Findings;
use crate::reproduce::laboratory::Laboratory;
use crate::reproduce::recipe::{AMA_ALPHA, ISTA_ALPHAS, Recipe, THREE_CLUSTERS, clusters};
use crate::reproduce::scale::Scale;
use crate::reproduce::trials::{Sweep, Trials, distance, largest};

const LAST: usize = ISTA_ALPHAS.len() - 1;

pub fn run(scale: &Scale) -> Result<Findings> {
    let system = scale.system(&[])?;
    let laboratory = Laboratory::new(&system, scale.sweep)?;
    let truth = &system.profile.fractions();
    let one = &Clusters::single(truth.len());
    let three = &clusters(truth, &THREE_CLUSTERS)?;
    let sweeps = Sweeps::run(&laboratory, scale, one, three)?;
    let steps = Steps::run(&laboratory, scale, three, &sweeps.clustered)?;
    let mut claims = vec![
        sweeps.ground_claim(),
        sweeps.profile_claim(truth, three),
        sweeps.one_layer_claim(three),
        sweeps.quality_claim(),
        sweeps.ama_claim(),
        sweeps.empty_layers_claim(),
    ];
    claims.extend(steps.claims());
    Ok(Findings {
        method: format!(
            "ISTA takes 10 iterations of 10 steps of length 0.25, without the covariance in the step, on {} \
             draws at each α. Each layer's step is weighted by its starting fraction, without which that \
             length is unstable. These are heuristics, so ISTA does not tend to the exact optimum. It also \
             ends on a shrinkage, which scales the whole wavefront down. To judge its choice of layers apart \
             from that, \"refitted\" keeps its fractions and solves exactly for the layers at α = 0.1.",
            scale.sweep
        ),
        figures: sweeps
            .figures(truth, one, three)
            .into_iter()
            .chain(steps.figures(truth, three, &sweeps.optimum))
            .collect(),
        claims,
        ..Findings::default()
    })
}

/// All but `single` and its optimum have three clusters.
struct Sweeps {
    single: Sweep,
    single_optimum: Sweep,
    clustered: Sweep,
    optimum: Sweep,
    refitted: Sweep,
    ama: Trials,
}

impl Sweeps {
    fn run(laboratory: &Laboratory, scale: &Scale, one: &Clusters, three: &Clusters) -> Result<Self> {
        let clustered = laboratory.sweep(&ISTA_ALPHAS, scale.sweep, |alpha| Recipe::ista(three, alpha))?;
        Ok(Self {
            single: laboratory.sweep(&ISTA_ALPHAS, scale.sweep, |alpha| Recipe::ista(one, alpha))?,
            single_optimum: laboratory
                .sweep(&ISTA_ALPHAS, scale.sweep, |alpha| Recipe::ista(one, alpha).optimum())?,
            optimum: laboratory
                .sweep(&ISTA_ALPHAS, scale.sweep, |alpha| Recipe::ista(three, alpha).optimum())?,
            refitted: laboratory.refit(&clustered)?,
            ama: laboratory.run(&Recipe::ama(three, AMA_ALPHA), scale.sweep)?,
            clustered,
        })
    }

    fn figures(&self, truth: &[f64], one: &Clusters, three: &Clusters) -> Vec<Figure> {
        let comparisons = [
            ("4-three-clusters", "ISTA, three clusters", three, &self.clustered, &self.optimum),
            ("4-one-cluster", "ISTA, one cluster", one, &self.single, &self.single_optimum),
        ];
        let sparsity =
            Chart::new("How sparse ISTA gets", alpha_axis(), Axis::new("Empty layers").range(0.0, 6.0))
                .series(along("ISTA", &self.clustered, |trial| trial.empty_layers() as f64))
                .series(
                    along("Exact optimum", &self.optimum, |trial| trial.empty_layers() as f64)
                        .colour(BLACK)
                        .dashed(),
                );
        let cost =
            Chart::new("What empty layers cost", Axis::new("Empty layers").integers(), Axis::new(STREHL))
                .series(curve("ISTA", by_empty_layers(&self.clustered)))
                .series(curve("ISTA, refitted", by_empty_layers(&self.refitted)))
                .series(curve("Exact optimum", by_empty_layers(&self.optimum)).colour(BLACK).dashed());
        let others = [
            Figure::new("4-empty-layers", sparsity, "Three clusters. Six empty layers leave one in each."),
            Figure::new(
                "4-strehl-by-empty-layers",
                cost,
                "The draws at every α, grouped by how many layers they left empty.",
            ),
        ];
        let figures = |(stem, title, clusters, runs, optimum)| {
            Comparison { stem, title, truth, clusters, runs, optimum }.figures()
        };
        comparisons.into_iter().flat_map(figures).chain(others).collect()
    }

    fn ground_claim(&self) -> Claim {
        let grounds: Vec<f64> = self.single.iter().map(|(_, trials)| trials.fractions()[0].value).collect();
        Claim {
            statement: "Without clusters, ISTA puts all the turbulence on the ground",
            rule: "At each α, the ground layer's mean fraction is above 0.9.",
            evidence: format!(
                "The ground gets {:.2} at α = 0.01 and {:.2} at 0.5; the optimum gives it {:.2} there",
                grounds[0],
                grounds[LAST],
                self.single_optimum[LAST].1.fractions()[0].value
            ),
            verdict: Verdict::of(grounds.iter().map(|&fraction| fraction > 0.9)),
        }
    }

    fn profile_claim(&self, truth: &[f64], three: &Clusters) -> Claim {
        let blind = distance(&three.fractions(&vec![1.0; truth.len()]), truth);
        let misplaced: Vec<f64> =
            self.clustered[..3].iter().map(|(_, trials)| trials.misplaced(truth)).collect();
        Claim {
            statement: "At small α, ISTA approximates the true profile",
            rule: "At each α up to 0.05, the mean fractions misplace less turbulence than equal shares of \
                   each cluster.",
            evidence: format!(
                "It misplaces {} of the turbulence; equal shares misplace {blind:.3}",
                span(&misplaced, 3)
            ),
            verdict: Verdict::of(misplaced.iter().map(|&share| share < blind)),
        }
    }

    fn one_layer_claim(&self, three: &Clusters) -> Claim {
        let [low, high] = [0, LAST].map(|index| self.clustered[index].1.empty_layers().value);
        let share = self.clustered[LAST].1.one_layer_each(three);
        Claim {
            statement: "As α grows, ISTA comes down to one layer a cluster",
            rule: "More layers are empty at α = 0.5 than at 0.01; at 0.5, nine draws in ten have one layer \
                   a cluster.",
            evidence: format!(
                "Empty layers rise from {low:.1} to {high:.1} of a possible 6; {:.0}% of draws reach one a \
                 cluster",
                100.0 * share
            ),
            verdict: Verdict::of([high > low, share >= 0.9]),
        }
    }

    fn quality_claim(&self) -> Claim {
        let best_sparse = |sweep: &Sweep| {
            let sparse = sweep.iter().filter(|(_, trials)| trials.empty_layers().value >= 3.0);
            sparse.map(|(_, trials)| trials.field().value).fold(0.0, f64::max)
        };
        let plain = best_sparse(&self.clustered);
        let refitted = best_sparse(&self.refitted);
        let optimum = self.optimum.iter().map(|(_, trials)| trials.field().value).fold(0.0, f64::max);
        Claim {
            statement: "Ten iterations of ISTA give a sparse profile and good quality",
            rule: "At some α that empties three layers, the Strehl ratio is within 10% of the optimum's \
                   best; the same once refitted.",
            evidence: format!(
                "With three or more layers empty the best Strehl is {plain:.2}, or {refitted:.2} refitted; \
                 the optimum reaches {optimum:.2}"
            ),
            verdict: Verdict::of([plain > 0.9 * optimum, refitted > 0.9 * optimum]),
        }
    }

    fn ama_claim(&self) -> Claim {
        let best = &self.clustered[largest(self.clustered.iter().map(|(_, trials)| trials.field().value))].1;
        let field = self.ama.gain(best, |trial| trial.field);
        let centre = self.ama.gain(best, |trial| trial.centre);
        Claim {
            statement: "ISTA's quality is below AMA's, above all at the centre",
            rule: "With three clusters, AMA at α = 0.1 is clearly above ISTA at its best α; by more at the \
                   centre than over the field.",
            evidence: format!(
                "AMA leads by {} over the field and {} at the centre",
                signed(field),
                signed(centre)
            ),
            verdict: Verdict::of([is_positive(field), centre.value > field.value.max(0.0)]),
        }
    }

    fn empty_layers_claim(&self) -> Claim {
        let groups = by_empty_layers(&self.clustered);
        let best = groups[largest(groups.iter().map(|(_, strehl)| strehl.value))].0;
        let [plain, refitted] = [&groups, &by_empty_layers(&self.refitted)].map(|groups| {
            let from = groups.iter().position(|(empty, _)| *empty >= 2.0).unwrap_or(0);
            [groups[from], groups[groups.len() - 1]]
        });
        let is_level = |[from, to]: [(f64, Mean); 2]| to.0 > from.0 && to.1.value > 0.9 * from.1.value;
        Claim {
            statement: "Quality is best with no layer empty, yet barely falls from seven layers to three",
            rule: "The Strehl ratio is highest with no layer empty; it falls by under 10% from two empty \
                   layers to the most reached; the same once refitted.",
            evidence: format!(
                "It is best with {best} empty. From {} empty to {} it goes from {:.2} to {:.2}, or from \
                 {:.2} to {:.2} refitted",
                plain[0].0,
                plain[1].0,
                plain[0].1.value,
                plain[1].1.value,
                refitted[0].1.value,
                refitted[1].1.value
            ),
            verdict: Verdict::of([best == 0.0, is_level(plain), is_level(refitted)]),
        }
    }
}

/// The mean Strehl ratio for each number of empty layers that occurs in a sweep.
fn by_empty_layers(sweep: &Sweep) -> Vec<(f64, Mean)> {
    let mut trials: Vec<_> = sweep.iter().flat_map(|(_, trials)| trials.0.clone()).collect();
    trials.sort_by_key(|trial| trial.empty_layers());
    let groups = trials.chunk_by(|left, right| left.empty_layers() == right.empty_layers());
    groups.map(|group| (group[0].empty_layers() as f64, Trials(group.to_vec()).field())).collect()
}
