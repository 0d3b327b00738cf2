//! The tables of an AOT file, and the references between them and to images.

use std::fmt::Display;
use std::path::Path;

use crate::array::fits::{Cell, FitsFile, Keywords};
use crate::array::limits::MAX_AOT_ROWS;
use crate::array::{ArrayReader, Locator};
use crate::{FileError, Result};

/// The keyword of the primary header that marks an AOT file.
pub(super) const VERSION_KEYWORD: &str = "AOT-VERS";

/// One row of a table, with the columns that were asked for.
pub(super) struct Row(Vec<(&'static str, Cell)>);

impl Row {
    /// The identifier by which other rows refer to this one.
    pub(super) fn uid(&self) -> &str {
        self.text("UID").unwrap_or_default()
    }

    fn cell(&self, column: &str) -> Option<&Cell> {
        self.0.iter().find(|(name, _)| *name == column).map(|(_, cell)| cell)
    }

    pub(super) fn text(&self, column: &str) -> Option<&str> {
        match self.cell(column)? {
            Cell::Text(text) if !text.is_empty() => Some(text),
            _ => None,
        }
    }

    pub(super) fn is(&self, column: &str, text: &str) -> bool {
        self.text(column).is_some_and(|own| own.eq_ignore_ascii_case(text))
    }

    pub(super) fn numbers(&self, column: &str) -> &[f64] {
        match self.cell(column) {
            Some(Cell::Numbers(values)) => values,
            _ => &[],
        }
    }

    /// `None` for NaN, which is how AOT says that a number is unknown.
    pub(super) fn number(&self, column: &str) -> Option<f64> {
        self.numbers(column).first().copied().filter(|value| value.is_finite()).map(as_written)
    }

    /// Also rules out -32768, which stands for an unknown integer.
    pub(super) fn positive(&self, column: &str) -> Option<f64> {
        self.number(column).filter(|&value| value > 0.0)
    }

    /// The identifier in a `ROWREF<...>` cell.
    pub(super) fn target(&self, column: &str) -> Option<&str> {
        row_reference(self.text(column)?)
    }

    /// The row of `table` to which `column` refers.
    pub(super) fn follow<'a>(&self, column: &str, table: &'a [Row]) -> Option<&'a Row> {
        find(table, self.target(column)?)
    }
}

fn row_reference(text: &str) -> Option<&str> {
    text.strip_prefix("ROWREF<")?.strip_suffix('>')
}

pub(super) fn find<'a>(table: &'a [Row], uid: &str) -> Option<&'a Row> {
    table.iter().find(|row| row.uid() == uid)
}

/// The decimal that a single-precision value was rounded from: 4.2, and not 4.199999809.
pub(super) fn as_written(value: f64) -> f64 {
    let single = value as f32;
    if f64::from(single) == value { single.to_string().parse().unwrap_or(value) } else { value }
}

/// An image that a table refers to.
pub(super) struct Image {
    pub reader: ArrayReader,
    pub unit: Option<String>,
    /// The image's row in the table of times.
    pub clock: Option<String>,
}

impl Image {
    fn open(file: &FitsFile, index: usize) -> Result<Self> {
        let text = |keyword| file.headers()[index].text(keyword).filter(|text| !text.is_empty());
        let unit = text("BUNIT").map(str::to_owned);
        let clock = text("TIME_UID").and_then(row_reference).map(str::to_owned);
        Ok(Self { reader: file.image(index)?, unit, clock })
    }
}

/// A FITS file that says it is AOT.
#[derive(Debug)]
pub(super) struct Container {
    pub locator: Locator,
    file: FitsFile,
}

impl Container {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let locator = Locator::whole(path);
        let file = FitsFile::open(path).map_err(|error| locator.unreadable(error))?;
        let container = Self { locator, file };
        match container.primary().text(VERSION_KEYWORD) {
            Some(_) => Ok(container),
            None => Err(container.fault(format!(
                "this FITS file has no {VERSION_KEYWORD} keyword, so is not AOT; convert it with aotpy"
            ))),
        }
    }

    pub(super) fn primary(&self) -> &Keywords {
        &self.file.headers()[0]
    }

    pub(super) fn fault(&self, cause: impl Display) -> FileError {
        self.locator.fault(cause)
    }

    /// An error in the file's content, which the user can correct with aotpy.
    pub(super) fn invalid(&self, cause: String) -> FileError {
        self.fault(format!("{cause}; correct it with aotpy"))
    }

    /// The `UID` and the given columns of a table. One that the file lacks has no rows.
    pub(super) fn table(&self, name: &str, columns: &[&'static str]) -> Result<Vec<Row>> {
        let Some(&index) = self.file.named(name).first() else { return Ok(Vec::new()) };
        let columns = [&["UID"], columns].concat();
        let table = self.locator.with_part(name);
        let rows = self.file.cells(index, &columns).map_err(|error| table.unreadable(error))?;
        if rows.len() > MAX_AOT_ROWS {
            return Err(table.fault(format!(
                "{} rows are past the limit of {MAX_AOT_ROWS}; export only the parts that are needed",
                rows.len()
            )));
        }
        Ok(rows.into_iter().map(|cells| Row(columns.iter().copied().zip(cells).collect())).collect())
    }

    /// Follows `INTREF<extension>`, or `FILEREF<file>` with an optional extension number after it.
    pub(super) fn image(&self, reference: &str) -> Result<Image> {
        let parts = reference.split_once('<').and_then(|(kind, rest)| Some((kind, rest.rsplit_once('>')?)));
        match parts {
            Some(("INTREF", (name, _))) => match self.file.named(name).first() {
                Some(&index) => Image::open(&self.file, index),
                None => Err(self.fault(format!(
                    "a table refers to the extension `{name}`, which is missing; copy or write the file again"
                ))),
            },
            Some(("FILEREF", (name, number))) => self.external_image(name, number),
            _ => Err(self.fault(format!(
                "`{reference}` is neither an extension nor a local file; \
                 write the file again with that image inside"
            ))),
        }
    }

    /// Only beside the AOT file: a file from elsewhere should not choose what else gets read.
    fn external_image(&self, name: &str, number: &str) -> Result<Image> {
        let path = self.locator.path().with_file_name(Path::new(name).file_name().unwrap_or_default());
        if !path.is_file() {
            return Err(self.fault(format!("it refers to the file `{name}`; put that in the same folder")));
        }
        let file = FitsFile::open(&path).map_err(|error| Locator::whole(&path).unreadable(error))?;
        let has_data = |header: &Keywords| header.shape().is_ok_and(|shape| !shape.is_empty());
        let index = match number {
            "" => file.headers().iter().position(has_data),
            _ => number.parse().ok().filter(|&index| index < file.headers().len()),
        };
        let index = index.ok_or_else(|| {
            self.fault(format!("`{name}` lacks the image that this file refers to; copy both again"))
        })?;
        Image::open(&file, index)
    }
}
