//! The three layers that each method chooses, against all nine, in a loop with lasers and three mirrors.

use altomo::{Job, LoopOptions, LoopResult, ReduceOptions, System};
use altomo_eval::Mean;
use altomo_report::{Axis, Chart, Figure, Table};
use anyhow::Result;
use serde_json::{Value, json};

use crate::reproduce::charts::{STREHL, markers};
use crate::reproduce::claim::{list, signed, with_error};
use crate::reproduce::findings::Findings;
use crate::reproduce::laboratory::Laboratory;
use crate::reproduce::recipe::{AMA_ALPHA, PICKING_ALPHA, Recipe, THREE_CLUSTERS, clusters};
use crate::reproduce::scale::Scale;

const FRAMES: usize = 150;
/// The mirrors' ranges in metres, and their pitches over the sensors'.
const MIRRORS: [(f64, f64); 3] = [(0.0, 1.0), (4000.0, 2.0), (12_700.0, 2.0)];
/// The widest that the science field is, in radians, and the pupil's diameter in metres.
const FIELD: f64 = 180.0 * altomo_geometry::ARCSEC;
const DIAMETER: f64 = 10.0;

/// The paper's telescope with sodium stars, which see no tilt, and a loop. Errors leave tilt out.
pub(super) fn telescope(scale: &Scale, more: &[String]) -> Result<System> {
    let mut keys = Vec::from(
        [
            "star.altitude_m=90000",
            "sensor.blind=tilt",
            "sensor.frame_rate_hz=500",
            "science.remove=tilt",
            "atmosphere.wind_speeds_m_s=6,6,6,7,7,10,15,30,10",
        ]
        .map(String::from),
    );
    for (number, (range, pitches)) in (1..).zip(MIRRORS) {
        let pitch = pitches * DIAMETER / (scale.samples - 1) as f64;
        let actuators = ((DIAMETER + range * FIELD) / pitch).ceil() + 1.0;
        keys.extend(
            [("range_m", range), ("pitch_m", pitch), ("actuators", actuators)]
                .map(|(key, value)| format!("mirror.{number}.{key}={value}")),
        );
    }
    scale.telescope(&keys.iter().chain(more).map(String::as_str).collect::<Vec<_>>())
}

/// The models of AMA and of ISTA, which pick a layer in each of the clusters that have these `ends`.
pub(super) fn picked_models(
    system: &System,
    scale: &Scale,
    ends: &[usize],
) -> Result<[(&'static str, Value); 2]> {
    let profile = &system.optics().profile;
    let clusters = clusters(&profile.fractions(), ends)?;
    let laboratory = Laboratory::new(system.optics(), scale.costly)?;
    let picked = |recipe: Recipe| {
        let picks = laboratory.run(&recipe, scale.costly)?.picks(&clusters);
        let heights: Vec<f64> = picks.iter().map(|pick| profile.layers()[pick - 1].height).collect();
        anyhow::Ok(json!({ "heights_m": heights, "fractions": clusters.totals() }))
    };
    Ok([
        ("AMA", picked(Recipe::ama(&clusters, AMA_ALPHA))?),
        ("ISTA", picked(Recipe::ista(&clusters, PICKING_ALPHA))?),
    ])
}

/// Each method's name and its model, as a `--model` file has it.
fn models(system: &System, scale: &Scale) -> Result<Vec<(&'static str, Value)>> {
    let profile = &system.optics().profile;
    let [ama, ista] = picked_models(system, scale, &THREE_CLUSTERS)?;
    let mut options = ReduceOptions::default();
    options.layers = Some(altomo::LayerCounts::One(3));
    Ok(vec![
        ("All nine", json!({ "heights_m": profile.heights(), "fractions": profile.fractions() })),
        ama,
        ista,
        ("reduce", serde_json::to_value(&altomo::reduce(system, &options, &Job::default())?.choice)?),
    ])
}

/// A model's loop on each of so many records of so many frames.
pub(super) fn close(
    system: &System,
    model: &Value,
    [records, frames]: [usize; 2],
) -> Result<Vec<LoopResult>> {
    let file = tempfile::Builder::new().suffix(".json").tempfile()?;
    serde_json::to_writer(&file, model)?;
    let record = |seed: u64| {
        let mut options = LoopOptions::default();
        options.model = Some(file.path().into());
        options.frames = frames;
        options.seed = seed;
        Ok(altomo::close_loop(system, &options, &Job::default())?.result)
    };
    (0..records as u64).map(record).collect()
}

pub fn run(scale: &Scale) -> Result<Findings> {
    let system = telescope(scale, &["control.gain=0.5".into()])?;
    let models = models(&system, scale)?;
    let records: Vec<_> = models
        .iter()
        .map(|(_, model)| close(&system, model, [scale.direct, FRAMES]))
        .collect::<Result<_>>()?;
    let strehl = |own: &Vec<LoopResult>| own.iter().map(|found| found.strehl_mean).collect::<Mean>();
    let row = |((name, model), own): (&(&str, Value), &Vec<LoopResult>)| {
        let heights = model["heights_m"].as_array().into_iter().flatten().filter_map(Value::as_f64);
        let error: Mean = own.iter().map(|found| found.error_nm).collect();
        let change =
            own.iter().zip(&records[0]).map(|(own, full)| own.strehl_mean - full.strehl_mean).collect();
        [
            name.to_string(),
            list(heights.map(f64::round)),
            format!("{:.0}", error.value),
            with_error(strehl(own)),
            signed(change),
        ]
    };
    let table =
        Table::new(["Layers of", "Heights (m)", "Error (nm)", "Strehl ratio", "Less that of all nine"]);
    let names = models.iter().map(|(name, _)| name.to_string()).collect();
    let chart = Chart::new(
        "Three layers in closed loop",
        Axis::new("Layers of").categories(names),
        Axis::new(STREHL),
    )
    .series(markers("", records.iter().map(strehl)));
    Ok(Findings {
        method: format!(
            "The paper leaves the closed loop to future work, so this tests no claim. Its six stars become lasers at \
             90 km, and drive mirrors at 0, 4 and 12.7 km at 500 Hz, with a gain of 0.5 and two frames of delay. AMA \
             and ISTA pick a layer in each cluster from {} draws, which gets the cluster's total. Each model runs on \
             the same {} records of {FRAMES} frames. Errors leave tilt out.",
            scale.costly, scale.direct
        ),
        figures: vec![Figure::new(
            "10-closed-loop",
            chart,
            "Each model's minimum-variance matrix, in the same law.",
        )],
        tables: vec![("10-closed-loop-models", models.iter().zip(&records).map(row).fold(table, Table::row))],
        ..Findings::default()
    })
}
