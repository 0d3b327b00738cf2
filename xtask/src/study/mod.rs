//! Many-seed studies of the profiler, each against its targets.

mod accuracy;
mod closed_loop;
mod coverage;
mod faults;
mod findings;
mod length;
mod misalignment;
mod night;
mod scene;
mod score;
mod sky;
mod sound;
mod spoiling;
mod telemetry;
mod troubles;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result};
use clap::ValueEnum;

use self::findings::Findings;

/// The options of `cargo xtask study`.
#[derive(clap::Args)]
pub struct Arguments {
    /// The studies to run [default: all]
    #[arg(value_enum, value_name = "NAME")]
    studies: Vec<Study>,
    /// Use few seeds, and widen each target by two standard errors
    #[arg(long)]
    quick: bool,
    /// Take the frames of `accuracy` and `coverage` from the independent simulator, run by this Python
    #[arg(long, value_name = "PYTHON")]
    oracle: Option<PathBuf>,
    /// Where the measured profiles and that simulator are, from the root of the workspace
    #[arg(long, value_name = "DIR", default_value = "../shared")]
    resources: PathBuf,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Study {
    /// Misplaced turbulence and r0, against slodar
    Accuracy,
    /// How often the error bars hold the truth
    Coverage,
    /// Real profiles with offsets, focus drift, unequal gains and noisy edges
    Troubles,
    /// A closed loop against its open-loop twin
    ClosedLoop,
    /// Accuracy against the length of the record
    Length,
    /// The bias of treating large, nearly alike sensors as alike
    Misalignment,
    /// What updating the model gains over a night
    Night,
    /// Each fault that screening mends, against the record without it
    Faults,
    /// Sound records of five telescopes, which screening must leave alone
    Sound,
    /// Nights with a fault in a third of their windows
    SpoiledNight,
}

impl Study {
    fn run(self, arguments: &Arguments) -> Result<Findings> {
        match self {
            Self::Accuracy => accuracy::study(arguments),
            Self::Coverage => coverage::study(arguments),
            Self::Troubles => troubles::study(arguments),
            Self::ClosedLoop => closed_loop::study(arguments),
            Self::Length => length::study(arguments),
            Self::Misalignment => misalignment::study(arguments),
            Self::Night => night::study(arguments),
            Self::Faults => faults::study(arguments),
            Self::Sound => sound::study(arguments),
            Self::SpoiledNight => night::spoiled_study(arguments),
        }
    }
}

impl Arguments {
    fn choose<T>(&self, quick: T, full: T) -> T {
        if self.quick { quick } else { full }
    }

    fn resource(&self, path: &str) -> PathBuf {
        in_workspace(self.resources.join(path))
    }
}

/// Runs the studies and prints their tables. It fails if any target is missed.
pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let studies = if arguments.studies.is_empty() { Study::value_variants() } else { &arguments.studies };
    let mut is_met = true;
    for study in studies {
        let start = Instant::now();
        let findings = study.run(arguments).with_context(|| format!("in the study {study:?}"))?;
        println!("{}({:.1} s)\n", findings.text(arguments.quick), start.elapsed().as_secs_f64());
        is_met &= findings.is_met(arguments.quick);
    }
    Ok(if is_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// A path from the root of the workspace.
fn in_workspace(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("").join(path)
}
