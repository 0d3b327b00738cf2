//! Each correctable fault against the same record without it.

use altomo::{Outcome, ProfileResult, Verdict};
use altomo_numerics::Random;
use altomo_report::Table;
use anyhow::Result;

use super::Arguments;
use super::atmosphere::Atmosphere;
use super::corruption::Fault;
use super::findings::{Findings, Statistic, Target};
use super::scene::{FRAMES, Scene};
use super::telemetry::{FROM_SIMULATOR, Telemetry};

struct Trial {
    /// The relative change of r0, whatever its sign.
    r0: f64,
    more_misplaced: f64,
    is_named: bool,
}

/// Whether the result is usable and has a warning, and blames the right star and no other.
fn is_named(outcome: &Outcome<ProfileResult>, star: Option<usize>) -> bool {
    let number = star.map(|star| star + 1);
    let is_about_it = |warning: &String| match number {
        Some(number) => warning.starts_with(&format!("star {number} ")),
        None => warning.contains("left out"),
    };
    outcome.verdict != Verdict::Unusable
        && outcome.warnings.iter().any(is_about_it)
        && outcome.excluded_stars.iter().all(|&excluded| Some(excluded) == number)
}

/// One trial of each fault.
fn trials(scene: &Scene, seed: u64) -> Result<Vec<Trial>> {
    let system = scene.windy_system(seed)?;
    let telemetry = Telemetry::simulate(&system, 2 * FRAMES, seed)?;
    let clean = Atmosphere::from(&telemetry.profile(&system)?.result);
    let mut random = Random::new(seed).branch(102);
    let trial = |fault: &Fault| {
        let (corrupted, star) = fault.corrupt(&telemetry, scene.sensors.len(), &mut random);
        let outcome = corrupted.profile(&system)?;
        let sky = Atmosphere::from(&outcome.result);
        Ok(Trial {
            r0: sky.relative_r0_error(&clean).abs(),
            more_misplaced: sky.misplaced(&scene.sky) - clean.misplaced(&scene.sky),
            is_named: is_named(&outcome, star),
        })
    };
    Fault::CORRECTABLE.iter().map(trial).collect()
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let seeds = arguments.choose(1, 20);
    let all: Vec<Vec<Trial>> =
        (0..seeds).map(|seed| trials(&Scene::gridded(), seed)).collect::<Result<_>>()?;
    let worst = |values: &mut dyn Iterator<Item = f64>| values.fold(f64::NEG_INFINITY, f64::max);
    let row = |(index, fault): (usize, &Fault)| {
        let own = || all.iter().map(move |trials| &trials[index]);
        let figures = [
            Statistic::mean(own().map(|trial| trial.r0)).value,
            worst(&mut own().map(|trial| trial.r0)),
            Statistic::mean(own().map(|trial| trial.more_misplaced)).value,
            worst(&mut own().map(|trial| trial.more_misplaced)),
        ];
        let named = own().filter(|trial| trial.is_named).count();
        [format!("{fault:?}")]
            .into_iter()
            .chain(figures.map(|figure| format!("{figure:.4}")))
            .chain([named.to_string()])
    };
    let table = Table::new([
        "Fault",
        "Relative r0 change",
        "worst",
        "Extra fraction misplaced",
        "worst",
        "Identified",
    ]);
    let each = || all.iter().flatten();
    Ok(Findings::new(format!("Faults: each in {seeds} records of 4 s from {FROM_SIMULATOR}"))
        .details(Fault::CORRECTABLE.iter().enumerate().map(row).fold(table, Table::row))
        .figure(
            "Relative change of r0, at most",
            Statistic::exact(worst(&mut each().map(|trial| trial.r0))),
            Target::AtMost(0.03),
        )
        .figure(
            "Extra fraction misplaced, at most",
            Statistic::exact(worst(&mut each().map(|trial| trial.more_misplaced))),
            Target::AtMost(0.03),
        )
        .figure(
            "Faults not identified",
            Statistic::exact(each().filter(|trial| !trial.is_named).count() as f64),
            Target::AtMost(0.0),
        ))
}
