//! Holds the libraries' public API to the last release, with cargo-semver-checks.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// The commit of the last release.
pub const RELEASE: &str = "e4008bd";

/// The libraries in that release. A later crate has nothing to be compared with.
const LIBRARIES: [&str; 13] = [
    "altomo",
    "altomo-cli",
    "altomo-eval",
    "altomo-formats",
    "altomo-geometry",
    "altomo-io",
    "altomo-numerics",
    "altomo-profiling",
    "altomo-reduction",
    "altomo-report",
    "altomo-solvers",
    "altomo-tomography",
    "altomo-turbulence",
];

/// Fails if a change would break a program written against the release.
pub fn run() -> Result<()> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().context("xtask is inside the workspace")?;
    let version = semver_checks().arg("--version").output().context("cannot run cargo")?;
    ensure!(
        version.status.success(),
        "cargo-semver-checks is missing; install it with `cargo install --locked cargo-semver-checks`"
    );
    // Left to the version numbers, a step from 0.1 to 0.2 would excuse any break. A minor release may only add.
    let status = semver_checks()
        .args(["--baseline-rev", RELEASE, "--release-type", "minor"])
        .args(LIBRARIES.iter().flat_map(|&name| ["--package", name]))
        // Each library is built in a folder of its own, twice. This way their dependencies are compiled once.
        .env("CARGO_BUILD_BUILD_DIR", root.join("target/semver-checks/build"))
        .current_dir(root)
        .status()
        .context("cannot run cargo")?;
    ensure!(status.success(), "the API could not be shown to hold to the release, commit {RELEASE}");
    Ok(())
}

fn semver_checks() -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.arg("semver-checks");
    command
}
