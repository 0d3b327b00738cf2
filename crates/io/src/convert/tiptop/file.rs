//! TIPTOP's INI syntax, whose values are Python literals.

use std::fmt::Display;
use std::path::Path;

use altomo_formats::FileError;

use crate::Result;
use crate::convert::quantities::offset;
use crate::resolve::limits::MAX_DIRECTIONS;
use crate::suggest::excerpt;

/// A parsed parameter file. Names match in any letter case.
pub(super) struct File<'a> {
    path: &'a Path,
    sections: Vec<&'a str>,
    settings: Vec<Setting<'a>>,
}

struct Setting<'a> {
    section: &'a str,
    key: &'a str,
    /// Without comments, and on one line even if it is a list that runs over several.
    value: String,
    line: usize,
}

impl<'a> File<'a> {
    pub fn parse(text: &'a str, path: &'a Path) -> Result<Self> {
        let mut file = Self { path, sections: Vec::new(), settings: Vec::new() };
        let mut open_lists = 0;
        for (text, line) in text.lines().zip(1..) {
            let text = text.split(['#', ';']).next().unwrap_or_default().trim();
            let section = file.sections.last().copied().unwrap_or_default();
            let is_continued = open_lists > 0 && !text.contains('=');
            let opened = text.matches('[').count() + if is_continued { open_lists } else { 0 };
            open_lists = opened.saturating_sub(text.matches(']').count());
            if let Some(last) = file.settings.last_mut().filter(|_| is_continued) {
                last.value.extend([" ", text]);
            } else if let Some(name) = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
                file.sections.push(name.trim());
            } else if let Some((key, value)) =
                text.split_once(['=', ':']).filter(|_| !text.starts_with(['[', '=', ':']))
            {
                file.settings.push(Setting {
                    section,
                    key: key.trim(),
                    value: value.trim().to_owned(),
                    line,
                });
            } else if !text.is_empty() {
                let cause =
                    format!("`{}` is not `key = value`; correct it, or put `;` before it", excerpt(text));
                return Err(FileError::at_line(path, line, cause));
            }
        }
        Ok(file)
    }

    /// The section of this name, empty if the file lacks it.
    pub fn section(&self, name: &'static str) -> Section<'_> {
        Section { file: self, name }
    }
}

/// One section's keys. A value of `None`, `[None]` or `''` counts as absent.
#[derive(Clone, Copy)]
pub(super) struct Section<'a> {
    file: &'a File<'a>,
    pub name: &'static str,
}

impl<'a> Section<'a> {
    pub fn exists(&self) -> bool {
        self.file.sections.iter().any(|name| name.eq_ignore_ascii_case(self.name))
    }

    fn settings(&self, key: &str) -> impl Iterator<Item = &'a Setting<'a>> {
        let in_section = self.file.settings.iter().filter(|own| own.section.eq_ignore_ascii_case(self.name));
        in_section.filter(move |own| own.key.eq_ignore_ascii_case(key))
    }

    pub fn error(&self, key: &str, rest: impl Display) -> FileError {
        let line = self.settings(key).next().map(|setting| setting.line);
        FileError::at_line(self.file.path, line, format!("`{key}` in [{}] {rest}", self.name))
    }

    /// A value without its quotes.
    pub fn text(&self, key: &str) -> Result<Option<&'a str>> {
        let mut settings = self.settings(key);
        let value = settings.next().map(|setting| setting.value.trim_matches(['\'', '"', ' ']));
        if settings.next().is_some() {
            return Err(self.error(key, "is given twice; remove one"));
        }
        let is_none = |item: &str| item.is_empty() || item.eq_ignore_ascii_case("none");
        Ok(value.filter(|value| !value.split(['[', ']', ',']).map(str::trim).all(is_none)))
    }

    pub fn numbers(&self, key: &str) -> Result<Option<Vec<f64>>> {
        const ADVICE: &str = "write a number or a list of numbers, such as [1, 2.5]";
        let Some(text) = self.text(key)? else { return Ok(None) };
        numbers(text).map(Some).ok_or_else(|| self.error(key, format!("is `{}`; {ADVICE}", excerpt(text))))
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
            let cause =
                format!("has {} values, but `{radius}` has {}; make them agree", azimuths.len(), radii.len());
            return Err(self.error(azimuth, cause));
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
