//! What a running command reports to and writes into.

use std::ops::Range;

use altomo_formats::array::{ArrayWriter, Encoding, Keyword, Precision};
use altomo_formats::output::OutputFolder;
use altomo_numerics::{Account, Context, View};
use altomo_system::{Result, System, Warnings};
use altomo_telemetry::Record;

/// The most values of a long array that are computed before they are written.
pub(crate) const BATCH_VALUES: usize = 8 << 20;

/// An array that a command gives, in C order.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Array {
    /// The stem of the file that `--out` writes it to.
    pub name: String,
    /// Its lengths, slowest axis first.
    pub shape: Vec<usize>,
    /// Its unit.
    pub unit: String,
    /// Its values.
    pub values: Vec<f64>,
}

pub(crate) struct Workspace<'a> {
    pub context: Context<'a>,
    pub account: &'a Account,
    pub warnings: Warnings,
    /// The system with the pointing, the scales and the frame rate that the data state.
    pub pointed: Option<System>,
    pub folder: Option<OutputFolder>,
    /// The arrays so far, if the caller wants them.
    pub kept: Option<Vec<Array>>,
    pub encoding: Encoding,
    pub precision: Precision,
}

impl Workspace<'_> {
    /// [`System::as_recorded`]. The result then shows that system in place of the call's.
    pub fn as_recorded(&mut self, system: &System, record: &Record, frames: &Range<usize>) -> Result<System> {
        Ok(self.pointed.insert(system.as_recorded(record, frames, &mut self.warnings)?).clone())
    }

    /// Whether anybody will receive arrays, or see the report.
    pub fn wants_arrays(&self) -> bool {
        self.folder.is_some() || self.kept.is_some()
    }

    /// Writes a whole array.
    pub fn write_array(&mut self, name: &str, shape: &[usize], unit: &str, values: &[f64]) -> Result<()> {
        let mut sink = self.start(name, shape, unit)?;
        sink.write(values)?;
        self.finish(sink)
    }

    /// Writes a whole matrix, with more keywords for a FITS file.
    pub fn write_matrix(&mut self, name: &str, matrix: View, header: Vec<(String, Keyword)>) -> Result<()> {
        let mut sink = self.start_with_header(name, &[matrix.nrows(), matrix.ncols()], "", header)?;
        matrix.row_iter().try_for_each(|row| sink.write(&row.iter().copied().collect::<Vec<_>>()))?;
        self.finish(sink)
    }

    pub fn write_text(&mut self, name: &str, text: &str) -> Result<()> {
        Ok(self.folder.iter_mut().try_for_each(|folder| folder.write(name, text))?)
    }

    /// Starts an array, to be filled in C order and then handed to [`finish`](Self::finish).
    pub fn start(&mut self, name: &str, shape: &[usize], unit: &str) -> Result<ArraySink> {
        self.start_with_header(name, shape, unit, vec![])
    }

    /// Starts an array with more keywords for a FITS file.
    pub fn start_with_header(
        &mut self,
        name: &str,
        shape: &[usize],
        unit: &str,
        mut header: Vec<(String, Keyword)>,
    ) -> Result<ArraySink> {
        header.insert(0, ("BUNIT".into(), Keyword::Text(unit.into())));
        if self.kept.is_some() {
            let values = shape.iter().map(|&length| length as f64).product();
            self.context.reserve(&format!("the array `{name}`"), values)?;
        }
        let file_name = format!("{name}.{}", if self.encoding == Encoding::Fits { "fits" } else { "npy" });
        let create = |folder: &mut OutputFolder| {
            folder.start_array_with_header(&file_name, shape, self.encoding, self.precision, &header)
        };
        let kept = self.kept.is_some().then(|| Array {
            name: name.into(),
            shape: shape.to_vec(),
            unit: unit.into(),
            // Whole from the start: growth would double it, and later checks would not see it coming.
            values: Vec::with_capacity(shape.iter().product()),
        });
        Ok(ArraySink { writer: self.folder.as_mut().map(create).transpose()?, kept })
    }

    pub fn finish(&mut self, sink: ArraySink) -> Result<()> {
        sink.writer.map(ArrayWriter::finish).transpose()?;
        self.kept.iter_mut().zip(sink.kept).for_each(|(arrays, array)| arrays.push(array));
        Ok(())
    }
}

/// An array on its way to a file, to the caller, to both or to nobody.
pub(crate) struct ArraySink {
    writer: Option<ArrayWriter>,
    kept: Option<Array>,
}

impl ArraySink {
    pub fn write(&mut self, values: &[f64]) -> Result<()> {
        self.kept.iter_mut().for_each(|array| array.values.extend_from_slice(values));
        Ok(self.writer.iter_mut().try_for_each(|writer| writer.write(values))?)
    }

    /// Writes each column, times `factor`, as a row.
    pub fn write_columns(&mut self, columns: &altomo_numerics::Matrix, factor: f64) -> Result<()> {
        let scaled = |column: usize| {
            columns.col_as_slice(column).iter().map(|value| value * factor).collect::<Vec<_>>()
        };
        (0..columns.ncols()).try_for_each(|column| self.write(&scaled(column)))
    }
}
