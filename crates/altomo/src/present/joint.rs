//! `solve` and `simulate`, for people.

use altomo_report::{Axis, Chart, Figure, Page, Series, counted, significant};
use altomo_system::System;

use super::parts::{
    against_height, by_height, cumulative_figure, from_zero, has_field, plane_map, strehl_map,
};
use super::summary::{Present, Summary, column, numbers};
use crate::{Fit, RadialScore, Scores, SimulateResult, SolveResult};

/// The report shows this many of the strongest layers.
const MAX_LAYERS_SHOWN: usize = 9;

impl SolveResult {
    /// With `reference`, the heading of a column for the system's own atmosphere.
    fn summary_beside(&self, system: &System, reference: &str) -> Summary {
        let fit = &self.fit;
        let splits = &system.file().model.cluster_splits_m;
        let kept = fit.fractions.iter().filter(|&&fraction| fraction >= 5e-5).count();
        let ending = if fit.converged { "converged" } else { "did not converge" };
        let lead = format!(
            "The estimate keeps {kept} of {}; it {ending} in {}.",
            counted(self.heights_m.len(), "candidate layer"),
            counted(fit.iterations, "iteration")
        );

        let cluster = |height: &f64| splits.partition_point(|split| split < height) + 1;
        let mut columns = vec![
            numbers("Height (m)", &self.heights_m, 0),
            column("Cluster", self.heights_m.iter().filter(|_| !splits.is_empty()).map(cluster)),
        ];
        let at_alpha = |fit: &Fit| numbers(&format!("Fraction at alpha {:?}", fit.alpha), &fit.fractions, 4);
        columns.extend(self.path.iter().map(at_alpha));
        columns.extend(self.path.is_empty().then(|| numbers("Estimated fraction", &fit.fractions, 4)));
        columns.push(numbers(reference, system.nearest_shares(&self.heights_m), 4));
        Summary::new(lead).table(columns)
    }

    fn with_objective(&self, summary: Summary) -> Summary {
        let summary = summary.figure("Objective", significant(self.fit.objective, 7), "");
        summary.figure("Relative gap", format!("{:.1e}", self.fit.gap), "")
    }

    fn fractions(&self, system: &System, reference: &str, page: Page) -> Page {
        let shares = system.nearest_shares(&self.heights_m);
        // Evenly spaced, since candidate heights crowd towards the ground.
        let mut order: Vec<usize> = (0..self.heights_m.len()).collect();
        order.sort_by(|&a, &b| self.heights_m[a].total_cmp(&self.heights_m[b]));
        let bars = |values: &[f64]| {
            order
                .iter()
                .enumerate()
                .map(|(position, &layer)| [values[layer], position as f64])
                .collect::<Vec<_>>()
        };
        let heights = Axis::new("Height (m)")
            .categories(order.iter().map(|&layer| format!("{:.0}", self.heights_m[layer])).collect());
        let mut chart = Chart::new("Fractions by height", from_zero("Fraction"), heights)
            .series(Series::horizontal_bars("Estimate", bars(&self.fit.fractions)))
            .series(Series::horizontal_bars(reference, bars(&shares)));
        for split in &system.file().model.cluster_splits_m {
            chart = chart
                .guide_y(self.heights_m.iter().filter(|height| *height <= split).count() as f64 - 0.5, "");
        }
        let has_clusters = !system.file().model.cluster_splits_m.is_empty();
        let caption = format!(
            "{}The fractions choose layers; they do not measure the atmosphere.",
            if has_clusters { "Dashed lines separate the clusters, whose totals are fixed. " } else { "" }
        );
        page.section("The layers").figure(Figure::new("fractions", chart, caption)).figure(cumulative_figure(
            "Estimate",
            &self.fit.fractions,
            &self.heights_m,
            (reference, &system.optics().profile),
        ))
    }

    fn layers(&self, page: Page) -> Page {
        let mut shown: Vec<usize> = (0..self.first_layers.len())
            .filter(|&layer| self.first_layers[layer].iter().any(|&value| value != 0.0))
            .collect();
        shown.sort_by(|&a, &b| self.fit.fractions[b].total_cmp(&self.fit.fractions[a]));
        shown.truncate(MAX_LAYERS_SHOWN);
        shown.sort_unstable();
        let grid = self.layer_grid;
        let edges = |axis: usize| {
            (0..=grid.nodes).map(move |node| grid.origin_m[axis] + (node as f64 - 0.5) * grid.pitch_m)
        };
        shown.into_iter().fold(page, |page, layer| {
            let title = format!("{:.0} m", self.heights_m[layer]);
            let values = self.first_layers[layer].iter().copied();
            let map = plane_map(&title, [edges(0), edges(1)], values);
            let name = format!("layer-{}", layer + 1);
            page.figure(Figure::new(name, map, "The estimate, in the first frame.").small())
        })
    }

    fn convergence(&self, page: Page) -> Page {
        let gaps = self.history.iter().map(|point| [point.iterations as f64, point.gap.max(1e-16)]);
        let chart =
            Chart::new("Convergence", Axis::new("Iteration").integers(), Axis::new("Relative gap").log())
                .series(Series::line_markers("", gaps));
        let caption = "The gap is a proven bound on how far the objective is above its minimum.";
        let page = page.section("The solver").figure(Figure::new("convergence", chart, caption));
        if self.path.is_empty() {
            return page;
        }
        let series = |fit: &Fit| {
            Series::line_markers(
                format!("alpha {:?}", fit.alpha),
                against_height(&fit.fractions, &self.heights_m),
            )
        };
        let chart = self
            .path
            .iter()
            .map(series)
            .fold(by_height("Fractions for each alpha", "Fraction"), Chart::series);
        page.figure(Figure::new("path", chart, "Each alpha starts from the answer for the one before."))
    }
}

impl Present for SolveResult {
    fn summary(&self, system: &System) -> Summary {
        let summary = self.with_objective(self.summary_beside(system, "System file's fraction"));
        summary.figure("Frames", self.frames.to_string(), "")
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        self.convergence(self.layers(self.fractions(system, "System's atmosphere", page)))
    }
}

impl Scores {
    fn illustrate(&self, system: &System, page: Page) -> Page {
        if !has_field(system) {
            return page;
        }
        let wavelength = system.file().science.wavelength_nm;
        let caption =
            format!("Maréchal's approximation at {wavelength} nm, for the tomographic error alone.");
        let radial = |name: &str, value: fn(&RadialScore) -> f64| {
            Series::line_markers(name, self.radial.iter().map(|ring| [ring.radius_arcsec, value(ring)]))
        };
        let chart =
            Chart::new("By distance from the axis", Axis::new("Distance (arcsec)"), from_zero("Ratio"))
                .series(radial("Strehl ratio", |ring| ring.strehl))
                .series(radial("Relative error", |ring| ring.relative_error));
        page.section("Image quality")
            .figure(Figure::new("strehl", strehl_map(system, &self.strehl), caption))
            .figure(Figure::new("radial", chart, "Means over the directions at each distance."))
    }
}

impl Present for SimulateResult {
    fn summary(&self, system: &System) -> Summary {
        let (Some(solution), Some(scores)) = (&self.solution, &self.scores) else {
            let [frames, values] = self.measurements_shape;
            return Summary::new(format!("Drew {} of {values} measurements.", counted(frames, "frame")));
        };
        let path = [
            column("alpha", solution.path.iter().map(|fit| format!("{:?}", fit.alpha))),
            numbers("Centre Strehl", self.path_scores.iter().map(|own| own.strehl_centre), 3),
            numbers("Mean Strehl", self.path_scores.iter().map(|own| own.strehl_mean), 3),
            numbers("Relative error", self.path_scores.iter().map(|own| own.relative_error), 3),
        ];
        let spread = scores.strehl_mean_error.map(|error| format!("± {error:.3}")).unwrap_or_default();
        let centre = has_field(system).then_some(scores.strehl_centre);
        let strehl = system.strehl_label();
        let mean = &if has_field(system) { format!("{strehl} over the field") } else { strehl.into() };
        let summary = solution
            .summary_beside(system, "True fraction")
            .table(path)
            .number(&format!("{strehl} at the centre"), centre, 3, "")
            .number(mean, scores.strehl_mean, 3, &spread)
            .number("Relative error", scores.relative_error, 3, "")
            .number("Wavefront error", scores.error_nm, 0, "nm");
        solution.with_objective(summary)
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        let (Some(solution), Some(scores)) = (&self.solution, &self.scores) else { return page };
        solution.convergence(
            scores.illustrate(system, solution.layers(solution.fractions(system, "Simulated", page))),
        )
    }
}
