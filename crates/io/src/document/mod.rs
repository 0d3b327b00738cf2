//! A system file as written: known keys in known tables, each remembering where it came from.

mod entry;
mod overrides;
mod rewrite;
mod schema;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;
use std::rc::Rc;

use altomo_formats::FileError;
use serde::Deserialize;
use toml::de::{DeTable, DeValue, ValueDeserializer};
use toml::{Spanned, Value};

pub(crate) use entry::{Entry, Origin, Range};
pub(crate) use schema::MOTION;

use crate::suggest::excerpt;
use crate::{FORMAT, Result};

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
        self.read(key, |entry| entry.number(range))
    }

    /// Which of the `options` a key names, or else the `default`.
    pub fn choice<T: Copy>(&self, key: &str, options: &[(&str, T)], default: T) -> Result<T> {
        self.get(key).map_or(Ok(default), |entry| entry.choice(options))
    }

    /// What `reader` makes of a key, if the key is given.
    pub fn read<T>(&self, key: &str, reader: impl FnOnce(&Entry) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(reader).transpose()
    }

    /// The first of `keys` that is given.
    pub fn first_of(&self, keys: &[&str]) -> Option<&Entry> {
        keys.iter().find_map(|key| self.get(key))
    }

    /// Refuses `key`, if it is given and `is_wrong`. The `cause` follows the key's name.
    pub fn refuse_if(&self, is_wrong: bool, key: &str, cause: impl Display) -> Result<()> {
        self.get(key).filter(|_| is_wrong).map_or(Ok(()), |entry| Err(entry.error(cause)))
    }

    /// Refuses two keys that say the same thing in different ways.
    pub fn not_both(&self, first: &str, second: &str) -> Result<()> {
        let cause = format!("and `{}.{first}` are both given, and may disagree; remove one", self.label);
        self.refuse_if(self.get(first).is_some(), second, cause)
    }

    /// This table, with the keys that it lacks taken from `defaults`.
    pub fn over(&self, defaults: &Self) -> Self {
        let entries = defaults.entries.clone().into_iter().chain(self.entries.clone()).collect();
        Self { label: self.label.clone(), origin: self.origin.clone(), entries }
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
        let line_ends = text.match_indices('\n').map(|(offset, _)| offset).collect();
        let parser = Parser { text, line_ends, name: name.into(), folder: folder.into() };
        let tables = DeTable::parse(text).map_err(|error| parser.syntax_error(&error))?.into_inner();
        // A newer format may have keys that we would call misspelt, so it is looked at first.
        if let Some(format) = tables.get("format") {
            let origin = parser.origin(format);
            check_format(&Entry { name: "format".to_owned(), value: parser.value(format.clone())?, origin })?;
        }
        let origin = parser.origin_at(None);
        let absent =
            |name| Vec::from_iter((!schema::repeats(name)).then(|| Section::new(name, origin.clone())));
        let mut sections = BTreeMap::from(schema::TABLES.map(|name| (name, absent(name))));
        for (key, value) in tables.into_iter().filter(|(key, _)| key.get_ref() != "format") {
            let name = schema::table(key.get_ref()).map_err(|cause| parser.origin(&key).error(cause))?;
            sections.insert(name, parser.tables(name, value)?);
        }
        Ok(Self { origin, tables: sections })
    }

    /// A table that occurs once.
    pub fn table(&self, name: &str) -> &Section {
        &self.tables[name][0]
    }

    /// The stars or the mirrors, of which there may be at most `max`.
    pub fn list(&self, name: &str, max: usize) -> Result<&[Section]> {
        let tables = &self.tables[name];
        let too_many = || format!("there are {} {name}s; keep at most {max}", tables.len());
        tables.get(max).map_or(Ok(tables), |extra| Err(extra.origin.error(too_many())))
    }
}

fn check_format(entry: &Entry) -> Result<()> {
    let cause = match entry.count(1, usize::MAX) {
        Ok(format) if format <= FORMAT as usize => return Ok(()),
        Ok(format) => format!("is {format}, but this altomo reads only format {FORMAT}; update altomo"),
        Err(_) => format!("is not a known version; write `format = {FORMAT}`"),
    };
    Err(entry.error(cause))
}

struct Parser<'a> {
    text: &'a str,
    line_ends: Vec<usize>,
    name: Rc<Path>,
    folder: Rc<Path>,
}

impl Parser<'_> {
    fn line(&self, offset: usize) -> usize {
        self.line_ends.partition_point(|&end| end < offset) + 1
    }

    fn origin_at(&self, line: Option<usize>) -> Origin {
        Origin::File { name: self.name.clone(), folder: self.folder.clone(), line }
    }

    fn origin<T>(&self, item: &Spanned<T>) -> Origin {
        self.origin_at(Some(self.line(item.span().start)))
    }

    fn syntax_error(&self, error: &toml::de::Error) -> FileError {
        let number = error.span().map(|span| self.line(span.start));
        let line = number.and_then(|number| self.text.lines().nth(number - 1)).unwrap_or("").trim();
        let cause = error.message();
        let advice = syntax_advice(line, cause);
        self.origin_at(number).error(format!("`{}` is not valid TOML: {cause}{advice}", excerpt(line)))
    }

    fn value(&self, value: Spanned<DeValue<'_>>) -> Result<Value> {
        Value::deserialize(ValueDeserializer::from(value)).map_err(|error| self.syntax_error(&error))
    }

    fn tables(&self, name: &str, value: Spanned<DeValue<'_>>) -> Result<Vec<Section>> {
        if !schema::repeats(name) {
            return Ok(vec![self.table(name, name, value)?]);
        }
        let origin = self.origin(&value);
        let DeValue::Array(tables) = value.into_inner() else {
            let advice = format!("start each with `[[{name}]]`, in double brackets");
            return Err(origin.error(format!("there may be several of `{name}`; {advice}")));
        };
        (1..)
            .zip(tables)
            .map(|(number, table)| self.table(name, &format!("{name}.{number}"), table))
            .collect()
    }

    fn table(&self, name: &str, label: &str, value: Spanned<DeValue<'_>>) -> Result<Section> {
        let mut table = Section::new(label, self.origin(&value));
        let DeValue::Table(entries) = value.into_inner() else {
            let cause = format!("`{label}` must be one table; start it with `{}`", schema::header(name));
            return Err(table.origin.error(cause));
        };
        for (key, value) in entries {
            let origin = self.origin(&key);
            let key = schema::key(name, key.get_ref()).map_err(|cause| origin.error(cause))?;
            table.insert(key, self.value(value)?, origin);
        }
        Ok(table)
    }
}

/// Advice for the commonest mistakes in a line of TOML.
fn syntax_advice(line: &str, cause: &str) -> &'static str {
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
