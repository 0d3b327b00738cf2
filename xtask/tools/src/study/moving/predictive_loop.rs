//! The whole chain in closed loop: telemetry, winds, a matrix that predicts, and the loop again.

use altomo::{Code, Job, LoopOptions, LoopResult, Outcome, ProfileResult, System, Verdict};
use anyhow::{Context, Result};

use super::atmosphere::{MovingAtmosphere, RADIUS, measure};
use crate::study::Arguments;
use crate::study::closed_loop::loop_file;
use crate::study::findings::{Findings, Statistic, Target};
use crate::study::telemetry::Telemetry;

/// A loop at 500 Hz, with a tip-tilt star on the axis, whose errors count tilt.
const KEYS: [&str; 8] = [
    "sensor.frame_rate_hz=500",
    "science.remove=piston",
    "control.gain=0.7",
    "control.delay_frames=2",
    "star.5.x_arcsec=0",
    "star.5.y_arcsec=0",
    "star.5.samples=1",
    "star.5.noise_arcsec=0.005",
];
/// Frames that are recorded, and that are scored.
const FRAMES: [usize; 2] = [2500, 400];
/// Factors by which the stated interaction matrix is wrong, taken in turn.
const WRONG: [f64; 3] = [1.43, 1.25, 0.8];

fn run(
    system: &System,
    frames: usize,
    seed: u64,
    change: impl FnOnce(&mut LoopOptions),
) -> Result<Outcome<LoopResult>> {
    let mut options = LoopOptions::default();
    options.frames = frames;
    options.seed = seed;
    change(&mut options);
    let mut job = Job::default();
    job.keep_arrays = true;
    Ok(altomo::close_loop(system, &options, &job)?)
}

/// The winds of a loop's telemetry, with its interaction matrix stated as `factor` times the truth.
fn winds(
    truth: &MovingAtmosphere,
    recorded: &Outcome<LoopResult>,
    factor: f64,
) -> Result<Outcome<ProfileResult>> {
    let array =
        |name: &str| recorded.arrays.iter().find(|own| own.name == name).context("an array is missing");
    let measurements = array("measurements")?;
    let width = measurements.shape[1];
    let interaction: Vec<f64> = array("interaction")?.values.iter().map(|value| factor * value).collect();
    let folder = tempfile::tempdir()?;
    let files = [
        loop_file(folder.path(), "interaction", &interaction, width)?,
        loop_file(folder.path(), "commands", &array("commands")?.values, FRAMES[0])?,
    ];
    let system = truth.system(RADIUS, &[&KEYS[..], &[&files[0], &files[1]]].concat())?;
    Ok(measure(&system, &Telemetry { values: measurements.values.clone(), width })?.0)
}

struct Trial {
    /// Static and predictive.
    loops: [LoopResult; 2],
    /// Of the sensors' gain off by 15% either way.
    unstable: usize,
    /// The relative errors of the interaction's gain, with the matrix right and wrong.
    gain_errors: [f64; 2],
    is_flagged: [bool; 2],
}

fn trial(seed: u64) -> Result<Trial> {
    let truth = MovingAtmosphere::of_few_layers(seed).boiling();
    let still = truth.system(RADIUS, &KEYS)?;
    let recorded = run(&still, FRAMES[0], seed, |_| ())?;
    let factors = [1.0, WRONG[seed as usize % WRONG.len()]];
    let found = [winds(&truth, &recorded, factors[0])?, winds(&truth, &recorded, factors[1])?];
    let model = tempfile::Builder::new().suffix(".json").tempfile()?;
    serde_json::to_writer(&model, &found[0].result)?;
    let predictive = truth.system(RADIUS, &[&KEYS[..], &["control.history_frames=[0,5,20,60]"]].concat())?;
    let predicting = |sensor_gain: f64| {
        let change = |options: &mut LoopOptions| {
            options.model = Some(model.path().into());
            options.sensor_gain = sensor_gain;
        };
        anyhow::Ok(run(&predictive, FRAMES[1], seed + 100, change)?.result)
    };
    Ok(Trial {
        loops: [run(&still, FRAMES[1], seed + 100, |_| ())?.result, predicting(1.0)?],
        unstable: [predicting(0.85)?, predicting(1.15)?].iter().filter(|own| !own.is_stable).count(),
        gain_errors: [0, 1]
            .map(|case| (found[case].interaction_gain.unwrap_or(1.0) * factors[case] - 1.0).abs()),
        is_flagged: found.each_ref().map(|own| {
            own.verdict != Verdict::Good
                && own.findings.iter().any(|finding| finding.code == Code::InteractionGain)
        }),
    })
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let trials: Vec<Trial> = (0..arguments.choose(1, 10)).map(trial).collect::<Result<_>>()?;
    let mean = |value: &dyn Fn(&Trial) -> f64| Statistic::mean(trials.iter().map(value));
    let count =
        |value: &dyn Fn(&Trial) -> usize| Statistic::exact(trials.iter().map(value).sum::<usize>() as f64);
    Ok(Findings::new(format!(
        "Predictive loop: {} boiling records, with winds from 5 s of the static loop's telemetry",
        trials.len()
    ))
    .figure(
        "Fraction of the static residual that is removed",
        mean(&|own| 1.0 - own.loops[1].error_nm / own.loops[0].error_nm),
        Target::AtLeast(0.05),
    )
    .plain("Strehl, static", mean(&|own| own.loops[0].strehl_mean))
    .plain("Strehl, predictive", mean(&|own| own.loops[1].strehl_mean))
    .figure(
        "Records with no higher Strehl",
        count(&|own| usize::from(own.loops[1].strehl_mean <= own.loops[0].strehl_mean)),
        Target::AtMost(0.0),
    )
    .figure("Unstable with the sensors' gain off by 15%", count(&|own| own.unstable), Target::AtMost(0.0))
    .plain("Relative error of the fitted interaction gain, correct matrix", mean(&|own| own.gain_errors[0]))
    .plain("  matrix off by 20% or more", mean(&|own| own.gain_errors[1]))
    .figure("Such matrices not flagged", count(&|own| usize::from(!own.is_flagged[1])), Target::AtMost(0.0))
    .false_alarms(trials.iter().map(|own| own.is_flagged[0])))
}
