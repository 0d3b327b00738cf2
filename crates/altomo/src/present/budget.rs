//! `budget`, for people.

use altomo_report::{Axis, Chart, Figure, Page, Series, counted};
use altomo_system::{Row, System};
use altomo_turbulence::Profile;

use super::parts::{
    against_height, by_height, cumulative_figure, error_bars, field_map, from_zero, given_profile, has_field,
    strehl_map,
};
use super::summary::{Column, Present, Summary, column, numbers};
use super::winds::history_table;
use crate::{Breakdown, BudgetResult, Percentiles};

const TERM_NAMES: [&str; 6] = ["Fitting", "Aliasing", "Tomography", "Noise", "Servo lag", "Model mismatch"];

fn terms(own: &Breakdown) -> [f64; 6] {
    [own.fitting_nm, own.aliasing_nm, own.tomography_nm, own.noise_nm, own.lag_nm, own.model_nm]
}

impl BudgetResult {
    fn terms_at_points(&self) -> Vec<(&'static str, f64)> {
        let terms = [
            ("Noise", Some(self.terms.noise_nm)),
            ("Unseen by the stars", Some(self.terms.unseen_nm)),
            ("The model", Some(self.terms.model_nm)),
            ("The mirrors' fit", self.terms.mirror_fit_nm),
            ("The geometry", self.terms.geometry_nm),
        ];
        terms.into_iter().filter_map(|(name, error)| Some((name, error?))).collect()
    }

    fn error_terms(&self) -> Vec<(&'static str, f64)> {
        let extra = self.extra_error_nm.map(|error| ("Extra", error));
        TERM_NAMES.into_iter().zip(terms(&self.breakdown)).chain(extra).collect()
    }

    fn term_table(&self, system: &System) -> [Column; 3] {
        let (names, errors): (Vec<_>, Vec<_>) = self.error_terms().into_iter().unzip();
        let mut errors = Vec::from_iter(errors.iter().map(|own| format!("{own:.1}")));
        if system.file().mirrors.is_empty() && self.breakdown.fitting_nm == 0.0 {
            errors[0] = "needs [[mirror]]".into();
        }
        if system.file().control.is_none() && self.breakdown.lag_nm == 0.0 {
            errors[4] = "needs [control]".into();
        }
        let uncertainty = |own: f64| if own > 0.0 { format!("{own:.1}") } else { String::new() };
        [
            column("Error term (they add in quadrature)", names),
            column("Error (nm rms)", errors),
            column(
                "Monte Carlo uncertainty (nm)",
                self.breakdown_uncertainty.iter().flat_map(terms).map(uncertainty),
            ),
        ]
    }

    fn lead(&self, system: &System) -> String {
        let subject = if system.file().control.is_some() { "The loop" } else { "The reconstructor" };
        let about = if self.is_approximate { "about " } else { "" };
        let under = if self.rows.is_empty() { "" } else { " under the series' mean profile" };
        let extra = self
            .extra_error_nm
            .map(|extra| format!(", or {:.0} nm with the extra error", self.error_nm.hypot(extra)));
        let [error, uncorrected] = [self.error_nm, self.uncorrected_nm];
        let tilt = if self.includes_tilt { "Tip-tilt is included. " } else { "" };
        let worse = if self.is_harmful { "is worse than no correction: it " } else { "" };
        format!(
            "{subject} {worse}leaves a wavefront error of {about}{error:.0} nm rms, against {uncorrected:.0} nm uncorrected{under}{}. {tilt}{}",
            extra.unwrap_or_default(),
            self.notes[0]
        )
    }

    /// Each direction's error, with its terms if there are several directions.
    fn by_direction(&self, system: &System) -> impl Iterator<Item = Column> {
        let directions = &system.file().science.directions_arcsec;
        let totals = [
            numbers("x (arcsec)", directions.iter().map(|[x, _]| x), 1),
            numbers("y (arcsec)", directions.iter().map(|[_, y]| y), 1),
            numbers("Total error (nm)", &self.errors_nm, 1),
            numbers(system.strehl_label(), &self.strehl, 3),
        ];
        let term = |(index, name): (usize, &str)| {
            numbers(&format!("{name} (nm)"), self.breakdowns.iter().map(|own| terms(own)[index]), 0)
        };
        totals.into_iter().chain(TERM_NAMES.into_iter().enumerate().filter(|_| has_field(system)).map(term))
    }

    fn maps(&self, system: &System, page: Page) -> Page {
        if !has_field(system) {
            return page;
        }
        let errors = field_map(system, "Error over the field", &self.errors_nm, "Error (nm)");
        let strehl = match &self.images {
            Some(images) => {
                let title = format!("{} at {} nm", system.strehl_label(), images.wavelengths_nm[0]);
                let ratios = Vec::from_iter(images.psf_strehl.iter().map(|own| own[0]));
                let map = field_map(system, &title, &ratios, "Strehl ratio");
                Figure::new("strehl", map, "That of the long-exposure images.")
            }
            None => Figure::new("strehl", strehl_map(system, &self.strehl), "Maréchal's approximation."),
        };
        let caption = "The expected rms residual in each science direction.";
        page.figure(strehl).figure(Figure::new("error", errors, caption))
    }
}

/// An error in nm, with its uncertainty if it has one.
pub(super) fn with_uncertainty(error: f64, uncertainty: Option<f64>) -> String {
    uncertainty.map_or_else(|| format!("{error:.1}"), |uncertainty| format!("{error:.1} ± {uncertainty:.1}"))
}

/// The percentiles of a series' errors and of its Strehl ratios.
pub(super) fn percentile_table(
    system: &System,
    rows: &[Row],
    percentiles: [Option<Percentiles>; 2],
) -> Vec<Column> {
    let [Some(errors), Some(ratios)] = percentiles else { return vec![] };
    let at = |heading: &str, value: fn(Percentiles) -> f64| {
        column(heading, [format!("{:.1}", value(errors)), format!("{:.3}", value(ratios))])
    };
    let heading = format!("Percentile of {}", counted(rows.len(), "profile"));
    vec![
        column(&heading, ["Error (nm)", system.strehl_label()]),
        at("10%", |own| own.p10),
        at("25%", |own| own.p25),
        at("50%", |own| own.p50),
        at("75%", |own| own.p75),
        at("90%", |own| own.p90),
    ]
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
        let [error, mean] = if has_field(system) {
            ["Total error, rms over the field", "Mean "]
        } else {
            ["Total error", ""]
        };
        let strehl = &format!("{mean}{}", system.strehl_label());
        let unit = format!("at {} nm, by Maréchal's approximation", system.file().science.wavelength_nm);
        let from_profile = self.profile_uncertainty_nm.map(|own| format!("± {own:.1}"));
        Summary::new(self.lead(system))
            .table(self.by_direction(system))
            .table(self.term_table(system))
            .table(self.images.iter().flat_map(|images| images.table(system)))
            .table(history_table(&self.history))
            .table(percentile_table(system, &self.rows, [self.percentiles_nm, self.strehl_percentiles]))
            .figure(error, with_uncertainty(self.error_nm, self.uncertainty_nm), "nm")
            .figure("Uncertainty from the measured profile", from_profile, "nm")
            .number(strehl, self.strehl_mean, 3, &unit)
            .number("Uncorrected error", self.uncorrected_nm, 0, "nm")
            .notes(&self.notes[1..])
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        let at_points = self.terms_at_points();
        let total =
            at_points.iter().map(|(_, error)| error * error.abs()).sum::<f64>().max(f64::MIN_POSITIVE);
        let shares: Vec<f64> = self.errors_by_height_nm.iter().map(|error| error * error / total).collect();
        let turbulence =
            Series::line_markers("Of the turbulence", against_height(&self.fractions, &self.heights_m));
        let heights = by_height("Where the error comes from", "Share")
            .series(Series::line_markers("Of the error's variance", against_height(&shares, &self.heights_m)))
            .series(turbulence.dashed());
        let caption = "A layer matters more than its strength where the stars see it badly.";
        let page =
            self.images.iter().fold(page, |page, images| images.illustrate(system, self.includes_tilt, page));
        let terms = error_bars("Error terms", self.error_terms().into_iter().rev());
        let terms = Figure::new("breakdown", terms, "Over the whole pupil. The terms add in quadrature.");
        let page = self.maps(system, page.section("The error").figure(terms));
        let mut page = page.figure(Figure::new("by-height", heights, caption));
        if system.file().control.is_none() {
            let terms = error_bars("At the science points", at_points.into_iter().rev());
            let caption = "The terms add in quadrature to `error_at_points_nm`.";
            page = page.figure(Figure::new("terms", terms, caption));
        }
        if let Some((model, given)) =
            self.model.as_ref().zip(Profile::new(&self.heights_m, &self.fractions).ok())
        {
            let given = (given_profile(!self.rows.is_empty()), &given);
            page = page.figure(cumulative_figure("Model", &model.fractions(), &model.heights(), given));
        }
        series_figures(&self.rows, page)
    }
}
