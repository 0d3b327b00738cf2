//! What weighting by the spots' elongation gains, against the best matrix that takes them to be round.

use std::f64::consts::TAU;
use std::fs;

use altomo::{BudgetOptions, Job, Overrides, System};
use altomo_report::Table;
use anyhow::Result;

use super::Arguments;
use super::findings::{Findings, Statistic, Target};
use crate::workspace::root;

/// The noise of a round spot, in arcsec.
const NOISE: f64 = 0.1;
const SPOTS: &str = "sodium_thickness_m = 10000\nspot_arcsec = 1.2\n";
/// Each telescope's diameter, subapertures, lasers and their distance from the axis in arcsec.
const TELESCOPES: [(f64, usize, usize, f64); 2] = [(8.0, 16, 4, 10.0), (39.0, 80, 6, 45.0)];
/// Multiples of that noise, among which the round spots' matrix takes its best.
const ASSUMED: [f64; 7] = [1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0];

/// With a `launch`, each laser leaves from that share of the pupil's radius towards its star.
fn toml(
    (diameter, samples, lasers, radius): (f64, usize, usize, f64),
    noise: f64,
    launch: Option<f64>,
) -> String {
    let mut text = format!(
        "telescope.diameter_m = {diameter}\natmosphere = {{ profile = \"eso_9layer\", r0_m = 0.15 }}\n\
         [sensor]\nkind = \"slopes\"\nsamples = {samples}\nnoise_arcsec = {noise}\nsodium_altitude_rms_m = 0\n"
    );
    for laser in 0..lasers {
        let (sin, cos) = (TAU * laser as f64 / lasers as f64).sin_cos();
        text += &format!(
            "[[star]]\nx_arcsec = {}\ny_arcsec = {}\naltitude_m = 90000\n",
            radius * cos,
            radius * sin
        );
        text.extend(launch.map(|share| {
            format!("{SPOTS}launch_m = {:?}\n", [cos, sin].map(|along| along * share * diameter / 2.0))
        }));
    }
    text
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    fs::create_dir_all(root().join("target"))?;
    let mut options = BudgetOptions::default();
    let truth = options.truth.insert(root().join("target/elongated.toml")).clone();
    let error = |text: String, options: &BudgetOptions| -> Result<f64> {
        Ok(altomo::budget(&System::from_toml(&text, ".", &Overrides::default())?, options, &Job::default())?
            .error_at_points_nm)
    };
    let mut table = Table::new([
        "Telescope",
        "Launch",
        "Round spots (nm)",
        "Unweighted (nm)",
        "Weighted (nm)",
        "Variance removed",
    ]);
    let mut min_gain = f64::INFINITY;
    for &telescope in &TELESCOPES[..arguments.choose(1, 2)] {
        let round = error(toml(telescope, NOISE, None), &BudgetOptions::default())?;
        for &(name, share) in arguments.choose(&[("side", 1.1)][..], &[("centre", 0.0), ("side", 1.1)]) {
            let elongated = toml(telescope, NOISE, Some(share));
            fs::write(&truth, &elongated)?;
            let weighted = error(elongated, &BudgetOptions::default())?;
            let mut unweighted = f64::INFINITY;
            for factor in ASSUMED {
                let next = error(toml(telescope, factor * NOISE, None), &options)?;
                if next > unweighted {
                    break;
                }
                unweighted = next;
            }
            let gain = 1.0 - (weighted / unweighted).powi(2);
            min_gain = min_gain.min(gain);
            let errors = [round, unweighted, weighted].map(|error| format!("{error:.1}"));
            table = table.row(
                [
                    &[format!("{} m", telescope.0), name.into()][..],
                    &errors,
                    &[format!("{:.1}%", 100.0 * gain)],
                ]
                .concat(),
            );
        }
    }
    Ok(Findings::new(
        "Elongated spots: the error at the science points on axis, under ESO's nine layers".into(),
    )
    .details(table)
    .figure(
        "Fraction of the variance removed, at least",
        Statistic::exact(min_gain),
        Target::AtLeast(0.0),
    ))
}
