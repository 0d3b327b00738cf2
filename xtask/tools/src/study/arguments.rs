//! The command line.

use std::path::PathBuf;

use clap::ValueEnum;

use crate::workspace::root;

/// The options of `cargo xtask study`.
#[derive(clap::Args)]
pub struct Arguments {
    /// The studies to run [default: all]
    #[arg(value_enum, value_name = "NAME")]
    pub(super) studies: Vec<Study>,
    /// Use few seeds, with fixed, wider targets for the figures that so few seeds leave uncertain
    #[arg(long)]
    pub(super) quick: bool,
    /// Take the frames of `accuracy`, `coverage` and `registration`, or of `winds`, from this outside simulator
    #[arg(long, value_name = "SCRIPT")]
    pub(super) simulator: Option<PathBuf>,
    /// The Python that runs it
    #[arg(long, value_name = "PATH", default_value = "python3", requires = "simulator")]
    pub(super) python: PathBuf,
    /// Where the measured profiles are, from the root of the workspace
    #[arg(long, value_name = "DIR", default_value = "../shared")]
    resources: PathBuf,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Study {
    /// Misplaced turbulence and r0, against slodar
    Accuracy,
    /// How often the error bars cover the true value
    Coverage,
    /// Real profiles with offsets, focus drift, unequal gains and noisy edges
    Troubles,
    /// A closed loop against its open-loop twin
    ClosedLoop,
    /// A loop's margins against the loop itself
    Control,
    /// The total error budget and its PSF against the simulated loop
    Budget,
    /// Accuracy against the length of the record
    Length,
    /// Large sensors with stated rotations, against aligned ones
    Misalignment,
    /// The sensors' fitted registration against the true one
    Registration,
    /// How often aligned sensors are said to be misregistered
    Aligned,
    /// What weighting by the spots' elongation gains
    Elongation,
    /// What updating the model gains over a night
    Night,
    /// Each fault that screening corrects, against the record without it
    Faults,
    /// Fault-free records of five telescopes, which screening must leave alone
    Sound,
    /// Nights with a fault in a third of their windows
    CorruptedNight,
    /// Moving layers against the truth, by the length of the record
    Winds,
    /// What predicting by measured winds gains
    Prediction,
    /// Prediction where the turbulence is hardly frozen, or the winds have changed direction
    Caution,
    /// Winds from a loop's telemetry, and the loop that predicts by them
    PredictiveLoop,
    /// The Kalman filter against the static and the predictive matrix, at 8 m
    Filter,
    /// The Kalman filter with measured winds against the static matrix, at 39 m
    LargeFilter,
    /// Whether the Kalman filter diverges on random systems, or drifts in an hour
    FilterStability,
}

impl Arguments {
    pub(super) fn choose<T>(&self, quick: T, full: T) -> T {
        if self.quick { quick } else { full }
    }

    pub(super) fn resource(&self, path: &str) -> PathBuf {
        root().join(&self.resources).join(path)
    }
}
