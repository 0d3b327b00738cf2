//! A system file being written, with its comments and notes.

use std::path::{Path, PathBuf};

use altomo_formats::FileError;

use super::Converted;
use crate::suggest::shortened;
use crate::{FORMAT, Mask, Overrides, SiteProfile, Sites, Source, load};

const LINE_WIDTH: usize = 100;

/// The text of a system file so far. Everything in a comment passes through [`one_line`].
pub(super) struct Draft {
    path: PathBuf,
    format: &'static str,
    notes: Vec<String>,
    /// Each line, with the name that its value has in the source, if it has one.
    lines: Vec<(String, String)>,
}

impl Draft {
    /// Starts the conversion of the file at `path`, which is in the named format.
    pub fn new(path: &Path, format: &'static str) -> Self {
        Self { path: path.to_owned(), format, notes: Vec::new(), lines: Vec::new() }
    }

    /// Records something assumed or left out, once.
    pub fn note(&mut self, note: impl AsRef<str>) {
        let note = one_line(note.as_ref());
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn table(&mut self, header: &'static str) {
        self.lines.extend([String::new(), header.to_owned()].map(|line| (line, String::new())));
    }

    pub fn comment(&mut self, text: &str) {
        self.lines.push((format!("# {}", one_line(text)), String::new()));
    }

    pub fn number(&mut self, key: &str, value: f64, source: &str) {
        self.key(key, &[number(value)], source);
    }

    pub fn word(&mut self, key: &str, word: &str, source: &str) {
        self.key(key, &[toml::Value::from(word).to_string()], source);
    }

    pub fn numbers(&mut self, key: &str, values: &[f64], source: &str) {
        self.list(key, values.iter().map(|&value| number(value)).collect(), LINE_WIDTH, source);
    }

    pub fn pairs(&mut self, key: &str, pairs: &[[f64; 2]], source: &str) {
        let items = pairs.iter().map(|&[x, y]| format!("[{}, {}]", number(x), number(y)));
        self.list(key, items.collect(), LINE_WIDTH, source);
    }

    pub fn mask(&mut self, mask: &Mask, source: &str) {
        self.list("mask", mask.rows().iter().map(|row| format!("\"{row}\"")).collect(), 0, source);
    }

    /// Starts a `[[star]]`. Its other keys may follow.
    pub fn star(&mut self, [x, y]: [f64; 2], source: &str) {
        self.table("[[star]]");
        self.number("x_arcsec", x, source);
        self.number("y_arcsec", y, source);
    }

    fn list(&mut self, key: &str, items: Vec<String>, width: usize, source: &str) {
        let joined = items.join(", ");
        if key.len() + joined.len() + source.len() < width {
            return self.key(key, &[format!("[{joined}]")], source);
        }
        let items = items.into_iter().map(|item| item + ",");
        let rows = wrapped(items, width).into_iter().map(|row| format!("    {row}"));
        let lines: Vec<String> = ["[".to_owned()].into_iter().chain(rows).chain(["]".to_owned()]).collect();
        self.key(key, &lines, source);
    }

    fn key(&mut self, key: &str, value_lines: &[String], source: &str) {
        let source = one_line(source);
        let comment = if source.is_empty() { String::new() } else { format!("  # {source}") };
        self.lines.push((format!("{key} = {}{comment}", value_lines[0]), source));
        self.lines.extend(value_lines[1..].iter().map(|line| (line.clone(), String::new())));
    }

    /// The finished file, once it has been seen to load.
    pub fn finish(self) -> Result<Converted, FileError> {
        let body: String = self.lines.iter().map(|(line, _)| format!("{line}\n")).collect();
        let source = Source::Text { toml: &body, folder: Path::new("") };
        load(source, &Overrides::default(), &NoSites).map_err(|error| self.blame(error))?;
        Ok(Converted { toml: format!("{}\nformat = {FORMAT}\n{body}", self.heading()), notes: self.notes })
    }

    /// Moves a fault in the draft, which the user never sees, to the source's own key.
    fn blame(&self, error: FileError) -> FileError {
        let FileError::Input { line, cause, .. } = &error else { return error };
        let source = line.and_then(|line| self.lines.get(line - 1)).map_or("", |(_, source)| source);
        let hint = if source.is_empty() { String::new() } else { format!(" (from {source})") };
        FileError::input(&self.path, format!("converts to an invalid system{hint}: {cause}"))
    }

    fn heading(&self) -> String {
        let name = one_line(&shortened(&self.path.file_name().unwrap_or_default().to_string_lossy()));
        let mut heading = format!("# Converted by `altomo init` from the {} file {name}.\n", self.format);
        heading.push_str("# Comments name the source of each value. Check what was assumed or left out:\n");
        for note in &self.notes {
            let lines = wrapped(note.split(' ').map(str::to_owned), LINE_WIDTH);
            heading.push_str(&format!("# - {}\n", lines.join("\n#   ")));
        }
        heading
    }
}

/// `text` with nothing that could end a comment, or that an editor would show as a new line.
fn one_line(text: &str) -> String {
    text.replace(|letter: char| letter.is_control() || letter.is_whitespace(), " ")
}

/// Words joined by spaces into lines of at most `width`, unless one word is longer.
fn wrapped(words: impl Iterator<Item = String>, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in words {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < width => line.extend([" ", &word]),
            _ => lines.push(word),
        }
    }
    lines
}

/// A TOML number of twelve digits at most, which hides the rounding in a change of units.
fn number(value: f64) -> String {
    let value = format!("{value:.11e}").parse().unwrap_or(value) + 0.0;
    let plain = value == 0.0 || (1e-4..1e9).contains(&value.abs());
    if plain { format!("{value}") } else { format!("{value:e}").to_lowercase() }
}

/// A draft names no profile, and is loaded only to be checked, so any valid r0 will do.
struct NoSites;

impl Sites for NoSites {
    fn preset(&self, _: &str) -> Option<SiteProfile> {
        None
    }

    fn names(&self) -> Vec<&'static str> {
        Vec::new()
    }

    fn r0_from_cn2dh(&self, _: f64) -> f64 {
        1.0
    }

    fn r0_from_seeing(&self, _: f64) -> f64 {
        1.0
    }
}
