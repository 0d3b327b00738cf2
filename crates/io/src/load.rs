//! From a path, a preset's name or text to a resolved system.

use std::path::{Path, PathBuf};

use altomo_formats::FileError;
use altomo_formats::profile::ProfileFile;

use crate::document::Document;
use crate::resolve::{Context, resolve};
use crate::suggest::no_such_file;
use crate::text::{read_text, tidy};
use crate::{Atmosphere, Mask, PublishedSites, Result, SystemFile, preset, presets};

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
    /// Warnings about values that are allowed, but probably not meant.
    pub warnings: Vec<String>,
    /// Every file that was read or named, so that no output overwrites one.
    pub inputs: Vec<PathBuf>,
    /// What to call the system in messages.
    pub name: PathBuf,
    /// All that [`Overrides::profile`], or else `atmosphere.profile`, states, which may be more than an atmosphere.
    pub replacement: Option<ProfileFile>,
    /// The file as it was written.
    pub original: Original,
}

/// A system file's text and the overrides that it was read with, to make a changed copy from.
#[derive(Clone, Debug, PartialEq)]
pub struct Original {
    text: String,
    name: PathBuf,
    folder: PathBuf,
    overrides: Overrides,
}

impl Original {
    fn document(&self) -> Result<Document> {
        let mut document = Document::parse(&self.text, &self.name, &self.folder)?;
        self.overrides.set.iter().try_for_each(|argument| document.set(argument))?;
        Ok(document)
    }

    /// Loads the system again, with some more arguments of `--set`.
    ///
    /// # Errors
    /// As [`load`].
    pub fn with(&self, set: &[String]) -> Result<Loaded> {
        let mut changed = self.clone();
        changed.overrides.set.extend_from_slice(set);
        changed.resolved(Context::default())
    }

    /// The text with the overrides written in, its comments kept and its paths absolute.
    ///
    /// # Errors
    /// If a value cannot be written as TOML.
    pub fn rewritten(&self) -> Result<String> {
        self.document()?.rewritten(&self.text)
    }

    /// Replaces the overrides that name masks and profiles, whose files may be gone by the time that a copy is made.
    fn write_out_files(&mut self, system: &SystemFile) {
        let sets_mask =
            |argument: &String| argument.split('=').next().is_some_and(|key| key.trim().ends_with(".mask"));
        if self.overrides.set.iter().any(sets_mask) {
            self.overrides.set.extend(masks_in_place(system));
        }
        if self.overrides.profile.take().is_some() {
            self.overrides.set.extend(listed(&system.atmosphere));
        }
    }

    fn resolved(self, mut context: Context) -> Result<Loaded> {
        let system = resolve(&self.document()?, self.overrides.profile.as_deref(), &mut context)?;
        let Context { warnings, inputs, replacement } = context;
        Ok(Loaded { system, warnings, inputs, name: self.name.clone(), replacement, original: self })
    }
}

/// Reads a system, applies `overrides`, fills in the defaults and checks every value.
///
/// # Errors
/// The first fault found, with its file and line or its `--set` argument, and how to fix it.
pub fn load(source: Source<'_>, overrides: &Overrides, _sites: &PublishedSites) -> Result<Loaded> {
    let mut context = Context::default();
    let (name, text, folder) = match source {
        Source::Text { toml, folder } => (PathBuf::from("<system>"), tidy(toml), folder),
        Source::PathOrPreset(path) => {
            (path.to_owned(), file_or_preset(path, &mut context)?, path.parent().unwrap_or(Path::new("")))
        }
    };
    let mut loaded =
        Original { text, name, folder: folder.to_owned(), overrides: overrides.clone() }.resolved(context)?;
    loaded.original.write_out_files(&loaded.system);
    Ok(loaded)
}

/// Arguments of `--set` that give this atmosphere. The first takes away every layer's key that the file has.
fn listed(atmosphere: &Atmosphere) -> impl Iterator<Item = String> {
    let keys = toml::Table::try_from(atmosphere).unwrap_or_default().into_iter();
    ["atmosphere.profile=listed".into()]
        .into_iter()
        .chain(keys.map(|(key, value)| format!("atmosphere.{key}={value}")))
}

/// Arguments of `--set` that write out every mask.
fn masks_in_place(system: &SystemFile) -> Vec<String> {
    let stars = (1..).zip(&system.stars).map(|(number, star)| (format!("star.{number}"), &star.mask));
    let mirrors =
        (1..).zip(&system.mirrors).map(|(number, mirror)| (format!("mirror.{number}"), &mirror.mask));
    let written = |(table, mask): (String, &Option<Mask>)| {
        Some(format!("{table}.mask={}", toml::Value::try_from(mask.as_ref()?).ok()?))
    };
    stars.chain(mirrors).filter_map(written).chain(["sensor.mask=".into()]).collect()
}

fn file_or_preset(path: &Path, context: &mut Context) -> Result<String> {
    // A folder of results is often named after the preset that made them, and must not shadow it.
    let is_file = path.exists() && !path.is_dir();
    if let Some(preset) = path.to_str().filter(|_| !is_file).and_then(preset) {
        return Ok(preset.toml.to_owned());
    }
    require_existing(path)?;
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if ["ini", "yaml", "yml"].contains(&extension.as_str()) {
        let cause = format!("this is no system file; convert it with `altomo init {}`", path.display());
        return Err(FileError::input(path, cause));
    }
    context.note_input(path);
    read_text(path)
}

/// Refuses a path that does not exist, and suggests a preset.
pub(crate) fn require_existing(path: &Path) -> Result<()> {
    if matches!(path.try_exists(), Ok(false)) {
        let names: Vec<_> = presets().iter().map(|preset| preset.name).collect();
        return Err(no_such_file(path, "preset", &names));
    }
    Ok(())
}
