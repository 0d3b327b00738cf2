//! A system file being written, with its comments and notes.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use altomo_formats::FileError;
use altomo_formats::quote::to_digits;
use textwrap::{Options, WordSplitter};

use crate::suggest::excerpt;
use crate::{FORMAT, Mask, Overrides, PublishedSites, Result, Source, load};

const LINE_WIDTH: usize = 100;
const FILL_IN: &str = "FILL IN";
const TO_FILL_IN: &str = "Needed but unknown, so marked FILL IN; edit those lines, or use --set";

/// A system file made from another tool's file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Converted {
    /// The commented system file, which [`load`](crate::load()) accepts from any folder once any
    /// lines marked `FILL IN` are filled in or overridden. Only an AOT file leaves such lines.
    pub toml: String,
    /// What was assumed or left out, a line each. The file's opening comment repeats them.
    pub notes: Vec<String>,
}

/// The text of a system file so far. Everything in a comment passes through [`one_line`].
#[derive(Default)]
pub(super) struct Draft {
    path: PathBuf,
    format: &'static str,
    notes: Vec<String>,
    /// Notes that each list several names after their opening words.
    tallies: Vec<(String, Vec<String>)>,
    /// Each line, with the name that its value has in the source, if it has one.
    lines: Vec<(String, String)>,
    /// For each line to be filled in, its index and what takes its place while the draft is checked.
    stand_ins: Vec<(usize, String)>,
}

impl Draft {
    /// Starts the conversion of the file at `path`, which is in the named format.
    pub fn new(path: &Path, format: &'static str) -> Self {
        Self { path: path.to_owned(), format, ..Self::default() }
    }

    /// Records something assumed or left out, once.
    pub fn note(&mut self, note: impl AsRef<str>) {
        let note = one_line(note.as_ref());
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Adds `name` to the one note that starts with `opening`.
    pub fn tally(&mut self, opening: impl AsRef<str>, name: &str) {
        let opening = opening.as_ref();
        let name = format!("`{}`", one_line(name));
        match self.tallies.iter_mut().find(|(own, _)| own == opening) {
            Some((_, names)) if names.contains(&name) => {}
            Some((_, names)) => names.push(name),
            None => self.tallies.push((opening.to_owned(), vec![name])),
        }
    }

    pub fn table(&mut self, header: &str) {
        self.line("");
        self.line(header);
    }

    pub fn comment(&mut self, text: &str) {
        self.line(format!("# {}", one_line(text)));
    }

    fn line(&mut self, text: impl Into<String>) {
        self.lines.push((text.into(), String::new()));
    }

    /// A key to be filled in, as a comment: whatever needs it then says that it is missing.
    pub fn blank(&mut self, key: &str, stand_in: f64, what: &str) {
        self.unfilled(key, stand_in, format!("# {key} = ...  # {FILL_IN}: {what}"));
    }

    /// A key to be filled in that has a default. It is written as a word, so that the default cannot apply unnoticed.
    pub fn placeholder(&mut self, key: &str, stand_in: f64, what: &str) {
        self.unfilled(key, stand_in, format!("{key} = \"{FILL_IN}\"  # {what}"));
    }

    fn unfilled(&mut self, key: &str, stand_in: f64, text: String) {
        self.tally(TO_FILL_IN, key);
        self.stand_ins.push((self.lines.len(), format!("{key} = {}", number(stand_in))));
        self.line(text);
    }

    pub fn number(&mut self, key: &str, value: f64, source: &str) {
        self.key(key, &number(value), source);
    }

    pub fn word(&mut self, key: &str, word: &str, source: &str) {
        self.key(key, &toml::Value::from(word).to_string(), source);
    }

    pub fn numbers(&mut self, key: &str, values: &[f64], source: &str) {
        self.list(key, values.iter().map(|&value| number(value)).collect(), LINE_WIDTH, source);
    }

    pub fn pairs(&mut self, key: &str, pairs: &[[f64; 2]], source: &str) {
        let items = pairs.iter().map(|&[x, y]| format!("[{}, {}]", number(x), number(y)));
        self.list(key, items.collect(), LINE_WIDTH, source);
    }

    /// Writes a mask or an index map, a row to a line, as a resolved system does.
    pub fn mask(&mut self, mask: &Mask, source: &str) {
        let Ok(toml::Value::Array(rows)) = toml::Value::try_from(mask) else {
            unreachable!("a mask serialises as a list of rows");
        };
        self.list("mask", rows.iter().map(toml::Value::to_string).collect(), 0, source);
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
            return self.key(key, &format!("[{joined}]"), source);
        }
        // Only the spaces between items may break a line, so those within one are hidden meanwhile.
        let items: Vec<_> = items.iter().map(|item| item.replace(' ', "\u{A0}") + ",").collect();
        self.key(key, "[", source);
        wrapped(&items.join(" "), width).iter().for_each(|row| self.line(format!("    {}", one_line(row))));
        self.line("]");
    }

    fn key(&mut self, key: &str, value: &str, source: &str) {
        let source = one_line(source);
        let comment = if source.is_empty() { String::new() } else { format!("  # {source}") };
        self.lines.push((format!("{key} = {value}{comment}"), source));
    }

    /// The finished file, once it has been seen to load with its blanks filled in.
    pub fn finish(mut self) -> Result<Converted> {
        let mut lines: Vec<&str> = self.lines.iter().map(|(text, _)| text.as_str()).collect();
        let body = lines.join("\n");
        self.stand_ins.iter().for_each(|(index, text)| lines[*index] = text);
        let filled = lines.join("\n");
        let source = Source::Text { toml: &filled, folder: Path::new("") };
        load(source, &Overrides::default(), &PublishedSites).map_err(|error| self.locate_in_source(error))?;
        // What the user must do comes last, where a terminal leaves it in sight.
        self.tallies.sort_by_key(|(opening, _)| opening == TO_FILL_IN);
        self.notes
            .extend(self.tallies.iter().map(|(opening, names)| format!("{opening}: {}.", names.join(", "))));
        Ok(Converted { toml: format!("{}\nformat = {FORMAT}\n{body}\n", self.heading()), notes: self.notes })
    }

    /// Moves a fault in the draft, which the user never sees, to the source's own key.
    fn locate_in_source(&self, error: FileError) -> FileError {
        let FileError::Input { line, cause, .. } = &error else { return error };
        let source = line.and_then(|line| self.lines.get(line - 1)).map_or("", |(_, source)| source);
        let hint = if source.is_empty() { String::new() } else { format!(" (from {source})") };
        FileError::input(&self.path, format!("converts to an invalid system{hint}: {cause}"))
    }

    fn heading(&self) -> String {
        let name = one_line(&excerpt(&self.path.file_name().unwrap_or_default().to_string_lossy()));
        let mut heading = format!("# Converted by `altomo init` from the {} file {name}.\n", self.format);
        heading.push_str("# Comments name the source of each value. Check what was assumed or left out:\n");
        for note in &self.notes {
            let lines = wrapped(note, LINE_WIDTH);
            heading.push_str(&format!("# - {}\n", lines.join("\n#   ")));
        }
        heading
    }
}

/// `text` with nothing that could end a comment, or that an editor would show as a new line.
fn one_line(text: &str) -> String {
    text.replace(|letter: char| letter.is_control() || letter.is_whitespace(), " ")
}

/// `text` broken at its spaces into lines of at most `width`, unless one word is longer.
fn wrapped(text: &str, width: usize) -> Vec<Cow<'_, str>> {
    let options = Options::new(width).break_words(false).word_splitter(WordSplitter::NoHyphenation);
    textwrap::wrap(text, options)
}

/// A TOML number of twelve digits at most, which hides the rounding in a change of units.
fn number(value: f64) -> String {
    to_digits(value + 0.0, 12).to_lowercase()
}
