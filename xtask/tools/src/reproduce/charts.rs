//! The kinds of chart that several experiments draw.

use altomo_eval::Mean;
use altomo_report::{Axis, Chart, Figure, Series};
use altomo_solvers::Clusters;

use super::trials::{Sweep, Trial, Trials};

pub const BLACK: usize = 6;
pub const STREHL: &str = "Mean Strehl ratio over the field";

/// A line through means, with their standard errors.
pub fn curve(name: impl Into<String>, points: impl IntoIterator<Item = (f64, Mean)>) -> Series {
    let (points, errors) = split(points);
    Series::line_markers(name, points).y_errors(errors)
}

/// Means at the positions 0, 1, 2 and so on, with their standard errors.
pub fn markers(name: &str, means: impl IntoIterator<Item = Mean>) -> Series {
    let (points, errors) = split((0..).map(f64::from).zip(means));
    Series::markers(name, points).y_errors(errors)
}

fn split(points: impl IntoIterator<Item = (f64, Mean)>) -> (Vec<[f64; 2]>, Vec<f64>) {
    points.into_iter().map(|(x, mean)| ([x, mean.value], mean.standard_error.unwrap_or(0.0))).unzip()
}

/// The mean of a value along a sweep.
pub fn along(name: &str, sweep: &Sweep, value: impl Fn(&Trial) -> f64) -> Series {
    curve(name, sweep.iter().map(|(parameter, trials)| (*parameter, trials.mean(&value))))
}

pub fn alpha_axis() -> Axis {
    Axis::new("α").log()
}

/// Mean fractions by layer over the true ones, with a line between each two clusters.
pub fn fractions<'a>(
    title: &str,
    truth: &[f64],
    clusters: &Clusters,
    runs: impl IntoIterator<Item = (String, &'a Trials)>,
) -> Chart {
    let numbers = || (1..).map(f64::from);
    let chart = Chart::new(title, Axis::new("Layer").integers(), Axis::new("Fraction of the turbulence"))
        .series(Series::bars("True", numbers().zip(truth).map(|(x, &y)| [x, y])).colour(BLACK).dashed());
    let chart = clusters.members()[1..]
        .iter()
        .fold(chart, |chart, members| chart.guide_x(members[0] as f64 + 0.5, ""));
    runs.into_iter().enumerate().fold(chart, |chart, (index, (name, trials))| {
        chart.series(curve(name, numbers().zip(trials.fractions())).colour(index))
    })
}

/// A sweep's runs, named for their `α`.
pub fn by_alpha(sweep: &Sweep) -> impl Iterator<Item = (String, &Trials)> {
    sweep.iter().map(|(alpha, trials)| (format!("α = {alpha}"), trials))
}

/// A method's sweep through `α`, beside the exact optimum's.
pub struct Comparison<'a> {
    /// The start of the figures' file names.
    pub stem: &'a str,
    pub title: &'a str,
    pub truth: &'a [f64],
    pub clusters: &'a Clusters,
    pub runs: &'a Sweep,
    pub optimum: &'a Sweep,
}

impl Comparison<'_> {
    /// The method's fractions and the optimum's, and then their [quality](Self::quality).
    pub fn figures(&self) -> [Figure; 4] {
        let profile = |title, sweep| fractions(title, self.truth, self.clusters, by_alpha(sweep));
        let means = format!("Means of {} draws.", self.runs[0].1.0.len());
        let [strehl, error] = self.quality();
        [
            self.figure("fractions", profile(self.title, self.runs), &means),
            self.figure(
                "optimum",
                profile("The exact optimum", self.optimum),
                "The same draws, clusters and objective, solved by Newton's method.",
            ),
            strehl,
            error,
        ]
    }

    /// The Strehl ratios and the errors.
    pub fn quality(&self) -> [Figure; 2] {
        let strehl = self.against_alpha(
            "Strehl ratio",
            [("Field", |trial| trial.field), ("Centre", |trial| trial.centre)],
        );
        let error = self.against_alpha(
            "Relative error",
            [("Norm of the difference", |trial| trial.error), ("Equation 28", |trial| trial.shortfall)],
        );
        [
            self.figure("strehl", strehl, "Dashed lines are the exact optimum."),
            self.figure(
                "error",
                error,
                "Over the field. Equation 28, a difference of norms, understates \
                                         the error.",
            ),
        ]
    }

    fn figure(&self, name: &str, chart: Chart, caption: &str) -> Figure {
        Figure::new(format!("{}-{name}", self.stem), chart, caption)
    }

    fn against_alpha(&self, label: &str, measures: [Measure; 2]) -> Chart {
        let chart = Chart::new(self.title, alpha_axis(), Axis::new(label));
        measures.into_iter().enumerate().fold(chart, |chart, (colour, (name, value))| {
            chart
                .series(along(name, self.runs, value).colour(colour))
                .series(along(&format!("{name}, optimum"), self.optimum, value).colour(colour).dashed())
        })
    }
}

type Measure = (&'static str, fn(&Trial) -> f64);
