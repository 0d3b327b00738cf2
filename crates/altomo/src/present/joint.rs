//! `solve` and `simulate`, for people.

use altomo_report::{Axis, Chart, Figure, Page, Series, counted, significant};
use altomo_system::System;

use super::parts::{
    against_height, by_height, cumulative_figure, from_zero, has_field, plane_map, strehl_map,
};
use super::summary::{Present, Summary, table};
use crate::{Fit, Scores, SimulateResult, SolveResult};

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

        let fits = if self.path.is_empty() { std::slice::from_ref(fit) } else { &self.path };
        let heading = |fit: &Fit| {
            if self.path.is_empty() {
                "Estimated fraction".into()
            } else {
                format!("Fraction at alpha {:?}", fit.alpha)
            }
        };
        let places = if splits.is_empty() { 1 } else { 2 };
        let headings = ["Height (m)", "Cluster"].map(String::from).into_iter().take(places);
        let headings = headings.chain(fits.iter().map(heading)).chain([reference.into()]);
        let row = |(layer, (height, share)): (usize, (&f64, f64))| {
            let cluster = splits.partition_point(|split| split < height) + 1;
            let place = [format!("{height:.0}"), cluster.to_string()].into_iter().take(places);
            let fractions = fits.iter().map(move |fit| fit.fractions[layer]).chain([share]);
            place.chain(fractions.map(|fraction| format!("{fraction:.4}")))
        };
        let layers = self.heights_m.iter().zip(system.nearest_shares(&self.heights_m));
        Summary::new(lead).table(table(headings, layers.enumerate().map(row)))
    }

    fn with_objective(&self, summary: Summary) -> Summary {
        summary.figure("Objective", significant(self.fit.objective, 7), "").figure(
            "Relative gap",
            format!("{:.1e}", self.fit.gap),
            "",
        )
    }

    fn fractions(&self, system: &System, reference: &str, page: Page) -> Page {
        let shares = system.nearest_shares(&self.heights_m);
        // Evenly spaced, since candidate heights crowd towards the ground.
        let mut order: Vec<usize> = (0..self.heights_m.len()).collect();
        order.sort_by(|&a, &b| self.heights_m[a].total_cmp(&self.heights_m[b]));
        let bars = |values: &[f64]| {
            order.iter().enumerate().map(|(place, &layer)| [values[layer], place as f64]).collect::<Vec<_>>()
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
            let map = plane_map(&title, [edges(0), edges(1)], values, "Path (nm)");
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
        self.with_objective(self.summary_beside(system, "System file's fraction")).figure(
            "Frames",
            self.frames.to_string(),
            "",
        )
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
        let rings = || self.radial.iter();
        let chart =
            Chart::new("By distance from the axis", Axis::new("Distance (arcsec)"), from_zero("Ratio"))
                .series(Series::line_markers(
                    "Strehl ratio",
                    rings().map(|ring| [ring.radius_arcsec, ring.strehl]),
                ))
                .series(Series::line_markers(
                    "Relative error",
                    rings().map(|ring| [ring.radius_arcsec, ring.relative_error]),
                ));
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
        let row = |(fit, scores): (&Fit, &Scores)| {
            let values = [scores.strehl_centre, scores.strehl_mean, scores.relative_error];
            [format!("{:?}", fit.alpha)].into_iter().chain(values.map(|value| format!("{value:.3}")))
        };
        let path = solution.path.iter().zip(&self.path_scores).map(row);
        let path = table(["alpha", "Centre Strehl", "Mean Strehl", "Relative error"], path);
        let spread = scores.strehl_mean_error.map(|error| format!("± {error:.3}")).unwrap_or_default();
        let centre = has_field(system).then(|| format!("{:.3}", scores.strehl_centre));
        let strehl = system.strehl_label();
        let mean = &if has_field(system) { format!("{strehl} over the field") } else { strehl.into() };
        let summary = solution
            .summary_beside(system, "True fraction")
            .table((!self.path_scores.is_empty()).then_some(path))
            .figure(&format!("{strehl} at the centre"), centre, "")
            .figure(mean, format!("{:.3}", scores.strehl_mean), &spread)
            .figure("Relative error", format!("{:.3}", scores.relative_error), "")
            .figure("Wavefront error", format!("{:.0}", scores.error_nm), "nm");
        solution.with_objective(summary)
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        let (Some(solution), Some(scores)) = (&self.solution, &self.scores) else { return page };
        solution.convergence(
            scores.illustrate(system, solution.layers(solution.fractions(system, "Simulated", page))),
        )
    }
}
