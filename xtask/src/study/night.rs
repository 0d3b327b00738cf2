//! What `altomo run` gains by updating its model, judged under the true profiles.

use altomo::{BudgetOptions, BudgetResult, Choice, Job, RunOptions};
use anyhow::{Result, ensure};

use super::Arguments;
use super::findings::{Estimate, Findings, Target};
use super::scene::{FRAMES, Scene};
use super::sky::Skies;
use super::telemetry::{FROM_SIMULATOR, Telemetry};

const LAYERS: usize = 5;

fn budget(scene: &Scene, model: &Choice) -> Result<BudgetResult> {
    let (folder, mut options) = (tempfile::tempdir()?, BudgetOptions::default());
    let path = options.model.insert(folder.path().join("model.json"));
    std::fs::write(path, serde_json::to_string(model)?)?;
    Ok(altomo::budget(&scene.system()?, &options, &Job::default())?.result)
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let (windows, samples) = arguments.choose((5, 8), (20, 16));
    let Skies { skies, origin } = Skies::consecutive(arguments, windows)?;
    let scenes: Vec<Scene> = skies.into_iter().map(|sky| Scene { samples, ..Scene::under(sky) }).collect();
    let system = scenes[0].system()?;
    let mut night = Telemetry { values: vec![], width: system.measurements() };
    for (scene, seed) in scenes.iter().zip(0..) {
        night.values.extend(Telemetry::simulate(&scene.windy_system(seed)?, FRAMES, seed)?.values);
    }
    let mut options = RunOptions::default();
    (options.layers, options.window) = (LAYERS, Some(FRAMES.to_string()));
    let run = altomo::run(&system, &night.data(), &options, &Job::default())?.result;
    ensure!(run.windows.len() == windows, "the windows at {:?} gave no profile", run.skipped_windows);

    // The model in force during a window is the one that the window before it left.
    let budgets = |(scene, before): (&Scene, &altomo::Window)| {
        Ok([budget(scene, &before.model)?, budget(scene, &run.windows[0].model)?])
    };
    let budgets: Vec<_> = scenes[1..].iter().zip(&run.windows).map(budgets).collect::<Result<_>>()?;
    let variance = |own: fn(&[BudgetResult; 2]) -> f64| Estimate::mean(budgets.iter().map(own));
    let (running, fixed) =
        (variance(|[own, _]| own.error_nm.powi(2)), variance(|[_, own]| own.error_nm.powi(2)));
    let ideal = variance(|[own, _]| own.terms.noise_nm.powi(2) + own.terms.unseen_nm.powi(2));
    let gain = variance(|[running, fixed]| fixed.error_nm.powi(2) - running.error_nm.powi(2));
    let root = |variance: Estimate| Estimate::exact(variance.value.sqrt());
    Ok(Findings::new(format!("Night: {windows} windows of 2 s from {FROM_SIMULATOR}, under {origin}"))
        .figure("Error in nm with the first model kept", root(fixed), Target::None)
        .figure("With updates", root(running), Target::None)
        .figure("With each true profile", root(ideal), Target::None)
        .figure("As the run itself estimates: kept", Estimate::exact(run.fixed_error_nm), Target::None)
        .figure("As the run itself estimates: updated", Estimate::exact(run.running_error_nm), Target::None)
        .figure("Updates", Estimate::exact(run.updates as f64), Target::None)
        .figure(
            "Share of the variance gained",
            gain.over(Estimate::exact(fixed.value)),
            Target::AtLeast(0.0),
        ))
}
