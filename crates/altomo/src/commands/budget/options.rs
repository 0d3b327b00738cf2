//! What can be asked of `budget`.

use std::path::PathBuf;

use altomo_system::{Result, System, option, require};
use serde::{Deserialize, Serialize};

use crate::call::{MODEL_HELP, TRUTH_HELP};

const MAX_DRAWS: usize = 100_000;
const MAX_HISTORY: usize = 8;
const MAX_WAVELENGTHS: usize = 32;

/// The options of [`budget`].
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BudgetOptions {
    /// The layers to assume; by default the true ones.
    #[arg(long, value_name = "FILE", help = MODEL_HELP)]
    pub model: Option<PathBuf>,
    /// Anyone's control matrix, commands by stored values, in place of the model's
    #[arg(long, value_name = "FILE")]
    pub matrix: Option<PathBuf>,
    /// The telescope and the atmosphere as they truly are.
    #[arg(long, value_name = "SYSTEM", help = TRUTH_HELP)]
    pub truth: Option<PathBuf>,
    /// A series of true profiles, each of which is budgeted
    #[arg(long, value_name = "FILE")]
    pub profiles: Option<PathBuf>,
    /// Uses Monte Carlo with this many draws, as large systems do until the error is known to 1%
    #[arg(long, value_name = "DRAWS")]
    pub monte_carlo: Option<usize>,
    /// Also offers control.history_frames for up to so many frames, with what each gains and costs
    #[arg(long, value_name = "FRAMES")]
    pub history: Option<usize>,
    /// Also gives the long-exposure image in each direction, with its Strehl ratio, FWHM and ensquared energy
    #[arg(long)]
    pub psf: bool,
    /// The images' wavelengths [default: the system's]
    #[arg(long, value_name = "A[,B...]", value_delimiter = ',', allow_negative_numbers = true)]
    pub wavelength_nm: Vec<f64>,
    /// The side of the square in which their energy is summed [default: 100]
    #[arg(long, value_name = "SIDE", allow_negative_numbers = true)]
    pub ensquared_mas: Option<f64>,
    /// Answers at once: a large system by the Fourier model, to about 10%
    #[arg(long)]
    pub quick: bool,
}

impl BudgetOptions {
    /// The wavelengths of the images, in nm; none if none are wanted.
    pub(super) fn wavelengths_nm(&self, system: &System) -> Vec<f64> {
        let is_implied = self.wavelength_nm.is_empty() && (self.psf || self.ensquared_mas.is_some());
        if is_implied { vec![system.file().science.wavelength_nm] } else { self.wavelength_nm.clone() }
    }

    /// Refuses what only a matrix can give, if the system's reconstructor is the Kalman filter.
    pub(super) fn check_for_filter(&self, system: &System) -> Result<()> {
        let refused = [
            ("matrix", self.matrix.is_some(), "set control.reconstructor to \"matrix\""),
            ("history", self.history.is_some(), "the filter takes every past frame"),
            ("quick", self.quick, "the filter's error is always simulated"),
            ("truth", self.truth.is_some(), "`altomo loop` simulates the filter on another telescope"),
        ];
        refused.into_iter().try_for_each(|(name, is_given, remedy)| {
            require(!(is_given && system.has_filter()), || {
                option(name).then(format!(" does not serve the Kalman filter; {remedy}"))
            })
        })
    }

    pub(super) fn check(&self) -> Result<()> {
        require(self.monte_carlo.is_none_or(|draws| (1..=MAX_DRAWS).contains(&draws)), || {
            option("monte_carlo").then(format!(" must be from 1 to {MAX_DRAWS}"))
        })?;
        require(self.history.is_none_or(|frames| (1..=MAX_HISTORY).contains(&frames)), || {
            option("history").then(format!(" must be from 1 to {MAX_HISTORY}"))
        })?;
        let is_in_range = |wavelength: &f64| (100.0..=1e6).contains(wavelength);
        let are_valid =
            self.wavelength_nm.len() <= MAX_WAVELENGTHS && self.wavelength_nm.iter().all(is_in_range);
        require(are_valid, || {
            let range = format!(" must be up to {MAX_WAVELENGTHS} values from 100 to 1000000");
            option("wavelength_nm").then(range).then(": 1.65 microns is 1650")
        })?;
        require(self.ensquared_mas.is_none_or(|side| side > 0.0 && side <= 1e6), || {
            option("ensquared_mas").then(" must be a side in milliarcseconds, above 0 and up to 1000000")
        })?;
        let [has_matrix, has_truth] = [&self.matrix, &self.truth].map(Option::is_some);
        let conflicts = [
            (has_matrix && self.model.is_some(), "matrix", "is scored as it is", "model"),
            (has_matrix && self.history.is_some(), "matrix", "is scored as it is", "history"),
            (has_matrix && self.quick, "matrix", "needs the real pupil", "quick"),
            (has_truth && self.quick, "truth", "needs the real pupil", "quick"),
            (self.monte_carlo.is_some() && self.quick, "monte_carlo", "needs the real pupil", "quick"),
            (has_truth && self.history.is_some(), "history", "chooses for the system as it is", "truth"),
        ];
        conflicts.into_iter().try_for_each(|(is_conflict, name, reason, rival)| {
            require(!is_conflict, || option(name).then(format!(" {reason}; leave out ")).option(rival))
        })
    }
}
