//! Every check: formatting, lints, the architecture's rules, the tests, and the quick studies.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

const RULES: &str = "run --release --package xtask-rules";

/// Checks the architecture's rules alone.
pub fn rules() -> Result<()> {
    step(&Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), Path::new(env!("CARGO")), RULES)
}

/// Runs the checks in turn, the quickest first, and stops at the first that fails.
pub fn run() -> Result<()> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().context("xtask is inside the workspace")?;
    let cargo = Path::new(env!("CARGO"));
    let xtask = std::env::current_exe()?;
    step(root, cargo, RULES)?;
    step(root, cargo, "fmt --all --check")?;
    step(root, cargo, "clippy --workspace --all-targets --locked -- --deny warnings")?;
    // These two have no Rust tests, and their dependencies would make everything compile again.
    step(
        root,
        cargo,
        "test --release --locked --workspace --exclude altomo-benches --exclude altomo-python",
    )?;
    step(root, &xtask, "reproduce --quick")?;
    step(root, &xtask, "study --quick")?;
    python(root)?;
    // The tests say so too, but cargo hides what a passing test prints.
    if !root.join("../shared").is_dir() {
        println!("\nSkipped: the checks against reference values and public data, which need ../shared.");
    }
    Ok(())
}

/// Builds the wheel, installs it in an environment of its own, and checks it there.
fn python(root: &Path) -> Result<()> {
    let environment = root.join("target/python");
    let python = environment.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    if !python.exists() {
        step(root, Path::new("python3"), "-m venv target/python")?;
    }
    step(root, &python, "-m pip install --quiet .[test]")?;
    step(root, &python, "-m ruff format --check")?;
    step(root, &python, "-m ruff check")?;
    step(root, &python, "-m mypy")?;
    step(root, &python, "-m pytest --quiet")
}

fn step(root: &Path, program: &Path, arguments: &str) -> Result<()> {
    let name = format!("{} {arguments}", program.file_name().unwrap_or_default().to_string_lossy());
    println!("\n=== {name}");
    let started = Instant::now();
    let mut command = Command::new(program);
    // Cargo tells a program about its own package, and build scripts that saw this would run again.
    let inherited = std::env::vars_os().map(|(name, _)| name);
    inherited
        .filter(|name| {
            ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|start| name.to_string_lossy().starts_with(start))
        })
        .for_each(|name| {
            command.env_remove(name);
        });
    let status = command
        .args(arguments.split(' '))
        .current_dir(root)
        .status()
        .with_context(|| format!("cannot run {name}"))?;
    ensure!(status.success(), "`{name}` failed");
    println!("=== passed in {:.0} s", started.elapsed().as_secs_f64());
    Ok(())
}
