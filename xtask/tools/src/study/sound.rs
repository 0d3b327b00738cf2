//! Fault-free records of many kinds, which screening must leave alone.

use altomo::{Overrides, System, Verdict};
use altomo_numerics::Random;
use altomo_report::Table;
use anyhow::Result;

use super::Arguments;
use super::atmosphere::{Atmosphere, Atmospheres};
use super::findings::{Findings, Statistic, Target};
use super::scene::{FRAME_RATE, FRAMES};
use super::telemetry::{FROM_SIMULATOR, Telemetry};

/// Each telescope's name, its diameter in metres, its sensors' keys, and its stars in arcsec.
type Telescope = (&'static str, f64, &'static str, &'static [[i32; 2]]);

const TELESCOPES: [Telescope; 5] = [
    (
        "Four lasers, 16 x 16",
        8.0,
        "kind = 'slopes', samples = 16, noise_arcsec = 0.05",
        &[[35, 0], [0, 35], [-35, 0], [0, -35]],
    ),
    (
        "Three faint stars, 7 x 7",
        4.2,
        "kind = 'slopes', samples = 7, noise_arcsec = 0.15",
        &[[40, 5], [-22, 31], [-9, -44]],
    ),
    ("Two stars, 10 x 10", 2.5, "kind = 'slopes', samples = 10, noise_arcsec = 0.08", &[[0, 0], [9, 12]]),
    (
        "Three wavefronts, 17 x 17",
        8.0,
        "kind = 'wavefront', samples = 17, noise_nm = 60",
        &[[30, 0], [-15, 26], [-15, -26]],
    ),
    ("One star, 12 x 12", 3.0, "kind = 'slopes', samples = 12, noise_arcsec = 0.05", &[[0, 0]]),
];
/// Records take these lengths in turn.
const LENGTHS: [usize; 8] = [FRAMES, 30, 2 * FRAMES, 300, FRAMES, 10, 1500, 100];

fn system((name, diameter, sensor, stars): Telescope, sky: &Atmosphere, seed: u64) -> Result<System> {
    let Atmosphere { heights, fractions, r0 } = sky;
    let mut random = Random::new(seed).branch(103);
    let min_speed = random.uniform(3.0, 10.0);
    let speeds: Vec<f64> = heights
        .iter()
        .map(|height| random.uniform(min_speed, 2.0 * min_speed) * (1.0 + height / 1e4))
        .collect();
    let altitude = if name.contains("lasers") { ", altitude_m = 90000" } else { "" };
    let stars: String =
        stars.iter().map(|[x, y]| format!("{{ x_arcsec = {x}, y_arcsec = {y}{altitude} }},")).collect();
    let toml = format!(
        "telescope = {{ diameter_m = {diameter} }}\nstar = [{stars}]\nsensor = {{ {sensor}, frame_rate_hz = {FRAME_RATE} }}\n\
         [atmosphere]\nr0_m = {r0}\nheights_m = {heights:?}\nfractions = {fractions:?}\nwind_speeds_m_s = {speeds:?}\n"
    );
    Ok(System::from_toml(&toml, ".", &Overrides::default())?)
}

#[derive(Default)]
struct Tally {
    frames: usize,
    rejected: usize,
    /// Records that were advised another convention, or that lost a star.
    misjudged: usize,
    /// Records of two seconds or more, and the good ones among them.
    long: usize,
    good: usize,
    unusable: usize,
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let Atmospheres { skies, origin } = Atmospheres::varied(arguments, arguments.choose(2, 40))?;
    let mut tallies: [Tally; 5] = Default::default();
    for (number, (telescope, tally)) in TELESCOPES.into_iter().zip(&mut tallies).enumerate() {
        for (index, sky) in skies.iter().enumerate() {
            let seed = (1000 * number + index) as u64;
            let frames = LENGTHS[index % LENGTHS.len()];
            let system = system(telescope, sky, seed)?;
            let outcome = Telemetry::simulate(&system, frames, seed)?.profile(&system)?;
            tally.frames += frames;
            tally.rejected += frames - outcome.frames;
            tally.misjudged +=
                usize::from(outcome.better_convention.is_some() || !outcome.excluded_stars.is_empty());
            tally.long += usize::from(frames >= FRAMES);
            tally.good += usize::from(frames >= FRAMES && outcome.verdict == Verdict::Good);
            tally.unusable += usize::from(outcome.verdict == Verdict::Unusable);
        }
    }
    let row = |((name, ..), tally): (Telescope, &Tally)| {
        let counts = [tally.frames, tally.rejected, tally.misjudged, tally.long, tally.good, tally.unusable];
        [name.to_owned()].into_iter().chain(counts.map(|count| count.to_string()))
    };
    let table =
        Table::new(["Telescope", "Frames", "rejected", "Misjudged", "Long records", "good", "Unusable"]);
    let total = |count: fn(&Tally) -> usize| tallies.iter().map(count).sum::<usize>() as f64;
    let records = TELESCOPES.len() * skies.len();
    Ok(Findings::new(format!(
        "Fault-free data: {records} records of 10 to 2,000 frames from {FROM_SIMULATOR}, under {origin}"
    ))
    .details(TELESCOPES.into_iter().zip(&tallies).map(row).fold(table, Table::row))
    .figure(
        "Fraction of the frames rejected",
        Statistic::exact(total(|own| own.rejected) / total(|own| own.frames)),
        Target::AtMost(0.001),
    )
    .figure(
        "Wrong advice, or a star left out",
        Statistic::exact(total(|own| own.misjudged)),
        Target::AtMost(0.0),
    )
    .figure(
        "Fraction of the records of 2 s or more that are good",
        Statistic::exact(total(|own| own.good) / total(|own| own.long)),
        Target::AtLeast(0.95),
    ))
}
