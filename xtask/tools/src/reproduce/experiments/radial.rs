//! The radial Strehl ratio of AMA, against the gradient method with true and with simple weights.

use altomo_eval::{Ring, by_radius};
use altomo_geometry::ARCSEC;
use altomo_report::{Axis, Chart, Figure, Series, Table};
use altomo_solvers::Clusters;
use altomo_tomography::System;
use anyhow::Result;

use crate::reproduce::charts::{BLACK, curve};
use crate::reproduce::claim::{Claim, Verdict, is_positive, signed, with_error};
use crate::reproduce::findings::Findings;
use crate::reproduce::laboratory::Laboratory;
use crate::reproduce::recipe::{AMA_ALPHA, Recipe, simple_weights};
use crate::reproduce::scale::Scale;
use crate::reproduce::trials::{Trial, Trials, directions, largest};

/// The gradient method with one set of weights. The paper does not say how far it ran.
struct Rival {
    weights: &'static str,
    /// 100 steps, as in the paper's other use of the method.
    short: Trials,
    /// 1,000 steps, as many as AMA takes.
    equal: Trials,
    converged: Trials,
}

impl Rival {
    fn run(laboratory: &Laboratory, scale: &Scale, weights: &'static str, fractions: &[f64]) -> Result<Self> {
        Ok(Self {
            weights,
            short: laboratory.run(&Recipe::gradient(fractions, 100), scale.comparison)?,
            equal: laboratory.run(&Recipe::gradient(fractions, 1000), scale.reference)?,
            converged: laboratory.run(&Recipe::converged(fractions), scale.comparison)?,
        })
    }

    fn runs(&self) -> [(&'static str, &Trials); 3] {
        [("100 steps", &self.short), ("1,000 steps", &self.equal), ("converged", &self.converged)]
    }

    fn claim(&self, statement: &'static str, ama: &Trials) -> Claim {
        let gains = self.runs().map(|(_, trials)| ama.gain(trials, |trial| trial.field));
        let [short, equal, converged] = gains.map(signed);
        Claim {
            statement,
            rule: "AMA's Strehl ratio is clearly higher than after 100 steps; than after 1,000, which is \
                   equal work; than at convergence.",
            evidence: format!(
                "AMA's Strehl less the method's is {short} against 100 steps, {equal} against 1,000, and \
                 {converged} at convergence"
            ),
            verdict: Verdict::of(gains.map(is_positive)),
        }
    }
}

pub fn run(scale: &Scale) -> Result<Findings> {
    let system = scale.system(&[])?;
    let laboratory = Laboratory::new(&system, scale.comparison)?;
    let truth = system.profile.fractions();
    let recipe = Recipe::ama(&Clusters::single(truth.len()), AMA_ALPHA);
    let ama = laboratory.run(&recipe, scale.comparison)?;
    let optimum = laboratory.run(&recipe.optimum(), scale.reference)?;
    let rivals = [
        Rival::run(&laboratory, scale, "true", &truth)?,
        Rival::run(&laboratory, scale, "simple", &simple_weights(truth.len()))?,
    ];
    let field = Field::new(&system);
    Ok(Findings {
        method: format!(
            "AMA takes 100 iterations of 10 steepest-descent steps, with α = {AMA_ALPHA} and one cluster, \
             on {} draws. It starts from the simple weights: half on the ground and the rest equal. The \
             gradient method has the same α and keeps its weights. The paper does not say how many steps \
             that method took, so we try three lengths. The 1,000 steps and the exact optimum have the first \
             {} draws.",
            scale.comparison, scale.reference
        ),
        figures: vec![
            Figure::new(
                "2-radial",
                field.strehls(&ama, &optimum, &rivals),
                "Means over the directions at each distance.",
            ),
            Figure::new(
                "2-radial-gain",
                field.gains(&ama, &optimum, &rivals),
                "Draw by draw. Above zero, a method beats AMA.",
            ),
        ],
        tables: vec![("2-methods", table(&ama, &optimum, &rivals))],
        claims: vec![
            rivals[0].claim("AMA beats the gradient method, even when that has the true weights", &ama),
            rivals[1].claim("AMA beats the gradient method with simple weights", &ama),
            field.peak_claim(&ama),
        ],
        ..Findings::default()
    })
}

/// The science directions by distance from the axis, in arcseconds.
struct Field<'a> {
    rings: Vec<Ring>,
    weights: &'a [f64],
    star_radius: f64,
}

impl<'a> Field<'a> {
    fn new(system: &'a System) -> Self {
        let [x, y] = system.guides[0].source.direction;
        Self {
            rings: by_radius(&directions(system)),
            weights: &system.weights,
            star_radius: x.hypot(y) / ARCSEC,
        }
    }

    fn strehl(&self, ring: &Ring) -> impl Fn(&Trial) -> f64 {
        move |trial| ring.mean(&trial.strehls, self.weights)
    }

    fn chart(&self, title: &str, label: &str) -> Chart {
        Chart::new(title, Axis::new("Distance from the axis (arcmin)"), Axis::new(label))
            .guide_x(self.star_radius / 60.0, "Guide stars")
    }

    fn strehls(&self, ama: &Trials, optimum: &Trials, rivals: &[Rival; 2]) -> Chart {
        let line = |name: &str, trials: &Trials| {
            curve(name, self.rings.iter().map(|ring| (ring.radius / 60.0, trials.mean(self.strehl(ring)))))
        };
        let chart = self
            .chart("Radial Strehl ratio", "Strehl ratio")
            .series(line("AMA", ama).colour(1))
            .series(line("Exact optimum", optimum).colour(BLACK).dashed());
        with_rivals(chart, rivals, [0, 2], line)
    }

    fn gains(&self, ama: &Trials, optimum: &Trials, rivals: &[Rival; 2]) -> Chart {
        let line = |name: &str, trials: &Trials| {
            curve(
                name,
                self.rings.iter().map(|ring| (ring.radius / 60.0, trials.gain(ama, self.strehl(ring)))),
            )
        };
        let chart = self
            .chart("The difference from AMA", "Strehl ratio, less AMA's")
            .guide_y(0.0, "")
            .series(line("Exact optimum", optimum).colour(BLACK).dashed());
        with_rivals(chart, rivals, [1, 2], line)
    }

    fn peak_claim(&self, ama: &Trials) -> Claim {
        let best = &self.rings[largest(self.rings.iter().map(|ring| ama.mean(self.strehl(ring)).value))];
        let rise = ama.mean(|trial| self.strehl(best)(trial) - trial.centre);
        Claim {
            statement: "The Strehl ratio peaks at the stars' radius, and is lower at the centre",
            rule: "AMA's best ring is within 1″ of the stars' radius; it is clearly above the centre.",
            evidence: format!(
                "The peak is {} at {:.0}″; the centre has {}",
                with_error(ama.mean(self.strehl(best))),
                best.radius,
                with_error(ama.mean(|trial| trial.centre))
            ),
            verdict: Verdict::of([(best.radius - self.star_radius).abs() < 1.0, is_positive(rise)]),
        }
    }
}

/// Adds two of each rival's runs, the first solid and the second dashed.
fn with_rivals(
    chart: Chart,
    rivals: &[Rival; 2],
    shown: [usize; 2],
    line: impl Fn(&str, &Trials) -> Series,
) -> Chart {
    rivals.iter().zip([0, 2]).fold(chart, |chart, (rival, colour)| {
        let [solid, dashed] = shown.map(|index| {
            let (length, trials) = rival.runs()[index];
            line(&format!("Gradient, {} weights, {length}", rival.weights), trials).colour(colour)
        });
        chart.series(solid).series(dashed.dashed())
    })
}

fn table(ama: &Trials, optimum: &Trials, rivals: &[Rival; 2]) -> Table {
    let gradients = rivals.iter().flat_map(|rival| {
        rival
            .runs()
            .map(|(length, trials)| (format!("Gradient, {} weights, {length}", rival.weights), trials))
    });
    let rows = [("AMA".to_owned(), ama), ("Exact optimum".to_owned(), optimum)].into_iter().chain(gradients);
    rows.fold(
        Table::new(["Method", "Draws", "Strehl, field", "Less AMA's", "Strehl, centre", "Relative error"]),
        |table, (name, trials)| {
            let field = with_error(trials.field());
            let gain = signed(trials.gain(ama, |trial| trial.field));
            let [centre, error] =
                [trials.mean(|trial| trial.centre), trials.mean(|trial| trial.error)].map(with_error);
            table.row([name, trials.0.len().to_string(), field, gain, centre, error])
        },
    )
}
