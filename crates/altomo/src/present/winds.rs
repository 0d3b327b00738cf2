//! Winds, for people.

use altomo_report::{Axis, Chart, Figure, Page, Series};
use altomo_system::LayerWinds;

use super::parts::{against_height, by_height, covariance_maps};
use super::summary::{Column, column, numbers};
use crate::{HistoryChoice, ProfileResult};

/// The lists that are known, by height. `errors` are those of the heights and of the winds, if there are any.
pub(super) fn wind_table(heights_m: &[f64], winds: &LayerWinds, errors: [&[f64]; 2]) -> Vec<Column> {
    let mut columns = vec![
        numbers("Mean height (m)", heights_m, 0),
        numbers("Its error bar (m)", errors[0], 0),
        numbers("Wind speed (m/s)", &winds.wind_speeds_m_s, 1),
        numbers("Its error bar (m/s)", errors[1], 1),
        numbers("Blows towards (°)", &winds.wind_directions_deg, 0),
        numbers("Wind spread (m/s)", &winds.wind_spreads_m_s, 1),
        numbers("Boiling rate (1/s)", &winds.decay_rates_per_s, 1),
    ];
    columns.retain(|(_, cells)| cells.len() == heights_m.len());
    if columns.len() > 1 { columns } else { vec![] }
}

/// The legend of a [`wind_table`], if it has directions.
pub(super) fn wind_legend(winds: &LayerWinds) -> Option<&'static str> {
    (!winds.wind_directions_deg.is_empty()).then_some(
        "Wind directions run from the pupil's x axis towards y. The spread is the rms scatter of velocity within a \
         layer, and the boiling rate is the inverse of its decorrelation time.",
    )
}

pub(super) fn history_table(choices: &[HistoryChoice]) -> [Column; 4] {
    let ages = |choice: &HistoryChoice| match &choice.history_frames[..] {
        [] => "no prediction".into(),
        ages => format!("{ages:?}"),
    };
    [
        column("history_frames", choices.iter().map(ages)),
        numbers("Error with servo lag (nm)", choices.iter().map(|own| own.error_nm), 1),
        column("Variance saved", choices.iter().map(|own| format!("{:.1}%", 100.0 * own.variance_gain))),
        column("Matrix columns", choices.iter().map(|own| own.columns)),
    ]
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
