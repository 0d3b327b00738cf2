//! Automation for the workspace: `cargo xtask --help`.

mod bench;
mod ci;
mod compat;
mod reproduce;
mod study;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

/// Automation for the altomo workspace.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run every check and test
    Ci,
    /// Check the rules of docs/architecture.md
    Rules,
    /// Check that the libraries' API still holds to the last release
    Compat,
    /// Time whole jobs beside their peers, and print the tables
    Bench(bench::Arguments),
    /// Test every claim of the paper's section 5, and write one page of figures
    Reproduce(reproduce::Arguments),
    /// Run the paper's experiment; takes the arguments of `altomo simulate`
    #[command(disable_help_flag = true)]
    Simulate {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
    /// Measure the profiler's accuracy over many seeds, and fail if a target is missed
    Study(study::Arguments),
}

fn main() -> anyhow::Result<ExitCode> {
    match Task::parse() {
        Task::Ci => ci::run().map(|()| ExitCode::SUCCESS),
        Task::Rules => ci::rules().map(|()| ExitCode::SUCCESS),
        Task::Compat => compat::run().map(|()| ExitCode::SUCCESS),
        Task::Bench(arguments) => bench::run(&arguments).map(|()| ExitCode::SUCCESS),
        Task::Reproduce(arguments) => reproduce::run(&arguments).map(|()| ExitCode::SUCCESS),
        Task::Study(arguments) => study::run(&arguments),
        Task::Simulate { arguments } => {
            Ok(altomo_cli::main(["altomo".into(), "simulate".into()].into_iter().chain(arguments)).into())
        }
    }
}
