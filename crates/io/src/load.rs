//! From a path, a preset's name or text to a resolved system.

use std::path::{Path, PathBuf};

use altomo_formats::FileError;
use altomo_formats::profile::ProfileFile;

use crate::Result;
use crate::document::Document;
use crate::resolve::{Context, resolve};
use crate::suggest::nearest;
use crate::text::{read_text, tidy};
use crate::{Sites, SystemFile, preset, presets};

/// Where a system is described.
#[derive(Clone, Copy, Debug)]
pub enum Source<'a> {
    /// A file or, if there is no such file, a preset's name.
    PathOrPreset(&'a Path),
    /// The contents of a system file.
    Text {
        /// The TOML text.
        toml: &'a str,
        /// The folder that its paths are relative to.
        folder: &'a Path,
    },
}

/// Changes to a system from the command line. Paths in them are relative to the working directory.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Overrides {
    /// Arguments of `--set`, applied in order: `table.key=value`, `star.2.key=value` for the second
    /// star, or `star.key=value` for all. An empty value removes the key.
    pub set: Vec<String>,
    /// The argument of `--profile`: a profile file or the name of a published profile.
    pub profile: Option<PathBuf>,
}

/// A system, with what was learnt while reading it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Loaded {
    /// The system as resolved.
    pub system: SystemFile,
    /// What is allowed but probably not meant.
    pub warnings: Vec<String>,
    /// Every file that was read or named, so that no output overwrites one.
    pub inputs: Vec<PathBuf>,
    /// What to call the system in messages.
    pub name: PathBuf,
    /// All that [`Overrides::profile`] states, which may be more than an atmosphere.
    pub replacement: Option<ProfileFile>,
}

/// Reads a system, applies `overrides`, fills in the defaults and checks every value.
///
/// # Errors
/// The first fault found, with its file and line or its `--set` argument, and how to mend it.
pub fn load(source: Source<'_>, overrides: &Overrides, sites: &dyn Sites) -> Result<Loaded> {
    let mut context = Context::new(sites);
    let (name, text, folder) = match source {
        Source::Text { toml, folder } => (PathBuf::from("<system>"), tidy(toml), folder),
        Source::PathOrPreset(path) => {
            (path.to_owned(), file_or_preset(path, &mut context)?, path.parent().unwrap_or(Path::new("")))
        }
    };
    let mut document = Document::parse(&text, &name, folder)?;
    for argument in &overrides.set {
        document.set(argument)?;
    }
    let system = resolve(&document, overrides.profile.as_deref(), &mut context)?;
    Ok(Loaded {
        system,
        warnings: context.warnings,
        inputs: context.inputs,
        name,
        replacement: context.replacement,
    })
}

fn file_or_preset(path: &Path, context: &mut Context<'_>) -> Result<String> {
    // A folder of results is often named after the preset that made them, and must not shadow it.
    let is_file = path.exists() && !path.is_dir();
    if let Some(preset) = path.to_str().filter(|_| !is_file).and_then(preset) {
        return Ok(preset.toml.to_owned());
    }
    if matches!(path.try_exists(), Ok(false)) {
        return Err(missing(path));
    }
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if ["ini", "yaml", "yml"].contains(&extension.as_str()) {
        let cause = format!("this is no system file; convert it with `altomo init {}`", path.display());
        return Err(FileError::input(path, cause));
    }
    context.note_input(path);
    read_text(path)
}

/// The error for a path that is neither a file nor a preset.
pub(crate) fn missing(path: &Path) -> FileError {
    let names: Vec<&str> = presets().iter().map(|preset| preset.name).collect();
    let mend = match nearest(&path.file_stem().unwrap_or_default().to_string_lossy(), &names) {
        Some(name) => format!("did you mean the preset `{name}`?"),
        None => format!("check the path, or name a preset: {}", names.join(", ")),
    };
    FileError::missing(path, format!("no such file or preset; {mend}"))
}
