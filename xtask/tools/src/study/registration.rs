//! `register` against the sensors' true places, and how often `profile` asks for it in vain.

use altomo::{Job, Overrides, RegisterOptions, System};
use altomo_numerics::Random;
use anyhow::Result;

use super::Arguments;
use super::findings::{Estimate, Findings, Target};
use super::scene::{FRAMES, SUBAPERTURE, Scene};
use super::score::blames_places;
use super::sky::{Skies, Sky};
use super::telemetry::{FROM_SIMULATOR, Telemetry};

/// A record's frames last ten seconds at this rate.
const RATE: f64 = 100.0;
/// The largest true turn in degrees, shift in subapertures, and magnification less one.
const MOST: [f64; 3] = [3.0, 0.5, 0.02];

/// A turn, a shift along x and y, and a magnification, in the units of the system file.
type Place = [f64; 4];

/// The first is where the system has it, and the second as far off as any may be.
fn places(seed: u64) -> Vec<Place> {
    let mut random = Random::new(seed).branch(200);
    let place = |star: usize| {
        let [turn, shift, stretch] = MOST.map(|most| {
            let share = random.uniform(-1.0, 1.0);
            most * [0.0, share.signum(), share][star.min(2)]
        });
        let (sin, cos) = random.uniform(0.0, std::f64::consts::TAU).sin_cos();
        [turn, shift * cos * SUBAPERTURE, shift * sin * SUBAPERTURE, 1.0 + stretch]
    };
    (0..4).map(place).collect()
}

struct Trial {
    /// For each number of each sensor but the first, its error and its error bar.
    errors: Vec<[[f64; 2]; 4]>,
    /// By the stated system, the mended one and the true one: in bins, and at listed heights that hold the true ones.
    misplaced: [[f64; 3]; 2],
    is_noticed: bool,
}

fn trial(arguments: &Arguments, seed: u64) -> Result<Trial> {
    let places = places(seed);
    let keys = |[turn, x, y, size]: &Place| {
        format!("rotation_deg = {turn}\nshift_m = [{x}, {y}]\nmagnification = {size}")
    };
    let truth = Scene { sensors: places.iter().map(keys).collect(), ..Scene::gridded() };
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
    let errors = |(own, true_place): (&altomo::SensorRegistration, &Place)| {
        let own = own.place;
        let values = [own.rotation_deg, own.shift_m[0], own.shift_m[1], own.magnification];
        let [x, y] = own.shift_m_error.unwrap_or_default();
        let bars =
            [own.rotation_deg_error.unwrap_or_default(), x, y, own.magnification_error.unwrap_or_default()];
        std::array::from_fn(|number| [values[number] - true_place[number], bars[number]])
    };
    let mut misplaced = [[0.0; 3]; 2];
    let mut is_noticed = true;
    for (place, text) in [Scene::gridded().toml(), found.toml.clone(), truth.toml()].iter().enumerate() {
        for (is_listed, own) in [false, true].into_iter().zip(&mut misplaced) {
            let mut overrides = Overrides::default();
            overrides.set =
                rate.iter().cloned().chain((!is_listed).then(|| "model.heights_m=".into())).collect();
            let profile = telemetry.profile(&System::from_toml(text, ".", &overrides)?)?;
            own[place] = Sky::from(&profile.result).misplaced(&Sky::gridded());
            is_noticed &= place > 0 || blames_places(&profile);
        }
    }
    Ok(Trial {
        errors: found.sensors.iter().zip(&places).skip(1).map(errors).collect(),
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
    let misplaced = |system: usize| Estimate::mean(trials.iter().map(|trial| trial.misplaced[0][system]));
    let mut findings =
        Findings::new(format!("Registration: {seeds} records of 10 s from {}", Telemetry::origin(arguments)));
    let kinds = [
        ("Turn, degrees", 0..1, 1.0, 0.1),
        ("Shift, subapertures", 1..3, SUBAPERTURE, 0.02),
        ("Magnification", 3..4, 1.0, 0.003),
    ];
    for (name, numbers, unit, most) in kinds {
        let is_covered = all(numbers.clone()).map(|[error, bar]| f64::from(error.abs() < 2.0 * bar));
        findings = findings
            .figure(
                &format!("{name}: rms error"),
                Estimate::rms(all(numbers.clone()).map(|own| own[0] / unit)),
                Target::AtMost(most),
            )
            .plain("  rms error bar", Estimate::rms(all(numbers).map(|own| own[1] / unit)))
            .figure("  truth within two bars", Estimate::mean(is_covered), Target::AtLeast(0.85));
    }
    let excess = |heights: usize| {
        Estimate::mean(trials.iter().map(|trial| trial.misplaced[heights][1] - trial.misplaced[heights][2]))
    };
    Ok(findings
        .plain("Misplaced by the stated system", misplaced(0))
        .plain("  by the true one", misplaced(2))
        .figure("  by the mended one, less that", excess(0), Target::AtMost(0.005))
        .plain("  the same at listed heights", excess(1))
        .figure(
            "Records in which profile asks for it",
            Estimate::mean(trials.iter().map(|own| f64::from(own.is_noticed))),
            Target::AtLeast(1.0),
        ))
}

/// Two seconds through aligned sensors, of which the coarser are placed less well and so are likelier to raise one.
pub fn alarm_study(arguments: &Arguments) -> Result<Findings> {
    let Skies { skies, origin } = Skies::varied(arguments, arguments.choose(4, 200))?;
    let is_raised = |(seed, sky): (u64, &Sky)| {
        let scene = Scene { samples: [7, 10, 16, 8][seed as usize % 4], ..Scene::under(sky.thinned(8)) };
        let outcome =
            Telemetry::simulate(&scene.windy_system(seed)?, FRAMES, seed)?.profile(&scene.system()?)?;
        Ok(f64::from(blames_places(&outcome)))
    };
    let raised: Vec<f64> = (0..).zip(&skies).map(is_raised).collect::<Result<_>>()?;
    let heading =
        format!("Aligned sensors: {} records of 2 s from {FROM_SIMULATOR}, under {origin}", skies.len());
    Ok(Findings::new(heading).figure(
        "Share in which profile asks for register",
        Estimate::mean(raised),
        Target::AtMost(0.01),
    ))
}
