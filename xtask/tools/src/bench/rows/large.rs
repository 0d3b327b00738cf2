//! The 39 m telescope, and MAVIS.

use std::fs;
use std::path::PathBuf;

use altomo_turbulence::Site;
use anyhow::{Context, Result};

use crate::bench::process::{Invocation, Run};
use crate::bench::table::{self, Line};
use crate::bench::workbench::{Absent, Workbench, case, without_mirrors};

const JOBS: [(&str, &str); 3] = [("simulate", ""), ("budget", ""), ("reduce", "--layers 9")];
/// Below this many seconds on one thread, a job is not expected to gain from a second.
const WORTH_SHARING: f64 = 2.0;

/// Writes a system file, with fewer samples across for `--quick`.
pub(super) fn sized(bench: &Workbench, name: &str, text: &str, samples: usize) -> Result<PathBuf> {
    let [full, used] = [samples, bench.size(samples, samples / 5)].map(|count| format!("samples = {count}"));
    bench.write(&format!("{name}.toml"), &text.replace(&full, &used))
}

fn elt(bench: &Workbench) -> Result<PathBuf> {
    sized(bench, "elt", &bench.preset("elt")?, 80)
}

/// The system with wavefront sensors, and its frame.
fn solve_inputs(bench: &Workbench) -> Result<[PathBuf; 2]> {
    let system = sized(bench, "elt-wavefronts", &fs::read_to_string(case("elt.toml"))?, 79)?;
    let data = if bench.is_quick { bench.telemetry("elt-wavefronts", &system, "")? } else { case("elt.npy") };
    Ok([system, data])
}

fn solve_job(bench: &Workbench) -> Result<Invocation> {
    let [system, data] = solve_inputs(bench)?;
    Ok(bench.altomo("solve", system).arg(data).words("--tolerance 1e-4"))
}

pub fn solve(bench: &Workbench) -> Result<()> {
    let [system, data] = solve_inputs(bench)?;
    let ours = bench.time(&solve_job(bench)?)?;
    let line = Line::new("`solve --tolerance 1e-4`", &ours).memory_under(500e6, ours.bytes);
    Line::header();
    match bench.prototype("elt.py") {
        Ok(peer) => {
            let theirs = bench.time(&peer.arg(system).arg(data))?;
            line.against(&theirs, theirs.seconds / ours.seconds).ratio_at_least(20.0).agree(
                "objective",
                [ours.number("/objective")?, theirs.number("/objective")?],
                2e-4,
            )
        }
        Err(error) if error.is::<Absent>() => line.note(format!("the peer is skipped: {error}")),
        Err(error) => return Err(error),
    }
    .print();
    Ok(())
}

fn elt_frames(bench: &Workbench, seed: usize) -> Result<PathBuf> {
    // Nine layers are drawn four times as fast as the 35 that are fitted.
    bench.telemetry(
        &format!("elt-frames-{seed}"),
        elt(bench)?,
        &format!("--frames 1000 --profile eso_9layer --seed {seed}"),
    )
}

fn profile_job(bench: &Workbench, files: usize) -> Result<Invocation> {
    let heights = Site::named("eso_35layer").context("the site is unknown")?.profile().heights();
    let job = bench.altomo("profile", elt(bench)?).arg("--set").arg(format!("model.heights_m={heights:?}"));
    // Each file has turbulence of its own, or screening would leave out the repeats.
    (0..files).try_fold(job, |job, seed| Ok(job.arg(elt_frames(bench, seed)?)))
}

pub fn winds(bench: &Workbench) -> Result<()> {
    let options = "--frames 1000 --profile eso_9layer --set atmosphere.wind_speeds_m_s=12";
    let job = bench.altomo("profile", elt(bench)?).arg(bench.telemetry("elt-winds", elt(bench)?, options)?);
    let still = bench.time(&job)?;
    let moving = bench.time(&job.arg("--wind"))?;
    Line::header();
    Line::new("`profile --wind`, 1,000 frames", &moving)
        .against(format!("without: {still}"), moving.seconds / still.seconds)
        .ratio_at_most(10.0)
        .memory_under(2e9, moving.bytes)
        .print();
    Ok(())
}

pub fn profile(bench: &Workbench) -> Result<()> {
    let ours = bench.time(&profile_job(bench, 1)?)?;
    let longer = bench.time(&profile_job(bench, 4)?)?;
    // More frames cost the same fit, so the extra time is all reading and streaming.
    let rate = 3000.0 / (longer.seconds - ours.seconds);
    Line::header();
    Line::new("frames, from file to periodogram", format!("{rate:.0} a second"))
        .target("2000 a second", rate >= 2000.0)
        .note(format!("4,000 frames: {longer}"))
        .print();
    Line::new("memory, 4,000 frames", &longer)
        .against("1,000 frames", longer.bytes / ours.bytes)
        .ratio_at_most(1.1)
        .print();
    let line = Line::new("`profile`, 1,000 frames", &ours).memory_under(1e9, ours.bytes);
    match bench.prototype("profiler.py") {
        Ok(peer) => {
            beside_profiler(line, &ours, &bench.time(&peer.arg(elt(bench)?).arg(elt_frames(bench, 0)?))?)?
        }
        Err(error) if error.is::<Absent>() => line.note(format!("the peer is skipped: {error}")),
        Err(error) => return Err(error),
    }
    .print();
    Ok(())
}

fn beside_profiler(line: Line, ours: &Run, theirs: &Run) -> Result<Line> {
    // Unresolved heights trade turbulence freely, so the measure is how far it must move to agree.
    let heights = ours.numbers("/heights_m")?;
    let their_fractions = theirs.numbers("/whittle/fractions")?;
    let mut surplus = 0.0;
    let mut moved = 0.0;
    let resolution = ours.number("/resolution_m")?;
    for ((our, their), pair) in
        ours.numbers("/fractions")?.iter().zip(their_fractions).zip(heights.windows(2))
    {
        surplus += our - their;
        moved += surplus.abs() * (pair[1] - pair[0]);
    }
    Ok(line
        .against(theirs, theirs.seconds / ours.seconds)
        .ratio_at_least(30.0)
        .agree("r0", [ours.number("/r0_m")?, theirs.number("/whittle/r0_m")?], 0.02)
        .check(
            format!("heights within {moved:.0} m on average, of {resolution} resolved"),
            moved <= resolution / 4.0,
        ))
}

pub fn jobs(bench: &Workbench) -> Result<()> {
    Line::header();
    for (command, options) in JOBS {
        let run = bench.time(&bench.altomo(command, elt(bench)?).words(options))?;
        Line::new(format!("`{}`", format!("{command} {options}").trim()), &run)
            .target("60 s", run.seconds <= 60.0)
            .memory_under(4e9, run.bytes)
            .note(format!("error {:.1} nm", run.number("/error_nm")?))
            .print();
    }
    Ok(())
}

fn mavis_job(bench: &Workbench) -> Result<Invocation> {
    let system = sized(bench, "mavis", &without_mirrors(&bench.preset("mavis")?), 40)?;
    Ok(bench.altomo("reconstructor", system).words("--set science.directions_arcsec=[[0,0]]"))
}

pub fn mavis(bench: &Workbench) -> Result<()> {
    let ours = bench.time(&mavis_job(bench)?)?;
    let points = ours.number("/shape/0")?;
    let size = ours.number("/shape/1")?;
    let bare = bench.time(&bench.child(&format!("--bare-cholesky {size}"))?)?.number("/seconds")?;
    Line::header();
    Line::new(format!("`reconstructor`, {points} x {size}"), &ours)
        .against(table::seconds(bare), ours.seconds / bare)
        .ratio_at_most(2.0)
        .note("theirs is the factorisation alone")
        .print();
    Ok(())
}

pub fn threads(bench: &Workbench) -> Result<()> {
    Line::header();
    match solve_job(bench) {
        Err(error) if error.is::<Absent>() => Line::new("ELT `solve`", format!("skipped: {error}")).print(),
        job => on_two_and_one(bench, "ELT `solve`", &job?, "/objective")?,
    }
    on_two_and_one(bench, "ELT `profile`", &profile_job(bench, 1)?, "/r0_m")?;
    for (command, options) in JOBS {
        let job = bench.altomo(command, elt(bench)?).words(options);
        on_two_and_one(bench, &format!("ELT `{command}`"), &job, "/error_nm")?;
    }
    on_two_and_one(bench, "MAVIS `reconstructor`", &mavis_job(bench)?, "/points")
}

fn on_two_and_one(bench: &Workbench, name: &str, job: &Invocation, answer: &str) -> Result<()> {
    let two = bench.time(&job.clone().words("--threads 2"))?;
    let one = bench.time(&job.clone().words("--threads 1"))?;
    let line = Line::new(name, format!("two: {two}"))
        .against(format!("one: {one}"), one.seconds / two.seconds)
        .agree(&answer[1..], [two.number(answer)?, one.number(answer)?], 1e-4);
    if one.seconds > WORTH_SHARING { line.ratio_at_least(1.7) } else { line }.print();
    Ok(())
}
