//! Jobs of random sizes under a cap on the address space, none of which may abort or panic.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::fmt::Write;
use std::fs;

use altomo_numerics::Random;
use anyhow::{Result, ensure};

use crate::bench::process::{Capped, Ending};
use crate::bench::table;
use crate::bench::workbench::Workbench;

const CAP_BYTES: usize = 2_000_000_000;
/// Seconds after which a job that is still at work is sent `SIGTERM`.
const PATIENCE: f64 = 5.0;
/// Values in the telemetry that a job reads, unless two frames have more.
const MAX_DATA_VALUES: usize = 5_000_000;
const COMMANDS: [&str; 7] =
    ["budget", "reduce", "reconstructor", "reconstructor --apply", "simulate", "solve", "profile"];

pub fn run(bench: &Workbench) -> Result<()> {
    let mut tallies: BTreeMap<&str, Tally> = BTreeMap::new();
    let mut faults = 0;
    for number in 0..bench.size(20, 2) * COMMANDS.len() {
        let command = COMMANDS[number % COMMANDS.len()];
        let case = Case::draw(command, &mut Dice(Random::new(bench.seed).branch(number)));
        let outcome = case.run(bench)?;
        let Capped { ending, seconds_to_stop, complaint } = &outcome;
        if matches!(ending, Ending::Crashed | Ending::OtherError) || *seconds_to_stop > 2.0 {
            let kept = bench.keep(&format!("memory-cap-{}-{number}.toml", bench.seed), &case.system)?;
            println!(
                "- `{command} {}` on {}: {ending:?} {seconds_to_stop:.1} s. {complaint}\n",
                case.options,
                kept.display()
            );
        }
        faults += usize::from(outcome.ending == Ending::Crashed);
        ["all", command].into_iter().for_each(|name| tallies.entry(name).or_default().add(&outcome));
    }
    table::header(&[
        "Command",
        "Ended",
        "Refused for memory",
        "Other error",
        "Stopped",
        "Crashed",
        "Slowest stop",
    ]);
    COMMANDS.into_iter().chain(["all"]).for_each(|name| tallies[name].print(name));
    ensure!(faults == 0, "{faults} jobs aborted or panicked");
    Ok(())
}

#[derive(Default)]
struct Tally {
    /// In the order of [`Ending`].
    counts: [usize; 5],
    slowest_stop: f64,
}

impl Tally {
    fn add(&mut self, outcome: &Capped) {
        self.counts[outcome.ending as usize] += 1;
        self.slowest_stop = self.slowest_stop.max(outcome.seconds_to_stop);
    }

    fn print(&self, name: &str) {
        let counts = self.counts.map(|count| count.to_string());
        table::cells(&[&[name.into()], &counts[..], &[table::seconds(self.slowest_stop)]].concat());
    }
}

struct Dice(Random);

impl Dice {
    fn chance(&mut self, probability: f64) -> bool {
        self.0.uniform(0.0, 1.0) < probability
    }

    /// Uniform in the logarithm.
    fn between(&mut self, min: f64, max: f64) -> f64 {
        self.0.uniform(min.ln(), max.ln()).exp()
    }

    /// Mostly a usual size, so that a job with one vast size is not always refused for another.
    fn size(&mut self, min: usize, usual: usize, max: usize) -> usize {
        let [low, high] = if self.chance(0.3) { [usual, max] } else { [min, usual] };
        self.between(low as f64, high as f64 + 1.0) as usize
    }

    fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.uniform(0.0, choices.len() as f64) as usize]
    }

    fn within(&mut self, radius: f64) -> [f64; 2] {
        altomo_geometry::rotate([radius * self.0.uniform(0.1, 1.0), 0.0], self.0.uniform(0.0, TAU))
    }
}

struct Case {
    command: &'static str,
    options: String,
    system: String,
    /// Frames of telemetry, for the commands that read any.
    frames: Option<usize>,
}

impl Case {
    fn draw(command: &'static str, dice: &mut Dice) -> Self {
        let field = dice.size(5, 90, 3600) as f64;
        let diameter = dice.size(1, 40, 200) as f64;
        let stars = stars(dice, field);
        let system = [
            format!("[telescope]\ndiameter_m = {diameter}\n"),
            atmosphere(dice),
            science(dice, field),
            stars,
            mirrors(dice, diameter),
        ];
        let reads_data = matches!(command, "reconstructor --apply" | "solve" | "profile");
        let frames = reads_data.then(|| dice.size(20, 500, 100_000));
        Self { command, options: options(command, dice), system: system.join("\n"), frames }
    }

    fn run(&self, bench: &Workbench) -> Result<Capped> {
        let folder = tempfile::tempdir_in(bench.scratch(""))?;
        let system = folder.path().join("system.toml");
        fs::write(&system, &self.system)?;
        let (command, flag) = self.command.split_once(' ').unwrap_or((self.command, ""));
        let mut job = bench.altomo(command, &system).words(flag);
        if let Some(frames) = self.frames {
            // One windy layer at the ground gives telemetry of the right shape at little cost.
            let size = altomo::System::load(&system, &Default::default())?.measurements();
            let frames = frames.min(MAX_DATA_VALUES / size).max(2);
            let atmosphere = "--set atmosphere.heights_m=0 --set atmosphere.fractions=1 --set atmosphere.wind_speeds_m_s=30";
            let draw = bench
                .altomo("simulate", &system)
                .words(&format!("{atmosphere} --no-solve --frames {frames}"));
            let drawn = draw.arg("--out").arg(folder.path()).capped(CAP_BYTES, 3.0 * PATIENCE)?;
            if drawn.ending != Ending::Ended {
                return Ok(drawn);
            }
            job = job.arg(folder.path().join("measurements.npy"));
        }
        // With files to write, the job itself must answer the signal.
        job.words(&self.options).arg("--out").arg(folder.path().join("out")).capped(CAP_BYTES, PATIENCE)
    }
}

fn options(command: &str, dice: &mut Dice) -> String {
    let method = dice.one_of(&["newton", "newton", "newton", "ama", "fista", "gradient"]);
    match command {
        "budget" => dice.one_of(&["", "", "--model pachon", "--monte-carlo 8"]).into(),
        "reduce" => {
            let method = dice.one_of(&["optimal", "optimal", "sparse", "grouping"]);
            format!("--layers {} --method {method}", dice.size(1, 9, 100))
        }
        "simulate" => {
            let count = dice.one_of(&["frames", "frames", "realisations"]);
            let solving = if dice.chance(0.3) { "--no-solve".into() } else { format!("--method {method}") };
            format!("--{count} {} {solving}", dice.size(1, 100, 10_000_000))
        }
        "solve" => format!("--method {method}"),
        "profile" => dice.one_of(&["", "", "--method slodar", "--dome --fit-outer-scale"]).into(),
        _ => dice.one_of(&["", "--mean"]).into(),
    }
}

fn atmosphere(dice: &mut Dice) -> String {
    let layers = dice.size(1, 35, 1000);
    let heights: Vec<usize> = (0..layers).map(|layer| 18_000 * layer / layers).collect();
    let outer_scale = dice.one_of(&[25.0, 25.0, 1e6]);
    let wind =
        if dice.chance(0.6) { format!("wind_speeds_m_s = {}\n", dice.size(1, 40, 500)) } else { "".into() };
    let layering = dice.one_of(&["grid", "continuous"]);
    format!(
        "[atmosphere]\nr0_m = 0.15\nouter_scale_m = {outer_scale}\nheights_m = {heights:?}\nfractions = {:?}\n{wind}\n\
         [model]\nlayers = \"{layering}\"\n",
        vec![1.0 / layers as f64; layers]
    )
}

fn science(dice: &mut Dice, field: f64) -> String {
    let directions: Vec<[f64; 2]> = (0..dice.size(1, 25, 4096)).map(|_| dice.within(field)).collect();
    let samples = if dice.chance(0.5) { format!("samples = {}\n", dice.size(5, 41, 513)) } else { "".into() };
    format!("[science]\ndirections_arcsec = {directions:.2?}\n{samples}")
}

/// Like sensors, and sometimes a few that are rotated, coarser, or see only tip and tilt.
fn stars(dice: &mut Dice, field: f64) -> String {
    let (kind, noise) = dice.one_of(&[("slopes", "noise_arcsec = 0.05"), ("wavefront", "noise_nm = 40")]);
    let samples = dice.size(5, 40, 512);
    let mut text =
        format!("[sensor]\nkind = \"{kind}\"\nsamples = {samples}\n{noise}\nframe_rate_hz = 500\n");
    let like = dice.one_of(&["", "altitude_m = 90000\n"]);
    let coarser = format!("samples = {}\n", samples / 2 + 3);
    let tilt = "kind = \"slopes\"\nsamples = 1\nnoise_arcsec = 0.01\n";
    let odd = dice.one_of(&[like, like, like, "rotation_deg = 7\n", &coarser, tilt]);
    for star in 0..dice.size(2, 8, 64) {
        let [x, y] = dice.within(field);
        let keys = if star % 3 == 2 { odd } else { like };
        let _ = write!(text, "\n[[star]]\nx_arcsec = {x:.2}\ny_arcsec = {y:.2}\n{keys}");
    }
    text
}

fn mirrors(dice: &mut Dice, diameter: f64) -> String {
    let count = if dice.chance(0.3) { dice.size(1, 3, 16) } else { 0 };
    let mirror = |index: usize| {
        let actuators = dice.size(3, 30, 513);
        let pitch = diameter / (actuators - 1) as f64;
        format!("[[mirror]]\nrange_m = {}\nactuators = {actuators}\npitch_m = {pitch}\n\n", 200 * index)
    };
    (0..count).map(mirror).collect()
}
