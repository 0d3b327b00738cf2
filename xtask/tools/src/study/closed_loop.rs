//! A closed loop's residuals and commands against the open-loop slopes of the same air.

use std::f64::consts::PI;
use std::path::Path;

use altomo::System;
use altomo_formats::array::{ArrayWriter, Encoding, Precision};
use altomo_numerics::dense::{add_scaled, dot};
use anyhow::Result;

use super::Arguments;
use super::findings::{Estimate, Findings, Target};
use super::scene::{FRAMES, Scene};
use super::score::{blames_loop, raises_alarm};
use super::sky::Sky;
use super::telemetry::{FROM_SIMULATOR, Telemetry};

/// The ground mirror makes cosines of up to so many half waves across the pupil.
const ORDERS: u32 = 10;
const DELAY_FRAMES: f64 = 1.6;
const LOOP_GAIN: f64 = 0.4;

/// The slopes that each of the mirror's modes gives. They are orthonormal, so control is a projection.
fn mirror_modes(system: &System) -> Vec<Vec<f64>> {
    let mut modes: Vec<Vec<f64>> = vec![];
    for orders in (1..ORDERS * ORDERS).map(|index| [index % ORDERS, index / ORDERS].map(f64::from)) {
        let mut mode = vec![];
        for (guide, axis) in system.optics().guides.iter().flat_map(|guide| [(guide, 0), (guide, 1)]) {
            let sensor = &guide.sensor;
            mode.extend(sensor.mask().cells().iter().map(|&cell| {
                let phase = |axis: usize| {
                    PI * orders[axis] * (sensor.centre(cell)[axis] / sensor.pupil().diameter + 0.5)
                };
                orders[axis] * phase(axis).sin() * phase(1 - axis).cos()
            }));
        }
        for earlier in &modes {
            let overlap = dot(earlier, &mode);
            add_scaled(&mut mode, -overlap, earlier);
        }
        let norm = dot(&mode, &mode).sqrt();
        modes.push(mode.into_iter().map(|value| value / norm).collect());
    }
    modes
}

/// An integrator's residuals, and its commands frame after frame.
fn close(open: &Telemetry, modes: &[Vec<f64>]) -> (Telemetry, Vec<f64>) {
    let mut residuals = open.clone();
    let mut commands = Vec::<Vec<f64>>::new();
    for frame in residuals.values.chunks_mut(open.width) {
        let past = |age: usize, mode: usize| commands.iter().nth_back(age - 1).map_or(0.0, |own| own[mode]);
        let whole = DELAY_FRAMES as usize;
        let part = DELAY_FRAMES.fract();
        for (index, mode) in modes.iter().enumerate() {
            add_scaled(frame, (1.0 - part) * past(whole, index) + part * past(whole + 1, index), mode);
        }
        let next =
            modes.iter().enumerate().map(|(index, mode)| past(1, index) - LOOP_GAIN * dot(mode, frame));
        commands.push(next.collect());
    }
    (residuals, commands.concat())
}

/// Writes a matrix, and gives the `--set` that names it as a key of the `loop` table.
fn loop_file(folder: &Path, key: &str, values: &[f64], rows: usize) -> Result<String> {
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
    let open = Telemetry::simulate(&system, FRAMES, seed)?;
    let modes = mirror_modes(&system);
    let (residuals, commands) = close(&open, &modes);
    let with_table = |sign: f64| {
        let interaction: Vec<f64> = modes.iter().flatten().map(|value| sign * value).collect();
        residuals.profile(&scene.system_with(&[
            loop_file(folder.path(), "interaction", &interaction, modes.len())?,
            loop_file(folder.path(), "commands", &commands, FRAMES)?,
            format!("loop.delay_frames={DELAY_FRAMES}"),
        ])?)
    };
    let rebuilt = with_table(1.0)?;
    let twin = Sky::from(&open.profile(&system)?.result);
    let mistakes = [residuals.profile(&system)?, with_table(-1.0)?];
    Ok(Trial {
        misplaced: Sky::from(&rebuilt.result).misplaced(&twin),
        r0: Sky::from(&rebuilt.result).relative_r0_error(&twin),
        is_alarmed: raises_alarm(&rebuilt),
        unnoticed: mistakes.iter().map(|outcome| f64::from(!blames_loop(outcome))).sum(),
    })
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let trials: Vec<Trial> = (0..arguments.choose(1, 5)).map(trial).collect::<Result<_>>()?;
    let greatest = |value: fn(&Trial) -> f64| Estimate::exact(trials.iter().map(value).fold(0.0, f64::max));
    let unnoticed = Estimate::exact(trials.iter().map(|trial| trial.unnoticed).sum());
    // The twin also has the two frames that come before the first command.
    Ok(Findings::new(format!("Closed loop: {} × 2 s from {FROM_SIMULATOR}", trials.len()))
        .figure(
            "Placed otherwise than by the twin, at most",
            greatest(|own| own.misplaced),
            Target::AtMost(0.002),
        )
        .figure("Relative difference of r0, at most", greatest(|own| own.r0.abs()), Target::AtMost(0.002))
        .figure("Missing tables and wrong signs not warned of", unnoticed, Target::AtMost(0.0))
        .false_alarms(trials.iter().map(|trial| trial.is_alarmed)))
}
