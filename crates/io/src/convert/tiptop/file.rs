//! TIPTOP's INI syntax, whose values are Python literals.

use std::fmt::Display;
use std::path::Path;

use altomo_formats::FileError;
use ini::{Ini, ParseOption, Properties};

use crate::Result;
use crate::convert::quantities::offset;
use crate::resolve::limits::MAX_DIRECTIONS;
use crate::suggest::excerpt;

/// A parsed parameter file. Names match in any letter case.
pub(super) struct File<'a> {
    path: &'a Path,
    lines: Vec<String>,
    ini: Ini,
}

impl<'a> File<'a> {
    pub fn parse(text: &str, path: &'a Path) -> Result<Self> {
        let lines = logical_lines(text);
        // The parser would let such a line swallow the key after it.
        let is_stray =
            |line: &String| !(line.is_empty() || line.starts_with('[') || line.contains(['=', ':']));
        if let Some(index) = lines.iter().position(is_stray) {
            let cause =
                format!("`{}` is not `key = value`; mend it, or put `;` before it", excerpt(&lines[index]));
            return Err(FileError::at_line(path, index + 1, cause));
        }
        let options = ParseOption { enabled_quote: false, enabled_escape: false, ..ParseOption::default() };
        let ini = Ini::load_from_str_opt(&lines.join("\n"), options)
            .map_err(|error| FileError::at_line(path, error.line, format!("not valid INI: {}", error.msg)))?;
        Ok(Self { path, lines, ini })
    }

    /// The section of this name, empty if the file lacks it.
    pub fn section(&self, name: &'static str) -> Section<'_> {
        let named =
            self.ini.iter().filter(|(found, _)| found.is_some_and(|found| found.eq_ignore_ascii_case(name)));
        Section { file: self, name, parts: named.map(|(_, properties)| properties).collect() }
    }
}

/// Lines without comments, with a list that runs over several moved to the first of them.
fn logical_lines(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    let mut first = 0;
    let mut depth = 0;
    for line in text.lines() {
        let line = line.split(['#', ';']).next().unwrap_or_default().trim();
        if depth > 0 && !line.contains('=') {
            lines[first].extend([" ", line]);
            lines.push(String::new());
        } else {
            first = lines.len();
            depth = 0;
            lines.push(line.to_owned());
        }
        depth = (depth + line.matches('[').count()).saturating_sub(line.matches(']').count());
    }
    lines
}

/// One section's keys. A value of `None`, `[None]` or `''` counts as absent.
pub(super) struct Section<'a> {
    file: &'a File<'a>,
    pub name: &'static str,
    parts: Vec<&'a Properties>,
}

impl Section<'_> {
    pub fn exists(&self) -> bool {
        !self.parts.is_empty()
    }

    pub fn error(&self, key: &str, rest: impl Display) -> FileError {
        let cause = format!("`{key}` in [{}] {rest}", self.name);
        match self.line(key) {
            Some(line) => FileError::at_line(self.file.path, line, cause),
            None => FileError::input(self.file.path, cause),
        }
    }

    fn line(&self, key: &str) -> Option<usize> {
        let header = format!("[{}]", self.name);
        let numbered = self.file.lines.iter().zip(1..);
        let rest = numbered.skip_while(|(line, _)| !line.eq_ignore_ascii_case(&header)).skip(1);
        let is_key = |line: &str| {
            line.split(['=', ':']).next().is_some_and(|name| name.trim().eq_ignore_ascii_case(key))
        };
        rest.take_while(|(line, _)| !line.starts_with('['))
            .find(|(line, _)| is_key(line))
            .map(|(_, number)| number)
    }

    /// A value without its quotes.
    pub fn text(&self, key: &str) -> Result<Option<&str>> {
        let pairs = self.parts.iter().flat_map(|part| part.iter());
        let mut values = pairs.filter(|(name, _)| name.eq_ignore_ascii_case(key)).map(|(_, value)| value);
        let value = values.next().map(|value| value.trim_matches(['\'', '"', ' ']));
        if values.next().is_some() {
            return Err(self.error(key, "is given twice; remove one"));
        }
        let is_none = |value: &str| {
            value
                .split(['[', ']', ','])
                .map(str::trim)
                .all(|item| item.is_empty() || item.eq_ignore_ascii_case("none"))
        };
        Ok(value.filter(|value| !is_none(value)))
    }

    pub fn numbers(&self, key: &str) -> Result<Option<Vec<f64>>> {
        let refuse = |text| {
            self.error(
                key,
                format!("is `{}`; write a number or a list of numbers, such as [1, 2.5]", excerpt(text)),
            )
        };
        self.text(key)?.map(|text| numbers(text).ok_or_else(|| refuse(text))).transpose()
    }

    pub fn number(&self, key: &str) -> Result<Option<f64>> {
        match self.numbers(key)?.as_deref() {
            None => Ok(None),
            Some(&[value]) => Ok(Some(value)),
            Some(_) => {
                Err(self.error(key, "has several values; give one, with a decimal point and no comma"))
            }
        }
    }

    /// A value for each of `count` things. A single one serves for all.
    pub fn each(&self, key: &str, count: usize, things: &str) -> Result<Option<Vec<f64>>> {
        match self.numbers(key)? {
            Some(values) if values.len() == 1 => Ok(Some(vec![values[0]; count])),
            Some(values) if values.len() != count => Err(self
                .error(key, format!("has {} values for {count} {things}; give one for each", values.len()))),
            values => Ok(values),
        }
    }

    /// Offsets from distances in arcseconds, which TIPTOP calls zeniths, and azimuths in degrees.
    pub fn directions(&self, radius: &str, azimuth: &str) -> Result<Option<Vec<[f64; 2]>>> {
        let (radii, azimuths) = match (self.numbers(radius)?, self.numbers(azimuth)?) {
            (None, None) => return Ok(None),
            (radii, azimuths) => (radii.unwrap_or(vec![0.0]), azimuths.unwrap_or(vec![0.0])),
        };
        if radii.len() != azimuths.len() {
            let found = azimuths.len();
            let wanted = radii.len();
            return Err(self.error(
                azimuth,
                format!("has {found} values, but `{radius}` has {wanted}; make them agree"),
            ));
        }
        Ok(Some(radii.iter().zip(azimuths).map(|(&radius, azimuth)| offset(radius, azimuth)).collect()))
    }

    pub fn missing(&self, key: &str) -> FileError {
        self.error(key, "is missing; a TIPTOP file needs it")
    }
}

/// A number, a list, nested lists taken as flat, or a list repeated as in `[40] * 6`.
fn numbers(text: &str) -> Option<Vec<f64>> {
    let (list, repeats) = match text.rsplit_once('*') {
        Some((list, repeats)) if list.trim_end().ends_with(']') => (list, repeats.trim().parse().ok()?),
        _ => (text, 1),
    };
    if list.matches(['[', '(']).count() != list.matches([']', ')']).count() {
        return None;
    }
    let items = list.split(['[', ']', '(', ')', ',']).map(str::trim).filter(|item| !item.is_empty());
    let values: Vec<f64> =
        items.map(|item| item.parse().ok().filter(|value: &f64| !value.is_nan())).collect::<Option<_>>()?;
    (1..=MAX_DIRECTIONS).contains(&values.len().saturating_mul(repeats)).then(|| values.repeat(repeats))
}
