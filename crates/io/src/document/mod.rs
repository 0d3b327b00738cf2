//! A system file as written: known keys in known tables, each remembering where it came from.

mod entry;
mod overrides;
mod rewrite;
mod schema;

use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;

use altomo_formats::FileError;
use toml::de::{DeTable, DeValue};
use toml::{Spanned, Value};

pub(crate) use entry::{Entry, Origin, Range};

use crate::FORMAT;
use crate::Result;
use crate::suggest::shortened;

/// One table, or one element of a list of tables.
#[derive(Clone, Debug)]
pub(crate) struct Section {
    /// The name as `--set` spells it: `telescope`, `star.2`.
    pub label: String,
    pub origin: Origin,
    entries: BTreeMap<String, Entry>,
}

impl Section {
    fn new(label: &str, origin: Origin) -> Self {
        Self { label: label.to_owned(), origin, entries: BTreeMap::new() }
    }

    fn insert(&mut self, key: &str, value: Value, origin: Origin) {
        self.entries.insert(key.to_owned(), Entry { name: format!("{}.{key}", self.label), value, origin });
    }

    pub fn get(&self, key: &str) -> Option<&Entry> {
        self.entries.get(key)
    }

    /// Whether the file has the table, even empty, or an override has given it a key.
    pub fn is_given(&self) -> bool {
        !self.entries.is_empty() || matches!(self.origin, Origin::File { line: Some(_), .. })
    }

    pub fn entries(&self) -> impl Iterator<Item = (&str, &Entry)> {
        self.entries.iter().map(|(key, entry)| (key.as_str(), entry))
    }

    /// The entry of a key that has no default. `what` tells the user what to give.
    pub fn require(&self, key: &str, what: &str) -> Result<&Entry> {
        self.get(key).ok_or_else(|| self.missing(key, what))
    }

    pub fn missing(&self, key: &str, what: &str) -> FileError {
        self.origin.error(format!("`{}.{key}` is missing; give {what}", self.label))
    }

    pub fn number(&self, key: &str, range: &Range) -> Result<Option<f64>> {
        self.get(key).map(|entry| entry.number(range)).transpose()
    }

    /// Refuses two keys that say the same thing in different ways.
    pub fn not_both(&self, first: &str, second: &str) -> Result<()> {
        match (self.get(first), self.get(second)) {
            (Some(first), Some(second)) => {
                Err(second
                    .error(format!("and `{}` are both given, and may disagree; remove one", first.name)))
            }
            _ => Ok(()),
        }
    }
}

/// Every table of a system file. One that the file lacks is empty.
#[derive(Debug)]
pub(crate) struct Document {
    pub origin: Origin,
    tables: BTreeMap<&'static str, Vec<Section>>,
}

impl Document {
    /// Parses `text`, calling it `name` in messages and taking its paths relative to `folder`.
    pub fn parse(text: &str, name: &Path, folder: &Path) -> Result<Self> {
        let parser = Parser::new(text, name, folder);
        // Only the first form knows positions, and only the second evaluates numbers.
        let spans = DeTable::parse(text).map_err(|error| parser.syntax_error(&error))?.into_inner();
        let values: toml::Table = text.parse().map_err(|error| parser.syntax_error(&error))?;

        // A newer format may have keys that we would call misspelt, so it is looked at first.
        if let (Some(value), Some(spanned)) = (values.get("format"), spans.get("format")) {
            check_format(value, &parser.origin(Some(spanned.span().start)))?;
        }
        let mut document = Self::empty(parser.origin(None));
        for (key, spanned) in spans.iter().filter(|(key, _)| key.get_ref() != "format") {
            let origin = parser.origin(Some(key.span().start));
            let name = schema::table(key.get_ref()).map_err(|cause| origin.error(cause))?;
            if let Some(value) = values.get(name) {
                document.tables.insert(name, parser.tables(name, spanned, value)?);
            }
        }
        Ok(document)
    }

    fn empty(origin: Origin) -> Self {
        let blank =
            |name| if schema::repeats(name) { vec![] } else { vec![Section::new(name, origin.clone())] };
        let tables = schema::TABLES.iter().map(|&name| (name, blank(name))).collect();
        Self { origin, tables }
    }

    /// A table that occurs once.
    pub fn table(&self, name: &str) -> &Section {
        &self.tables[name][0]
    }

    /// The stars or the mirrors.
    pub fn list(&self, name: &str) -> &[Section] {
        &self.tables[name]
    }
}

fn check_format(value: &Value, origin: &Origin) -> Result<()> {
    let entry = Entry { name: "format".to_owned(), value: value.clone(), origin: origin.clone() };
    match entry.count(1, usize::MAX) {
        Ok(format) if format <= FORMAT as usize => Ok(()),
        Ok(format) => {
            Err(entry
                .error(format!("is {format}, but this altomo reads only format {FORMAT}; update altomo")))
        }
        Err(_) => Err(entry.error(format!("is not a known version; write `format = {FORMAT}`"))),
    }
}

struct Parser<'a> {
    text: &'a str,
    line_ends: Vec<usize>,
    name: Rc<Path>,
    folder: Rc<Path>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, name: &Path, folder: &Path) -> Self {
        let line_ends = text.match_indices('\n').map(|(offset, _)| offset).collect();
        Self { text, line_ends, name: name.into(), folder: folder.into() }
    }

    fn line(&self, offset: usize) -> usize {
        self.line_ends.partition_point(|&end| end < offset) + 1
    }

    fn origin(&self, offset: Option<usize>) -> Origin {
        let line = offset.map(|offset| self.line(offset));
        Origin::File { name: self.name.clone(), folder: self.folder.clone(), line }
    }

    fn syntax_error(&self, error: &toml::de::Error) -> FileError {
        let offset = error.span().map(|span| span.start);
        let line =
            offset.and_then(|offset| self.text.lines().nth(self.line(offset) - 1)).unwrap_or("").trim();
        let quoted = shortened(line);
        let cause = error.message();
        let mend = syntax_mend(line, error.message());
        self.origin(offset).error(format!("`{quoted}` is not valid TOML: {cause}{mend}"))
    }

    fn tables(&self, name: &str, spanned: &Spanned<DeValue<'_>>, value: &Value) -> Result<Vec<Section>> {
        if !schema::repeats(name) {
            return Ok(vec![self.table(name, name, spanned, value)?]);
        }
        let (DeValue::Array(spans), Value::Array(values)) = (spanned.get_ref(), value) else {
            let cause =
                format!("there may be several of `{name}`; start each with `[[{name}]]`, in double brackets");
            return Err(self.origin(Some(spanned.span().start)).error(cause));
        };
        let numbered = spans.iter().zip(values).zip(1..);
        numbered
            .map(|((spanned, value), n)| self.table(name, &format!("{name}.{n}"), spanned, value))
            .collect()
    }

    fn table(
        &self,
        name: &str,
        label: &str,
        spanned: &Spanned<DeValue<'_>>,
        value: &Value,
    ) -> Result<Section> {
        let mut table = Section::new(label, self.origin(Some(spanned.span().start)));
        let (DeValue::Table(spans), Value::Table(values)) = (spanned.get_ref(), value) else {
            let cause = format!("`{label}` must be one table; start it with `{}`", schema::header(name));
            return Err(table.origin.error(cause));
        };
        for key in spans.keys() {
            let origin = self.origin(Some(key.span().start));
            let key = schema::key(name, key.get_ref()).map_err(|cause| origin.error(cause))?;
            if let Some(value) = values.get(key) {
                table.insert(key, value.clone(), origin);
            }
        }
        Ok(table)
    }
}

/// Advice for the slips that people make most in a line of TOML.
fn syntax_mend(line: &str, cause: &str) -> &'static str {
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    if cause.contains("duplicate") {
        "; give each key and table once, and write `[[star]]` and `[[mirror]]` in double brackets"
    } else if line.contains(['“', '”', '‘', '’', '−', '–', '\u{a0}']) {
        "; retype its quotes, minus signs and spaces as plain ASCII"
    } else if value.contains('\\') {
        "; write paths with `/`, or between single quotes"
    } else if value.starts_with(char::is_alphabetic) {
        "; put words and paths in quotes"
    } else if value.starts_with(|first: char| first.is_ascii_digit() || "-.".contains(first)) {
        "; write numbers like 8, 0.5 or 9e4, with no unit, and lists in brackets"
    } else {
        ""
    }
}
