//! The tasks of `cargo xtask` that need the libraries.

mod bench;
mod reproduce;
mod study;
mod workspace;

use std::process::ExitCode;

use clap::Parser;

/// Benchmarks and studies of altomo.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Time whole jobs beside their peers, and print the tables
    Bench(bench::Arguments),
    /// Test every claim of the paper's section 5, and write one page of figures
    Reproduce(reproduce::Arguments),
    /// Measure the profiler's accuracy over many seeds, and fail if a target is missed
    Study(study::Arguments),
}

fn main() -> anyhow::Result<ExitCode> {
    match Task::parse() {
        Task::Bench(arguments) => bench::run(&arguments).map(|()| ExitCode::SUCCESS),
        Task::Reproduce(arguments) => reproduce::run(&arguments).map(|()| ExitCode::SUCCESS),
        Task::Study(arguments) => study::run(&arguments),
    }
}
