//! The paper's table of speed-ups, measured on a reconstructor that runs in real time.

use altomo::{Job, LayerCounts, ReduceOptions, System};
use altomo_eval::Mean;
use altomo_report::{Axis, Chart, Figure, Series, Table};
use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::closed_loop::{close, picked_models, telescope};
use super::{cost, many_layers};
use crate::reproduce::findings::Findings;
use crate::reproduce::recipe::THREE_CLUSTERS;
use crate::reproduce::scale::Scale;

/// The wind's direction turns by this many degrees for each kilometre of height.
const VEER: f64 = 12.0;
const KEYS: [&str; 2] =
    ["control.reconstructor=kalman", "science.directions_arcsec=[[0,0],[45,0],[-22,39],[-22,-39]]"];

/// The layers that `reduce` chooses for the filter, as a `--model` file has them.
fn reduced(system: &System, count: usize) -> Result<Value> {
    let mut options = ReduceOptions::default();
    options.layers = Some(LayerCounts::One(count));
    Ok(serde_json::to_value(&altomo::reduce(system, &options, &Job::default())?.choice)?)
}

pub fn run(scale: &Scale) -> Result<Findings> {
    let is_full = *scale == Scale::FULL;
    let records = if is_full { [5, 700] } else { [1, 150] };
    let profiles = [
        (scale.system(&[])?.profile, &THREE_CLUSTERS[..]),
        (many_layers::system(scale)?.profile, &many_layers::FIVE_CLUSTERS[..]),
    ];
    let mut table = Table::new([
        "Layers",
        "Chosen by",
        "Error (nm)",
        "Time of a frame (µs)",
        "Speed-up",
        "By the paper's formula",
    ]);
    let mut chart = Chart::new(
        "Error against the time of a frame",
        Axis::new("Time (µs)").log(),
        Axis::new("Error (nm)"),
    );
    for (profile, ends) in profiles.into_iter().take(1 + usize::from(is_full)) {
        let heights = profile.heights();
        let lists = [
            ("fractions", profile.fractions()),
            (
                "wind_speeds_m_s",
                heights.iter().map(|height| 6.0 + 24.0 * (-((height - 1e4) / 4e3).powi(2)).exp()).collect(),
            ),
            ("wind_directions_deg", heights.iter().map(|height| VEER * height / 1e3).collect()),
            ("heights_m", heights.clone()),
        ];
        let keys = lists
            .iter()
            .map(|(key, values)| format!("atmosphere.{key}={values:?}"))
            .chain(KEYS.map(String::from));
        let system = telescope(scale, &Vec::from_iter(keys))?;
        let all = ("All", json!({ "heights_m": heights, "fractions": profile.fractions() }));
        let [ama, ista] = picked_models(&system, scale, ends)?;
        let mut slowest = None;
        // `reduce` simulates every model that it weighs, which takes too long for a quick run.
        let chosen = is_full.then(|| reduced(&system, ends.len())).transpose()?;
        for (name, model) in [all, ama, ista].into_iter().chain(chosen.map(|model| ("reduce", model))) {
            let loops = close(&system, &model, records)?;
            let filters = Vec::from_iter(loops.iter().filter_map(|found| found.filter));
            let time = filters
                .iter()
                .filter_map(|own| own.frame_time_us)
                .reduce(f64::min)
                .context("no frame was timed")?;
            let error = loops.iter().map(|found| found.error_nm).collect::<Mean>().value;
            let layers = format!("{} of {}", filters[0].layers, heights.len());
            let formula = cost::operations(heights.len()) as f64 / cost::operations(filters[0].layers) as f64;
            let speed_up = *slowest.get_or_insert(time) / time;
            chart = chart.series(Series::markers(format!("{name}, {layers}"), [[time, error]]));
            table = table.row([
                layers,
                name.into(),
                format!("{error:.0}"),
                format!("{time:.0}"),
                format!("{speed_up:.1}"),
                format!("{formula:.1}"),
            ]);
        }
    }
    let [records, frames] = records;
    Ok(Findings {
        method: format!(
            "The same telescope, with the Kalman filter in place of the matrix, and four science directions within 45″. The \
             layers are frozen, under a jet stream of 30 m/s at 10 km whose direction turns by {VEER}° for each kilometre. \
             AMA's and ISTA's layers get the mean wind of the true layers that are nearest to them. Each model runs on the \
             same {records} records of {frames} frames. Times are from slopes to commands, on one core."
        ),
        figures: vec![Figure::new(
            "11-real-time",
            chart,
            "The sensors' transforms take the same time for any number of layers.",
        )],
        tables: vec![("11-real-time-models", table)],
        ..Findings::default()
    })
}
