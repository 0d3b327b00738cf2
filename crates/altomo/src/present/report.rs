//! The report: a result's summary and figures, its telescope, and how to make it again.

use std::path::{Path, PathBuf};

use altomo_formats::array::Encoding;
use altomo_report::Page;
use altomo_system::System;
use serde_json::Value;

use super::parts::telescope;
use super::summary::{Present, Summary};
use crate::call::Call;

const SYSTEM_FILE: &str = "resolved.toml";

/// What a result's report needs beside the result. The page is drawn only if it is asked for.
#[derive(Clone, Debug)]
pub(crate) struct Report<T> {
    pub summary: Summary,
    system: System,
    command: &'static str,
    /// The command line that repeats the run.
    command_line: String,
    illustrate: fn(&T, &System, Page) -> Page,
}

impl<T> Report<T> {
    /// `system` has any pointing that the data state. `written` is how the arrays were written, if they were.
    pub fn new(result: &T, system: System, call: &Call, written: Option<Encoding>) -> Self
    where
        T: Present,
    {
        let mut words = Vec::from(["altomo", call.command, SYSTEM_FILE].map(String::from));
        words.extend(data(call).into_iter().chain(flags(&call.settings)));
        // A new folder, since `run` would only resume in the old one.
        words.extend(written.map(|_| "--out repeated".into()));
        words.extend((written == Some(Encoding::Fits)).then(|| "--fits".into()));
        Self {
            summary: result.summary(&system),
            system,
            command: call.command,
            command_line: words.join(" "),
            illustrate: T::illustrate,
        }
    }

    pub fn page(&self, result: &T, warnings: &[String]) -> Page {
        let Self { summary, system, command, .. } = self;
        let name = system.name().file_name().unwrap_or_default().to_string_lossy();
        let mut page = Page::new(format!("altomo {command}: {name}")).lead(&summary.lead);
        page =
            summary.figures.iter().fold(page, |page, [label, value, unit]| page.headline(label, value, unit));
        page = warnings.iter().fold(page, |page, warning| page.warning(warning));
        page = (self.illustrate)(result, system, page);
        if !summary.tables.is_empty() {
            page = summary.tables.iter().cloned().fold(page.section("The numbers"), Page::table);
        }
        page = summary.notes.iter().fold(page, |page, note| page.paragraph(note));
        let version = env!("CARGO_PKG_VERSION");
        telescope(system, page)
            .section("To repeat this run")
            .paragraph(format!(
                "With altomo {version}, in the same working folder, and with the second box saved as `{SYSTEM_FILE}`:"
            ))
            .code(&self.command_line)
            .code(system.to_toml())
    }
}

fn data(call: &Call) -> Vec<String> {
    // A name that starts with a dash would be taken for an option.
    let word = |path: &PathBuf| match path.to_string_lossy().starts_with('-') {
        true => quoted(&Path::new(".").join(path).to_string_lossy()),
        false => quoted(&path.to_string_lossy()),
    };
    let files = call.data.iter().map(word);
    match (call.command, call.data.is_empty()) {
        ("reconstructor", false) => ["--apply".into()].into_iter().chain(files).collect(),
        // The data came from memory.
        ("solve" | "profile", true) => vec!["DATA".into()],
        _ => files.collect(),
    }
}

/// The options' names are their flags, so these follow from the settings.
fn flags(settings: &Value) -> impl Iterator<Item = String> {
    let word = |value: &Value| value.as_str().map_or_else(|| value.to_string(), quoted);
    settings.as_object().into_iter().flatten().filter_map(move |(name, value)| {
        let flag = format!("--{}", name.replace('_', "-"));
        match value {
            Value::Null | Value::Bool(false) => None,
            Value::Bool(true) => Some(flag),
            Value::Array(items) if items.is_empty() => None,
            Value::Array(items) => {
                Some(format!("{flag} {}", items.iter().map(word).collect::<Vec<_>>().join(",")))
            }
            _ => Some(format!("{flag} {}", word(value))),
        }
    })
}

fn quoted(text: &str) -> String {
    let is_plain = text.chars().all(|character| character.is_alphanumeric() || "_-./:=".contains(character));
    if is_plain && !text.is_empty() { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
