//! `run`, for people.

use altomo_report::{Axis, Chart, Figure, Heatmap, Page, Series, counted, were};
use altomo_system::System;

use super::parts::from_zero;
use super::summary::{Column, Present, Summary, column};
use crate::{RunResult, Verdict, Window};

/// The table shows this many of the latest windows.
const MAX_ROWS: usize = 20;
/// Rows of the picture of the profile through time.
const HEIGHT_CELLS: usize = 25;

impl RunResult {
    /// The axis of time, and its unit in frames.
    fn clock(system: &System) -> (Axis, f64) {
        system.file().frame_rate_hz().map_or((Axis::new("Frame"), 1.0), |rate| (Axis::new("Time (s)"), rate))
    }

    fn usable(&self) -> impl Iterator<Item = &Window> {
        self.windows.iter().filter(|window| window.profile.verdict != Verdict::Unusable)
    }

    fn has_model(&self) -> bool {
        self.windows.iter().any(Window::is_scored)
    }

    fn lead(&self) -> String {
        let changes = match self.updates {
            _ if !self.has_model() => "no model was published".into(),
            0 => "the model never had to change".into(),
            1 => "the model changed once".into(),
            count => format!("the model changed {count} times"),
        };
        let tally = |verdict: Verdict| {
            let count = self.windows.iter().filter(|window| window.profile.verdict == verdict).count();
            (count > 0).then(|| format!(" {count} {} {verdict}.", were(count)))
        };
        let tallies: String = [Verdict::Doubtful, Verdict::Unusable].into_iter().filter_map(tally).collect();
        format!(
            "In {} of {} frames, {changes}.{tallies}",
            counted(self.windows.len(), "window"),
            self.window_frames
        )
    }

    fn through_time(&self, system: &System) -> Heatmap {
        let (axis, unit) = Self::clock(system);
        let top = self
            .usable()
            .flat_map(|window| &window.profile.heights_m)
            .fold(1000.0, |top: f64, &height| top.max(height));
        let bin = self.usable().next().and_then(|first| first.profile.bin_m);
        let step = bin.unwrap_or(top / (HEIGHT_CELLS - 1) as f64);
        let rows = (top / step).round() as usize + 1;
        let columns = self.windows.len() + self.skipped_windows.len();
        let mut cells = vec![f64::NAN; rows * columns];
        for window in self.usable() {
            let column = window.start_frame / self.window_frames;
            (0..rows).for_each(|row| cells[row * columns + column] = 0.0);
            for (height, fraction) in window.profile.heights_m.iter().zip(&window.profile.fractions) {
                cells[(height / step).round() as usize * columns + column] += fraction;
            }
        }
        let times = (0..=columns).map(|column| (column * self.window_frames) as f64 / unit);
        let heights = (0..=rows).map(|row| (row as f64 - 0.5) * step / 1e3);
        let roots = cells.into_iter().map(f64::sqrt);
        Heatmap::grid(
            "The profile through time",
            axis,
            Axis::new("Height (km)"),
            times,
            heights,
            roots,
            "√ fraction",
        )
    }
}

fn window_table(windows: &[Window], system: &System) -> [Column; 7] {
    let if_known = |heading, decimals: usize, value: fn(&Window) -> Option<f64>| {
        let cell = |window| value(window).map_or("-".into(), |own| format!("{own:.decimals$}"));
        column(heading, windows.iter().map(cell))
    };
    let new_heights = |window: &Window| {
        let heights = window.model.heights_m.iter().filter(|_| window.is_updated);
        Vec::from_iter(heights.map(|height| format!("{height:.0}"))).join(", ")
    };
    [
        column("Frame", windows.iter().map(|own| own.start_frame)),
        column("Verdict", windows.iter().map(|own| own.profile.verdict)),
        if_known("r0 (m)", 3, |own| (own.profile.verdict != Verdict::Unusable).then_some(own.profile.r0_m)),
        if_known("Error with updates (nm)", 1, |own| own.is_scored().then_some(own.running_error_nm)),
        if_known("With the first model (nm)", 1, |own| own.is_scored().then_some(own.fixed_error_nm)),
        if_known(system.strehl_label(), 3, |own| own.strehl.filter(|_| own.is_scored())),
        column("New layer heights (m)", windows.iter().map(new_heights)),
    ]
}

impl Present for RunResult {
    fn summary(&self, system: &System) -> Summary {
        if self.windows.is_empty() {
            return Summary::new("No window has given a profile yet.");
        }
        let latest = &self.windows[self.windows.len().saturating_sub(MAX_ROWS)..];
        let mut summary = Summary::new(self.lead()).table(window_table(latest, system));
        if self.has_model() {
            let is_over_pupil =
                self.windows.iter().any(|window| window.is_scored() && window.is_over_pupil());
            let extent = if is_over_pupil {
                "the total residual that `budget` gives, rms over the pupil and the science directions"
            } else {
                "at the science points"
            };
            let gain = (self.fixed_error_nm.powi(2) - self.running_error_nm.powi(2)).max(0.0).sqrt();
            summary = summary
                .number("Error with updates", self.running_error_nm, 1, "nm")
                .number("With the first model", self.fixed_error_nm, 1, "nm")
                .number("Gain from updates, in quadrature", gain, 1, "nm")
                .notes([format!("Errors are {extent}, as expected under each window's measured profile. Strehl ratios are at {} nm. r0 is at 500 nm. The first model applies at once, and later ones from the next window.", system.file().science.wavelength_nm)]);
        }
        let cut = format!("The table has the last {MAX_ROWS} windows; the JSON has them all.");
        summary.notes((latest.len() < self.windows.len()).then_some(cut))
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        if !self.has_model() {
            return page;
        }
        let (axis, unit) = Self::clock(system);
        let time = |window: &Window| (window.start_frame as f64 + self.window_frames as f64 / 2.0) / unit;
        let along = |value: fn(&Window) -> f64| {
            self.windows
                .iter()
                .filter(|window| window.is_scored())
                .map(move |window| [time(window), value(window)])
        };
        // A line alone shows nothing of a night that has only just begun.
        let line = |name: &str, value| match self.windows.len() {
            ..=MAX_ROWS => Series::line_markers(name, along(value)),
            _ => Series::line(name, along(value)),
        };
        let errors = Chart::new("Error with and without updates", axis.clone(), from_zero("Error (nm)"))
            .series(line("With updates", |window| window.running_error_nm))
            .series(line("First model", |window| window.fixed_error_nm).dashed())
            .series(line("All layers", |window| window.model.full_error_nm));
        let seeing = Chart::new("Seeing", axis.clone(), from_zero("Seeing (arcsec)"))
            .series(line("", |window| window.profile.seeing_arcsec));
        let layers =
            self.windows.iter().filter(|window| window.version > 0).flat_map(|window| {
                window.model.heights_m.iter().map(move |height| [time(window), height / 1e3])
            });
        let heights = Chart::new("The model's layers", axis, Axis::new("Height (km)"))
            .series(Series::markers("", layers));
        let of_profiles = "The square root brings out weak layers. Unusable windows are blank.";
        let of_errors = "Each window is scored with the model that was in force during it.";
        let of_heights = "They move only when the gain is worth more than its noise.";
        page.section("The night")
            .figure(Figure::new("profiles", self.through_time(system), of_profiles))
            .figure(Figure::new("errors", errors, of_errors))
            .figure(Figure::new("seeing", seeing, "At 500 nm and at zenith."))
            .figure(Figure::new("heights", heights, of_heights))
    }
}
