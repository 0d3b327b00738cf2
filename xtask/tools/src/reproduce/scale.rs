//! How large the study is.

use altomo::Overrides;
use altomo_tomography::System;
use anyhow::Result;

/// The pupil's sampling, and how many draws of the atmosphere each kind of run gets.
///
/// Every run takes the first draws of one sequence, so any two runs can be compared draw by draw.
#[derive(Clone, Copy, PartialEq)]
pub struct Scale {
    /// Points across the pupil.
    pub samples: usize,
    /// For the paper's main comparison.
    pub comparison: usize,
    /// For the costly references beside it, and for runs on three layers.
    pub reference: usize,
    /// For each point of a sweep.
    pub sweep: usize,
    /// For each run on 35 layers, and on each variation of the system.
    pub costly: usize,
    /// For AMA's direct solve, which factorises a matrix for each draw and iteration.
    pub direct: usize,
}

impl Scale {
    pub const FULL: Self =
        Self { samples: 21, comparison: 512, reference: 64, sweep: 16, costly: 8, direct: 4 };
    pub const QUICK: Self = Self { samples: 9, comparison: 16, reference: 8, sweep: 4, costly: 3, direct: 2 };

    /// The `paper` preset at this sampling, with some keys overridden as by `--set`.
    pub fn system(&self, changes: &[&str]) -> Result<System> {
        Ok(self.telescope(changes)?.optics().clone())
    }

    /// The same, as the commands take it.
    pub fn telescope(&self, changes: &[&str]) -> Result<altomo::System> {
        let mut overrides = Overrides::default();
        overrides.set.push(format!("sensor.samples={}", self.samples));
        overrides.set.extend(changes.iter().map(|change| change.to_string()));
        Ok(altomo::System::load("paper", &overrides)?)
    }
}
