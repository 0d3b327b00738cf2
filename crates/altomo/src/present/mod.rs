//! Results for people: a short table for the terminal, and the report.

mod budget;
mod joint;
mod night;
mod parts;
mod profile;
mod reconstructor;
mod reduce;
mod repeat;

use std::fmt::Write;

use altomo_report::{Page, Table};
use serde::Serialize;
use serde_json::Value;

use crate::System;
use crate::job::{Call, Job};

const LINE_WIDTH: usize = 100;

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
            .chain(self.notes.iter().map(|note| wrapped(note)));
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
    job: &Job,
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
    (summary.text(), repeat::section(call, job, settings, parts::telescope(call.system, page)))
}

/// Breaks a paragraph into lines that fit a terminal.
fn wrapped(paragraph: &str) -> String {
    let mut lines: Vec<String> = vec![];
    for word in paragraph.split_whitespace() {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < LINE_WIDTH) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.into()),
        }
    }
    lines.join("\n")
}

/// A count with its noun, as in "1 layer" and "3 layers".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
