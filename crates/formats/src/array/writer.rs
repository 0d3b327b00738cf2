//! Arrays written piece by piece.

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use fitsio_pure::header::Card;
use fitsio_pure::image_writer::ImageWriter;
use fitsio_pure::value::Value;
use npyz::{AutoSerialize, NpyWriter, WriteOptions, WriterBuilder};

use super::reader::count_values;
use crate::pending::PendingFile;
use crate::{FileError, Result};

const BUFFER_BYTES: usize = 1 << 18;

/// The format of a written array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// NumPy's format, in C order. It cannot store a unit.
    Npy,
    /// A primary image, with the unit in `BUNIT`.
    Fits,
}

/// The type of a written array's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// 32-bit floating point.
    Single,
    /// 64-bit floating point.
    Double,
}

/// The value of a keyword in a FITS header.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Keyword {
    /// A finite number.
    Number(f64),
    /// A finite number, and its unit for the comment.
    Quantity(f64, &'static str),
    /// Printable ASCII.
    Text(String),
}

/// Writes an array in bounded memory. The file appears at [`finish`](Self::finish), or not at all.
pub struct ArrayWriter {
    /// The file as errors name it.
    pub(crate) path: PathBuf,
    left: usize,
    /// Gone after a failed write, so that a file with a gap cannot be finished.
    sink: Option<Sink>,
    pending: PendingFile,
}

impl ArrayWriter {
    /// Starts an array of `shape`, slowest axis first. `unit` may be empty.
    pub fn create(
        path: &Path,
        shape: &[usize],
        encoding: Encoding,
        precision: Precision,
        unit: &str,
    ) -> Result<Self> {
        Self::with_header(path, shape, encoding, precision, &[("BUNIT".into(), Keyword::Text(unit.into()))])
    }

    /// Starts an array of `shape`, slowest axis first. Only a FITS file keeps the keywords in `header`.
    pub fn with_header(
        path: &Path,
        shape: &[usize],
        encoding: Encoding,
        precision: Precision,
        header: &[(String, Keyword)],
    ) -> Result<Self> {
        let create = || {
            let left = count_values(shape)?;
            let (pending, file) = PendingFile::create(path)?;
            let bitpix = if precision == Precision::Single { -32 } else { -64 };
            let sink = match (encoding, precision) {
                (Encoding::Npy, Precision::Single) => Sink::NpySingle(begin_npy(file, shape)?),
                (Encoding::Npy, Precision::Double) => Sink::NpyDouble(begin_npy(file, shape)?),
                (Encoding::Fits, _) => Sink::Fits(begin_fits(file, shape, bitpix, header)?, precision),
            };
            Ok(Self { path: path.to_owned(), left, sink: Some(sink), pending })
        };
        create().map_err(|source| FileError::output(path, source))
    }

    /// Appends `values`, in C order.
    pub fn write(&mut self, values: &[f64]) -> Result<()> {
        let mut append = || {
            let mut sink = self.sink.take().ok_or_else(failed_earlier)?;
            self.left = (self.left.checked_sub(values.len()))
                .ok_or_else(|| io::Error::other("there are more values than its shape holds"))?;
            sink.write(values).map(|()| self.sink = Some(sink))
        };
        append().map_err(|source| FileError::output(&self.path, source))
    }

    /// Puts the file in place. Every value of the shape must have been written.
    pub fn finish(self) -> Result<()> {
        let finish = || {
            let sink = self.sink.ok_or_else(failed_earlier)?;
            if self.left > 0 {
                return Err(io::Error::other(format!("{} values of its shape are missing", self.left)));
            }
            sink.finish()?;
            self.pending.publish()
        };
        finish().map_err(|source| FileError::output(&self.path, source))
    }
}

impl fmt::Debug for ArrayWriter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("ArrayWriter").field("path", &self.path).finish_non_exhaustive()
    }
}

enum Sink {
    NpySingle(NpyWriter<f32, BufWriter<File>>),
    NpyDouble(NpyWriter<f64, BufWriter<File>>),
    Fits(ImageWriter<File>, Precision),
}

impl Sink {
    fn write(&mut self, values: &[f64]) -> io::Result<()> {
        let singles = values.iter().map(|&value| value as f32);
        match self {
            Self::NpySingle(writer) => writer.extend(singles),
            Self::NpyDouble(writer) => writer.extend(values.iter().copied()),
            Self::Fits(writer, Precision::Single) => writer.write_iter(singles).map_err(from_fits),
            Self::Fits(writer, Precision::Double) => writer.write_samples(values).map_err(from_fits),
        }
    }

    fn finish(self) -> io::Result<()> {
        match self {
            Self::NpySingle(writer) => writer.finish(),
            Self::NpyDouble(writer) => writer.finish(),
            Self::Fits(writer, _) => writer.finish().map(drop).map_err(from_fits),
        }
    }
}

fn begin_npy<T: AutoSerialize>(file: File, shape: &[usize]) -> io::Result<NpyWriter<T, BufWriter<File>>> {
    let shape: Vec<_> = shape.iter().map(|&axis| axis as u64).collect();
    let file = BufWriter::with_capacity(BUFFER_BYTES, file);
    WriteOptions::new().default_dtype().shape(&shape).writer(file).begin_nd()
}

fn begin_fits(
    file: File,
    shape: &[usize],
    bitpix: i64,
    header: &[(String, Keyword)],
) -> io::Result<ImageWriter<File>> {
    let card = |(name, value): &(String, Keyword)| {
        let unit = if let Keyword::Quantity(_, unit) = value { Some(format!("[{unit}]")) } else { None };
        let value = match value {
            Keyword::Number(number) | Keyword::Quantity(number, _) => Value::Float(*number),
            Keyword::Text(text) if text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) => {
                Value::String(text.clone())
            }
            Keyword::Text(text) => {
                return Err(io::Error::other(format!("FITS allows only ASCII in {name}, unlike {text:?}")));
            }
        };
        let mut card = Card::new(name, value).map_err(from_fits)?;
        card.comment = unit;
        Ok(card)
    };
    // FITS lists the fastest axis first, and has no array without axes.
    let axes = if shape.is_empty() { vec![1] } else { shape.iter().rev().copied().collect() };
    let cards: Vec<Card> = header.iter().map(card).collect::<io::Result<_>>()?;
    ImageWriter::primary(file, bitpix, &axes, &cards).map_err(from_fits)
}

fn from_fits(error: fitsio_pure::Error) -> io::Error {
    match error {
        fitsio_pure::Error::Io(error) => error,
        other => io::Error::other(other.to_string()),
    }
}

fn failed_earlier() -> io::Error {
    io::Error::other("an earlier write failed")
}
