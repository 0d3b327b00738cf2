//! The Kalman filter against the matrices: at 8 m on measured profiles, and at 39 m with winds from its own frames.

use altomo::{BudgetOptions, Job, LoopOptions, Overrides, System};
use altomo_numerics::statistics::median;
use altomo_report::Table;
use anyhow::{Context, Result};

use super::atmosphere::{MovingAtmosphere, RADIUS, measure};
use crate::study::Arguments;
use crate::study::findings::{Findings, Statistic, Target};
use crate::study::telemetry::Telemetry;

const KALMAN: &str = "control.reconstructor=kalman";
/// The frames of a loop, and those at its start that are not scored.
const FRAMES: usize = 700;
const SETTLING: usize = 400;
/// The noises in arcsec, which the profiles take in turn.
const NOISES: [f64; 5] = [0.01, 0.03, 0.05, 0.1, 0.3];

/// A loop's variance in nm² once the filter would have settled, and its measurements.
fn close(system: &System, frames: usize, seed: u64) -> Result<(f64, Telemetry)> {
    let mut options = LoopOptions::default();
    options.frames = frames;
    options.seed = seed;
    let mut job = Job::default();
    job.keep_arrays = true;
    let mut arrays = altomo::close_loop(system, &options, &job)?.arrays;
    let mut take = |name: &str| {
        let index = arrays.iter().position(|own| own.name == name).context("an array is missing");
        index.map(|index| arrays.swap_remove(index).values)
    };
    let variance = Statistic::mean(take("residual")?[SETTLING..].iter().map(|error| error * error)).value;
    Ok((variance, Telemetry { values: take("measurements")?, width: system.measurements() }))
}

/// The rms errors of the static matrix at its best gain, of the matrix with four frames, and of the filter.
fn trial(truth: &MovingAtmosphere, noise: f64, seed: u64) -> Result<[f64; 3]> {
    let noise = format!("sensor.noise_arcsec={noise}");
    let system =
        |keys: &[&str]| truth.system(RADIUS, &[&["sensor.frame_rate_hz=500", &noise], keys].concat());
    let law =
        altomo::reconstructor(&system(&["control.gain=1"])?, None, &Default::default(), &Job::default())?;
    let best =
        format!("control.gain={}", law.stability.as_ref().context("a loop has a best gain")?.best_gain);
    let error = |keys: &[&str]| anyhow::Ok(close(&system(keys)?, FRAMES, seed)?.0.sqrt());
    Ok([error(&[&best])?, error(&[&best, "control.history_frames=[0,5,20,60]"])?, error(&[KALMAN])?])
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let measured = if arguments.quick { None } else { MovingAtmosphere::measured(arguments, 30)? };
    let origin =
        if measured.is_some() { "Stereo-SCIDAR profiles with their winds" } else { "random profiles" };
    let skies = measured
        .unwrap_or_else(|| (0..arguments.choose(1, 30)).map(MovingAtmosphere::of_few_layers).collect());
    let mut errors = vec![];
    for (index, sky) in skies.iter().enumerate() {
        // Each noise meets both frozen and boiling turbulence.
        let sky = if index % 2 == 0 { sky.clone() } else { sky.boiling() };
        errors.push(trial(&sky, NOISES[(index + 2) % NOISES.len()], index as u64)?);
    }
    let ratios = |to: usize| Vec::from_iter(errors.iter().map(|own| own[2] / own[to]));
    let typical = |to: usize| Statistic::exact(median(ratios(to)).unwrap_or(f64::NAN));
    let worst = |to: usize| Statistic::exact(ratios(to).into_iter().fold(0.0, f64::max));
    Ok(Findings::new(format!("Kalman filter at 8 m: {} {origin}, every other one boiling", skies.len()))
        .figure(
            "Error over that of four frames, median",
            typical(1),
            Target::AtMost(arguments.choose(1.03, 1.0)),
        )
        .plain("  at most", worst(1))
        .plain("Error over the static matrix's, median", typical(0))
        .figure("  at most", worst(0), Target::AtMost(1.01)))
}

/// The preset `elt` with a mirror, under a moving atmosphere. A quick study has a sixth of its width.
fn large(arguments: &Arguments, truth: &MovingAtmosphere, keys: &[&str]) -> Result<System> {
    let samples = arguments.choose(13, 80);
    let mut overrides = Overrides::default();
    overrides.set = truth.keys();
    overrides.set.extend([
        format!("telescope.diameter_m={}", 39.0 * f64::from(samples) / 80.0),
        format!("sensor.samples={samples}"),
        format!("mirror.1.actuators={}", samples + 1),
    ]);
    overrides.set.extend(keys.iter().map(|&key| key.into()));
    Ok(System::load("elt", &overrides)?)
}

/// The variances in nm² within the mirror's modes: of the static matrix at its best gain, and of the filter.
fn large_trial(arguments: &Arguments, truth: &MovingAtmosphere, seed: u64) -> Result<[f64; 2]> {
    // The sensors of an open loop give what the pseudo-open-loop frames of a closed one are.
    let open = large(arguments, truth, &[KALMAN, "control.scheme=open"])?;
    let (found, _) = measure(&large(arguments, truth, &[])?, &close(&open, 1000, seed)?.1)?;
    let model = tempfile::Builder::new().suffix(".json").tempfile()?;
    serde_json::to_writer(&model, &found.result)?;
    let mut quick = BudgetOptions::default();
    quick.quick = true;
    let mut best = (f64::INFINITY, String::new());
    for key in [0.4, 0.6, 0.8, 1.0].map(|gain| format!("control.gain={gain}")) {
        let error = altomo::budget(&large(arguments, truth, &[&key])?, &quick, &Job::default())?.error_nm;
        best = if error < best.0 { (error, key) } else { best };
    }
    let matrix = altomo::budget(&large(arguments, truth, &[&best.1])?, &Default::default(), &Job::default())?;
    let mut options = LoopOptions::default();
    options.model = Some(model.path().into());
    options.frames = arguments.choose(FRAMES, 1000);
    options.seed = seed + 100;
    let filter = altomo::close_loop(&large(arguments, truth, &[KALMAN])?, &options, &Job::default())?;
    Ok([matrix.error_nm, filter.error_nm].map(|error| error * error - matrix.breakdown.fitting_nm.powi(2)))
}

pub fn large_study(arguments: &Arguments) -> Result<Findings> {
    let mut table = Table::new(["Seed", "Turbulence", "Static (nm)", "Filter (nm)"]);
    let mut removed = [vec![], vec![]];
    for seed in 0..arguments.choose(1, 5) {
        let frozen = MovingAtmosphere::of_few_layers(seed);
        for (case, (name, truth)) in [("frozen", frozen.clone()), ("boiling", frozen.boiling())]
            .into_iter()
            .enumerate()
            .take(arguments.choose(1, 2))
        {
            let [matrix, filter] = large_trial(arguments, &truth, seed)?;
            let row = [
                seed.to_string(),
                name.into(),
                format!("{:.0}", matrix.sqrt()),
                format!("{:.0}", filter.sqrt()),
            ];
            eprintln!("{}", row.join(" "));
            table = table.row(row);
            removed[case].push(1.0 - filter / matrix);
        }
    }
    let [frozen, boiling] = removed.map(Statistic::mean);
    let findings = Findings::new(
        "Kalman filter on the ELT, with winds from 2 s of its frames, within the mirror's modes".into(),
    )
    .details(table)
    .figure(
        "Fraction of the static variance removed in frozen flow",
        frozen,
        Target::AtLeast(arguments.choose(0.3, 0.5)),
    );
    Ok(if arguments.quick {
        findings
    } else {
        findings.figure("  with boiling", boiling, Target::AtLeast(0.15))
    })
}
