//! Fractions as colours, for profiles with too many layers to follow as lines.

use altomo_eval::Mean;
use altomo_report::{Axis, Figure, Heatmap, Table};
use altomo_solvers::Clusters;

use super::claim::list;
use super::trials::Trials;

/// Runs of one set of clusters, each a row above the true profile.
pub struct FractionMap<'a> {
    stem: &'static str,
    title: &'a str,
    runs: Vec<(String, Vec<Mean>)>,
}

impl<'a> FractionMap<'a> {
    pub fn new<'b>(
        stem: &'static str,
        title: &'a str,
        runs: impl Iterator<Item = (String, &'b Trials)>,
    ) -> Self {
        Self { stem, title, runs: runs.map(|(name, trials)| (name, trials.fractions())).collect() }
    }

    /// Colours are shares of a cluster's total, so that the weak high clusters show as well as the low.
    pub fn figure(&self, truth: &[f64], clusters: &Clusters) -> Figure {
        let mut totals = vec![0.0; truth.len()];
        for (members, &total) in clusters.members().iter().zip(clusters.totals()) {
            members.iter().for_each(|&layer| totals[layer] = total);
        }
        let means = self.runs.iter().flat_map(|(_, means)| means.iter().map(|mean| mean.value));
        let shares = truth
            .iter()
            .copied()
            .chain(means)
            .zip(totals.iter().cycle())
            .map(|(fraction, total)| fraction / total);
        let names =
            ["True".to_owned()].into_iter().chain(self.runs.iter().map(|(name, _)| name.clone())).collect();
        let x = Axis::new("Layer").integers();
        let y = Axis::new("").categories(names);
        let columns = (0..=truth.len()).map(|edge| edge as f64 + 0.5);
        let rows = (0..=self.runs.len() + 1).map(|edge| edge as f64 - 0.5);
        let map =
            Heatmap::grid(self.title, x, y, columns, rows, shares, "Share of its cluster").limits(0.0, 1.0);
        let ends = list(clusters.members().iter().flat_map(|members| members.last()).map(|last| last + 1));
        Figure::new(
            format!("{}-map", self.stem),
            map,
            format!("Means over the draws. The clusters end at layers {ends}."),
        )
    }

    /// The fractions with their standard errors, which colours cannot show.
    pub fn numbers(&self) -> (&'static str, Table) {
        let cells =
            self.runs.iter().flat_map(|(name, means)| means.iter().zip(1..).map(move |cell| (name, cell)));
        let table = cells.fold(
            Table::new(["Run", "Layer", "Fraction", "Standard error"]),
            |table, (name, (mean, layer))| {
                let numbers = [f64::from(layer), mean.value, mean.standard_error.unwrap_or(0.0)];
                table.row([name.clone()].into_iter().chain(numbers.map(|number| number.to_string())))
            },
        );
        (self.stem, table)
    }
}
