//! `reduce`, for people.

use altomo_report::{Axis, Chart, Figure, Page, Series, counted, significant};
use altomo_system::System;

use super::budget::{percentile_table, series_figures, with_uncertainty};
use super::parts::{against_height, by_height, cumulative_figure, error_bars, from_zero, given_profile};
use super::summary::{Column, Present, Summary, column, numbers};
use super::winds::{wind_legend, wind_table};
use crate::{Choice, ReduceMethod, ReduceResult};

fn name(method: ReduceMethod) -> &'static str {
    match method {
        ReduceMethod::Optimal => "Optimal",
        ReduceMethod::Sparse => "Sparse selection",
        ReduceMethod::Equivalent => "Equivalent layers",
        ReduceMethod::Grouping => "Optimal grouping",
        ReduceMethod::Moments => "Conserved moments",
    }
}

impl ReduceResult {
    /// Each method's choices, this result's own first.
    fn by_method(&self) -> Vec<&[Choice]> {
        let own = if self.curve.is_empty() { std::slice::from_ref(&self.choice) } else { &self.curve };
        [own].into_iter().chain(self.comparison.chunk_by(|a, b| a.method == b.method)).collect()
    }

    /// Each method's error by the number of layers, if there is more than one error.
    fn errors_table(&self) -> Vec<Column> {
        if self.curve.is_empty() && self.comparison.is_empty() {
            return vec![];
        }
        let methods = self.by_method();
        let errors = |choices: &&[Choice]| {
            numbers(&format!("{} (nm)", name(choices[0].method)), choices.iter().map(|own| own.error_nm), 1)
        };
        let layers = column("Layers", methods[0].iter().map(|choice| choice.layers));
        let times =
            numbers("Time of a frame (µs)", methods[0].iter().filter_map(|choice| choice.frame_time_us), 0);
        [layers].into_iter().chain(methods.iter().map(errors)).chain([times]).collect()
    }

    /// Each method's error against the measured time of a frame, for a range of Kalman filters.
    fn times_figure(&self) -> Option<Figure> {
        self.curve.first()?.frame_time_us?;
        let series = |choices: &&[Choice]| {
            let points = choices.iter().filter_map(|choice| Some([choice.frame_time_us?, choice.error_nm]));
            Series::line_markers(name(choices[0].method), points)
        };
        let chart =
            Chart::new("Error against the time of a frame", from_zero("Time (µs)"), Axis::new("Error (nm)"));
        let chart = self.by_method().iter().map(series).fold(chart, Chart::series);
        let caption = "Each marker is one more layer in the Kalman filter. Times are from slopes to commands, on one core of this machine.";
        Some(Figure::new("times", chart.guide_y(self.choice.full_error_nm, "all layers"), caption))
    }

    fn errors_figure(&self) -> Figure {
        let methods = self.by_method();
        let full = self.choice.full_error_nm;
        let chart = if self.curve.is_empty() {
            let errors = methods.iter().map(|choices| (name(choices[0].method), choices[0].error_nm));
            let title = format!("Error with {}", counted(self.choice.layers, "layer"));
            error_bars(&title, errors).guide_x(full, "all layers")
        } else {
            let series = |choices: &&[Choice]| {
                let errors = choices.iter().map(|choice| [choice.layers as f64, choice.error_nm]);
                Series::line_markers(name(choices[0].method), errors)
            };
            let layers = Axis::new("Layers").integers();
            let chart =
                Chart::new("Error against the number of layers", layers, Axis::new("Error (nm)").log());
            methods.iter().map(series).fold(chart, Chart::series).guide_y(full, "all layers")
        };
        Figure::new("errors", chart, "Every method is scored by the same expected error of this telescope.")
    }
}

impl Present for ReduceResult {
    fn summary(&self, system: &System) -> Summary {
        let choice = &self.choice;
        let all = self.truth.layers().iter().filter(|layer| layer.fraction > 0.0).count();
        let lead = format!(
            "A model of {} leaves a wavefront error of {:.1} nm rms. The model with all {all} non-empty layers leaves {:.1} nm.",
            counted(choice.heights_m.len(), "layer"),
            choice.error_nm,
            choice.full_error_nm
        );
        let wavelength = format!("at {} nm", system.file().science.wavelength_nm);
        let origin = "The winds are the system file's, unless the profile has its own from `profile --wind`.";
        let speed_up = match choice.frame_time_us {
            Some(_) => "times (a frame of the Kalman filter, against all layers)",
            None => "times (one step of an iterative reconstructor, against all layers)",
        };
        Summary::new(lead)
            .table([
                numbers("Height (m)", &choice.heights_m, 0),
                numbers("Cn² fraction", &choice.fractions, 4),
            ])
            .table(wind_table(&choice.heights_m, &choice.winds, [&[]; 2]))
            .table(self.errors_table())
            .table(percentile_table(system, &self.rows, [self.percentiles_nm, self.strehl_percentiles]))
            .figure("Error", with_uncertainty(choice.error_nm, choice.uncertainty_nm), "nm")
            .number(system.strehl_label(), choice.strehl_mean, 3, &wavelength)
            .number("Excess over all layers, in quadrature", choice.excess_nm, 1, "nm")
            .figure("Regularisation", significant(choice.regularisation, 3), "(factor on the noise variance)")
            .number("Time of a frame", choice.frame_time_us, 0, "µs, on one core of this machine")
            .number("Speed-up", choice.speed_up, 1, speed_up)
            .number("Gain from choosing layers for each profile", self.refit_gain_nm, 1, "nm")
            .notes(wind_legend(&choice.winds))
            .notes(wind_legend(&choice.winds).and(Some(origin)).filter(|_| !system.has_filter()))
            .notes(&self.notes)
    }

    fn illustrate(&self, _system: &System, page: Page) -> Page {
        let Choice { heights_m, fractions, .. } = &self.choice;
        let given = given_profile(!self.rows.is_empty());
        let whole = against_height(&self.truth.fractions(), &self.truth.heights());
        let chart = by_height("Chosen layers over the whole profile", "Fraction")
            .series(Series::horizontal_bars(given, whole).colour(5))
            .series(Series::markers("Chosen", against_height(fractions, heights_m)).colour(1));
        let caption = "The fractions are those of least error, and need not match the turbulence nearby.";
        let page = page
            .section("The layers")
            .figure(Figure::new("layers", chart, caption))
            .figure(cumulative_figure("Chosen", fractions, heights_m, (given, &self.truth)))
            .figure(self.errors_figure());
        series_figures(&self.rows, self.times_figure().into_iter().fold(page, Page::figure))
    }
}
