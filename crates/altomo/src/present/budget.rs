//! `budget`, for people.

use altomo_report::{Axis, Chart, Figure, Page, Series, Table};
use altomo_turbulence::Profile;

use super::parts::{
    against_height, by_height, cumulative_figure, field_map, from_zero, given_profile, has_field, strehl_map,
};
use super::summary::{Present, Summary, table};
use super::winds::history_table;
use crate::words::counted;
use crate::{BudgetResult, Percentiles, Row, System};

impl BudgetResult {
    fn named_terms(&self, system: &System) -> Vec<(&'static str, f64)> {
        let terms = self.terms;
        let has_lag = system.file.control.as_ref().is_some_and(|control| control.history_frames.is_some());
        let always = [
            ("Noise", terms.noise_nm),
            (if has_lag { "Unseen, or too late" } else { "Unseen by the stars" }, terms.unseen_nm),
            ("The model", terms.model_nm),
        ];
        let mirrors = terms.mirror_fit_nm.map(|error| ("The mirrors' fit", error));
        always
            .into_iter()
            .chain(mirrors)
            .chain(terms.geometry_nm.map(|error| ("The geometry", error)))
            .collect()
    }

    fn maps(&self, system: &System, page: Page) -> Page {
        if !has_field(system) {
            return page;
        }
        let errors = field_map(system, "Error over the field", &self.errors_nm, "Error (nm)");
        let strehl = strehl_map(system, &self.strehl);
        page.figure(Figure::new("error", errors, "The expected rms residual in each science direction."))
            .figure(Figure::new("strehl", strehl, "Maréchal's approximation, for this error alone."))
    }
}

/// An error in nm, with its uncertainty if it has one.
pub(super) fn with_uncertainty(error: f64, uncertainty: Option<f64>) -> String {
    uncertainty.map_or_else(|| format!("{error:.1}"), |uncertainty| format!("{error:.1} ± {uncertainty:.1}"))
}

pub(super) fn percentile_table(rows: &[Row], percentiles: Option<Percentiles>) -> Option<Table> {
    let Percentiles { p10, p25, p50, p75, p90 } = percentiles?;
    let errors = [p10, p25, p50, p75, p90].map(|error| format!("{error:.1}"));
    let headings = [&counted(rows.len(), "profile"), "10%", "25%", "50%", "75%", "90%"];
    Some(table(headings, [["Error (nm)".into()].into_iter().chain(errors)]))
}

/// The errors of a series, if there is one.
pub(super) fn series_figures(rows: &[Row], page: Page) -> Page {
    if rows.is_empty() {
        return page;
    }
    let numbered = || rows.iter().enumerate().map(|(index, row)| (index as f64, row));
    let refitted: Vec<_> = numbered().filter_map(|(index, row)| Some([index, row.refit_error_nm?])).collect();
    let name = if refitted.is_empty() { "" } else { "One model" };
    let mut chart =
        Chart::new("Error through the series", Axis::new("Row").integers(), from_zero("Error (nm)"))
            .series(Series::line(name, numbered().map(|(index, row)| [index, row.error_nm])));
    if !refitted.is_empty() {
        chart = chart.series(Series::markers("Refitted", refitted));
    }
    let mut errors: Vec<f64> = rows.iter().map(|row| row.error_nm).collect();
    errors.sort_by(f64::total_cmp);
    let shares =
        errors.iter().enumerate().map(|(index, &error)| [error, (index + 1) as f64 / rows.len() as f64]);
    let share = from_zero("Share of the profiles");
    let spread = Chart::new("How often the error is smaller", Axis::new("Error (nm)"), share)
        .series(Series::steps("", shares));
    let span = format!("From {} to {}.", rows[0].label, rows[rows.len() - 1].label);
    page.section("The series").figure(Figure::new("series", chart, span)).figure(Figure::new(
        "distribution",
        spread,
        "The cumulative distribution of the errors.",
    ))
}

impl Present for BudgetResult {
    fn summary(&self, system: &System) -> Summary {
        let under = if self.rows.is_empty() { "" } else { " under the series' mean profile" };
        let lead = format!(
            "The reconstructor leaves {:.0} nm of {:.0} nm{under}.",
            self.error_nm, self.uncorrected_nm
        );
        let direction = |(index, [x, y]): (usize, &[f64; 2])| {
            let error = format!("{:.1}", self.errors_nm[index]);
            [format!("{x:.1}"), format!("{y:.1}"), error, format!("{:.3}", self.strehl[index])]
        };
        let directions = system.file.science.directions_arcsec.iter().enumerate().map(direction);
        let terms =
            self.named_terms(system).into_iter().map(|(name, error)| [name.into(), format!("{error:.1}")]);
        let [error, strehl] =
            if has_field(system) { ["Error over the field", "Mean Strehl"] } else { ["Error", "Strehl"] };
        let wavelength = format!("at {} nm", system.file.science.wavelength_nm);
        Summary::new(lead)
            .table(table(["x (arcsec)", "y (arcsec)", "Error (nm)", "Strehl"], directions))
            .table(table(["Term, in quadrature", "Error (nm)"], terms))
            .table(history_table(&self.history))
            .table(percentile_table(&self.rows, self.percentiles_nm))
            .figure(error, with_uncertainty(self.error_nm, self.uncertainty_nm), "nm")
            .figure(strehl, format!("{:.3}", self.strehl_mean), &wavelength)
            .figure("Uncorrected", format!("{:.0}", self.uncorrected_nm), "nm")
            .notes(&self.notes)
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        let terms = self.named_terms(system);
        let names = Axis::new("").categories(terms.iter().map(|(name, _)| (*name).into()).collect());
        let bars = terms.iter().enumerate().map(|(place, (_, error))| [*error, place as f64]);
        let parts = Chart::new("What it is made of", from_zero("Error (nm)"), names)
            .series(Series::horizontal_bars("", bars));
        let total = self.error_nm.powi(2).max(f64::MIN_POSITIVE);
        let shares: Vec<f64> = self.errors_by_height_nm.iter().map(|error| error * error / total).collect();
        let turbulence =
            Series::line_markers("Of the turbulence", against_height(&self.fractions, &self.heights_m));
        let heights = by_height("Where the error comes from", "Share")
            .series(Series::line_markers("Of the error's variance", against_height(&shares, &self.heights_m)))
            .series(turbulence.dashed());
        let caption = "A layer matters more than its strength where the stars see it badly.";
        let mut page = self
            .maps(system, page.section("The error"))
            .figure(Figure::new("terms", parts, "The terms add in quadrature."))
            .figure(Figure::new("by-height", heights, caption));
        if let Some((model, given)) =
            self.model.as_ref().zip(Profile::new(&self.heights_m, &self.fractions).ok())
        {
            let given = (given_profile(!self.rows.is_empty()), &given);
            page = page.figure(cumulative_figure("Model", &model.fractions(), &model.heights(), given));
        }
        series_figures(&self.rows, page)
    }
}
