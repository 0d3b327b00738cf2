//! `register` against the sensors' true registration, and how often `profile` asks for it in vain.

use altomo::{Job, Overrides, RegisterOptions, System};
use altomo_numerics::Random;
use anyhow::Result;

use super::Arguments;
use super::atmosphere::{Atmosphere, Atmospheres};
use super::findings::{Findings, Statistic, Target};
use super::scene::{FRAMES, SUBAPERTURE, Scene};
use super::score::blames_registration;
use super::telemetry::{FROM_SIMULATOR, Telemetry};

/// A record's frames last ten seconds at this rate.
const RATE: f64 = 100.0;
/// The largest true rotation in degrees, shift in subapertures, and magnification less one.
const MAX_MISREGISTRATION: [f64; 3] = [3.0, 0.5, 0.02];

/// A rotation, a shift along x and y, and a magnification, in the units of the system file.
type Registration = [f64; 4];

/// The first is where the system has it, and the second as far off as any may be.
fn registrations(seed: u64) -> Vec<Registration> {
    let mut random = Random::new(seed).branch(200);
    let of_star = |star: usize| {
        let [rotation, shift, magnification] = MAX_MISREGISTRATION.map(|max| {
            let share = random.uniform(-1.0, 1.0);
            max * [0.0, share.signum(), share][star.min(2)]
        });
        let (sin, cos) = random.uniform(0.0, std::f64::consts::TAU).sin_cos();
        [rotation, shift * cos * SUBAPERTURE, shift * sin * SUBAPERTURE, 1.0 + magnification]
    };
    (0..4).map(of_star).collect()
}

struct Trial {
    /// For each number of each sensor but the first, its error and its error bar.
    errors: Vec<[[f64; 2]; 4]>,
    /// By the stated system, the fitted one and the true one: in bins, and at listed heights that hold the true ones.
    misplaced: [[f64; 3]; 2],
    is_noticed: bool,
}

fn trial(arguments: &Arguments, seed: u64) -> Result<Trial> {
    let registrations = registrations(seed);
    let keys = |[rotation, x, y, size]: &Registration| {
        format!("rotation_deg = {rotation}\nshift_m = [{x}, {y}]\nmagnification = {size}")
    };
    let truth = Scene { sensors: registrations.iter().map(keys).collect(), ..Scene::gridded() };
    let rate = [format!("sensor.frame_rate_hz={RATE}")];
    let telemetry = match &arguments.simulator {
        Some(script) => Telemetry::from_outside(&arguments.python, script, &truth, RATE, seed)?,
        None => Telemetry::simulate(
            &truth.system_with(&[truth.winds(6.0, seed), rate[0].clone()])?,
            FRAMES,
            seed,
        )?,
    };
    let stated = Scene::gridded().system_with(&rate)?;
    let found =
        altomo::register(&stated, Some(&telemetry.data()), &RegisterOptions::default(), &Job::default())?;
    let errors = |(own, truth): (&altomo::SensorRegistration, &Registration)| {
        let own = own.place;
        let values = [own.rotation_deg, own.shift_m[0], own.shift_m[1], own.magnification];
        let [x, y] = own.shift_m_error.unwrap_or_default();
        let bars =
            [own.rotation_deg_error.unwrap_or_default(), x, y, own.magnification_error.unwrap_or_default()];
        std::array::from_fn(|number| [values[number] - truth[number], bars[number]])
    };
    let mut misplaced = [[0.0; 3]; 2];
    let mut is_noticed = true;
    for (index, text) in [Scene::gridded().toml(), found.toml.clone(), truth.toml()].iter().enumerate() {
        for (is_listed, own) in [false, true].into_iter().zip(&mut misplaced) {
            let mut overrides = Overrides::default();
            overrides.set =
                rate.iter().cloned().chain((!is_listed).then(|| "model.heights_m=".into())).collect();
            let profile = telemetry.profile(&System::from_toml(text, ".", &overrides)?)?;
            own[index] = Atmosphere::from(&profile.result).misplaced(&Atmosphere::gridded());
            is_noticed &= index > 0 || blames_registration(&profile);
        }
    }
    Ok(Trial {
        errors: found.sensors.iter().zip(&registrations).skip(1).map(errors).collect(),
        misplaced,
        is_noticed,
    })
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let seeds = arguments.choose(2, 10);
    let trials: Vec<Trial> = (0..seeds).map(|seed| trial(arguments, seed)).collect::<Result<_>>()?;
    let all = |numbers: std::ops::Range<usize>| {
        trials.iter().flat_map(|trial| &trial.errors).flat_map(move |sensor| &sensor[numbers.clone()])
    };
    let misplaced = |system: usize| Statistic::mean(trials.iter().map(|trial| trial.misplaced[0][system]));
    let mut findings =
        Findings::new(format!("Registration: {seeds} records of 10 s from {}", Telemetry::origin(arguments)));
    let coverage = Target::AtLeast(arguments.choose(0.65, 0.85));
    let kinds = [
        ("Rotation (degrees)", 0..1, 1.0, 0.1),
        ("Shift (subapertures)", 1..3, SUBAPERTURE, 0.02),
        ("Magnification", 3..4, 1.0, 0.003),
    ];
    for (name, numbers, unit, max) in kinds {
        let is_covered = all(numbers.clone()).map(|[error, bar]| f64::from(error.abs() < 2.0 * bar));
        findings = findings
            .figure(
                &format!("{name}: rms error"),
                Statistic::rms(all(numbers.clone()).map(|own| own[0] / unit)),
                Target::AtMost(max),
            )
            .plain("  stated σ, rms", Statistic::rms(all(numbers).map(|own| own[1] / unit)))
            .figure("  fraction within 2σ", Statistic::mean(is_covered), coverage);
    }
    let excess = |heights: usize| {
        Statistic::mean(trials.iter().map(|trial| trial.misplaced[heights][1] - trial.misplaced[heights][2]))
    };
    Ok(findings
        .plain("Fraction misplaced with the stated registration", misplaced(0))
        .plain("  with the true one", misplaced(2))
        .figure("  extra with the fitted one", excess(0), Target::AtMost(arguments.choose(0.008, 0.005)))
        .plain("  extra with the fitted one, at listed heights", excess(1))
        .figure(
            "Fraction of records in which `profile` asks for `register`",
            Statistic::mean(trials.iter().map(|own| f64::from(own.is_noticed))),
            Target::AtLeast(1.0),
        ))
}

/// Two seconds through aligned sensors, of which the coarser are registered less well and so are likelier to raise one.
pub fn alarm_study(arguments: &Arguments) -> Result<Findings> {
    let Atmospheres { skies, origin } = Atmospheres::varied(arguments, arguments.choose(4, 200))?;
    let is_raised = |(seed, sky): (u64, &Atmosphere)| {
        let scene = Scene { samples: [7, 10, 16, 8][seed as usize % 4], ..Scene::under(sky.thinned(8)) };
        let outcome =
            Telemetry::simulate(&scene.windy_system(seed)?, FRAMES, seed)?.profile(&scene.system()?)?;
        Ok(f64::from(blames_registration(&outcome)))
    };
    let raised: Vec<f64> = (0..).zip(&skies).map(is_raised).collect::<Result<_>>()?;
    let heading =
        format!("Aligned sensors: {} records of 2 s from {FROM_SIMULATOR}, under {origin}", skies.len());
    Ok(Findings::new(heading).figure(
        "Fraction of records in which `profile` asks for `register`",
        Statistic::mean(raised),
        Target::AtMost(0.01),
    ))
}
