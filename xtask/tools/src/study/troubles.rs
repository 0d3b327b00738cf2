//! Real profiles at default heights, seen by sensors with all the usual faults at once.

use std::f64::consts::TAU;

use altomo::System;
use altomo_geometry::Sensor;
use altomo_numerics::Random;
use anyhow::{Context, Result};

use super::Arguments;
use super::atmosphere::{Atmosphere, Atmospheres};
use super::findings::{Findings, Statistic, Target};
use super::scene::{FRAME_RATE, FRAMES, NOISE_ARCSEC, Scene};
use super::score::raises_alarm;
use super::telemetry::{FROM_SIMULATOR, Telemetry};

/// The rms static offset of a slope, about as large as the turbulence.
const OFFSET_ARCSEC: f64 = 0.15;
/// The amplitude of the focus drift at the pupil's edge, and its period.
const FOCUS_ARCSEC: f64 = 0.3;
const FOCUS_SECONDS: f64 = 3.0;
const GAIN_SCATTER: f64 = 0.1;
/// Subapertures beyond this share of the radius have so many times the noise.
const EDGE: f64 = 0.88;
const EDGE_NOISE: f64 = 3.0;
const MIN_WIND: f64 = 5.0;

/// What is wrong with one slope.
struct Fault {
    gain: f64,
    offset: f64,
    focus: f64,
    extra_noise: f64,
}

fn faults(sensor: &Sensor, gain: f64, random: &mut Random) -> Vec<Fault> {
    let cells = sensor.mask().cells();
    let radius = sensor.pupil().diameter / 2.0;
    let fault = |value: usize| {
        let centre = sensor.centre(cells[value % cells.len()]).map(|along| along / radius);
        let is_at_edge = centre[0].hypot(centre[1]) > EDGE;
        Fault {
            gain,
            offset: OFFSET_ARCSEC * random.normal(),
            focus: FOCUS_ARCSEC * centre[value / cells.len()],
            extra_noise: f64::from(is_at_edge) * NOISE_ARCSEC * (EDGE_NOISE.powi(2) - 1.0).sqrt(),
        }
    };
    (0..sensor.values()).map(fault).collect()
}

fn corrupt(telemetry: &mut Telemetry, system: &System, mut random: Random) {
    let guides = &system.optics().guides;
    let log_gains: Vec<f64> = guides.iter().map(|_| random.normal()).collect();
    // No method can tell a common gain from stronger turbulence, so there is none.
    let mean = Statistic::mean(log_gains.iter().copied()).value;
    let scatter = Statistic::rms(log_gains.iter().map(|gain| gain - mean)).value;
    let gains = log_gains.iter().map(|gain| (GAIN_SCATTER * (gain - mean) / scatter).exp());
    let faults: Vec<Fault> =
        guides.iter().zip(gains).flat_map(|(guide, gain)| faults(&guide.sensor, gain, &mut random)).collect();
    let phase = random.uniform(0.0, TAU);
    for (number, frame) in telemetry.values.chunks_mut(faults.len()).enumerate() {
        let drift = (phase + TAU * number as f64 / (FRAME_RATE * FOCUS_SECONDS)).sin();
        for (value, fault) in frame.iter_mut().zip(&faults) {
            *value = fault.gain * (*value + drift * fault.focus + fault.extra_noise * random.normal())
                + fault.offset;
        }
    }
}

/// The absolute errors of one profile.
struct Trial {
    r0: f64,
    angle: f64,
    cumulative: Vec<f64>,
    is_alarmed: bool,
}

fn trial(truth: &Atmosphere, seed: u64) -> Result<Trial> {
    let system = Scene::under(truth.clone()).with_winds(MIN_WIND, seed)?;
    let mut telemetry = Telemetry::simulate(&system, FRAMES, seed)?;
    corrupt(&mut telemetry, &system, Random::new(seed).branch(101));
    let outcome = telemetry.profile(&system)?;
    let sky = Atmosphere::from(&outcome.result);
    let angle = outcome.isoplanatic_angle_arcsec;
    Ok(Trial {
        r0: sky.relative_r0_error(truth).abs(),
        angle: (angle.context("all is at the ground")? / truth.isoplanatic_angle_arcsec()? - 1.0).abs(),
        cumulative: sky.cumulative_excess(truth).into_iter().map(f64::abs).collect(),
        is_alarmed: raises_alarm(&outcome),
    })
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let Atmospheres { skies, origin } = Atmospheres::varied(arguments, arguments.choose(3, 20))?;
    let trials: Vec<Trial> =
        skies.iter().zip(0..).map(|(sky, seed)| trial(sky, seed)).collect::<Result<_>>()?;
    let mean = |error: fn(&Trial) -> f64| Statistic::mean(trials.iter().map(error));
    let typical = mean(|trial| Statistic::mean(trial.cumulative.iter().copied()).value);
    let greatest = mean(|trial| trial.cumulative.iter().copied().fold(0.0, f64::max));
    Ok(Findings::new(format!(
        "Combined sensor errors: {} records of 2 s from {FROM_SIMULATOR}, under {origin}",
        skies.len()
    ))
    .figure("Relative error of r0", mean(|trial| trial.r0), Target::AtMost(0.05))
    .figure("Relative error of the isoplanatic angle", mean(|trial| trial.angle), Target::AtMost(0.1))
    .figure("Error of the cumulative profile, mean over bins", typical, Target::AtMost(0.025))
    .plain("  in the worst bin", greatest)
    .false_alarms(trials.iter().map(|trial| trial.is_alarmed)))
}
