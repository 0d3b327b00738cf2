//! What identifies the run that a journal belongs to.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use altomo_formats::array::Locator;
use altomo_io::{Commands, PublishedSites, Source, SystemFile};
use altomo_telemetry::Piece;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::call::Call;
use crate::{Data, RunOptions, digest};

/// The version of the journal's files.
const FORMAT: u32 = 1;

/// What must be the same for a journal to be resumed.
#[derive(Serialize, Deserialize)]
pub(super) struct Identity {
    format: u32,
    /// The release that started it. Release 0.1 does not say.
    release: Option<String>,
    /// The text of the resolved system file.
    system: String,
    options: Value,
    data: Vec<String>,
    /// A digest of each other input. Release 0.1 kept none.
    pub contents: Option<BTreeMap<String, String>>,
}

impl Identity {
    pub fn new(call: &Call, options: &RunOptions, data: &Data) -> Self {
        // While a night is followed, its pointing file may still grow.
        let pointing = Data::files(options.pointing.iter().filter(|_| options.follow.is_none()));
        let options = RunOptions { stop_when_idle: None, ..options.clone() };
        Self {
            format: FORMAT,
            release: Some(env!("CARGO_PKG_VERSION").into()),
            system: call.system.to_toml(),
            options: serde_json::to_value(&options).unwrap_or_default(),
            data: [data.fingerprints(), pointing.fingerprints()].concat(),
            contents: Some(contents(call, &options, data)),
        }
    }

    /// Its system and options as they read today, so that a new key with a default does not make the run differ.
    fn parsed(&self, is_beside_first_release: bool) -> Option<(u32, SystemFile, Value, &[String])> {
        let source = Source::Text { toml: &self.system, folder: Path::new("") };
        let mut system = altomo_io::load(source, &Default::default(), &PublishedSites).ok()?.system;
        // Only a loop heeds the system's winds, and a profile that a stored system named may since bring some.
        if system.control.is_none() || is_beside_first_release {
            system.atmosphere.wind_speeds_m_s = None;
            system.atmosphere.wind_directions_deg = None;
        }
        // Release 0.1 wrote out its own default, which left tilt out whenever there was a laser.
        if is_beside_first_release && system.science.remove == altomo_io::Modes::Tilt {
            system.science.remove = altomo_io::Modes::Piston;
        }
        let options = serde_json::to_value(RunOptions::deserialize(&self.options).ok()?).ok()?;
        Some((self.format, system, options, &self.data))
    }

    /// Whether the system, the options and the data are the same.
    pub fn is_same_run(&self, other: &Self) -> bool {
        let is_old = self.release.is_none() || other.release.is_none();
        let texts = [self, other].map(|own| (own.format, &own.system, &own.options, &own.data));
        texts[0] == texts[1] || self.parsed(is_old).is_some_and(|own| Some(own) == other.parsed(is_old))
    }

    /// The name of an input whose content is not what it was, as far as that is known.
    pub fn changed_input<'a>(&'a self, now: &'a Self) -> Option<&'a String> {
        let (then, now) = self.contents.as_ref().zip(now.contents.as_ref())?;
        then.keys().chain(now.keys()).find(|name| then.get(*name) != now.get(*name))
    }
}

/// A digest of each input that neither the system's text nor the list of data holds, by its name.
fn contents(call: &Call, options: &RunOptions, data: &Data) -> BTreeMap<String, String> {
    let file = &call.system.file();
    let file_of = |path: &PathBuf| Locator::parse(path).path().to_owned();
    let mut files = vec![];
    named_files(&serde_json::to_value(file).unwrap_or_default(), call.system.inputs(), &mut files);
    files.extend(data.inputs(call.system));
    let mut others: Vec<PathBuf> = data.paths().iter().map(file_of).collect();
    let mut contents = BTreeMap::new();
    for (number, clock) in (1..).zip(data.clocks()) {
        let content = match clock {
            Piece::Memory(values, _) => digest::of_values(values),
            clock => clock.name(),
        };
        contents.insert(format!("clock {number}"), content);
    }
    // While a night is followed, one file of commands or one clock for all of it may still grow.
    if options.follow.is_some() {
        let places = file.loop_keys.commands.iter().chain(&file.loop_keys.clock);
        others.extend(
            places.filter_map(
                |place| if let Commands::File(path) = place { Some(file_of(path)) } else { None },
            ),
        );
        others.extend(data.clocks().filter_map(Piece::locator).map(|clock| clock.path().to_owned()));
    }
    let others: HashSet<PathBuf> = others.into_iter().collect();
    for path in files.iter().filter(|path| !others.contains(*path)) {
        let content = || digest::of_file(path, u64::MAX).unwrap_or_default();
        contents.entry(path.display().to_string()).or_insert_with(content);
    }
    contents
}

/// Adds those of the `inputs` that any value of a resolved system still names.
fn named_files(value: &Value, inputs: &[PathBuf], files: &mut Vec<PathBuf>) {
    match value {
        Value::String(text) => {
            let locator = Locator::parse(Path::new(text));
            files.extend(inputs.iter().find(|input| *input == locator.path()).cloned());
        }
        Value::Array(items) => items.iter().for_each(|item| named_files(item, inputs, files)),
        Value::Object(table) => table.values().for_each(|item| named_files(item, inputs, files)),
        _ => {}
    }
}
