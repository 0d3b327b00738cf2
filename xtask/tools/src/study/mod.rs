//! Many-seed studies of the profiler and the loop, each against its targets.

mod accuracy;
mod arguments;
mod atmosphere;
mod budget;
mod closed_loop;
mod control;
mod corruption;
mod coverage;
mod elongation;
mod faults;
mod filter_stability;
mod findings;
mod length;
mod misalignment;
mod moving;
mod night;
mod registration;
mod scene;
mod score;
mod sound;
mod telemetry;
mod troubles;

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result};
use clap::ValueEnum;

pub use self::arguments::Arguments;
use self::arguments::Study;
use self::findings::Findings;

impl Study {
    fn run(self, arguments: &Arguments) -> Result<Findings> {
        match self {
            Self::Accuracy => accuracy::study(arguments),
            Self::Coverage => coverage::study(arguments),
            Self::Troubles => troubles::study(arguments),
            Self::ClosedLoop => closed_loop::study(arguments),
            Self::Control => control::study(arguments),
            Self::Budget => budget::study(arguments),
            Self::Length => length::study(arguments),
            Self::Misalignment => misalignment::study(arguments),
            Self::Registration => registration::study(arguments),
            Self::Aligned => registration::alarm_study(arguments),
            Self::Elongation => elongation::study(arguments),
            Self::Night => night::study(arguments),
            Self::Faults => faults::study(arguments),
            Self::Sound => sound::study(arguments),
            Self::CorruptedNight => night::corrupted_study(arguments),
            Self::Winds => moving::winds::study(arguments),
            Self::Prediction => moving::prediction::study(arguments),
            Self::Caution => moving::prediction::caution_study(arguments),
            Self::PredictiveLoop => moving::predictive_loop::study(arguments),
            Self::Filter => moving::filter::study(arguments),
            Self::LargeFilter => moving::filter::large_study(arguments),
            Self::FilterStability => filter_stability::study(arguments),
        }
    }
}

/// Runs the studies and prints their tables. It fails if any target is missed.
pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let studies = if arguments.studies.is_empty() { Study::value_variants() } else { &arguments.studies };
    let mut is_met = true;
    for study in studies {
        let start = Instant::now();
        let findings = study.run(arguments).with_context(|| format!("in the study {study:?}"))?;
        println!("{}({:.1} s)\n", findings.text(), start.elapsed().as_secs_f64());
        is_met &= findings.is_met();
    }
    Ok(if is_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
