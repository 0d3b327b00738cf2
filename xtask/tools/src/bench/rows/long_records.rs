//! Time and memory over long records.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::bench::process::Run;
use crate::bench::table::{self, Line};
use crate::bench::workbench::Workbench;

/// Ten seconds at 500 Hz.
const KAPA_WINDOW: usize = 5000;
const RATE: &str = "--set sensor.frame_rate_hz=500";
const CANARY_WINDOW: usize = 300;
/// Memory counts as flat if ten times the record takes no more than this many times as much.
const FLAT: f64 = 1.5;

fn canary_frames(bench: &Workbench, frames: usize) -> Result<PathBuf> {
    bench.telemetry(&format!("canary-{frames}"), "canary", &format!("--frames {frames}"))
}

pub fn canary(bench: &Workbench) -> Result<()> {
    Line::header();
    let mut shorter: Option<Run> = None;
    for frames in bench.size([1000, 10_000, 100_000], [200, 2000, 20_000]) {
        let run = bench.time(&bench.altomo("solve", "canary").arg(canary_frames(bench, frames)?))?;
        let mut line = Line::new(format!("`solve`, {frames} frames"), &run)
            .check(format!("gap {:.0e}", run.number("/gap")?), run.output["converged"] == true);
        if let Some(shorter) = shorter {
            line = line
                .against(format!("a tenth: {shorter}"), run.seconds / shorter.seconds)
                .ratio_at_most(10.0)
                .target("memory at most tenfold", run.bytes <= 10.0 * shorter.bytes);
        }
        line.print();
        shorter = Some(run);
    }
    Ok(())
}

/// `altomo run`, once only: a second time it would resume from its journal.
fn night(bench: &Workbench, system: &str, data: &[PathBuf], options: &str, windows: usize) -> Result<Run> {
    let out = tempfile::tempdir_in(bench.scratch(""))?;
    let job = data.iter().fold(bench.altomo("run", system), |job, file| job.arg(file));
    let run = job.words(options).arg("--out").arg(out.path()).once()?;
    let done = run.output["windows"].as_array().map_or(0, Vec::len);
    ensure!(done == windows, "only {done} of {windows} windows gave a profile");
    Ok(run)
}

pub fn keeping_up(bench: &Workbench) -> Result<()> {
    let (length, windows) = bench.size((KAPA_WINDOW, 4), (KAPA_WINDOW / 10, 2));

    let data = bench.telemetry("kapa-night", "kapa", &format!("{RATE} --frames {}", length * windows))?;
    keep_up(bench, &[data], "--layers 5 --reconstructor", length, windows)
}

pub fn predicting(bench: &Workbench) -> Result<()> {
    let (length, windows) = bench.size((KAPA_WINDOW, 4), (KAPA_WINDOW / 5, 2));
    // From window to window the seeing worsens, and turbulence moves from the ground into the jet stream.
    let file = |window: usize| {
        let change = 0.04 * window as f64;
        let fractions = format!("{},0.13,0.05,0.05,0.12,{},0.11", 0.45 - change, 0.09 + change);
        let atmosphere =
            format!("--set atmosphere.r0_m={} --set atmosphere.fractions={fractions}", 0.19 - change / 3.0);
        bench.telemetry(
            &format!("kapa-atmosphere-{window}"),
            "kapa",
            &format!("{RATE} {atmosphere} --frames {length} --seed {window}"),
        )
    };
    let data = (0..windows).map(file).collect::<Result<Vec<_>>>()?;
    let options = "--layers 5 --reconstructor --wind --set control.history_frames=0,5,20,60";
    keep_up(bench, &data, options, length, windows)
}

fn keep_up(bench: &Workbench, data: &[PathBuf], options: &str, length: usize, windows: usize) -> Result<()> {
    let run = night(bench, "kapa", data, &format!("{RATE} --window {length} {options}"), windows)?;
    let each = run.seconds / windows as f64;
    Line::header();
    Line::new(format!("`run {options}`"), format!("{} a window", table::seconds(each)))
        .against("10 s of telemetry", 10.0 / each)
        .ratio_at_least(1.0)
        .note(format!(
            "{windows} windows, the first from cold: {run}; {} later updates",
            run.output["updates"]
        ))
        .print();
    Ok(())
}

pub fn memory(bench: &Workbench) -> Result<()> {
    let follow = |windows: usize| {
        let data = canary_frames(bench, windows * CANARY_WINDOW)?;
        let options = format!(
            "--layers 2 --window {CANARY_WINDOW} --wind --reconstructor --set control.history_frames=0,2,5,12"
        );
        night(bench, "canary", &[data], &options, windows)
    };
    let windows = bench.size(100, 20);
    let short = follow(windows)?;
    let long = follow(10 * windows)?;
    Line::header();
    Line::new(format!("`run --wind --reconstructor`, {} windows", 10 * windows), &long)
        .against(format!("{windows} windows: {short}"), long.bytes / short.bytes)
        .ratio_at_most(FLAT)
        .note(format!("{:.0} kB more for each window", (long.bytes - short.bytes) / (9e3 * windows as f64)))
        .print();
    Ok(())
}
