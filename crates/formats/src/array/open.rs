//! Tells formats apart by their first bytes.

use std::io;

use super::fits::{self, FitsFile};
use super::refusal::refusal;
use super::samples::StoredArray;
use super::stream::ByteStream;
use super::{Array, ArrayReader, Locator, npy, npz};
use crate::text::{NumberRows, read_clock, read_clock_table};
use crate::{Clock, Result};

const SNIFFED_BYTES: usize = 16;

/// Formats that telemetry is often kept in, but that are not read.
const FOREIGN: [(&[u8], &str); 6] = [
    (b"\x89HDF", "an HDF5 file"),
    (b"MATLAB ", "a MATLAB file"),
    (b"\x80\x04\x95", "a Python pickle"),
    (b"BZh9", "compressed with bzip2"),
    (b"\xfd7zXZ", "compressed with xz"),
    (b"\x28\xb5\x2f\xfd", "compressed with Zstandard"),
];

impl ArrayReader {
    /// Opens an NPY, NPZ, FITS or delimited text file, told apart by content and not by name.
    ///
    /// A file that is shorter than its header claims is refused here, as is an empty array.
    pub fn open(locator: &Locator) -> Result<Self> {
        if let Some(stored) = open_binary(locator).map_err(|error| locator.unreadable(error))? {
            return Self::new(locator, stored);
        }
        let rows = NumberRows::open(locator.path())?;
        Self::new(locator, StoredArray::new(rows.shape.to_vec(), rows))
    }
}

impl Array {
    /// Reads all of an array of at most [`MAX_WHOLE_VALUES`](super::limits::MAX_WHOLE_VALUES) values.
    pub fn read(locator: &Locator) -> Result<Self> {
        ArrayReader::open(locator)?.into_array()
    }
}

impl Clock {
    /// The clock that a file holds for another's frames: an [array](Self::from_array), SPARTA's columns of a
    /// FITS table, or delimited text with the columns that may lead a matrix.
    ///
    /// # Errors
    /// If it holds none of these, or a list has a hole or stands still.
    pub fn read(locator: &Locator) -> Result<Self> {
        let named = match FitsFile::open(locator.path()) {
            Ok(file) if locator.column().is_none() => {
                Some(fits::sparta_clock(&file, locator)).filter(|clock| clock.frames() > 0)
            }
            _ if open_binary(locator).is_ok_and(|stored| stored.is_none()) => {
                read_clock_table(locator.path())?
            }
            _ => None,
        };
        if let Some(clock) = named {
            return Ok(clock);
        }
        let Array { shape, values } = Array::read(locator)?;
        Self::from_array(&shape, &values).map_err(|cause| locator.fault(cause))
    }

    /// The clock that a file keeps beside the array at `locator`; empty if it keeps none.
    ///
    /// Beside a column of a FITS table, that is SPARTA's `FrameCounter`, `Seconds` and `USeconds`.
    /// In delimited text, it is the leading columns of frame numbers, seconds or dates.
    /// A list that has a hole or stands still is left out. One that repeats or steps back is kept.
    ///
    /// # Errors
    /// If the file cannot be opened as an array, or has a column of times of which none can be read.
    pub fn beside(locator: &Locator) -> Result<Self> {
        let unreadable = |error| locator.unreadable(error);
        let mut stream = ByteStream::open(locator.path()).map_err(unreadable)?;
        let start = stream.peek(SNIFFED_BYTES).map_err(unreadable)?;
        if start.starts_with(fits::MAGIC) && locator.column().is_some() {
            let file = FitsFile::scan(locator.path(), stream).map_err(unreadable)?;
            return Ok(fits::sparta_clock(&file, locator));
        }
        let is_text = !is_fits_or_npy(&start) && !is_npz(&start);
        if is_text { read_clock(locator.path()) } else { Ok(Self::default()) }
    }
}

/// Whether this is a FITS, NPY or NPZ file. A workbook is a ZIP archive too, so NPZ must also open.
pub(crate) fn is_binary(locator: &Locator) -> bool {
    let start = ByteStream::open(locator.path()).and_then(|mut stream| stream.peek(SNIFFED_BYTES));
    start.is_ok_and(|start| is_fits_or_npy(&start) || (is_npz(&start) && ArrayReader::open(locator).is_ok()))
}

fn is_fits_or_npy(start: &[u8]) -> bool {
    start.starts_with(fits::MAGIC) || start.starts_with(npy::MAGIC)
}

fn is_npz(start: &[u8]) -> bool {
    npz::MAGICS.iter().any(|magic| start.starts_with(magic))
}

/// `None` if the file should be text.
fn open_binary(locator: &Locator) -> io::Result<Option<StoredArray>> {
    let mut stream = ByteStream::open(locator.path())?;
    let start = stream.peek(SNIFFED_BYTES)?;
    if start.starts_with(fits::MAGIC) {
        return FitsFile::scan(locator.path(), stream)?.select(locator.part(), locator.column()).map(Some);
    }
    if is_npz(&start) && !stream.is_compressed() {
        if locator.column().is_some() {
            return Err(refusal("an NPZ array has no columns to choose; remove the second brackets"));
        }
        return npz::open(locator.path(), locator.part()).map(Some);
    }
    if let Some((_, name)) = FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(refusal(format!("this is {name}; save the array as NPY, NPZ, FITS or CSV")));
    }
    if locator.part().is_some() {
        return Err(refusal("only NPZ and FITS files have parts; remove the brackets"));
    }
    if start.starts_with(npy::MAGIC) {
        return npy::open(stream).map(Some);
    }
    if stream.is_compressed() {
        return Err(refusal("only FITS and NPY are read through gzip; unpack this file with gunzip"));
    }
    Ok(None)
}
