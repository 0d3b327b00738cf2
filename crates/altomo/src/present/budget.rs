//! `budget`, for people.

use altomo_report::{Axis, Chart, Figure, Page, Series, Table, counted};
use altomo_system::{Row, System};
use altomo_turbulence::Profile;

use super::parts::{
    against_height, by_height, cumulative_figure, field_map, from_zero, given_profile, has_field, strehl_map,
};
use super::summary::{Present, Summary, table};
use super::winds::history_table;
use crate::{Breakdown, BudgetResult, Percentiles};

const TERM_NAMES: [&str; 6] = ["Fitting", "Aliasing", "Tomography", "Noise", "Servo lag", "Model"];

fn terms(own: &Breakdown) -> [f64; 6] {
    [own.fitting_nm, own.aliasing_nm, own.tomography_nm, own.noise_nm, own.lag_nm, own.model_nm]
}

impl BudgetResult {
    fn named_terms(&self) -> Vec<(&'static str, f64)> {
        let terms = self.terms;
        let always = [
            ("Noise", terms.noise_nm),
            ("Unseen by the stars", terms.unseen_nm),
            ("The model", terms.model_nm),
        ];
        let mirrors = terms.mirror_fit_nm.map(|error| ("The mirrors' fit", error));
        always
            .into_iter()
            .chain(mirrors)
            .chain(terms.geometry_nm.map(|error| ("The geometry", error)))
            .collect()
    }

    fn named_error_terms(&self) -> Vec<(&'static str, f64)> {
        TERM_NAMES
            .into_iter()
            .zip(terms(&self.breakdown))
            .chain(self.extra_error_nm.map(|error| ("Extra", error)))
            .collect()
    }

    fn lead(&self, system: &System) -> String {
        let subject = if system.file().control.is_some() { "The loop" } else { "The reconstructor" };
        let about = if self.is_approximate { "about " } else { "" };
        let under = if self.rows.is_empty() { "" } else { " under the series' mean profile" };
        let extra = self
            .extra_error_nm
            .map(|extra| format!(", or {:.0} nm with the extra error", self.error_nm.hypot(extra)));
        let [error, uncorrected] = [self.error_nm, self.uncorrected_nm];
        let worse = if self.is_harmful { "is worse than no correction: it " } else { "" };
        format!(
            "{subject} {worse}leaves a wavefront error of {about}{error:.0} nm rms, against {uncorrected:.0} nm uncorrected{under}{}. {}",
            extra.unwrap_or_default(),
            self.notes[0]
        )
    }

    /// Each direction's error, with its terms if there are several directions.
    fn by_direction(&self, system: &System) -> Table {
        let shown = if has_field(system) { TERM_NAMES.len() } else { 0 };
        let row = |(index, [x, y]): (usize, &[f64; 2])| {
            let own = [
                format!("{x:.1}"),
                format!("{y:.1}"),
                format!("{:.1}", self.errors_nm[index]),
                format!("{:.3}", self.strehl[index]),
            ];
            own.into_iter().chain(
                terms(&self.breakdowns[index]).into_iter().take(shown).map(|error| format!("{error:.0}")),
            )
        };
        let headings = ["x (arcsec)", "y (arcsec)", "Total error (nm)", system.strehl_label()]
            .map(String::from)
            .into_iter()
            .chain(TERM_NAMES.into_iter().take(shown).map(|name| format!("{name} (nm)")));
        table(headings, system.file().science.directions_arcsec.iter().enumerate().map(row))
    }

    fn maps(&self, system: &System, page: Page) -> Page {
        if !has_field(system) {
            return page;
        }
        let errors = field_map(system, "Error over the field", &self.errors_nm, "Error (nm)");
        let (strehl, caption) = match &self.images {
            Some(images) => (
                field_map(
                    system,
                    &format!("{} at {} nm", system.strehl_label(), images.wavelengths_nm[0]),
                    &Vec::from_iter(images.psf_strehl.iter().map(|own| own[0])),
                    "Strehl ratio",
                ),
                "That of the long-exposure images.",
            ),
            None => (strehl_map(system, &self.strehl), "Maréchal's approximation."),
        };
        page.figure(Figure::new("strehl", strehl, caption)).figure(Figure::new(
            "error",
            errors,
            "The expected rms residual in each science direction.",
        ))
    }
}

/// The first terms have these `uncertainties`.
fn listed(heading: &str, terms: Vec<(&str, f64)>, uncertainties: &[f64]) -> Table {
    let columns = if uncertainties.is_empty() { 2 } else { 3 };
    let row = |(place, (name, error)): (usize, (&str, f64))| {
        let uncertainty = uncertainties.get(place).filter(|&&own| own > 0.0).map(|own| format!("{own:.1}"));
        [name.into(), format!("{error:.1}"), uncertainty.unwrap_or_default()].into_iter().take(columns)
    };
    table(
        [heading, "Error (nm rms)", "Standard error (nm)"].into_iter().take(columns),
        terms.into_iter().enumerate().map(row),
    )
}

/// The first term is at the top.
fn bars(title: &str, terms: &[(&str, f64)]) -> Chart {
    let names = Axis::new("").categories(terms.iter().rev().map(|(name, _)| (*name).into()).collect());
    let bars = terms.iter().rev().enumerate().map(|(place, (_, error))| [*error, place as f64]);
    let has_gain = terms.iter().any(|(_, error)| *error < 0.0);
    Chart::new(title, if has_gain { Axis::new("Error (nm)") } else { from_zero("Error (nm)") }, names)
        .series(Series::horizontal_bars("", bars))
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
) -> Option<Table> {
    let line = |name: &str, Percentiles { p10, p25, p50, p75, p90 }, digits: usize| {
        [name.to_owned()]
            .into_iter()
            .chain([p10, p25, p50, p75, p90].map(|value| format!("{value:.digits$}")))
    };
    let headings =
        [&format!("Percentile of {}", counted(rows.len(), "profile")), "10%", "25%", "50%", "75%", "90%"];
    Some(table(
        headings,
        [line("Error (nm)", percentiles[0]?, 1), line(system.strehl_label(), percentiles[1]?, 3)],
    ))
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
        let wavelength = format!("at {} nm", system.file().science.wavelength_nm);
        Summary::new(self.lead(system))
            .table(self.by_direction(system))
            .table(listed(
                "Error term (they add in quadrature)",
                self.named_error_terms(),
                &Vec::from_iter(self.breakdown_uncertainty.iter().flat_map(terms)),
            ))
            .table(self.images.as_ref().map(|images| images.table(system)))
            .table(history_table(&self.history))
            .table(percentile_table(system, &self.rows, [self.percentiles_nm, self.strehl_percentiles]))
            .figure(error, with_uncertainty(self.error_nm, self.uncertainty_nm), "nm")
            .figure(
                "Uncertainty from the measured profile",
                self.profile_uncertainty_nm.map(|own| format!("± {own:.1}")),
                "nm",
            )
            .figure(
                strehl,
                format!("{:.3}", self.strehl_mean),
                &format!("{wavelength}, by Maréchal's approximation"),
            )
            .figure("Uncorrected error", format!("{:.0}", self.uncorrected_nm), "nm")
            .notes(&self.notes[1..])
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        let total = self
            .named_terms()
            .iter()
            .map(|(_, error)| error * error.abs())
            .sum::<f64>()
            .max(f64::MIN_POSITIVE);
        let shares: Vec<f64> = self.errors_by_height_nm.iter().map(|error| error * error / total).collect();
        let turbulence =
            Series::line_markers("Of the turbulence", against_height(&self.fractions, &self.heights_m));
        let heights = by_height("Where the error comes from", "Share")
            .series(Series::line_markers("Of the error's variance", against_height(&shares, &self.heights_m)))
            .series(turbulence.dashed());
        let caption = "A layer matters more than its strength where the stars see it badly.";
        let page =
            self.images.iter().fold(page, |page, images| images.illustrate(system, self.includes_tilt, page));
        let terms = bars("Error terms", &self.named_error_terms());
        let page = page.section("The error").figure(Figure::new(
            "breakdown",
            terms,
            "Over the whole pupil. The terms add in quadrature.",
        ));
        let mut page = self.maps(system, page).figure(Figure::new("by-height", heights, caption));
        if system.file().control.is_none() {
            page = page.figure(Figure::new(
                "terms",
                bars("At the science points", &self.named_terms()),
                "The terms add in quadrature to `error_at_points_nm`.",
            ));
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
