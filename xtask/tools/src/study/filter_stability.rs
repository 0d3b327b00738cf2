//! Whether the Kalman filter ever diverges or drifts.

use std::f64::consts::TAU;

use altomo::{Controller, Job, LoopOptions, Overrides, System};
use altomo_numerics::Random;
use altomo_numerics::dense::dot;
use anyhow::{Context, Result};

use super::Arguments;
use super::findings::{Findings, Statistic, Target};
use super::telemetry::Telemetry;

/// Frames for which a disturbance is followed.
const FRAMES: usize = 6000;
/// An hour at 500 Hz, in records of two seconds.
const RECORDS: usize = 1800;

/// A random telescope of 6 to 16 subapertures across, under a random atmosphere, with down to 0.003″ of noise.
fn random_system(seed: u64, scheme: &str) -> Result<System> {
    let mut random = Random::new(seed).branch(300);
    let mut draw = |low: f64, high: f64| random.uniform(low, high);
    let samples = draw(6.0, 17.0).floor();
    let diameter = samples * draw(0.2, 0.8);
    let layers = draw(1.0, 9.0) as usize;
    let [boils, is_rotated, has_lasers] = [0.5, 0.2, 0.7].map(|chance| draw(0.0, 1.0) < chance);
    let mut list = |low: f64, high: f64| Vec::from_iter((0..layers).map(|_| draw(low, high)));
    let mut text = format!(
        "[atmosphere]\nheights_m = {:?}\nfractions = {:?}\nwind_speeds_m_s = {:?}\nwind_directions_deg = {:?}\ndecay_rates_per_s = {:?}\n",
        list(0.0, 18e3),
        list(0.05, 1.0),
        list(0.0, 40.0),
        list(0.0, 360.0),
        list(0.0, if boils { 10.0 } else { 1e-9 }),
    );
    text += &format!(
        "r0_m = {}\nouter_scale_m = {}\n[telescope]\ndiameter_m = {diameter}\nobscuration = {}\n\
         [sensor]\nkind = \"slopes\"\nsamples = {samples}\nnoise_arcsec = {}\nframe_rate_hz = {}\n\
         [control]\nreconstructor = \"kalman\"\nscheme = \"{scheme}\"\ndelay_frames = {}\n[[mirror]]\nactuators = {}\n",
        draw(0.08, 0.3),
        draw(10.0, 100.0),
        draw(0.0, 0.35),
        10f64.powf(draw(-2.5, -0.5)),
        draw(250.0, 1500.0),
        draw(1.0, 3.5),
        samples + 1.0,
    );
    let stars = draw(1.0, 7.0).floor();
    let radius = draw(0.0, 60.0);
    for star in 0..stars as usize {
        let (sin, cos) = (TAU * star as f64 / stars + draw(0.0, 0.5)).sin_cos();
        text += &format!("[[star]]\nx_arcsec = {}\ny_arcsec = {}\n", radius * cos, radius * sin);
        text += if has_lasers { "altitude_m = 90000\n" } else { "" };
        text += &if is_rotated { format!("rotation_deg = {}\n", draw(-180.0, 180.0)) } else { String::new() };
    }
    for _ in 0..if has_lasers { draw(0.0, 4.0) as usize } else { 0 } {
        text += &format!(
            "[[star]]\nx_arcsec = {}\ny_arcsec = {}\nsamples = 1\n",
            draw(-40.0, 40.0),
            draw(-40.0, 40.0)
        );
    }
    System::from_toml(&text, ".", &Overrides::default()).with_context(|| format!("in system {seed}"))
}

/// Whether a disturbance grows within the frames, if so many of the first values are `missing`.
fn grows(controller: &mut Controller, values: usize, missing: usize) -> Result<bool> {
    controller.reset();
    let mut random = Random::new(7);
    let mut frame = Vec::from_iter((0..values).map(|_| 1e-3 * random.normal()));
    let mut energies = vec![];
    for number in 0..FRAMES {
        energies.push(controller.step(&frame).map(|commands| dot(commands, commands))?);
        frame.fill(0.0);
        frame[..missing].fill(if number < 20 { 0.0 } else { f64::NAN });
    }
    let sixth = |index: usize| energies[index * FRAMES / 6..][..FRAMES / 6].iter().sum::<f64>();
    // A disturbance comes and goes as the winds carry it round the grid, and what no star sees of it stays.
    let earlier = (1..4).map(sixth).fold(1e-9 * sixth(0), f64::max);
    Ok(sixth(5).is_nan() || sixth(5) > 2.0 * earlier || (missing == 0 && controller.is_cautious()))
}

/// Whether a disturbance grows, with every value and with a star's missing; whether the loop is unstable with a sensor
/// gain 10% high and a shift of 0.05 subapertures; and whether the filter raised its noise floor.
fn trial(seed: u64) -> Result<[bool; 4]> {
    let mut job = Job::default();
    job.threads = Some(1);
    let open = random_system(seed, "open")?;
    let mut controller = Controller::new(&open, None, &job)?;
    let star = open.optics().guides[0].sensor.values();
    let [whole, partial] = [0, star].map(|missing| grows(&mut controller, open.measurements(), missing));
    let closed = random_system(seed, "pseudo_open")?;
    let mut options = LoopOptions::default();
    options.frames = 120;
    options.sensor_gain = 1.1;
    options.shift_m = vec![0.05 * closed.optics().finest().pitch(), 0.0];
    let found = altomo::close_loop(&closed, &options, &job)?;
    let failures = [whole?, partial?, !found.is_stable];
    if failures.contains(&true) {
        eprintln!("system {seed} fails: {failures:?}");
    }
    Ok([failures[0], failures[1], failures[2], found.filter.is_some_and(|filter| filter.noise_floor > 0.02)])
}

/// The relative change of the commands for one record, from its tenth repeat to the last of so many.
fn drift(repeats: usize) -> Result<f64> {
    let mut overrides = Overrides::default();
    let keys = [
        "control.reconstructor=kalman",
        "control.scheme=open",
        "sensor.frame_rate_hz=500",
        "mirror.1.actuators=8",
    ];
    overrides.set = keys.map(String::from).into();
    let system = System::load("canary", &overrides)?;
    let record = Telemetry::simulate(&system, 1000, 0)?;
    let mut controller = Controller::new(&system, None, &Job::default())?;
    let mut kept = [vec![], vec![]];
    for repeat in 1..=repeats {
        let commands = &mut kept[usize::from(repeat > 10)];
        commands.clear();
        for frame in record.values.chunks(record.width) {
            commands.extend_from_slice(controller.step(frame)?);
        }
    }
    let change: f64 = kept[0].iter().zip(&kept[1]).map(|(early, late)| (late - early).powi(2)).sum();
    Ok((change / dot(&kept[0], &kept[0])).sqrt())
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    // A job has a pool of its own, and a thread of another pool that waited for it would start ever more trials.
    let every_other =
        |first: u64| (first..arguments.choose(4, 500)).step_by(2).map(trial).collect::<Result<Vec<_>>>();
    let halves = std::thread::scope(|scope| {
        let odd = scope.spawn(|| every_other(1));
        [every_other(0), odd.join().expect("no trial panics")]
    });
    let trials = halves.into_iter().collect::<Result<Vec<_>>>()?.concat();
    let drift = drift(arguments.choose(15, RECORDS))?;
    let count = |which: usize| Statistic::exact(trials.iter().filter(|own| own[which]).count() as f64);
    Ok(Findings::new(format!("Stability of the Kalman filter: {} random systems", trials.len()))
        .figure("Systems in which a disturbance grows", count(0), Target::AtMost(0.0))
        .figure("  with a star missing", count(1), Target::AtMost(0.0))
        .figure("Unstable with 10% of gain and 0.05 subapertures of shift", count(2), Target::AtMost(0.0))
        .plain("Systems whose noise floor was raised", count(3))
        .figure(
            "Drift of the commands, in parts per million",
            Statistic::exact(1e6 * drift),
            Target::AtMost(100.0),
        ))
}
