//! The 39 m control matrices, against what a dense factorisation would take.

use std::fs;
use std::path::{Path, PathBuf};

use altomo_formats::array::{Array, ArrayReader, Locator};
use altomo_numerics::dense::dot;
use anyhow::{Result, ensure};

use super::large::sized;
use crate::bench::bare::product_rate;
use crate::bench::process::Invocation;
use crate::bench::table::{self, Line};
use crate::bench::workbench::{Workbench, case};

const FRAMES: usize = 4;
const MAX_DIFFERENCE: f64 = 0.01;

pub(super) fn elt_with_mirror(bench: &Workbench) -> Result<PathBuf> {
    let text = fs::read_to_string(case("elt_slopes.toml"))?
        + &format!("[[mirror]]\nactuators = {}\n", bench.size(81, 17));
    sized(bench, "elt-mirror", &text, 80)
}

pub fn elt(bench: &Workbench) -> Result<()> {
    build(bench, "elt_slopes", &elt_with_mirror(bench)?)
}

pub fn update(bench: &Workbench) -> Result<()> {
    let system = elt_with_mirror(bench)?;
    let out = bench.scratch("night");
    let arrivals = bench.scratch("arrivals");
    fs::create_dir(&arrivals)?;
    // Few frames stand for ten seconds, since each has turbulence of its own.
    let options = "--set sensor.frame_rate_hz=20 --layers 7 --reconstructor --stop-when-idle 2 --follow";
    let job = bench.altomo("run", &system).words(options).arg(&arrivals).arg("--out").arg(&out);
    let mut runs = vec![];
    for (window, site) in ["eso_9layer", "pachon"].into_iter().enumerate() {
        let frames =
            bench.telemetry(site, &system, &format!("--frames 200 --profile {site} --seed {window}"))?;
        fs::rename(frames, arrivals.join(format!("{window}.npy")))?;
        // The second run resumes after the first's window.
        runs.push(job.once()?);
    }
    ensure!(runs[1].number("/windows/1/version")? == 2.0, "the second window published no matrix");
    let shapes = ["reconstructor", "control"].map(|name| {
        ArrayReader::open(&Locator::parse(&out.join(format!("latest/{name}_000002.fits"))))
            .map(|file| file.shape().to_vec())
    });
    let shapes = shapes.into_iter().collect::<Result<Vec<_>, _>>()?;
    let dense = dense_seconds(shapes[0][1] as f64, (shapes[0][0] + shapes[1][0]) as f64, rate()?);
    let apply = bench.altomo("reconstructor", &system).arg("--model").arg(out.join("latest/model.json"));
    let difference = off_applied(bench, &system, apply, &out.join("latest/control_000002.fits"))?;
    fs::remove_dir_all(out)?;
    Line::header();
    Line::new("a window of `run` with new matrices", &runs[1])
        .against(table::seconds(dense), runs[1].seconds / dense)
        .ratio_at_most(0.333)
        .memory_under(8e9, runs[1].bytes)
        .check(agreement(difference), difference <= MAX_DIFFERENCE)
        .note(format!("the first, from cold: {}", runs[0]))
        .print();
    Ok(())
}

/// Of matrix products, on all cores.
fn rate() -> Result<f64> {
    Ok(product_rate(2000) * std::thread::available_parallelism()?.get() as f64)
}

/// To factorise the covariance of so many values, and solve for so many rows.
fn dense_seconds(values: f64, rows: f64, rate: f64) -> f64 {
    values * values * (values / 3.0 + 2.0 * rows) / rate
}

pub fn morfeo(bench: &Workbench) -> Result<()> {
    build(bench, "morfeo", &sized(bench, "morfeo", &bench.preset("morfeo")?, 68)?)
}

fn build(bench: &Workbench, name: &str, system: &Path) -> Result<()> {
    let built = bench.scratch("built");
    let rate = rate()?;
    let ours = bench.altomo("reconstructor", system).words("--single --out").arg(&built).once()?;
    let values = ours.number("/shape/1")?;
    let [points, commands] = [ours.number("/shape/0")?, ours.number("/control_shape/0")?];
    let dense = |rows: f64| dense_seconds(values, rows, rate);

    let difference =
        off_applied(bench, system, bench.altomo("reconstructor", system), &built.join("control.npy"))?;
    fs::remove_dir_all(built)?;
    Line::header();
    Line::new(format!("{name}: {points} + {commands} rows of {values}"), &ours)
        .against(table::seconds(dense(points + commands)), ours.seconds / dense(points + commands))
        .ratio_at_most(1.0)
        .memory_under(8e9, ours.bytes)
        .check(agreement(difference), difference <= MAX_DIFFERENCE)
        .note(format!(
            "theirs is at {:.0} Gflop/s; for the commands alone, {}",
            rate / 1e9,
            table::seconds(dense(commands))
        ))
        .print();
    Ok(())
}

fn agreement(difference: f64) -> String {
    format!("commands within {:.2}% of `--apply`'s", 100.0 * difference)
}

/// How far a matrix's commands for fresh frames are from those that a `job` gives with `--apply`.
fn off_applied(bench: &Workbench, system: &Path, job: Invocation, matrix: &Path) -> Result<f64> {
    let applied = bench.scratch("applied");
    let name = format!("{}-frames", system.file_stem().unwrap_or_default().display());
    let frames = bench.telemetry(&name, system, &format!("--frames {FRAMES} --seed 7"))?;
    job.arg("--apply").arg(&frames).arg("--out").arg(&applied).once()?;
    difference(matrix, &frames, &applied.join("commands.npy"))
}

/// The rms difference between a matrix's commands for some frames and those expected, over the rms of those.
fn difference(matrix: &Path, frames: &Path, expected: &Path) -> Result<f64> {
    let frames = Array::read(&Locator::parse(frames))?.values;
    let expected = Array::read(&Locator::parse(expected))?.values;
    let mut rows = ArrayReader::open(&Locator::parse(matrix))?;
    let mut row = vec![0.0; frames.len() / FRAMES];
    let commands = expected.len() / FRAMES;
    let mut squares = 0.0;
    for command in 0..commands {
        rows.read(&mut row)?;
        let pairs = frames.chunks(row.len()).zip(expected.chunks(commands));
        squares += pairs.map(|(frame, expected)| (dot(&row, frame) - expected[command]).powi(2)).sum::<f64>();
    }
    Ok((squares / dot(&expected, &expected)).sqrt())
}
