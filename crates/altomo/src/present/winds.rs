//! Winds, for people.

use altomo_report::{Axis, Chart, Figure, Page, Series, Table};
use altomo_system::LayerWinds;

use super::parts::{against_height, by_height, covariance_maps};
use super::summary::table;
use crate::{HistoryChoice, ProfileResult};

/// The lists that are known, by height. `errors` are those of the heights and of the winds, if there are any.
pub(super) fn wind_table(heights_m: &[f64], winds: &LayerWinds, errors: [&[f64]; 2]) -> Option<Table> {
    let all = [
        ("Height (m)", heights_m, 0),
        ("Error bar (m)", errors[0], 0),
        ("Wind speed (m/s)", &winds.wind_speeds_m_s, 1),
        ("Error bar (m/s)", errors[1], 1),
        ("Blows towards (°)", &winds.wind_directions_deg, 0),
        ("Wind spread (m/s)", &winds.wind_spreads_m_s, 1),
        ("Boiling rate (1/s)", &winds.decay_rates_per_s, 1),
    ];
    let columns: Vec<_> = all.into_iter().filter(|(_, values, _)| values.len() == heights_m.len()).collect();
    let row = |layer: usize| {
        columns.iter().map(move |(_, values, decimals)| format!("{:.decimals$}", values[layer]))
    };
    (columns.len() > 1).then(|| {
        (0..heights_m.len()).map(row).fold(Table::new(columns.iter().map(|(name, ..)| name)), Table::row)
    })
}

pub(super) fn history_table(choices: &[HistoryChoice]) -> Option<Table> {
    let row = |choice: &HistoryChoice| {
        let ages = if choice.history_frames.is_empty() {
            "no prediction".into()
        } else {
            format!("{:?}", choice.history_frames)
        };
        [
            ages,
            format!("{:.1}", choice.error_nm),
            format!("{:.1}%", 100.0 * choice.variance_gain),
            choice.columns.to_string(),
        ]
    };
    (!choices.is_empty()).then(|| {
        table(
            ["history_frames", "Error with servo lag (nm)", "Variance saved", "Matrix columns"],
            choices.iter().map(row),
        )
    })
}

pub(super) fn wind_figures(result: &ProfileResult, page: Page) -> Page {
    let Some(maps) = &result.lagged_maps else { return page };
    let LayerWinds { wind_speeds_m_s: speeds, wind_directions_deg: directions, .. } = &result.winds;
    let measured = Series::markers("", against_height(speeds, &result.heights_m))
        .x_errors(result.wind_errors_m_s.clone())
        .y_errors(result.height_errors_m.iter().map(|error| error / 1e3).collect());
    let arrow = |chart: Chart, layer: usize| {
        let (sin, cos) = directions[layer].to_radians().sin_cos();
        let name =
            format!("{:.1} km, {:.0}%", result.heights_m[layer] / 1e3, 100.0 * result.fractions[layer]);
        chart.series(Series::line_markers(name, [[0.0; 2], [speeds[layer] * cos, speeds[layer] * sin]]))
    };
    let vectors =
        Chart::new("Where each layer blows to", Axis::new("x (m/s)"), Axis::new("y (m/s)")).equal_aspect();
    let page = page
        .section("The winds")
        .figure(Figure::new("winds", by_height("Wind by height", "Speed (m/s)").series(measured), "Across the line of sight."))
        .figure(Figure::new("wind-vectors", (0..speeds.len()).fold(vectors, arrow), "In the pupil's plane."))
        .section("Measured against fitted covariance, at a lag")
        .paragraph(format!(
            "Star {} against itself {} frames before. Each layer makes a peak, displaced by its wind and lowered by its boiling.",
            maps.stars[0] + 1,
            result.wind_lags_frames.last().unwrap_or(&0)
        ));
    covariance_maps(page, "lagged", maps)
}
