//! The parts of a FITS file, and the choice among them.

use std::io;
use std::path::{Path, PathBuf};

use super::header::BLOCK_BYTES;
use super::table::{Cell, TableExtension};
use super::{Keywords, image};
use crate::Result;
use crate::array::limits::MAX_FITS_HEADER_BYTES;
use crate::array::refusal::{damaged, explain, list_parts, refusal};
use crate::array::samples::StoredArray;
use crate::array::stream::ByteStream;
use crate::array::{ArrayReader, Locator};

/// How every FITS file starts.
pub(in crate::array) const MAGIC: &[u8] = b"SIMPLE  =";
const EXTENSION_MAGIC: &[u8] = b"XTENSION";

/// The headers of a FITS file, whose length has been checked against them.
#[derive(Debug)]
pub(crate) struct FitsFile {
    path: PathBuf,
    headers: Vec<Keywords>,
}

impl Keywords {
    /// Reads a FITS file's primary header. `None` if the file is not FITS, or cannot be read.
    pub fn read(locator: &Locator) -> Option<Self> {
        let mut stream = ByteStream::open(locator.path()).ok()?;
        let block = first_block(&mut stream).ok()?;
        let mut budget = MAX_FITS_HEADER_BYTES;
        Self::read_from(&mut stream, block, &mut budget).ok()
    }
}

impl FitsFile {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        Self::scan(path, ByteStream::open(path)?)
    }

    pub(in crate::array) fn scan(path: &Path, mut stream: ByteStream) -> io::Result<Self> {
        let mut headers = Vec::new();
        let mut budget = MAX_FITS_HEADER_BYTES;
        let mut next = Some(first_block(&mut stream)?);
        while let Some(block) = next {
            let header = pass_part(&mut stream, block, &mut budget).map_err(|error| match headers.len() {
                0 => error,
                number => refusal(format!("in extension {number}, {}", explain(error))),
            })?;
            headers.push(header);
            next = next_block(&mut stream)?;
        }
        stream.verify_gzip()?;
        Ok(Self { path: path.to_owned(), headers })
    }

    /// The primary header, then the extensions'.
    pub(crate) fn headers(&self) -> &[Keywords] {
        &self.headers
    }

    /// Opens the image that is part `index`.
    pub(crate) fn image(&self, index: usize) -> Result<ArrayReader> {
        let locator = Locator::whole(&self.path).with_part(&self.label(index));
        let stored =
            ByteStream::open(&self.path).and_then(|stream| image::open(&self.headers[index], stream));
        ArrayReader::new(&locator, stored.map_err(|error| locator.unreadable(error))?)
    }

    /// The named columns of the small binary table that is part `index`, row by row.
    pub(crate) fn cells(&self, index: usize, columns: &[&str]) -> io::Result<Vec<Vec<Cell>>> {
        TableExtension::new(&self.headers[index])?.cells(&mut ByteStream::open(&self.path)?, columns)
    }

    /// Opens the chosen image or column, or the only one.
    pub(in crate::array) fn select(
        &self,
        part: Option<&str>,
        column: Option<&str>,
    ) -> io::Result<StoredArray> {
        let index = part.map_or_else(|| self.only_part(), |part| self.find(part))?;
        let header = &self.headers[index];
        let stream = ByteStream::open(&self.path)?;
        if matches!(header.text("XTENSION"), Some("BINTABLE" | "TABLE")) && !header.is_true("ZIMAGE") {
            return TableExtension::new(header)?.select(stream, &self.label(index), column);
        }
        if column.is_some() {
            return Err(refusal("this part is not a table, so has no columns; remove the second brackets"));
        }
        image::open(header, stream)
    }

    fn parts_with_data(&self) -> Vec<usize> {
        let has_data = |&index: &usize| self.headers[index].data_bytes().is_ok_and(|bytes| bytes > 0);
        (0..self.headers.len()).filter(has_data).collect()
    }

    fn only_part(&self) -> io::Result<usize> {
        match self.parts_with_data().as_slice() {
            [] => Err(refusal("the file has headers, but its arrays are empty; check what wrote it")),
            [index] => Ok(*index),
            several => Err(refusal(format!(
                "it holds several arrays; add one of these to the file's name: {}",
                self.list(several)
            ))),
        }
    }

    /// A part by number, by name, or by name and version as in `SCI,2`.
    pub(super) fn find(&self, part: &str) -> io::Result<usize> {
        if let Some(index) = part.parse().ok().filter(|&index| index < self.headers.len()) {
            return Ok(index);
        }
        match self.named(part).as_slice() {
            [index] => Ok(*index),
            [] => Err(refusal(format!(
                "there is no such extension; choose from {}",
                self.list(&self.parts_with_data())
            ))),
            several => {
                Err(refusal(format!("several extensions have this name; choose from {}", self.list(several))))
            }
        }
    }

    /// The parts that have a name, or a name and version.
    pub(crate) fn named(&self, part: &str) -> Vec<usize> {
        let versioned =
            part.rsplit_once(',').and_then(|(name, version)| Some((name, version.trim().parse().ok()?)));
        let matches = |&index: &usize| {
            let header = &self.headers[index];
            let is_called =
                |name: &str| header.name().is_some_and(|own| own.eq_ignore_ascii_case(name.trim()));
            is_called(part)
                || (index == 0 && part.eq_ignore_ascii_case("PRIMARY"))
                || versioned.is_some_and(|(name, version): (_, i64)| {
                    is_called(name) && header.integer("EXTVER").unwrap_or(1) == version
                })
        };
        (0..self.headers.len()).filter(matches).collect()
    }

    /// What selects part `index`: its name if that is enough, else its number.
    fn label(&self, index: usize) -> String {
        let name = self.headers[index].name();
        name.filter(|name| name.parse::<usize>().is_err() && self.named(name) == [index])
            .map_or_else(|| index.to_string(), str::to_owned)
    }

    fn list(&self, indices: &[usize]) -> String {
        list_parts(indices.iter().map(|&index| self.label(index)))
    }
}

fn first_block(stream: &mut ByteStream) -> io::Result<Vec<u8>> {
    let block = stream.read_up_to(BLOCK_BYTES)?;
    if block.starts_with(MAGIC) { Ok(block) } else { Err(refusal("this is not a FITS file; check the path")) }
}

/// Reads a header and moves past its data. Many real-time systems leave out the last padding.
fn pass_part(stream: &mut ByteStream, block: Vec<u8>, budget: &mut usize) -> io::Result<Keywords> {
    let header = Keywords::read_from(stream, block, budget)?;
    let bytes = header.data_bytes()?;
    stream.require(bytes)?;
    stream.seek_to(header.data_start + bytes.next_multiple_of(BLOCK_BYTES as u64))?;
    Ok(header)
}

/// The first block of the next extension, if there is one.
fn next_block(stream: &mut ByteStream) -> io::Result<Option<Vec<u8>>> {
    let block = stream.read_up_to(BLOCK_BYTES)?;
    if block.iter().all(|&byte| byte == 0 || byte.is_ascii_whitespace()) {
        Ok(None)
    } else if block.starts_with(EXTENSION_MAGIC) || EXTENSION_MAGIC.starts_with(&block) {
        Ok(Some(block))
    } else {
        // Usually a recorder that never updated its frame count: reading on would lose frames unseen.
        Err(damaged("it has more data than its headers describe"))
    }
}
