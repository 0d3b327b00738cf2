//! One value of a system file, read as the type that its key calls for.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use altomo_formats::FileError;
use toml::Value;

use crate::Result;
use crate::suggest::{choices, excerpt, shown};

/// Where something was written.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    File { name: Rc<Path>, folder: Rc<Path>, line: Option<usize> },
    Argument(Rc<str>),
}

impl Origin {
    pub fn error(&self, cause: impl Display) -> FileError {
        match self {
            Self::File { name, line, .. } => FileError::at_line(name, *line, cause),
            Self::Argument(text) => FileError::in_argument(&excerpt(text), cause),
        }
    }
}

/// The values that a number may take, both ends included.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Range {
    pub min: f64,
    pub max: f64,
    pub advice: &'static str,
}

impl Range {
    /// The error completes a sentence that ends in "is" or "has".
    pub fn check(&self, value: f64) -> Result<f64, String> {
        if (self.min..=self.max).contains(&value) {
            // Adding zero turns -0 into 0, so that equal heights also sort as equal.
            return Ok(value + 0.0);
        }
        let [min, max] = [self.min, self.max].map(shown);
        Err(format!("{}, outside the range {min} to {max}; {}", shown(value), self.advice))
    }
}

/// A value, with the name and origin that messages about it need.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    /// The key as `--set` spells it.
    pub name: String,
    pub value: Value,
    pub origin: Origin,
}

impl Entry {
    /// An error whose sentence begins with this entry's name.
    pub fn error(&self, rest: impl Display) -> FileError {
        self.origin.error(format!("`{}` {rest}", self.name))
    }

    /// An error for the fault `inner` in a file that this entry names.
    pub fn wrap(&self, rest: &str, inner: &FileError) -> FileError {
        self.error(format!("{rest}: {inner}")).missing_if(inner.is_missing())
    }

    /// A warning whose sentence begins with this entry's name.
    pub fn warning(&self, rest: impl Display) -> String {
        self.error(rest).to_string()
    }

    pub fn is_from_command_line(&self) -> bool {
        matches!(self.origin, Origin::Argument(_))
    }

    pub fn wrong_type(&self, wanted: &str) -> FileError {
        self.error(format!("is {}; write {wanted}", excerpt(&self.value.to_string())))
    }

    pub fn number(&self, range: &Range) -> Result<f64> {
        let value =
            as_number(&self.value).ok_or_else(|| self.wrong_type("one number, without quotes or unit"))?;
        range.check(value).map_err(|cause| self.error(format!("is {cause}")))
    }

    pub fn count(&self, min: usize, max: usize) -> Result<usize> {
        as_number(&self.value)
            .filter(|value| value.fract() == 0.0 && (min as f64..=max as f64).contains(value))
            .map(|value| value as usize)
            .ok_or_else(|| self.wrong_type(&format!("a whole number from {min} to {max}")))
    }

    /// A list of numbers. A lone number is a list of one.
    pub fn numbers(&self, range: &Range) -> Result<Vec<f64>> {
        let items = self.value.as_array().map_or(std::slice::from_ref(&self.value), Vec::as_slice);
        items.iter().map(|item| self.item(item, range, "a list of numbers, such as [0, 0.5]")).collect()
    }

    /// A list with one number for each of `count` `things`.
    pub fn one_for_each(&self, range: &Range, count: usize, things: &str) -> Result<Vec<f64>> {
        let values = self.numbers(range)?;
        if values.len() != count {
            return Err(
                self.error(format!("has {} values for {count} {things}; give one for each", values.len()))
            );
        }
        Ok(values)
    }

    pub fn pair(&self, range: &Range) -> Result<[f64; 2]> {
        self.pair_of(&self.value, range, "two numbers, as [x, y]")
    }

    pub fn pairs(&self, range: &Range) -> Result<Vec<[f64; 2]>> {
        const WANTED: &str = "a list of [x, y] pairs, such as [[0, 0], [10, 5]]";
        let items = self.value.as_array().ok_or_else(|| self.wrong_type(WANTED))?;
        items.iter().map(|item| self.pair_of(item, range, WANTED)).collect()
    }

    fn pair_of(&self, value: &Value, range: &Range, wanted: &str) -> Result<[f64; 2]> {
        match value.as_array().map(Vec::as_slice) {
            Some([x, y]) => Ok([self.item(x, range, wanted)?, self.item(y, range, wanted)?]),
            _ => Err(self.wrong_type(wanted)),
        }
    }

    fn item(&self, item: &Value, range: &Range, wanted: &str) -> Result<f64> {
        let value = as_number(item).ok_or_else(|| self.wrong_type(wanted))?;
        range.check(value).map_err(|cause| self.error(format!("has {cause}")))
    }

    /// One of a few words, in any letter case.
    pub fn choice<T: Copy>(&self, options: &[(&str, T)]) -> Result<T> {
        let words: Vec<&str> = options.iter().map(|(word, _)| *word).collect();
        let word = self.text(&format!("one of \"{}\"", words.join("\", \"")))?;
        let found = options.iter().find(|(option, _)| option.eq_ignore_ascii_case(word));
        found
            .map(|&(_, value)| value)
            .ok_or_else(|| self.error(format!("cannot be \"{}\"; {}", excerpt(word), choices(word, &words))))
    }

    pub fn text(&self, wanted: &str) -> Result<&str> {
        let text = self.value.as_str().map(str::trim).filter(|text| !text.is_empty());
        text.ok_or_else(|| self.wrong_type(wanted))
    }

    /// An absolute path: from the system file's folder, or from the working directory for `--set`.
    pub fn path(&self) -> Result<PathBuf> {
        let text = self.text("a path, in quotes")?;
        let path = match &self.origin {
            Origin::File { folder, .. } => folder.join(text),
            Origin::Argument(_) => PathBuf::from(text),
        };
        std::path::absolute(path).map_err(|cause| self.error(format!("cannot be located: {cause}")))
    }

    /// The rows of a mask written in place: strings of digits, or lists of numbers.
    pub fn rows(&self) -> Result<Vec<Vec<f64>>> {
        let digit = |cell: char| cell.to_digit(2).map(f64::from);
        let cell = |cell: &Value| as_number(cell).or(cell.as_bool().map(f64::from));
        let row = |row: &Value| match row {
            Value::String(text) => text.chars().filter(|cell| !cell.is_whitespace()).map(digit).collect(),
            Value::Array(cells) => cells.iter().map(cell).collect(),
            _ => None,
        };
        let rows = self.value.as_array().and_then(|rows| rows.iter().map(row).collect());
        rows.ok_or_else(|| self.wrong_type("a path, or rows of 0 and 1 such as [\"010\", \"111\", \"010\"]"))
    }
}

fn as_number(value: &Value) -> Option<f64> {
    value.as_float().or(value.as_integer().map(|whole| whole as f64))
}
