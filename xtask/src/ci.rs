//! Every check: formatting, lints, the architecture's rules, the tests, and the quick studies.

use crate::process::{Outcome, RULES, TOOLS, cargo, command, step, workspace};

/// The two that are left out have no Rust tests, and their dependencies would make everything compile again.
const TEST: &str = "test --release --locked --workspace --exclude altomo-benches --exclude altomo-python";

/// Runs the checks in turn, the quickest first, and stops at the first that fails.
pub fn run() -> Outcome {
    step(&mut cargo("fmt --all --check"))?;
    step(&mut cargo(RULES))?;
    step(&mut cargo("clippy --workspace --all-targets --locked -- --deny warnings"))?;
    step(&mut cargo(TEST))?;
    let mut skipped = vec![];
    // The ignored tests: what they need, whether it is here, and the filter that picks them.
    for (need, is_here, filter) in [
        ("Chromium", has_browser(), "a_browser_"),
        ("the outside data in ../shared", workspace().join("../shared/data").is_dir(), "--skip a_browser_"),
    ] {
        if is_here {
            step(&mut cargo(&format!("{TEST} --tests -- --ignored {filter}")))?;
        } else {
            skipped.push(need);
        }
    }
    // Neither keeps two cores busy by itself.
    std::thread::scope(|scope| {
        let python = scope.spawn(python);
        let studies =
            ["reproduce", "study"].iter().try_for_each(|task| step(cargo(TOOLS).args([task, "--quick"])));
        python.join().expect("the Python checks do not panic").and(studies)
    })?;
    skipped.iter().for_each(|need| println!("Skipped: the tests that need {need}."));
    Ok(())
}

fn has_browser() -> bool {
    let folders = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&folders)
        .flat_map(|folder| ["chromium", "chromium-browser", "google-chrome"].map(|name| folder.join(name)))
        .any(|path| path.is_file())
}

/// Builds the wheel, installs it in an environment of its own, and checks it there.
fn python() -> Outcome {
    let environment = workspace().join("target/python");
    let python = environment.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    if !python.exists() {
        step(&mut command("python3", "-m venv target/python"))?;
    }
    ["pip install --quiet .[test]", "ruff format --check", "ruff check", "mypy", "pytest --quiet -ra -n 2"]
        .iter()
        .try_for_each(|module| step(&mut command(&python, &format!("-m {module}"))))
}
