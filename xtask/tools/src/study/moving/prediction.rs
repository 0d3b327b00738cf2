//! The exact error of a matrix that predicts by measured winds, against static ones.

use altomo_control::Law;
use altomo_geometry::rotate;
use altomo_numerics::{Context, dense};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Effort, Layering, MirrorFit, Residual, System};
use altomo_turbulence::{Flow, VonKarman};
use anyhow::Result;

use super::atmosphere::{FRAMES, MovingAtmosphere, RADIUS, measure};
use crate::study::Arguments;
use crate::study::atmosphere::Atmosphere;
use crate::study::findings::{Findings, Statistic, Target};
use crate::study::telemetry::Telemetry;

/// The loop that is scored: its rate, its delay and its ages, in frames.
const LOOP_RATE: f64 = 500.0;
const DELAY: f64 = 2.0;
const AGES: [usize; 4] = [0, 5, 20, 60];
/// The stars' distances from the axis, in arcsec, which the profiles take in turn.
const RADII: [f64; 3] = [7.6, 17.5, 45.0];
/// What is not frozen boils away at this rate, in 1/s.
const BOILED: f64 = 30.0;

/// Variances within the mirror's modes.
struct Scorer {
    telescope: System,
    mirror: MirrorFit,
    fitting: f64,
}

impl Scorer {
    fn new(system: &altomo::System) -> Result<Self> {
        let telescope = system.optics().clone();
        let mirror = MirrorFit::new(&telescope, Context::default())?;
        let targets = &telescope.targets;
        let mut left = Covariance::new(&telescope, Layering::Continuous)
            .between(targets, targets, &telescope.occupied_layers(), Context::default())
            .unwrap();
        for _ in 0..2 {
            let fitted = mirror.wavefronts(0, mirror.fit(left.as_ref()).as_ref());
            dense::add_matrix(left.as_mut(), -1.0, fitted.as_ref());
            left = left.transpose().to_owned();
        }
        Ok(Self { fitting: left.diagonal().column_vector().sum() / left.nrows() as f64, telescope, mirror })
    }

    fn under(&self, atmosphere: &MovingAtmosphere) -> Result<System> {
        let turbulence = VonKarman { r0: atmosphere.sky.r0, ..self.telescope.turbulence };
        Ok(System { profile: atmosphere.profile()?, turbulence, ..self.telescope.clone() })
    }

    fn variance(&self, truth: &System, model: &System) -> Result<f64> {
        let residual = Residual::new(truth, model, Some(&self.mirror), Effort::Exact, Context::default())?;
        Ok(residual.by_direction[0] - self.fitting)
    }

    /// That of the static matrix of the true profile.
    fn of_static(&self, truth: &MovingAtmosphere) -> Result<f64> {
        let still = self.under(truth)?;
        self.variance(&Law::new(1.0, DELAY).timed(&still, LOOP_RATE), &still)
    }

    /// The share of that variance which a model's prediction removes.
    fn gain(&self, truth: &MovingAtmosphere, model: &MovingAtmosphere) -> Result<f64> {
        let law = Law::new(1.0, DELAY).with_ages(AGES.into());
        let variance = self.variance(
            &law.timed(&self.under(truth)?, LOOP_RATE),
            &law.timed(&self.under(model)?, LOOP_RATE),
        )?;
        Ok(1.0 - variance / self.of_static(truth)?)
    }
}

fn rotated(atmosphere: &MovingAtmosphere) -> MovingAtmosphere {
    atmosphere.with_flows(|flow| Flow::new(rotate(flow.wind, 10f64.to_radians()), flow.spread, flow.decay))
}

struct Trial {
    /// By the fitted winds, the true ones, and the true speeds with no directions.
    gains: [f64; 3],
    /// By the fitted winds, after the true ones have changed direction.
    rotated: f64,
    /// The cumulative profile's mean error, with the winds and without.
    cumulative: [f64; 2],
}

fn trial(truth: &MovingAtmosphere, seed: u64, is_frozen: bool) -> Result<Trial> {
    let system = truth.system(RADII[seed as usize % RADII.len()], &[])?;
    let telemetry = Telemetry::simulate(&system, FRAMES, seed)?;
    let (_, found) = measure(&system, &telemetry)?;
    let scorer = Scorer::new(&system)?;
    let speeds_only =
        truth.with_flows(|flow| Flow::new([0.0; 2], flow.speed() / std::f64::consts::SQRT_2, flow.decay));
    let cumulative =
        |sky: &Atmosphere| Statistic::mean(sky.cumulative_excess(&truth.sky).into_iter().map(f64::abs)).value;
    let trial = Trial {
        gains: [scorer.gain(truth, &found)?, scorer.gain(truth, truth)?, scorer.gain(truth, &speeds_only)?],
        rotated: if is_frozen { scorer.gain(&rotated(truth), &found)? } else { 0.0 },
        cumulative: [
            cumulative(&found.sky),
            cumulative(&Atmosphere::from(&telemetry.profile(&system)?.result)),
        ],
    };
    Ok(trial)
}

fn with_gains(
    findings: Findings,
    name: &str,
    trials: &[Trial],
    [min_gain, min_benefit]: [f64; 2],
) -> Findings {
    let mean = |value: &dyn Fn(&Trial) -> f64| Statistic::mean(trials.iter().map(value));
    let share = mean(&|own| own.gains[0] / own.gains[1]);
    findings
        .figure(
            &format!("{name}: fraction of the variance removed by fitted winds"),
            mean(&|own| own.gains[0]),
            Target::AtLeast(min_gain),
        )
        .plain("  by the true winds", mean(&|own| own.gains[1]))
        .figure("  fitted / true", share, Target::AtLeast(0.9))
        .plain(
            "  by fitted winds, of what speeds alone leave",
            mean(&|own| 1.0 - (1.0 - own.gains[0]) / (1.0 - own.gains[2])),
        )
        .plain("  error of the cumulative profile, with winds", mean(&|own| own.cumulative[0]))
        .figure(
            "  extra error without winds",
            mean(&|own| own.cumulative[1] - own.cumulative[0]),
            Target::AtLeast(min_benefit),
        )
}

/// The least of some gains, as the share by which the error grows.
fn worst(gains: impl Iterator<Item = f64>) -> Statistic {
    Statistic::exact((1.0 - gains.fold(f64::INFINITY, f64::min)).sqrt() - 1.0)
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let count = arguments.choose(2, 30);
    // A hundred layers take minutes to simulate.
    let measured = if arguments.quick { None } else { MovingAtmosphere::measured(arguments, count)? };
    let origin = if measured.is_some() {
        "Stereo-SCIDAR profiles with their winds"
    } else {
        "made-up profiles of a few layers"
    };
    let atmospheres =
        measured.unwrap_or_else(|| (0..count as u64).map(MovingAtmosphere::of_few_layers).collect());
    let mut frozen = vec![];
    let mut boiling = vec![];
    for (atmosphere, seed) in atmospheres.iter().zip(0..) {
        frozen.push(trial(atmosphere, seed, true)?);
        boiling.push(trial(&atmosphere.boiling(), seed, false)?);
    }
    let findings = Findings::new(format!("Prediction: four frames, from 5 s under each of {count} {origin}"));
    let findings = with_gains(findings, "Frozen", &frozen, arguments.choose([0.25, -0.002], [0.35, 0.0]));
    let findings = with_gains(findings, "Boiling", &boiling, arguments.choose([0.1, -0.002], [0.17, 0.0]));
    Ok(findings.figure(
        "Growth of the error if frozen winds rotate by 10°, at worst",
        worst(frozen.iter().map(|own| own.rotated)),
        Target::AtMost(0.01),
    ))
}

/// Each layer as a frozen one with this `share` of its strength, and one that only boils.
fn partly_frozen(atmosphere: &MovingAtmosphere, share: f64) -> MovingAtmosphere {
    let Atmosphere { heights, fractions, r0 } = &atmosphere.sky;
    let heights = heights.iter().flat_map(|&height| [height, height + 1.0]).collect();
    let fractions =
        fractions.iter().flat_map(|fraction| [share * fraction, (1.0 - share) * fraction]).collect();
    let flows = atmosphere.flows.iter().flat_map(|&flow| [flow, Flow::new([0.0; 2], 0.0, BOILED)]).collect();
    MovingAtmosphere { sky: Atmosphere { heights, fractions, r0: *r0 }, flows }
}

pub fn caution_study(arguments: &Arguments) -> Result<Findings> {
    let count = arguments.choose(1, 10);
    let mut findings = Findings::new(format!(
        "Robustness of prediction: the relative growth of the error over the static matrix's, at worst in {count} records"
    ));
    for (name, share, is_rotated) in [
        ("No frozen flow", 0.0, false),
        ("A third frozen", 1.0 / 3.0, false),
        ("All frozen, and since rotated by 10°", 1.0, true),
    ] {
        let gain = |seed: u64| {
            let truth = partly_frozen(&MovingAtmosphere::of_few_layers(seed), share);
            let system = truth.system(RADIUS, &[])?;
            let (_, found) = measure(&system, &Telemetry::simulate(&system, FRAMES, seed)?)?;
            Scorer::new(&system)?.gain(&if is_rotated { rotated(&truth) } else { truth }, &found)
        };
        let gains: Vec<f64> = (0..count).map(gain).collect::<Result<_>>()?;
        findings = findings.figure(name, worst(gains.into_iter()), Target::AtMost(0.01));
    }
    Ok(findings)
}
