//! Results for people: a short table for the terminal, and the report.

mod budget;
mod joint;
mod night;
mod parts;
mod profile;
mod reconstructor;
mod reduce;

use std::fmt::Write;
use std::path::Path;

use altomo_report::{Page, Table};
use serde::Serialize;
use serde_json::Value;

use crate::System;
use crate::job::Call;

/// A result that can show itself.
pub(crate) trait Present: Serialize {
    /// The answer, which both the terminal and the report lead with.
    fn summary(&self, system: &System) -> Summary;

    /// Adds the figures that explain it.
    fn illustrate(&self, system: &System, page: Page) -> Page;
}

/// A sentence, some key figures and some tables.
#[derive(Default)]
pub(crate) struct Summary {
    lead: String,
    figures: Vec<[String; 3]>,
    tables: Vec<Table>,
    notes: Vec<String>,
}

impl Summary {
    fn new(lead: impl Into<String>) -> Self {
        Self { lead: lead.into(), ..Self::default() }
    }

    fn figure(mut self, label: &str, value: impl ToString, unit: &str) -> Self {
        self.figures.push([label.into(), value.to_string(), unit.into()]);
        self
    }

    fn table(mut self, table: Table) -> Self {
        self.tables.push(table);
        self
    }

    fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    fn text(&self) -> String {
        let width = self.figures.iter().map(|[label, ..]| label.chars().count()).max().unwrap_or(0);
        let mut figures = String::new();
        for [label, value, unit] in &self.figures {
            let _ = writeln!(figures, "{}", format!("{label:<width$}  {value} {unit}").trim_end());
        }
        let parts = [self.lead.clone()]
            .into_iter()
            .chain(self.tables.iter().map(Table::text))
            .chain([figures])
            .chain(self.notes.clone());
        parts
            .filter(|part| !part.is_empty())
            .map(|part| format!("{}\n", part.trim_end()))
            .collect::<Vec<_>>()
            .join("\n")
    }
}

/// The terminal's text and the report.
pub(crate) fn both<Options>(
    result: &impl Present,
    call: &Call<Options>,
    settings: &Value,
    warnings: &[String],
) -> (String, Page) {
    let summary = result.summary(call.system);
    let name = call.system.name.file_name().unwrap_or_default().to_string_lossy();
    let mut page = Page::new(format!("altomo {}: {name}", call.command)).lead(&summary.lead);
    page = summary.figures.iter().fold(page, |page, [label, value, unit]| page.headline(label, value, unit));
    page = warnings.iter().fold(page, |page, warning| page.warning(warning));
    page = result.illustrate(call.system, page);
    if !summary.tables.is_empty() {
        page = summary.tables.iter().cloned().fold(page.section("The numbers"), Page::table);
    }
    page = summary.notes.iter().fold(page, |page, note| page.paragraph(note));
    let page = parts::telescope(call.system, page)
        .section("To repeat this run")
        .paragraph(format!(
            "With altomo {}, and the text below the command saved as system.toml:",
            env!("CARGO_PKG_VERSION")
        ))
        .code(command_line(call, settings))
        .code(call.system.to_toml());
    (summary.text(), page)
}

/// The options' names are their flags, so the command follows from the settings.
fn command_line<Options>(call: &Call<Options>, settings: &Value) -> String {
    let mut words = vec!["altomo".into(), call.command.into(), "system.toml".into()];
    words.extend((call.command == "reconstructor" && !call.data.is_empty()).then(|| "--apply".into()));
    words.extend(call.data.iter().map(|path| quoted(&Path::new(path).to_string_lossy())));
    let word = |value: &Value| value.as_str().map_or_else(|| value.to_string(), quoted);
    for (name, value) in settings.as_object().into_iter().flatten() {
        let flag = format!("--{}", name.replace('_', "-"));
        match value {
            Value::Null | Value::Bool(false) => {}
            Value::Bool(true) => words.push(flag),
            Value::Array(items) if items.is_empty() => {}
            Value::Array(items) => words.extend([flag, items.iter().map(word).collect::<Vec<_>>().join(",")]),
            _ => words.extend([flag, word(value)]),
        }
    }
    words.join(" ")
}

fn quoted(text: &str) -> String {
    let is_plain = text.chars().all(|character| character.is_alphanumeric() || "_-./:=".contains(character));
    if is_plain && !text.is_empty() { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// A count with its noun, as in "1 layer" and "3 layers".
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
