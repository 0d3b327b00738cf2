//! Columns of FITS tables.

use std::io::{self, Read};

use fitsio_pure::bintable::{BinaryColumnType, binary_type_byte_size, parse_tdim, parse_tform_binary};
use fitsio_pure::table::{AsciiColumnFormat, parse_tform_ascii};

use super::Keywords;
use super::ascii_column::AsciiColumn;
use crate::array::element::{Element, NumberKind};
use crate::array::limits::{MAX_DESCRIPTION_BYTES, MAX_VARIABLE_LENGTH_ROWS};
use crate::array::refusal::{damaged, list_parts, not_real, refusal};
use crate::array::samples::{BinaryValues, ByteLayout, StoredArray};
use crate::array::stream::ByteStream;

/// What one row holds in one column.
#[derive(Clone, Debug)]
pub(crate) enum Cell {
    Absent,
    Text(String),
    Numbers(Vec<f64>),
}

#[derive(Clone, Copy)]
enum Format {
    /// So many values in the row itself.
    Fixed(usize, NumberKind),
    /// Values in the heap. The row holds their count and offset, in 32 or 64 bits each.
    Variable(NumberKind),
    /// A number written out, with so many implied decimals.
    Ascii(usize),
    Text,
    /// Described in the plural.
    Other(&'static str),
}

struct Column {
    number: usize,
    name: String,
    offset: usize,
    width: usize,
    format: Format,
}

/// A binary or an ASCII table whose columns fit its rows.
pub(super) struct TableExtension<'a> {
    header: &'a Keywords,
    rows: usize,
    row_bytes: usize,
    columns: Vec<Column>,
}

impl<'a> TableExtension<'a> {
    pub(super) fn new(header: &'a Keywords) -> io::Result<Self> {
        let [rows, row_bytes] = header.shape()?[..] else {
            return Err(damaged("a table must have two axes"));
        };
        if header.is_true("ZTABLE") {
            return Err(refusal("this table is tile-compressed; unpack the file with funpack"));
        }
        let mut columns: Vec<Column> = Vec::new();
        for number in header.indices("TFIELDS")? {
            let column = describe(header, number, columns.last().map_or(0, |last| last.offset + last.width))?;
            if column.offset.saturating_add(column.width) > row_bytes {
                return Err(damaged(format!("column {number} ends beyond its row")));
            }
            columns.push(column);
        }
        Ok(Self { header, rows, row_bytes, columns })
    }

    /// Opens the chosen column, or the only numeric one. `label` selects this table in its file.
    pub(super) fn select(
        &self,
        stream: ByteStream,
        label: &str,
        name: Option<&str>,
    ) -> io::Result<StoredArray> {
        let is_numeric = |column: &&Column| !matches!(column.format, Format::Text | Format::Other(_));
        let numeric: Vec<_> = self.columns.iter().filter(is_numeric).collect();
        let choices = list_parts(numeric.iter().map(|column| format!("{label}][{}", column.name)));
        let column = match (name, numeric.as_slice()) {
            (Some(name), _) => (self.column(name))
                .ok_or_else(|| refusal(format!("there is no such column; the numeric ones are {choices}")))?,
            (None, []) => {
                return Err(refusal("this table has no column of real numbers; choose another part"));
            }
            (None, [column]) => column,
            (None, _) => {
                return Err(refusal(format!(
                    "this table has several columns; end the file's name with one of these: {choices}"
                )));
            }
        };
        self.open(stream, column)
    }

    fn column(&self, name: &str) -> Option<&Column> {
        let exact = self.columns.iter().find(|column| column.name == name);
        exact.or_else(|| {
            (self.columns.iter())
                .find(|column| column.name.eq_ignore_ascii_case(name) || name.parse() == Ok(column.number))
        })
    }

    fn open(&self, mut stream: ByteStream, column: &Column) -> io::Result<StoredArray> {
        let start = self.position(0, column);
        let stride = self.row_bytes as u64;
        let (cell, kind, layout) = match column.format {
            Format::Fixed(stored, kind) => {
                let (cell, run) = self.cell_shape(column, stored)?;
                (cell, kind, ByteLayout::Strided { start, run, stride })
            }
            Format::Variable(kind) => {
                let (starts, stored) = self.equal_runs(&mut stream, column, kind)?;
                let (cell, run) = self.cell_shape(column, stored)?;
                (cell, kind, ByteLayout::Scattered { starts, run })
            }
            Format::Ascii(decimals) => {
                let (scale, zero) = self.scaling(column)?;
                let blank = self.header.text(&format!("TNULL{}", column.number)).map(str::to_owned);
                let width = column.width;
                let values = AsciiColumn { stream, start, stride, width, decimals, scale, zero, blank };
                return Ok(StoredArray::new(vec![self.rows], values));
            }
            Format::Text => return Err(not_real("text")),
            Format::Other(kind) => return Err(not_real(kind)),
        };
        let values = BinaryValues::new(stream, self.element(column, kind)?, layout);
        Ok(StoredArray::new([vec![self.rows], cell].concat(), values))
    }

    /// The axes of a cell, slowest first, and how many of its `stored` values they hold. The rest are padding.
    fn cell_shape(&self, column: &Column, stored: usize) -> io::Result<(Vec<usize>, usize)> {
        let stated = self.header.text(&format!("TDIM{}", column.number)).and_then(parse_tdim);
        let axes = stated.unwrap_or_else(|| if stored == 1 { Vec::new() } else { vec![stored] });
        match axes.iter().try_fold(1_usize, |count, &axis| count.checked_mul(axis)) {
            Some(count) if count <= stored => Ok((axes.into_iter().rev().collect(), count)),
            _ => Err(damaged(format!(
                "TDIM{} asks for more than the {stored} values of a cell",
                column.number
            ))),
        }
    }

    fn position(&self, row: usize, column: &Column) -> u64 {
        self.header.data_start + row as u64 * self.row_bytes as u64 + column.offset as u64
    }

    fn scaling(&self, column: &Column) -> io::Result<(f64, f64)> {
        let read = |keyword, default| self.header.number_or(&format!("{keyword}{}", column.number), default);
        Ok((read("TSCAL", 1.0)?, read("TZERO", 0.0)?))
    }

    fn element(&self, column: &Column, kind: NumberKind) -> io::Result<Element> {
        let (scale, zero) = self.scaling(column)?;
        let blank = self.header.integer(&format!("TNULL{}", column.number));
        Ok(Element { kind, scale, zero, blank, ..self.header.element()? })
    }

    /// Where the values of a variable-length cell start, and how many there are.
    fn heap_run(
        &self,
        stream: &mut ByteStream,
        row: usize,
        column: &Column,
        kind: NumberKind,
    ) -> io::Result<Run> {
        let descriptor = if column.width == 8 { NumberKind::I32 } else { NumberKind::I64 };
        let element = Element { kind: descriptor, ..self.header.element()? };
        let pair = read_run(stream, (self.position(row, column), 2), element)?;
        let [count, offset] = [pair[0], pair[1]];
        let heap = self.header.count_or("THEAP", self.rows * self.row_bytes)? as f64;
        let end = heap + offset + count * Element::plain(kind, false).bytes() as f64;
        if count < 0.0 || offset < 0.0 || end > self.header.data_bytes()? as f64 {
            return Err(damaged("a variable-length cell lies outside its table"));
        }
        Ok((self.header.data_start + (heap + offset) as u64, count as usize))
    }

    /// The cells of a variable-length column, which make an array only if all are equally long.
    fn equal_runs(
        &self,
        stream: &mut ByteStream,
        column: &Column,
        kind: NumberKind,
    ) -> io::Result<(Vec<u64>, usize)> {
        if self.rows > MAX_VARIABLE_LENGTH_ROWS {
            return Err(refusal(format!(
                "a variable-length column is limited to {MAX_VARIABLE_LENGTH_ROWS} rows; save it as an image"
            )));
        }
        let mut starts = Vec::new();
        let mut run = 0;
        for row in 0..self.rows {
            let (start, count) = self.heap_run(stream, row, column, kind)?;
            if row > 0 && count != run {
                return Err(refusal(format!(
                    "row {} has {count} values and row 1 has {run}, but an array needs rows of equal \
                     length; save it as an image",
                    row + 1
                )));
            }
            starts.push(start);
            run = count;
        }
        Ok((starts, run))
    }

    /// The named columns in memory, row by row. A column that the table lacks is absent in every row.
    pub(super) fn cells(&self, stream: &mut ByteStream, names: &[&str]) -> io::Result<Vec<Vec<Cell>>> {
        let mut budget = MAX_DESCRIPTION_BYTES;
        spend(&mut budget, self.rows.saturating_mul(names.len() * size_of::<Cell>()))?;
        let columns: Vec<_> = names.iter().map(|name| self.column(name)).collect();
        let mut read = |row, column: &Option<&Column>| match column {
            Some(column) => self.cell(stream, row, column, &mut budget),
            None => Ok(Cell::Absent),
        };
        (0..self.rows).map(|row| columns.iter().map(|column| read(row, column)).collect()).collect()
    }

    fn cell(
        &self,
        stream: &mut ByteStream,
        row: usize,
        column: &Column,
        budget: &mut usize,
    ) -> io::Result<Cell> {
        let at = self.position(row, column);
        let ((start, count), kind) = match column.format {
            Format::Fixed(count, kind) => ((at, count), kind),
            Format::Variable(kind) => (self.heap_run(stream, row, column, kind)?, kind),
            Format::Text => {
                spend(budget, column.width)?;
                stream.seek_to(at)?;
                let bytes = stream.read_up_to(column.width)?;
                let text = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
                return Ok(Cell::Text(String::from_utf8_lossy(text).trim().to_owned()));
            }
            Format::Ascii(_) | Format::Other(_) => return Ok(Cell::Absent),
        };
        spend(budget, count.saturating_mul(size_of::<f64>()))?;
        read_run(stream, (start, count), self.element(column, kind)?).map(Cell::Numbers)
    }
}

/// Where some adjacent values start in the stream, and how many there are.
type Run = (u64, usize);

fn read_run(stream: &mut ByteStream, (start, count): Run, element: Element) -> io::Result<Vec<f64>> {
    let mut bytes = vec![0; count * element.bytes()];
    let mut values = vec![0.0; count];
    stream.seek_to(start)?;
    stream.read_exact(&mut bytes)?;
    element.decode(&bytes, &mut values);
    Ok(values)
}

fn spend(budget: &mut usize, bytes: usize) -> io::Result<()> {
    *budget = (budget.checked_sub(bytes))
        .ok_or_else(|| damaged(format!("the table is past the limit of {MAX_DESCRIPTION_BYTES} bytes")))?;
    Ok(())
}

/// Column `number`, which in a binary table starts at `offset`.
fn describe(header: &Keywords, number: usize, offset: usize) -> io::Result<Column> {
    let form = header.text(&format!("TFORM{number}")).unwrap_or_default();
    let (offset, parsed) = match header.text("XTENSION") {
        Some("TABLE") => (header.count(&format!("TBCOL{number}"))?.wrapping_sub(1), ascii_format(form)),
        _ => (offset, binary_format(form)),
    };
    let (width, format) = parsed.ok_or_else(|| damaged(format!("TFORM{number} is not a column format")))?;
    let name = header.text(&format!("TTYPE{number}")).filter(|name| !name.is_empty());
    Ok(Column { number, name: name.map_or_else(|| number.to_string(), str::to_owned), offset, width, format })
}

fn ascii_format(form: &str) -> Option<(usize, Format)> {
    Some(match parse_tform_ascii(form).ok()? {
        AsciiColumnFormat::Character(width) => (width, Format::Text),
        AsciiColumnFormat::Integer(width) => (width, Format::Ascii(0)),
        AsciiColumnFormat::FloatF(width, decimals)
        | AsciiColumnFormat::FloatE(width, decimals)
        | AsciiColumnFormat::DoubleE(width, decimals) => (width, Format::Ascii(decimals)),
    })
}

fn binary_format(form: &str) -> Option<(usize, Format)> {
    // The standard lets anything follow the type, as in `20A10`, and the library panics without a type.
    let letter = form.find(|symbol: char| !symbol.is_ascii_digit())?;
    let letters = match form.as_bytes()[letter] {
        b'P' | b'Q' => 2,
        b'A'..=b'Z' => 1,
        _ => return None,
    };
    let (repeat, stored) = parse_tform_binary(form.get(..letter + letters)?).ok()?;
    let variable = |letter: char| {
        let kind = parse_tform_binary(&letter.to_string()).ok().and_then(|(_, stored)| real_kind(stored));
        match (repeat, kind) {
            (1, Some(kind)) => Format::Variable(kind),
            _ => Format::Other("variable-length cells of another type"),
        }
    };
    let (bytes, format) = match stored {
        BinaryColumnType::Bit => return Some((repeat.div_ceil(8), Format::Other("packed bits"))),
        BinaryColumnType::Ascii => (1, Format::Text),
        BinaryColumnType::VarArrayP(letter) => (8, variable(letter)),
        BinaryColumnType::VarArrayQ(letter) => (16, variable(letter)),
        _ => (
            binary_type_byte_size(&stored),
            real_kind(stored).map_or(Format::Other("complex numbers"), |kind| Format::Fixed(repeat, kind)),
        ),
    };
    Some((repeat.checked_mul(bytes)?, format))
}

fn real_kind(stored: BinaryColumnType) -> Option<NumberKind> {
    match stored {
        BinaryColumnType::Logical => Some(NumberKind::Logical),
        BinaryColumnType::Byte => Some(NumberKind::U8),
        BinaryColumnType::Short => Some(NumberKind::I16),
        BinaryColumnType::Int => Some(NumberKind::I32),
        BinaryColumnType::Long => Some(NumberKind::I64),
        BinaryColumnType::Float => Some(NumberKind::F32),
        BinaryColumnType::Double => Some(NumberKind::F64),
        _ => None,
    }
}
