//! Holds the libraries' public API to the last release, with cargo-semver-checks.

use crate::process::{Outcome, cargo, step, workspace};

const RELEASE: &str = env!("ALTOMO_RELEASE");

/// The libraries in the last release. A later crate has nothing to be compared with.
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
pub fn run() -> Outcome {
    if !cargo("semver-checks --version").output().is_ok_and(|version| version.status.success()) {
        return Err("cargo-semver-checks is missing; run `cargo install --locked cargo-semver-checks`".into());
    }
    // Left to the version numbers, a step from 0.1 to 0.2 would excuse any break. A minor release may only add.
    let mut check = cargo(&format!("semver-checks --baseline-rev {RELEASE} --release-type minor"));
    check.args(LIBRARIES.iter().flat_map(|&name| ["--package", name]));
    // Each library is built in a folder of its own, twice. This way their dependencies are compiled once.
    check.env("CARGO_BUILD_BUILD_DIR", workspace().join("target/semver-checks/build"));
    step(&mut check)
        .map_err(|_| format!("the API could not be shown to hold to the release, commit {RELEASE}"))
}
