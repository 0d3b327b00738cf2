//! A command as it was called: its system, its options and the files that it reads.

use std::path::PathBuf;

use altomo_formats::array::Locator;
use altomo_system::System;
use altomo_telemetry::Piece;
use serde::Serialize;
use serde_json::Value;

use crate::Data;

pub(crate) struct Call<'a> {
    pub command: &'static str,
    pub system: &'a System,
    /// The options, by the names of their fields.
    pub settings: Value,
    /// Data files, which go on the command line.
    pub data: Vec<PathBuf>,
    /// Every file that is read, which no output may replace.
    pub inputs: Vec<PathBuf>,
}

impl<'a> Call<'a> {
    pub fn new(command: &'static str, system: &'a System, options: &impl Serialize) -> Self {
        let settings = serde_json::to_value(options).unwrap_or_default();
        Self { command, system, settings, data: vec![], inputs: system.inputs().to_vec() }
    }

    pub fn with_data(mut self, data: Option<&Data>) -> Self {
        if let Some(data) = data {
            self.data = data.paths();
            if let (Some(Piece::File(clock)), Some(settings)) =
                (data.clocks().next(), self.settings.as_object_mut())
            {
                settings.insert("clock".into(), clock.to_string_lossy().into());
            }
            self.inputs.extend(self.data.iter().cloned().chain(data.inputs(self.system)));
        }
        self
    }

    /// With the files of another system that it reads.
    pub fn with_system(mut self, other: Option<&System>) -> Self {
        self.inputs.extend(other.into_iter().flat_map(|other| other.inputs().to_vec()));
        self
    }

    /// With the file behind an option, whose path may pick a part.
    pub fn with_file(mut self, path: &Option<PathBuf>) -> Self {
        self.inputs.extend(path.iter().map(|path| Locator::parse(path).path().to_owned()));
        self
    }
}

/// Options as the command line has them when no flag is given, so that defaults stand in one place.
pub(crate) fn defaults<Options: clap::Args + clap::FromArgMatches>() -> Options {
    let matches = Options::augment_args(clap::Command::new("")).get_matches_from([""]);
    Options::from_arg_matches(&matches).expect("every option has a default")
}

/// The help for `--model`.
pub(crate) const MODEL_HELP: &str = "The layers that the reconstructor assumes: a profile file, a site's name, or the JSON of solve, profile or reduce [default: the system's atmosphere]";

/// The help for `--truth`.
pub(crate) const TRUTH_HELP: &str =
    "The true telescope and atmosphere, if they differ from what SYSTEM assumes";
