//! Starting other programs.

use std::ffi::OsStr;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

/// What Cargo is told, to run the checker of the rules and the studies.
pub const RULES: &str = "run --release --locked --package xtask-rules";
pub const TOOLS: &str = "run --release --package xtask-tools --";

/// A failure is a message for the user.
pub type Outcome = Result<(), String>;

pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is inside the workspace")
}

/// A program with arguments that spaces separate.
pub fn command(program: impl AsRef<OsStr>, words: &str) -> Command {
    let mut command = Command::new(program);
    command.args(words.split(' '));
    // Cargo tells a program about its own package, and build scripts that saw this would run again.
    for (name, _) in std::env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|start| name.to_string_lossy().starts_with(start)) {
            command.env_remove(name);
        }
    }
    command
}

pub fn cargo(words: &str) -> Command {
    command(env!("CARGO"), words)
}

/// Runs one check in the root of the workspace, under a heading.
pub fn step(command: &mut Command) -> Outcome {
    let program = Path::new(command.get_program()).file_name().into_iter();
    let words: Vec<_> = program.chain(command.get_args()).map(OsStr::to_string_lossy).collect();
    let name = words.join(" ");
    println!("\n=== {name}");
    let started = Instant::now();
    match command.current_dir(workspace()).status() {
        Err(error) => Err(format!("cannot run `{name}`: {error}")),
        Ok(status) if !status.success() => Err(format!("`{name}` failed")),
        Ok(_) => {
            println!("=== passed in {:.0} s: {name}", started.elapsed().as_secs_f64());
            Ok(())
        }
    }
}

/// Lets a program take the place of this one, with its signals and its exit status.
pub fn hand_over(command: &mut Command) -> Outcome {
    #[cfg(unix)]
    let error = std::os::unix::process::CommandExt::exec(command);
    #[cfg(not(unix))]
    let error = match command.status() {
        Ok(status) => std::process::exit(status.code().unwrap_or(1)),
        Err(error) => error,
    };
    Err(format!("cannot run {}: {error}", command.get_program().display()))
}
