//! A loaded system, for Python to hold.

use std::path::PathBuf;

use altomo::Overrides;
use pyo3::prelude::*;

use crate::error::{Refusal, exception};

#[pyclass(frozen, module = "altomo._native")]
pub(crate) struct System(pub altomo::System);

#[pymethods]
impl System {
    #[staticmethod]
    fn load(python: Python, source: PathBuf, set: Vec<String>, profile: Option<PathBuf>) -> PyResult<Self> {
        python.detach(|| altomo::System::load(&source, &overrides(set, profile))).map(Self).map_err(exception)
    }

    #[staticmethod]
    fn from_toml(
        python: Python,
        toml: &str,
        folder: PathBuf,
        set: Vec<String>,
        profile: Option<PathBuf>,
    ) -> PyResult<Self> {
        let read = || altomo::System::from_toml(toml, &folder, &overrides(set, profile));
        python.detach(read).map(Self).map_err(exception)
    }

    fn to_toml(&self) -> String {
        self.0.to_toml()
    }

    fn extras(&self) -> String {
        self.0.extras_text()
    }

    fn with_extras(&self, text: &str) -> PyResult<Self> {
        self.0
            .with_extras(text)
            .map(Self)
            .ok_or_else(|| Refusal::new_err("the pickle of this system is damaged"))
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings().to_vec()
    }

    fn measurements(&self) -> usize {
        self.0.measurements()
    }

    /// For each sensor, its grid row by row, with 1 for each valid subaperture.
    fn masks(&self) -> Vec<Vec<f64>> {
        self.0
            .sensor_masks()
            .map(|mask| {
                let mut grid = vec![0.0; mask.across().pow(2)];
                mask.spread(&mut grid, &vec![1.0; mask.cells().len()]);
                grid
            })
            .collect()
    }
}

fn overrides(set: Vec<String>, profile: Option<PathBuf>) -> Overrides {
    let mut overrides = Overrides::default();
    overrides.set = set;
    overrides.profile = profile;
    overrides
}
