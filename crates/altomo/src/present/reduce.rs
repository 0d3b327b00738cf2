//! `reduce`, for people.

use altomo_report::{Axis, Chart, Figure, Page, Series, Table, counted};
use altomo_system::System;

use super::budget::{percentile_table, series_figures, with_uncertainty};
use super::parts::{against_height, by_height, cumulative_figure, from_zero, given_profile};
use super::summary::{Present, Summary, table};
use super::winds::wind_table;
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

    fn errors_table(&self) -> Table {
        let methods = self.by_method();
        let headings = ["Layers".into()]
            .into_iter()
            .chain(methods.iter().map(|choices| format!("{} (nm)", name(choices[0].method))));
        let row = |place: usize| {
            [methods[0][place].layers.to_string()]
                .into_iter()
                .chain(methods.iter().map(move |choices| format!("{:.1}", choices[place].error_nm)))
        };
        table(headings, (0..methods[0].len()).map(row))
    }

    fn errors_figure(&self) -> Figure {
        let methods = self.by_method();
        let full = self.choice.full_error_nm;
        let chart = if self.curve.is_empty() {
            let names = Axis::new("")
                .categories(methods.iter().map(|choices| name(choices[0].method).into()).collect());
            let bars = methods.iter().enumerate().map(|(place, choices)| [choices[0].error_nm, place as f64]);
            let title = format!("Error with {}", counted(self.choice.layers, "layer"));
            Chart::new(title, from_zero("Error (nm)"), names)
                .series(Series::horizontal_bars("", bars))
                .guide_x(full, "all layers")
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
            "A model of {} leaves a wavefront error of {:.1} nm rms. The model with all {all} layers leaves {:.1} nm.",
            counted(choice.heights_m.len(), "layer"),
            choice.error_nm,
            choice.full_error_nm
        );
        let layer = |(height, fraction): (&f64, &f64)| [format!("{height:.0}"), format!("{fraction:.4}")];
        let has_others = !(self.curve.is_empty() && self.comparison.is_empty());
        Summary::new(lead)
            .table(table(
                ["Height (m)", "Cn² fraction"],
                choice.heights_m.iter().zip(&choice.fractions).map(layer),
            ))
            .table(wind_table(&choice.heights_m, &choice.winds, [&[]; 2]))
            .table(has_others.then(|| self.errors_table()))
            .table(percentile_table(system, &self.rows, [self.percentiles_nm, self.strehl_percentiles]))
            .figure("Error", with_uncertainty(choice.error_nm, choice.uncertainty_nm), "nm")
            .figure(
                system.strehl_label(),
                choice.strehl_mean.map(|strehl| format!("{strehl:.3}")),
                &format!("at {} nm", system.file().science.wavelength_nm),
            )
            .figure("Excess over all layers, in quadrature", format!("{:.1}", choice.excess_nm), "nm")
            .figure(
                "Regularisation",
                altomo_report::significant(choice.regularisation, 3),
                "(factor on the noise variance)",
            )
            .figure(
                "Speed-up",
                format!("{:.1}", choice.speed_up),
                "times (one step of an iterative reconstructor, against all layers)",
            )
            .figure(
                "Gain from choosing layers for each profile",
                self.refit_gain_nm.map(|gain| format!("{gain:.1}")),
                "nm",
            )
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
        series_figures(&self.rows, page)
    }
}
