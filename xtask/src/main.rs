//! Automation for the workspace. Each task asks Cargo for just the program that it runs.

mod ci;
mod process;

use std::process::ExitCode;

use crate::process::{RULES, TOOLS, cargo, hand_over, step};

const USAGE: &str = "Automation for the altomo workspace

Usage: cargo xtask TASK

Tasks:
  simulate   Run the paper's experiment; takes the arguments of `altomo simulate`
  reproduce  Test every claim of the paper's section 5, and write one page of figures
  study      Measure the profiler's accuracy over many seeds, and fail if a target is missed
  bench      Time whole jobs beside their peers, and print the tables
  rules      Check the rules of docs/architecture.md
  ci         Run every check and test

The first four take options, which `cargo xtask TASK --help` lists.";

const COMMAND: &str = "run --profile trial --package altomo-cli --";

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let words: Vec<_> = arguments.iter().map(|word| word.to_str().unwrap_or_default()).collect();
    let outcome = match words[..] {
        ["simulate", ..] => hand_over(cargo(COMMAND).args(&arguments)),
        ["reproduce" | "study" | "bench", ..] => hand_over(cargo(TOOLS).args(&arguments)),
        ["rules"] => step(&mut cargo(RULES)),
        ["ci"] => ci::run(),
        ["help", ..] | [.., "--help" | "-h"] => {
            println!("{USAGE}");
            Ok(())
        }
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    outcome.map_or_else(
        |message| {
            eprintln!("error: {message}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
