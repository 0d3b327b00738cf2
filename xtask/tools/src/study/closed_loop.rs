//! A closed loop's residuals and commands against the open-loop slopes of the same turbulence.

use std::path::Path;

use altomo::{Job, LoopOptions, System, Verdict};
use altomo_formats::array::{ArrayWriter, Encoding, Precision};
use anyhow::{Context, Result};

use super::Arguments;
use super::atmosphere::Atmosphere;
use super::findings::{Findings, Statistic, Target};
use super::scene::{FRAMES, Scene};
use super::score::{blames_loop, raises_alarm};
use super::telemetry::{FROM_SIMULATOR, Telemetry};

const DELAY_FRAMES: f64 = 1.6;

/// The measurements, commands and interaction matrix of `altomo loop`, with a ground mirror and this `scheme`.
fn close(windy: &System, scheme: &str, seed: u64) -> Result<(Telemetry, Vec<f64>, Vec<f64>)> {
    let tables = format!(
        "[[mirror]]\nactuators = 11\n[control]\ngain = 0.4\ndelay_frames = {DELAY_FRAMES}\nscheme = {scheme:?}\n"
    );
    let system = System::from_toml(&(windy.to_toml() + &tables), ".", &Default::default())?;
    let mut options = LoopOptions::default();
    options.frames = FRAMES;
    options.seed = seed;
    let mut job = Job::default();
    job.keep_arrays = true;
    let arrays = altomo::close_loop(&system, &options, &job)?.arrays;
    let array = |name: &str| {
        arrays
            .iter()
            .find(|own| own.name == name)
            .map(|own| own.values.clone())
            .context("an array is missing")
    };
    Ok((
        Telemetry { values: array("measurements")?, width: system.measurements() },
        array("commands")?,
        array("interaction")?,
    ))
}

/// Writes a matrix, and gives the `--set` that names it as a key of the `loop` table.
pub(super) fn loop_file(folder: &Path, key: &str, values: &[f64], rows: usize) -> Result<String> {
    let path = folder.join(format!("{key}.npy"));
    let shape = [rows, values.len() / rows];
    let mut writer = ArrayWriter::create(&path, &shape, Encoding::Npy, Precision::Single, "")?;
    writer.write(values)?;
    writer.finish()?;
    Ok(format!("loop.{key}={}", path.display()))
}

struct Trial {
    misplaced: f64,
    r0: f64,
    is_alarmed: bool,
    /// Of a missing `loop` table and a wrong sign.
    unnoticed: f64,
}

fn trial(seed: u64) -> Result<Trial> {
    let scene = Scene::gridded();
    let folder = tempfile::tempdir()?;
    let system = scene.windy_system(seed)?;
    let (open, ..) = close(&system, "open", seed)?;
    let (residuals, commands, interaction) = close(&system, "pseudo_open", seed)?;
    let with_table = |sign: f64| {
        let interaction: Vec<f64> = interaction.iter().map(|value| sign * value).collect();
        residuals.profile(&scene.system_with(&[
            loop_file(folder.path(), "interaction", &interaction, open.width)?,
            loop_file(folder.path(), "commands", &commands, FRAMES)?,
            format!("loop.delay_frames={DELAY_FRAMES}"),
        ])?)
    };
    let rebuilt = with_table(1.0)?;
    let twin = Atmosphere::from(&open.profile(&system)?.result);
    let mistakes = [residuals.profile(&system)?, with_table(-1.0)?];
    Ok(Trial {
        misplaced: Atmosphere::from(&rebuilt.result).misplaced(&twin),
        r0: Atmosphere::from(&rebuilt.result).relative_r0_error(&twin),
        is_alarmed: raises_alarm(&rebuilt),
        unnoticed: mistakes
            .iter()
            .map(|outcome| f64::from(!blames_loop(outcome) && outcome.verdict == Verdict::Good))
            .sum(),
    })
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let trials: Vec<Trial> = (0..arguments.choose(1, 5)).map(trial).collect::<Result<_>>()?;
    let greatest = |value: fn(&Trial) -> f64| Statistic::exact(trials.iter().map(value).fold(0.0, f64::max));
    let unnoticed = Statistic::exact(trials.iter().map(|trial| trial.unnoticed).sum());
    // The twin also has the two frames that come before the first command.
    Ok(Findings::new(format!("Closed loop: {} × 2 s from {FROM_SIMULATOR}", trials.len()))
        .figure(
            "Fraction misplaced against open loop, at most",
            greatest(|own| own.misplaced),
            Target::AtMost(0.002),
        )
        .figure("Relative difference of r0, at most", greatest(|own| own.r0.abs()), Target::AtMost(0.002))
        .figure("Missing [loop] tables and wrong signs not detected", unnoticed, Target::AtMost(0.0))
        .false_alarms(trials.iter().map(|trial| trial.is_alarmed)))
}
