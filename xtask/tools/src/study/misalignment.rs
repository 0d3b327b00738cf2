//! The bias of the Whittle form on sensors that are too large for a dense fit, and only nearly alike.
//!
//! Every variant's sensors look through the same air in one simulation, so that its sampling error
//! drops out of their differences. The frames are independent: a bias does not depend on the wind,
//! and fifty of them say more than two seconds of frozen flow.

use altomo_report::Table;
use anyhow::Result;

use super::Arguments;
use super::findings::{Estimate, Findings, Target};
use super::scene::Scene;
use super::score::raises_alarm;
use super::sky::Sky;
use super::telemetry::{FROM_SIMULATOR, Telemetry};

const SAMPLES: usize = 32;
/// Each sensor's share of a variant's turn.
const TURNS: [f64; 4] = [1.0, -1.0, -0.3, 0.3];
/// Up to a fifth of a subaperture, in metres.
const SHIFTS: [[f64; 2]; 4] = [[0.1, 0.0], [-0.05, 0.08], [0.0, -0.1], [-0.05, 0.02]];
/// The turn, in degrees, to which the targets apply. The profile must be as good as `accuracy` asks.
const SMALL_TURN: f64 = 0.5;

/// A mask with its own outer radius, central hole and spider.
fn mask(sensor: usize) -> Vec<String> {
    let outer = 1.0 - 0.015 * sensor as f64;
    let inner = 0.1 + 0.04 * sensor as f64;
    let place = |index: usize| (2 * index + 1) as f64 / SAMPLES as f64 - 1.0;
    let cell = |column: usize, row: usize| {
        let is_lit = (inner..=outer).contains(&place(column).hypot(place(row))) && row != 10 + 3 * sensor;
        if is_lit { '1' } else { '0' }
    };
    (0..SAMPLES).map(|row| (0..SAMPLES).map(|column| cell(column, row)).collect()).collect()
}

fn aligned() -> Scene {
    Scene { samples: SAMPLES, ..Scene::gridded() }
}

fn misaligned(turn: f64) -> Scene {
    let keys = |sensor: usize| {
        let turn = turn * TURNS[sensor];
        let shift = SHIFTS[sensor];
        format!("rotation_deg = {turn}\nshift_m = {shift:?}\nmask = {:?}", mask(sensor))
    };
    Scene { sensors: (0..TURNS.len()).map(keys).collect(), ..aligned() }
}

/// Each scene's profile of the same air, and whether it raised an alarm.
fn profiles(scenes: &[Scene], frames: usize, seed: u64) -> Result<Vec<(Sky, bool)>> {
    let all = Scene { sensors: scenes.iter().flat_map(|scene| scene.sensors.clone()).collect(), ..aligned() };
    let telemetry = Telemetry::simulate(&all.system()?, frames, seed)?;
    let mut end = 0;
    let profile = |scene: &Scene| {
        let system = scene.system()?;
        end += system.measurements();
        let outcome = telemetry.part(end - system.measurements()..end).profile(&system)?;
        Ok((Sky::from(&outcome.result), raises_alarm(&outcome)))
    };
    scenes.iter().map(profile).collect()
}

/// What a variant misplaces in the mean over records, and its r0, against the aligned sensors.
fn bias(records: &[Vec<(Sky, bool)>], variant: usize) -> [Estimate; 2] {
    let excesses: Vec<_> = records.iter().map(|record| record[variant].0.excess(&record[0].0)).collect();
    let bins = (0..excesses[0].len()).map(|bin| Estimate::mean(excesses.iter().map(|excess| excess[bin])));
    let misplaced = bins.fold(Estimate::exact(0.0), |sum, bin| Estimate {
        value: sum.value + bin.value.abs() / 2.0,
        error: sum.error.hypot(bin.error / 2.0),
    });
    [misplaced, Estimate::mean(records.iter().map(|own| own[variant].0.relative_r0_error(&own[0].0)))]
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let (seeds, frames) = arguments.choose((2, 25), (4, 50));
    let turns: &[f64] = arguments.choose(&[SMALL_TURN], &[0.0, SMALL_TURN, 1.0, 2.0]);
    let scenes: Vec<Scene> = [aligned()].into_iter().chain(turns.iter().copied().map(misaligned)).collect();
    let records: Vec<_> = (0..seeds).map(|seed| profiles(&scenes, frames, seed)).collect::<Result<_>>()?;

    let misplaced =
        |variant: usize| Estimate::mean(records.iter().map(|own| own[variant].0.misplaced(&Sky::gridded())));
    let mut table = Table::new(["Sensors", "Misplaced", "Bias: misplaced", "Bias: r0"]);
    let names = turns.iter().map(|turn| format!("Masks, shifts, ±{turn}°"));
    for (variant, name) in ["Aligned".to_owned()].into_iter().chain(names).enumerate() {
        let [shape, r0] = bias(&records, variant);
        table = table.row([name, misplaced(variant).text(), shape.text(), r0.text()]);
    }
    let small = 1 + turns.partition_point(|&turn| turn < SMALL_TURN);
    let [_, r0] = bias(&records, small);
    Ok(Findings::new(format!(
        "Misalignment: 16 m, {seeds} records of {frames} independent frames from {FROM_SIMULATOR}"
    ))
    .details(table)
    .figure(&format!("Misplaced with turns of ±{SMALL_TURN}°"), misplaced(small), Target::AtMost(0.04))
    .figure("Relative change of r0", Estimate { value: r0.value.abs(), ..r0 }, Target::AtMost(0.02))
    .false_alarms(records.iter().flat_map(|record| &record[..=small]).map(|own| own.1)))
}
