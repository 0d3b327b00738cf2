//! The native module of the altomo Python package. It converts and calls; `python/altomo` is the interface.

mod command;
mod controller;
mod error;
mod supervision;
mod system;

use std::ffi::OsString;
use std::path::PathBuf;

use pyo3::prelude::*;

/// Runs the command line, and returns its exit status.
#[pyfunction]
fn main(python: Python, words: Vec<OsString>) -> u8 {
    python.detach(|| altomo_cli::main(words))
}

/// Each preset's name and what it is.
#[pyfunction]
fn presets() -> Vec<(&'static str, &'static str)> {
    altomo::presets()
}

/// The text of a system file, and what was assumed in making it.
#[pyfunction]
fn init(python: Python, source: PathBuf, preset: Option<String>) -> PyResult<(String, Vec<String>)> {
    let draft = python.detach(|| altomo::init(&source, preset.as_deref())).map_err(error::exception)?;
    Ok((draft.toml, draft.warnings))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("Refusal", module.py().get_type::<error::Refusal>())?;
    module.add("MissingInput", module.py().get_type::<error::MissingInput>())?;
    module.add_class::<controller::Controller>()?;
    module.add_class::<system::System>()?;
    module.add_function(wrap_pyfunction!(command::execute, module)?)?;
    module.add_function(wrap_pyfunction!(init, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(presets, module)?)
}
