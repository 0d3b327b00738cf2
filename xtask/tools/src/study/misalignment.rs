//! What the Whittle form loses on large sensors whose rotations, shifts and masks differ, as the system states.
//!
//! Every variant's sensors look through the same turbulence in one simulation, so that its sampling error
//! drops out of their differences. The frames are independent: a bias does not depend on the wind.

use anyhow::Result;

use super::Arguments;
use super::atmosphere::Atmosphere;
use super::findings::{Findings, Statistic, Target};
use super::scene::Scene;
use super::score::raises_alarm;
use super::telemetry::{FROM_SIMULATOR, Telemetry};

/// Each variant's rotations, in degrees.
const ROTATIONS: [[f64; 4]; 3] = [[0.0, 6.0, -14.0, 33.0], [2.0, -2.0, -0.6, 0.6], [0.0, 45.0, -22.0, 22.0]];
/// Up to a fifth of a subaperture, in metres.
const SHIFTS: [[f64; 2]; 4] = [[0.1, 0.0], [-0.05, 0.08], [0.0, -0.1], [-0.05, 0.02]];

/// A mask with its own outer radius, central hole and spider.
fn mask(samples: usize, sensor: usize) -> Vec<String> {
    let outer = 1.0 - 0.015 * sensor as f64;
    let inner = 0.1 + 0.04 * sensor as f64;
    let coordinate = |index: usize| (2 * index + 1) as f64 / samples as f64 - 1.0;
    let cell = |column: usize, row: usize| {
        let is_valid =
            (inner..=outer).contains(&coordinate(column).hypot(coordinate(row))) && row != 10 + 3 * sensor;
        if is_valid { '1' } else { '0' }
    };
    (0..samples).map(|row| (0..samples).map(|column| cell(column, row)).collect()).collect()
}

fn misaligned(aligned: &Scene, rotations: [f64; 4]) -> Scene {
    let keys = |sensor: usize| {
        let mask = mask(aligned.samples, sensor);
        format!("rotation_deg = {}\nshift_m = {:?}\nmask = {mask:?}", rotations[sensor], SHIFTS[sensor])
    };
    Scene { sensors: (0..rotations.len()).map(keys).collect(), ..aligned.clone() }
}

/// Each scene's profile of the same turbulence, and whether it raised an alarm.
fn profiles(scenes: &[Scene], frames: usize, seed: u64) -> Result<Vec<(Atmosphere, bool)>> {
    let all = Scene {
        sensors: scenes.iter().flat_map(|scene| scene.sensors.clone()).collect(),
        ..scenes[0].clone()
    };
    let telemetry = Telemetry::simulate(&all.system()?, frames, seed)?;
    let mut end = 0;
    let profile = |scene: &Scene| {
        let system = scene.system()?;
        end += system.measurements();
        let outcome = telemetry.part(end - system.measurements()..end).profile(&system)?;
        Ok((Atmosphere::from(&outcome.result), raises_alarm(&outcome) || !outcome.unfitted_stars.is_empty()))
    };
    scenes.iter().map(profile).collect()
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let (seeds, frames) = arguments.choose((2, 20), (3, 25));
    let variants = &ROTATIONS[..arguments.choose(1, ROTATIONS.len())];
    let mut findings = Findings::new(format!(
        "Stated rotations: {seeds} records of {frames} independent frames from {FROM_SIMULATOR}"
    ));
    let max_extra = Target::AtMost(arguments.choose(0.015, 0.01));
    let mut alarms = vec![];
    for &samples in arguments.choose(&[32][..], &[40, 80]) {
        let aligned = Scene { samples, ..Scene::gridded() };
        let scenes: Vec<Scene> = [aligned.clone()]
            .into_iter()
            .chain(variants.iter().map(|&rotations| misaligned(&aligned, rotations)))
            .collect();
        let records: Vec<_> =
            (0..seeds).map(|seed| profiles(&scenes, frames, seed)).collect::<Result<_>>()?;
        let misplaced = |record: &[(Atmosphere, bool)], variant: usize| {
            record[variant].0.misplaced(&Atmosphere::gridded())
        };
        let name = format!("Fraction misplaced at {samples} x {samples}, aligned");
        findings = findings.plain(&name, Statistic::mean(records.iter().map(|own| misplaced(own, 0))));
        for (variant, rotations) in (1..).zip(variants) {
            let more = Statistic::mean(records.iter().map(|own| misplaced(own, variant) - misplaced(own, 0)));
            let r0 =
                Statistic::mean(records.iter().map(|own| own[variant].0.relative_r0_error(&own[0].0).abs()));
            findings = findings
                .figure(&format!("  extra with rotations of {rotations:?}°"), more, max_extra)
                .figure("    relative change of r0", r0, Target::AtMost(0.02));
        }
        alarms.extend(records.iter().flatten().map(|own| own.1));
    }
    Ok(findings.false_alarms(alarms))
}
