//! Measured layers and winds against the truth, by the length of the record.

use altomo::{ProfileResult, System, Verdict};
use altomo_report::Table;
use anyhow::Result;

use super::atmosphere::{FRAMES, MovingAtmosphere, RADIUS, RATE, measure};
use crate::study::Arguments;
use crate::study::findings::{Findings, Statistic, Target};
use crate::study::telemetry::Telemetry;

/// A fitted layer stands for a true one only within these, in metres and in m/s.
const NEAR: [f64; 2] = [1000.0, 4.0];

/// Means over the true layers, by their strength.
struct Trial {
    height: f64,
    wind: f64,
    misplaced: f64,
    r0: f64,
    /// The share of the heights, winds and fractions that are within two error bars.
    covered: [f64; 3],
    is_r0_covered: bool,
    is_good: bool,
}

/// How far apart a true layer and a fitted one are, in height and in wind.
fn apart(truth: &MovingAtmosphere, found: &MovingAtmosphere, [own, fitted]: [usize; 2]) -> [f64; 2] {
    let [x, y] = [0, 1].map(|axis| found.flows[fitted].wind[axis] - truth.flows[own].wind[axis]);
    [(found.sky.heights[fitted] - truth.sky.heights[own]).abs(), x.hypot(y)]
}

fn score(truth: &MovingAtmosphere, result: &ProfileResult, found: &MovingAtmosphere) -> Trial {
    let distance = |pair: [usize; 2]| {
        let [height, wind] = apart(truth, found, pair);
        (height / NEAR[0]).max(wind / NEAR[1])
    };
    let nearest = |count: usize, distance: &dyn Fn(usize) -> f64| {
        (0..count).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(0)
    };
    let fitted = 0..found.flows.len();
    let owner = |layer: usize| {
        Some(nearest(truth.flows.len(), &|own| distance([own, layer])))
            .filter(|&own| distance([own, layer]) < 1.0)
    };
    let r0 = (result.r0_m - truth.sky.r0).abs();
    let mut trial = Trial {
        height: 0.0,
        wind: 0.0,
        misplaced: 0.0,
        r0: r0 / truth.sky.r0,
        covered: [0.0; 3],
        is_r0_covered: r0 < 2.0 * result.r0_error_m,
        is_good: result.verdict == Verdict::Good,
    };
    for (own, &fraction) in truth.sky.fractions.iter().enumerate() {
        let parts = fitted.clone().filter(|&layer| owner(layer) == Some(own));
        let strongest =
            parts.clone().max_by(|&a, &b| found.sky.fractions[a].total_cmp(&found.sky.fractions[b]));
        let layer = strongest.unwrap_or_else(|| nearest(fitted.end, &|layer| distance([own, layer])));
        let lack = fraction - parts.map(|layer| found.sky.fractions[layer]).sum::<f64>();
        let [height, wind] = apart(truth, found, [own, layer]);
        trial.height += fraction * height;
        trial.wind += fraction * wind;
        trial.misplaced += lack.max(0.0);
        let bars = [&result.height_errors_m, &result.wind_errors_m_s, &result.fraction_errors]
            .map(|bars| bars[layer]);
        for (covered, (error, bar)) in
            trial.covered.iter_mut().zip([height, wind, lack.abs()].into_iter().zip(bars))
        {
            *covered += fraction * f64::from(error <= 2.0 * bar);
        }
    }
    trial
}

fn record(arguments: &Arguments, truth: &MovingAtmosphere, system: &System, seed: u64) -> Result<Telemetry> {
    match &arguments.simulator {
        Some(script) => truth.outside(&arguments.python, script, system, seed),
        None => Telemetry::simulate(system, FRAMES, seed),
    }
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let lengths: &[f64] = arguments.choose(&[5.0], &[1.0, 2.0, 3.0, 5.0]);
    let mut trials: Vec<Vec<Trial>> = lengths.iter().map(|_| vec![]).collect();
    for seed in 0..arguments.choose(3, 10) {
        let truth = MovingAtmosphere::of_few_layers(seed).boiling();
        let system = truth.system(RADIUS, &[])?;
        let telemetry = record(arguments, &truth, &system, seed)?;
        for (trials, seconds) in trials.iter_mut().zip(lengths) {
            let (result, found) = measure(&system, &telemetry.first((seconds * RATE) as usize))?;
            trials.push(score(&truth, &result, &found));
        }
    }
    type Figure = fn(&Trial) -> f64;
    let coverage = Target::AtLeast(arguments.choose(0.65, 0.85));
    let figures: [(&str, Figure, Target); 7] = [
        ("Height error (m)", |own| own.height, Target::AtMost(150.0)),
        ("Wind error (m/s)", |own| own.wind, Target::AtMost(0.5)),
        ("Fraction misplaced", |own| own.misplaced, Target::AtMost(arguments.choose(0.027, 0.02))),
        ("Relative r0 error", |own| own.r0, Target::AtMost(0.03)),
        ("Heights within 2σ", |own| own.covered[0], coverage),
        ("Winds within 2σ", |own| own.covered[1], coverage),
        ("Fractions within 2σ", |own| own.covered[2], coverage),
    ];
    let row = |(seconds, trials): (&f64, &Vec<Trial>)| {
        [seconds.to_string()].into_iter().chain(
            figures.map(|(_, value, _)| format!("{:.3}", Statistic::mean(trials.iter().map(value)).value)),
        )
    };
    let table = Table::new(["Length (s)"].into_iter().chain(figures.map(|(name, ..)| name)));
    let longest = &trials[trials.len() - 1];
    let heading = format!("Winds: {} boiling records from {}", longest.len(), Telemetry::origin(arguments));
    let findings =
        Findings::new(heading).details(lengths.iter().zip(&trials).map(row).fold(table, Table::row));
    Ok(figures
        .into_iter()
        .fold(findings, |findings, (name, value, target)| {
            findings.figure(name, Statistic::mean(longest.iter().map(value)), target)
        })
        .plain("r0 within 2σ", Statistic::mean(longest.iter().map(|own| f64::from(own.is_r0_covered))))
        .false_alarms(longest.iter().map(|own| !own.is_good)))
}
