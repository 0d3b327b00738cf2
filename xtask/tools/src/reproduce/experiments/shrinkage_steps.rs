//! ISTA's gradient step: its length, its adjoint, and whether it has the covariance.

use altomo_numerics::{Matrix, Random, dense};
use altomo_report::{Axis, Chart, Figure};
use altomo_solvers::{Clusters, Step};
use anyhow::Result;

use crate::reproduce::charts::{BLACK, STREHL, along, alpha_axis, by_alpha, fractions};
use crate::reproduce::claim::{Claim, Verdict, is_positive, signed, span};
use crate::reproduce::laboratory::{Laboratory, unless_diverged};
use crate::reproduce::recipe::{ISTA_ALPHAS, Recipe};
use crate::reproduce::scale::Scale;
use crate::reproduce::trials::{Sweep, Trial, Trials};

/// So small that the shrinkage, whose threshold follows the step, has no say.
const FAINT_ALPHA: f64 = 1e-5;
const POWER_ITERATIONS: usize = 50;

pub struct Steps<'a> {
    fixed: &'a Sweep,
    steepest: Sweep,
    /// The steepest-descent step and the fixed one, with next to no shrinkage.
    faint: [Trials; 2],
    plain: Sweep,
    /// With the covariance in the step, after 10 iterations and after 100.
    covariance: [Sweep; 2],
    /// Whether a length of 0.25 diverges with the plain adjoint.
    plain_diverges: bool,
    largest_eigenvalue: f64,
}

impl<'a> Steps<'a> {
    /// `fixed` is the sweep with the paper's step.
    pub fn run(
        laboratory: &Laboratory,
        scale: &Scale,
        clusters: &Clusters,
        fixed: &'a Sweep,
    ) -> Result<Self> {
        let ista = |alpha| Recipe::ista(clusters, alpha);
        let covariance = |iterations, draws| {
            laboratory.sweep(&ISTA_ALPHAS, draws, |alpha| {
                ista(alpha)
                    .iterations(iterations)
                    .with(|settings| (settings.covariance_in_step, settings.step) = (true, Step::Automatic))
            })
        };
        let steepest = |alpha| ista(alpha).with(|settings| settings.step = Step::SteepestDescent);
        let unweighted = ista(ISTA_ALPHAS[0]).with(|settings| settings.weighted = false);
        Ok(Self {
            fixed,
            steepest: laboratory.sweep(&ISTA_ALPHAS, scale.sweep, steepest)?,
            faint: [
                laboratory.run(&steepest(FAINT_ALPHA), scale.sweep)?,
                laboratory.run(&ista(FAINT_ALPHA), scale.sweep)?,
            ],
            plain: laboratory.sweep(&ISTA_ALPHAS, scale.sweep, |alpha| ista(alpha).plain_adjoint())?,
            covariance: [covariance(10, scale.sweep)?, covariance(100, scale.costly)?],
            plain_diverges: unless_diverged(laboratory.run(&unweighted, 1))?.is_none(),
            largest_eigenvalue: largest_eigenvalue(laboratory),
        })
    }

    pub fn figures(&self, truth: &[f64], clusters: &Clusters, optimum: &Sweep) -> [Figure; 4] {
        let strehl = |name, sweep| along(name, sweep, |trial| trial.field);
        let chart = |title| {
            Chart::new(title, alpha_axis(), Axis::new(STREHL)).series(strehl("The paper's step", self.fixed))
        };
        let exact = || strehl("Exact optimum", optimum).colour(BLACK).dashed();
        let covariance = chart("With the covariance in the step")
            .series(strehl("With C, 10 iterations", &self.covariance[0]))
            .series(strehl("With C, 100 iterations", &self.covariance[1]))
            .series(exact());
        let length = chart("Other steps without the covariance")
            .series(strehl("Steepest descent", &self.steepest))
            .series(strehl("Plain adjoint, 1 / λmax", &self.plain))
            .series(exact());
        let profile = |title, sweep| fractions(title, truth, clusters, by_alpha(sweep));
        [
            Figure::new(
                "4-covariance-strehl",
                covariance,
                "With C the step is 1 / λmax, found by power iteration.",
            ),
            Figure::new(
                "4-covariance-fractions",
                profile("ISTA with C, 100 iterations", &self.covariance[1]),
                "The short step makes the threshold small too.",
            ),
            Figure::new(
                "4-steps-strehl",
                length,
                "The threshold follows the step's length, so a shorter step also shrinks less.",
            ),
            Figure::new(
                "4-steepest-fractions",
                profile("ISTA by steepest descent", &self.steepest),
                "An exact line search on the misfit.",
            ),
        ]
    }

    pub fn claims(&self) -> [Claim; 3] {
        [self.covariance_claim(), self.length_claim(), self.steepest_claim()]
    }

    fn covariance_claim(&self) -> Claim {
        let nearest = |index: usize| {
            let without = &self.fixed[index].1;
            let gaps = self.covariance.each_ref().map(|sweep| {
                (
                    sweep[index].1.gain(without, |trial| trial.field).value.abs(),
                    sweep[index].1.disagreement(without),
                )
            });
            if gaps[0].0 < gaps[1].0 { gaps[0] } else { gaps[1] }
        };
        let (strehls, shares): (Vec<f64>, Vec<f64>) = (0..ISTA_ALPHAS.len()).map(nearest).unzip();
        Claim {
            statement: "ISTA gives very similar results with and without the covariance in its step",
            rule: "At each α, after 10 or 100 iterations with it, whichever is nearer in Strehl ratio: that \
                   ratio is within 0.05, and under 0.05 of the turbulence is placed differently.",
            evidence: format!(
                "Strehl ratios differ by {}, and {} of the turbulence is placed differently",
                span(&strehls, 2),
                span(&shares, 2)
            ),
            verdict: Verdict::of(
                strehls.iter().zip(&shares).map(|(&strehl, &share)| strehl < 0.05 && share < 0.05),
            ),
        }
    }

    fn length_claim(&self) -> Claim {
        let bound = self.largest_eigenvalue.recip();
        let fate =
            if self.plain_diverges { "diverges unless each layer's step is weighted" } else { "is stable" };
        Claim {
            statement: "1 / λmax(AᵀA) is about 0.022, and a step of 0.25 converges",
            rule: "1 / λmax is within 10% of 0.022; a step of 0.25 is stable with the plain adjoint.",
            evidence: format!("1 / λmax is {bound:.4}; a step of 0.25 {fate}"),
            verdict: Verdict::of([(bound / 0.022 - 1.0).abs() < 0.1, !self.plain_diverges]),
        }
    }

    fn steepest_claim(&self) -> Claim {
        let centre = |trial: &Trial| trial.centre;
        let pairs = self.steepest.iter().zip(self.fixed);
        let gains: Vec<_> = pairs.map(|((_, steepest), (_, fixed))| steepest.gain(fixed, centre)).collect();
        let faint = self.faint[0].gain(&self.faint[1], centre);
        Claim {
            statement: "A steepest-descent step improves ISTA's Strehl ratio at the centre",
            rule: "It is clearly higher at each α; and with next to no shrinkage, where the step cannot act \
                   through the threshold.",
            evidence: format!(
                "Over the α it changes by {}; with next to no shrinkage, by {}",
                span(&gains.iter().map(|gain| gain.value).collect::<Vec<_>>(), 3),
                signed(faint)
            ),
            verdict: Verdict::of(gains.into_iter().chain([faint]).map(is_positive)),
        }
    }
}

/// Of `AᵀA`, with `A` in the paper's units.
fn largest_eigenvalue(laboratory: &Laboratory) -> f64 {
    let layers = laboratory.nodal.layers();
    let size = laboratory.system.measurements();
    let mut vector = Random::new(0).normal_matrix(size, 1);
    for _ in 0..POWER_ITERATIONS {
        let mut image = Matrix::zeros(size, 1);
        for layer in &layers {
            let product = layer.projection.times(layer.projection.adjoint_times(vector.as_ref()).as_ref());
            dense::add_matrix(image.as_mut(), vector.norm_l2().recip(), product.as_ref());
        }
        vector = image;
    }
    vector.norm_l2() * laboratory.noise_variance()
}
