//! The answer that both the terminal and the report lead with.

use std::borrow::Borrow;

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
    /// Each key figure's label, value and unit.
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

    /// Adds a figure with a fixed number of decimals.
    pub fn number(self, label: &str, value: impl Into<Option<f64>>, decimals: usize, unit: &str) -> Self {
        self.figure(label, value.into().map(|value| format!("{value:.decimals$}")), unit)
    }

    /// Adds a table of the columns that have any cells, if there are such columns.
    pub fn table(mut self, columns: impl IntoIterator<Item = Column>) -> Self {
        let (headings, cells): (Vec<_>, Vec<_>) =
            columns.into_iter().filter(|(_, cells)| !cells.is_empty()).unzip();
        let row = |index: usize| cells.iter().map(move |own| own.get(index).map_or("", String::as_str));
        let rows = cells.iter().map(Vec::len).max();
        self.tables.extend(rows.map(|rows| (0..rows).map(row).fold(Table::new(headings), Table::row)));
        self
    }

    pub fn notes(mut self, notes: impl IntoIterator<Item: ToString>) -> Self {
        self.notes.extend(notes.into_iter().map(|note| note.to_string()));
        self
    }

    /// The summary as text for the terminal.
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

/// A table's column: its heading and its cells.
pub(crate) type Column = (String, Vec<String>);

pub(super) fn column(heading: &str, cells: impl IntoIterator<Item: ToString>) -> Column {
    (heading.into(), cells.into_iter().map(|cell| cell.to_string()).collect())
}

/// A column of numbers with a fixed number of decimals.
pub(super) fn numbers(
    heading: &str,
    values: impl IntoIterator<Item: Borrow<f64>>,
    decimals: usize,
) -> Column {
    column(heading, values.into_iter().map(|value| format!("{:.decimals$}", value.borrow())))
}
