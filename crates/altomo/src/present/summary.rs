//! The answer that both the terminal and the report lead with.

use altomo_report::{Page, Table};
use altomo_system::System;
use serde::Serialize;

const LINE_WIDTH: usize = 100;

/// A result that can show itself.
pub(crate) trait Present: Serialize {
    /// The answer, which both the terminal and the report lead with.
    fn summary(&self, system: &System) -> Summary;

    /// Adds the figures that explain it.
    fn illustrate(&self, system: &System, page: Page) -> Page;
}

/// A sentence, some key figures and some tables. A part that is `None` is left out.
#[derive(Clone, Debug, Default)]
pub(crate) struct Summary {
    pub lead: String,
    /// Each one's label, value and unit.
    pub figures: Vec<[String; 3]>,
    pub tables: Vec<Table>,
    pub notes: Vec<String>,
}

impl Summary {
    pub fn new(lead: impl Into<String>) -> Self {
        Self { lead: lead.into(), ..Self::default() }
    }

    pub fn figure(mut self, label: &str, value: impl Into<Option<String>>, unit: &str) -> Self {
        self.figures.extend(value.into().map(|value| [label.into(), value, unit.into()]));
        self
    }

    pub fn table(mut self, table: impl Into<Option<Table>>) -> Self {
        self.tables.extend(table.into());
        self
    }

    pub fn notes(mut self, notes: impl IntoIterator<Item: ToString>) -> Self {
        self.notes.extend(notes.into_iter().map(|note| note.to_string()));
        self
    }

    /// For the terminal.
    pub fn text(&self) -> String {
        let width = self.figures.iter().map(|[label, ..]| label.chars().count()).max().unwrap_or(0);
        let line = |[label, value, unit]: &[String; 3]| {
            format!("{label:<width$}  {value} {unit}").trim_end().to_owned() + "\n"
        };
        // An override or a path must stay whole, to be copied.
        let wrapping = textwrap::Options::new(LINE_WIDTH)
            .break_words(false)
            .word_separator(textwrap::WordSeparator::AsciiSpace)
            .word_splitter(textwrap::WordSplitter::NoHyphenation);
        let mut parts = vec![textwrap::fill(&self.lead, &wrapping)];
        parts.extend(self.tables.iter().map(Table::text));
        parts.push(self.figures.iter().map(line).collect());
        parts.extend(self.notes.iter().map(|note| textwrap::fill(note, &wrapping)));
        parts.retain(|part| !part.is_empty());
        parts.iter().map(|part| part.trim_end()).collect::<Vec<_>>().join("\n\n") + "\n"
    }
}

pub(super) fn table<Row: IntoIterator<Item: ToString>>(
    headings: impl IntoIterator<Item: ToString>,
    rows: impl IntoIterator<Item = Row>,
) -> Table {
    rows.into_iter().fold(Table::new(headings), Table::row)
}
