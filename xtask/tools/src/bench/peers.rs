//! The Python environment that holds the peers.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::workspace::root;

/// The folder of the scripts that drive the peers.
pub fn folder() -> PathBuf {
    root().join("xtask/peers")
}

/// Installs the peers into a virtual environment, unless they are there, and gives its Python.
pub fn install(environment: &Path) -> Result<PathBuf> {
    let python = environment.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    if !python.exists() {
        eprintln!("Installing the peers into {}", environment.display());
        succeed(Command::new("python3").args(["-m", "venv"]).arg(environment))?;
    }
    let requirements = folder().join("requirements.txt");
    let pip = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--requirement"];
    succeed(Command::new(&python).args(pip).arg(requirements))?;
    Ok(python)
}

fn succeed(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("cannot start {command:?}"))?;
    ensure!(status.success(), "{command:?} failed; name a Python that has the peers with --python");
    Ok(())
}
