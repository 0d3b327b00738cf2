//! What `altomo run` gains by updating its model, and loses to faults, judged under the true profiles.

use altomo::{BudgetOptions, BudgetResult, Choice, Job, RunOptions, RunResult, Verdict};
use altomo_numerics::Random;
use anyhow::{Result, ensure};

use super::Arguments;
use super::atmosphere::{Atmosphere, Atmospheres};
use super::corruption::{Fault, below};
use super::findings::{Findings, Statistic, Target};
use super::scene::{FRAMES, Scene};
use super::telemetry::{FROM_SIMULATOR, Telemetry};

const LAYERS: usize = 5;

fn budget(scene: &Scene, model: &Choice) -> Result<BudgetResult> {
    let folder = tempfile::tempdir()?;
    let mut options = BudgetOptions::default();
    let path = options.model.insert(folder.path().join("model.json"));
    std::fs::write(path, serde_json::to_string(model)?)?;
    Ok(altomo::budget(&scene.system()?, &options, &Job::default())?.result)
}

/// The scenes of a night's windows, their records, and where the skies came from.
fn night(arguments: &Arguments, windows: usize) -> Result<(Vec<Scene>, Vec<Telemetry>, &'static str)> {
    let Atmospheres { skies, origin } = Atmospheres::consecutive(arguments, windows)?;
    let samples = arguments.choose(8, 16);
    let scene = |sky: Atmosphere| Scene {
        samples,
        ..Scene::under(if arguments.quick { sky.thinned(16) } else { sky })
    };
    let scenes: Vec<Scene> = skies.into_iter().map(scene).collect();
    let record = |(scene, seed): (&Scene, u64)| Telemetry::simulate(&scene.windy_system(seed)?, FRAMES, seed);
    let records = scenes.iter().zip(0..).map(record).collect::<Result<_>>()?;
    Ok((scenes, records, origin))
}

fn run(scene: &Scene, records: &[Telemetry]) -> Result<RunResult> {
    let night = Telemetry {
        values: records.iter().flat_map(|record| &record.values).copied().collect(),
        width: records[0].width,
    };
    let mut options = RunOptions::default();
    options.layers = LAYERS;
    options.window = Some(altomo::WindowLength::Frames(FRAMES));
    let run = altomo::run(&scene.system()?, &night.data(), &options, &Job::default())?.result;
    ensure!(run.windows.len() == records.len(), "the windows at {:?} gave no profile", run.skipped_windows);
    Ok(run)
}

/// The records, with a random fault in a third of them.
fn with_faults(records: &[Telemetry], sensors: usize, mut random: Random) -> Vec<Telemetry> {
    let faults = [&Fault::CORRECTABLE[..], &Fault::FATAL].concat();
    let mut corrupted = records.to_vec();
    let mut intact: Vec<usize> = (0..records.len()).collect();
    for _ in 0..records.len() / 3 {
        let window = intact.swap_remove(below(intact.len(), &mut random));
        corrupted[window] =
            faults[below(faults.len(), &mut random)].corrupt(&records[window], sensors, &mut random).0;
    }
    corrupted
}

/// Nights with faults against the same night without.
pub fn corrupted_study(arguments: &Arguments) -> Result<Findings> {
    let [nights, windows] = arguments.choose([1, 6], [5, 21]);
    let (scenes, records, origin) = night(arguments, windows)?;
    let clean = run(&scenes[0], &records)?;
    let clean_errors: Vec<f64> = scenes
        .iter()
        .zip(&clean.windows)
        .map(|(scene, window)| Ok(budget(scene, &window.model)?.error_nm))
        .collect::<Result<_>>()?;
    let mut published = vec![];
    let mut held = vec![];
    let mut unusable = 0;
    for seed in 0..nights as u64 {
        let run =
            run(&scenes[0], &with_faults(&records, scenes[0].sensors.len(), Random::new(seed).branch(104)))?;
        for (index, window) in run.windows.iter().enumerate().filter(|(_, window)| window.version > 0) {
            // A model that has dropped a failed star is judged as it would be with that star.
            let mut model = window.model.clone();
            model.flaws = Default::default();
            let excess = budget(&scenes[index], &model)?.error_nm / clean_errors[index] - 1.0;
            if window.is_published { &mut published } else { &mut held }.push(excess);
            unusable += usize::from(window.is_published && window.profile.verdict == Verdict::Unusable);
        }
    }
    let worst = |excesses: &[f64]| Statistic::exact(excesses.iter().copied().fold(0.0, f64::max));
    Ok(Findings::new(format!(
        "Corrupted night: {nights} of {windows} windows of 2 s, a third with a fault, from {FROM_SIMULATOR}, under {origin}"
    ))
    .figure("Models published", Statistic::exact(published.len() as f64), Target::AtLeast(1.0))
    .figure("Of those, from unusable windows", Statistic::exact(unusable as f64), Target::AtMost(0.0))
    .figure("Relative excess error over the clean night's, at most", worst(&published), Target::AtMost(0.03))
    .plain("  for a model that was kept", worst(&held))
    .plain("  mean over all windows", Statistic::mean([published, held].concat())))
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let windows = arguments.choose(5, 20);
    let (scenes, records, origin) = night(arguments, windows)?;
    let run = run(&scenes[0], &records)?;

    // The model in force during a window is the one that the window before it left.
    let budgets = |(scene, before): (&Scene, &altomo::Window)| {
        Ok([budget(scene, &before.model)?, budget(scene, &run.windows[0].model)?])
    };
    let budgets: Vec<_> = scenes[1..].iter().zip(&run.windows).map(budgets).collect::<Result<_>>()?;
    let variance = |own: fn(&[BudgetResult; 2]) -> f64| Statistic::mean(budgets.iter().map(own));
    let running = variance(|[own, _]| own.error_nm.powi(2));
    let fixed = variance(|[_, own]| own.error_nm.powi(2));
    let best = |scene: &Scene| {
        Ok(altomo::budget(&scene.system()?, &BudgetOptions::default(), &Job::default())?.error_nm.powi(2))
    };
    let ideal = Statistic::mean(scenes[1..].iter().map(best).collect::<Result<Vec<_>>>()?);
    let gain = variance(|[running, fixed]| fixed.error_nm.powi(2) - running.error_nm.powi(2));
    let root = |variance: Statistic| Statistic::exact(variance.value.sqrt());
    Ok(Findings::new(format!("Night: {windows} windows of 2 s from {FROM_SIMULATOR}, under {origin}"))
        .plain("Error with the first model kept (nm)", root(fixed))
        .plain("  with updates (nm)", root(running))
        .plain("  with each true profile (nm)", root(ideal))
        .plain("The run's own estimate, first model kept (nm)", Statistic::exact(run.fixed_error_nm))
        .plain("  with updates (nm)", Statistic::exact(run.running_error_nm))
        .plain("Updates", Statistic::exact(run.updates as f64))
        .figure(
            "Fraction of the variance removed by updates",
            gain.over(Statistic::exact(fixed.value)),
            Target::AtLeast(arguments.choose(-0.015, 0.0)),
        ))
}
