//! Our layers against aotools' three compressions, all scored by the exact error.

use std::collections::BTreeMap;

use altomo_formats::profile::read_series;
use altomo_geometry::{Modes, Pupil, Sensor};
use altomo_numerics::Context;
use altomo_reduction::{Reducer, Search, assuming};
use altomo_tomography::System;
use altomo_turbulence::strength::r0_from_cn2dh;
use altomo_turbulence::{Layer, Profile, VonKarman};
use anyhow::{Context as _, Result, ensure};
use rayon::prelude::*;
use serde_json::json;

use super::layers::NIGHTS;
use crate::bench::synthetic::{SODIUM, ring};
use crate::bench::table;
use crate::bench::workbench::Workbench;

const COUNTS: [usize; 3] = [3, 5, 7];
/// The most that the median of our excess variance over theirs may be.
const TARGET: f64 = 0.55;

/// By the number of layers: each method's heights and fractions.
type Compressions = BTreeMap<usize, Vec<Vec<[f64; 2]>>>;

#[derive(Clone, Copy, Debug)]
enum Asterism {
    /// Four laser stars 15 arcseconds out, for the axis.
    Narrow,
    /// Five natural stars 60 arcseconds out, for the axis and three directions at 30.
    Wide,
}

/// Variances beyond the full model's, for one profile and one number of layers.
struct Excess {
    ours: f64,
    theirs: f64,
    tuned: f64,
}

pub fn run(bench: &Workbench) -> Result<()> {
    let series = read_series(&bench.shared(NIGHTS)?)?;
    let count = bench.size(30, 2);
    let rows: Vec<&Vec<f64>> =
        (0..count).map(|index| &series.rows[(2 * index + 1) * series.rows.len() / (2 * count)]).collect();
    let request = json!({ "heights_m": series.heights_m, "profiles": rows, "counts": COUNTS });
    let answer =
        bench.peer("compressions.py")?.arg(bench.write("profiles.json", &request.to_string())?).once()?;
    let compressions: Vec<Compressions> = serde_json::from_value(answer.output)?;

    table::header(&[
        "Asterism",
        "Layers",
        "Ours, nm",
        "Theirs, nm",
        "Median ratio",
        "Worst ratio",
        "Tuned, nm",
        "Median ratio",
        "Worst ratio",
        "Met",
    ]);
    for asterism in [Asterism::Narrow, Asterism::Wide] {
        let compare = |(row, theirs): (&&Vec<f64>, &Compressions)| {
            excesses(&asterism.under(&series.heights_m, row)?, theirs)
        };
        let by_profile: Vec<Vec<Excess>> =
            rows.par_iter().zip(&compressions).map(compare).collect::<Result<_>>()?;
        for (index, layers) in COUNTS.into_iter().enumerate() {
            print(asterism, layers, &by_profile.iter().map(|excesses| &excesses[index]).collect::<Vec<_>>());
        }
    }
    println!(
        "\nMedians over {count} profiles of the excess over the full model; ratios are of excess variances. \
         Theirs is the best of three for each profile, and tuned is the best with its regularisation \
         tuned too. The target: never worse than either, and a median ratio to theirs of at most {TARGET}."
    );
    Ok(())
}

impl Asterism {
    fn under(self, heights: &[f64], cn2dh: &[f64]) -> Result<System> {
        let sensor =
            |blind| Sensor::wavefront(Pupil { diameter: 8.0, obscuration: 0.14 }, 13).blind_to(blind);
        let natural = |blind, count, arcsec| ring(&sensor(blind), count, arcsec, f64::INFINITY);
        let (guides, targets) = match self {
            Self::Narrow => (ring(&sensor(Modes::Tilt), 4, 15.0, SODIUM), natural(Modes::Tilt, 1, 0.0)),
            Self::Wide => (
                natural(Modes::Piston, 5, 60.0),
                [natural(Modes::Piston, 1, 0.0), natural(Modes::Piston, 3, 30.0)].concat(),
            ),
        };
        Ok(System {
            noise: vec![30e-9; guides.len()],
            guides,
            weights: vec![1.0 / targets.len() as f64; targets.len()],
            targets,
            wavelength: 1.65e-6,
            mirrors: vec![],
            turbulence: VonKarman { r0: r0_from_cn2dh(cn2dh.iter().sum()), outer_scale: 25.0 },
            profile: Profile::new(heights, cn2dh)?,
        })
    }
}

fn excesses(truth: &System, compressions: &Compressions) -> Result<Vec<Excess>> {
    let reducer = Reducer::new(truth, Context::default());
    let variance =
        |model: &System| reducer.variance(model)?.context("the system is too large for exact errors");
    let full = variance(truth)?;
    let excess = |layers: &[Layer]| Ok(variance(&assuming(truth, layers)?)? - full);
    let compare = |count: usize| {
        let mut theirs = f64::INFINITY;
        let mut tuned = f64::INFINITY;
        for pairs in &compressions[&count] {
            let scaled = |logarithm: f64| {
                let layer =
                    |&[height, fraction]: &[f64; 2]| Layer { height, fraction: fraction * logarithm.exp() };
                excess(&pairs.iter().map(layer).collect::<Vec<_>>())
            };
            theirs = theirs.min(scaled(0.0)?);
            tuned = tuned.min(theirs).min(minimum(scaled, [-8.0, 2.0])?);
        }
        ensure!(theirs.is_finite(), "none of aotools' compressions gave {count} layers");
        let ours = excess(&reducer.search(count, &[], &[], Search::Thorough, Context::default())?.layers)?;
        Ok(Excess { ours, theirs, tuned })
    };
    COUNTS.into_iter().map(compare).collect()
}

/// The least value of a function with one valley between two bounds, by golden sections.
fn minimum(function: impl Fn(f64) -> Result<f64>, [mut near, mut far]: [f64; 2]) -> Result<f64> {
    const SECTION: f64 = 0.381_966;
    let mut best = near + SECTION * (far - near);
    let mut value = function(best)?;
    while (far - near).abs() > 0.05 {
        let trial = best + SECTION * (far - best);
        let there = function(trial)?;
        if there < value {
            (near, best, value) = (best, trial, there);
        } else {
            (near, far) = (trial, near);
        }
    }
    Ok(value)
}

fn print(asterism: Asterism, layers: usize, excesses: &[&Excess]) {
    let median_and_worst = |value: fn(&Excess) -> f64| {
        let mut values: Vec<f64> = excesses.iter().map(|excess| value(excess)).collect();
        values.sort_by(f64::total_cmp);
        let last = values.len() - 1;
        [(values[last / 2] + values[last.div_ceil(2)]) / 2.0, values[last]]
    };
    let nanometres = |value| format!("{:.1}", 1e9 * median_and_worst(value)[0].sqrt());
    let plain = median_and_worst(|excess| excess.ours / excess.theirs);
    let tuned = median_and_worst(|excess| excess.ours / excess.tuned);
    table::cells(&[
        format!("{asterism:?}"),
        layers.to_string(),
        nanometres(|excess| excess.ours),
        nanometres(|excess| excess.theirs),
        format!("{:.2}", plain[0]),
        format!("{:.2}", plain[1]),
        nanometres(|excess| excess.tuned),
        format!("{:.2}", tuned[0]),
        format!("{:.2}", tuned[1]),
        if plain[0] <= TARGET && tuned[1] <= 1.0 { "yes" } else { "**no**" }.into(),
    ]);
}
