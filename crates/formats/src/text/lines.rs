//! The lines of a text file, whatever its encoding and line ends.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::FileError;

/// The longest line: room for some 300,000 values at full precision.
const MAX_LINE_BYTES: usize = 8 << 20;

/// Enough of a file's start to tell its encoding.
const PROBE_BYTES: u64 = 64;

/// Files that are handed over in place of text, by their first bytes.
const SIGNATURES: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "a workbook or a zip archive"),
    (b"\xD0\xCF\x11\xE0", "an Excel workbook"),
    (b"\x1F\x8B", "compressed with gzip"),
    (b"SIMPLE  =", "a FITS file"),
    (b"\x93NUMPY", "a NumPy array"),
    (b"\xFF\xFE\0\0", "encoded as UTF-32"),
];

/// One decoded line, without its end.
#[derive(Clone)]
pub(super) struct Line {
    /// Counted from 1.
    pub number: usize,
    pub text: String,
}

/// Reads a file line by line in bounded memory.
pub(super) struct Lines {
    path: PathBuf,
    source: BufReader<Box<dyn Read + Send>>,
    count: usize,
    after_carriage_return: bool,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let unreadable = |error: io::Error| {
            let is_missing = error.kind() == io::ErrorKind::NotFound;
            FileError::input(path, format!("cannot be read: {error}")).missing_if(is_missing)
        };
        let mut file = File::open(path).map_err(unreadable)?;
        let mut start = Vec::new();
        file.by_ref().take(PROBE_BYTES).read_to_end(&mut start).map_err(unreadable)?;
        if let Some((_, kind)) = SIGNATURES.iter().find(|(signature, _)| start.starts_with(signature)) {
            let cause = format!("this file is {kind}, where text is needed; save the table as UTF-8 CSV");
            return Err(FileError::input(path, cause));
        }
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(unmarked_utf16(&start))
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(Cursor::new(start).chain(file));
        let source = BufReader::with_capacity(1 << 16, Box::new(decoded) as Box<dyn Read + Send>);
        Ok(Self { path: path.to_owned(), source, count: 0, after_carriage_return: false })
    }

    pub fn next_line(&mut self) -> Result<Option<Line>, FileError> {
        let Some(bytes) = self.next_bytes()? else { return Ok(None) };
        if bytes.contains(&0) {
            return Err(self.fault("this is binary data, where text is needed; save the table as UTF-8 CSV"));
        }
        // Only names and notes hold letters beyond ASCII, so a wrong guess here changes no number.
        let mut text = String::from_utf8(bytes).unwrap_or_else(|error| {
            WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned()
        });
        if !text.is_ascii() || text.ends_with('\x1A') {
            // Joined files, web pages and DOS leave these invisible marks behind.
            text.retain(|character| !matches!(character, '\u{FEFF}' | '\u{200B}' | '\x1A'));
        }
        self.count += 1;
        Ok(Some(Line { number: self.count, text }))
    }

    fn next_bytes(&mut self) -> Result<Option<Vec<u8>>, FileError> {
        let mut bytes = Vec::new();
        loop {
            let buffer = self
                .source
                .fill_buf()
                .map_err(|error| FileError::input(&self.path, format!("cannot be read: {error}")))?;
            if buffer.is_empty() {
                return Ok((!bytes.is_empty()).then_some(bytes));
            }
            if std::mem::take(&mut self.after_carriage_return) && buffer[0] == b'\n' {
                self.source.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(buffer.len());
            bytes.extend_from_slice(&buffer[..length]);
            self.after_carriage_return = buffer.get(length) == Some(&b'\r');
            self.source.consume(length + usize::from(end.is_some()));
            if bytes.len() > MAX_LINE_BYTES {
                let limit = MAX_LINE_BYTES >> 20;
                return Err(
                    self.fault(&format!("the line is over the limit of {limit} MiB; write one row a line"))
                );
            }
            if end.is_some() {
                return Ok(Some(bytes));
            }
        }
    }

    fn fault(&self, cause: &str) -> FileError {
        FileError::at_line(&self.path, self.count + 1, cause)
    }
}

/// UTF-16 without a byte-order mark shows itself by a zero beside every ASCII character.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let all_pairs = |zero: usize| {
        start.len() >= 4 && start.chunks_exact(2).all(|pair| pair[zero] == 0 && pair[1 - zero] != 0)
    };
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find_map(|(zero, encoding)| all_pairs(zero).then_some(encoding))
}
