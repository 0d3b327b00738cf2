//! The paper's case: 1,902 measurements and nine layers.

use anyhow::Result;

use crate::bench::process::Invocation;
use crate::bench::table::Line;
use crate::bench::workbench::{Workbench, case};

const TOLERANCE: f64 = 1e-4;
const FIRST_ORDER: [&str; 4] = ["ama --inner-solve direct", "ama", "ista", "fista"];

fn solve(bench: &Workbench) -> Invocation {
    bench.altomo("solve", "paper").arg(case("paper.npy")).words(&format!("--tolerance {TOLERANCE}"))
}

pub fn against_numpy(bench: &Workbench) -> Result<()> {
    let reference = bench.reference()?;
    let system = case("paper.toml");
    let data = case("paper.npy");
    let ours = bench.time(&bench.altomo("solve", &system).arg(&data))?;
    let theirs = bench.time(&reference.arg("solve").arg(system).arg(data))?;
    Line::header();
    Line::new("`solve`", &ours)
        .against(&theirs, theirs.seconds / ours.seconds)
        .ratio_at_least(10.0)
        .agree("objective", [ours.number("/objective")?, theirs.number("/objective")?], 1e-5)
        .print();
    Ok(())
}

pub fn against_first_order(bench: &Workbench) -> Result<()> {
    let solve = solve(bench);
    let limit = bench.size(15.0, 2.0);
    let newton = bench.time(&solve)?;
    Line::header();
    for method in FIRST_ORDER {
        let line = Line::new(format!("against `--method {method}`"), &newton);
        match solve.clone().words("--iterations 1000000 --method").words(method).within(limit)? {
            Some(run) => line
                .against(&run, run.seconds / newton.seconds)
                .agree("objective", [newton.number("/objective")?, run.number("/objective")?], TOLERANCE)
                .note(format!(
                    "{} iterations against {}",
                    newton.output["iterations"], run.output["iterations"]
                )),
            None => line
                .against(format!("stopped at {limit} s"), limit / newton.seconds)
                .note("the ratio is a lower bound"),
        }
        .print();
    }
    Ok(())
}

pub fn against_cvxpy(bench: &Workbench) -> Result<()> {
    let ours = bench.time(&solve(bench))?;
    let limit = bench.size(180.0, 5.0);
    let system = bench.write("paper.json", &ours.output["system"].to_string())?;
    let theirs = bench.peer("convex.py")?.arg(system).arg(case("paper.npy")).within(limit)?;
    let line = Line::new("`solve --tolerance 1e-4`", &ours);
    Line::header();
    match theirs {
        Some(run) => line.against(&run, run.seconds / ours.seconds).agree(
            "objective",
            [ours.number("/objective")?, run.number("/objective")?],
            TOLERANCE,
        ),
        None => line
            .against(format!("stopped at {limit} s"), limit / ours.seconds)
            .note("the ratio is a lower bound"),
    }
    .ratio_at_least(100.0)
    .print();
    Ok(())
}
