//! The lines of a text file, whatever its line ends, and which of them are comments.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use encoding_rs::UTF_8;
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::fault::Fault;
use crate::{FileError, Result};

/// The longest line: room for some 300,000 values at full precision.
const MAX_LINE_BYTES: usize = 8 << 20;

/// How many lines, and how many bytes of them, are looked at to tell what a file holds.
const HEAD_LINES: usize = 500;
pub(super) const HEAD_BYTES: usize = 1 << 20;

const NOT_TEXT: &str = "this is binary data such as a workbook, or UTF-16 with no byte-order mark; \
     save the table as UTF-8 CSV";

/// Valid UTF-8 from the bytes of a text file, as every reader in altomo takes them.
///
/// They are UTF-8, or UTF-16 after a byte-order mark. A byte of any other encoding becomes U+FFFD.
pub fn decode_text(bytes: impl Read) -> impl Read {
    DecodeReaderBytesBuilder::new().encoding(Some(UTF_8)).bom_override(true).build(bytes)
}

/// One line, without its end.
pub(super) struct Line {
    /// Counted from 1.
    pub number: usize,
    pub text: String,
}

/// Reads a file line by line in bounded memory.
pub(crate) struct Lines {
    /// The first lines, until they are given out.
    pub(super) head: VecDeque<Line>,
    rest: BufReader<Box<dyn Read + Send>>,
    count: usize,
    /// Given if the file is still being written. A last line with no end is then held back, and its number put here.
    unfinished: Option<Arc<OnceLock<usize>>>,
}

impl Lines {
    /// Opens a file of at most `max_bytes`.
    pub fn open(path: &Path, max_bytes: u64) -> Result<Self> {
        Self::open_growing(path, max_bytes, None)
    }

    /// Opens a file that may still be being written; see [`Self::unfinished`].
    pub fn open_growing(
        path: &Path,
        max_bytes: u64,
        unfinished: Option<Arc<OnceLock<usize>>>,
    ) -> Result<Self> {
        if path.is_dir() {
            return Err(FileError::input(path, "this is a folder; name a file in it"));
        }
        let file = File::open(path).map_err(|error| {
            let is_missing = error.kind() == io::ErrorKind::NotFound;
            unreadable(error).in_file(path).missing_if(is_missing)
        })?;
        if file.metadata().is_ok_and(|file| file.len() > max_bytes) {
            let cause = format!("the file is over the limit of {} MiB; split it", max_bytes >> 20);
            return Err(FileError::input(path, cause));
        }
        let text: Box<dyn Read + Send> = Box::new(decode_text(file));
        let rest = BufReader::with_capacity(1 << 16, text);
        let mut lines = Self { head: VecDeque::new(), rest, count: 0, unfinished };
        let mut bytes = 0;
        while lines.count < HEAD_LINES && (bytes < HEAD_BYTES || lines.count < 3) {
            let Some(line) = lines.read_line().map_err(|fault| fault.in_file(path))? else { break };
            bytes += line.text.len();
            lines.head.push_back(line);
        }
        Ok(lines)
    }

    /// The first lines that are neither blank nor comments. Looking does not use them up.
    pub fn first_statements(&self) -> impl Iterator<Item = &str> {
        let lines = self.head.iter().map(|line| without_comment(&line.text));
        lines.filter_map(|(text, is_comment)| (!is_comment && !text.trim().is_empty()).then_some(text))
    }

    /// The whole file, with `\n` for line ends.
    pub fn into_text(mut self, max_bytes: usize) -> Result<String, Fault> {
        let mut text = String::new();
        while text.len() <= max_bytes {
            let Some(line) = self.next_line()? else { return Ok(text) };
            text.extend([&line.text, "\n"]);
        }
        Err(format!("the file is over the limit of {} MiB; keep only the profile", max_bytes >> 20).into())
    }

    pub(super) fn next_line(&mut self) -> Result<Option<Line>, Fault> {
        self.head.pop_front().map_or_else(|| self.read_line(), |line| Ok(Some(line)))
    }

    fn read_line(&mut self) -> Result<Option<Line>, Fault> {
        let is_held_back = self.unfinished.as_ref().is_some_and(|line| line.get().is_some());
        if is_held_back || self.rest.fill_buf().map_err(unreadable)?.is_empty() {
            return Ok(None);
        }
        self.count += 1;
        let (bytes, has_end) = self.read_to_line_end().map_err(unreadable)?;
        if bytes.contains(&0) {
            return Err(Fault::at(self.count, NOT_TEXT));
        }
        if bytes.len() > MAX_LINE_BYTES {
            let cause =
                format!("the line is over the limit of {} MiB; write one row a line", MAX_LINE_BYTES >> 20);
            return Err(Fault::at(self.count, cause));
        }
        if let Some(unfinished) = self.unfinished.as_ref().filter(|_| !has_end) {
            unfinished.get_or_init(|| self.count);
            return Ok(None);
        }
        let mut text = String::from_utf8(bytes).expect("decoded text is UTF-8");
        if !text.is_ascii() || text.ends_with('\x1A') {
            // Joined files, web pages and DOS leave these invisible marks behind.
            text.retain(|character| !matches!(character, '\u{FEFF}' | '\u{200B}' | '\x1A'));
        }
        Ok(Some(Line { number: self.count, text }))
    }

    /// A line, and whether it has an end. Stops early once the line is over the limit.
    fn read_to_line_end(&mut self) -> io::Result<(Vec<u8>, bool)> {
        let mut bytes = Vec::new();
        loop {
            let buffer = self.rest.fill_buf()?;
            let length = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r')).unwrap_or(buffer.len());
            let end = buffer.get(length).copied();
            bytes.extend_from_slice(&buffer[..length]);
            self.rest.consume(length + usize::from(end.is_some()));
            if end == Some(b'\r') && self.rest.fill_buf()?.starts_with(b"\n") {
                self.rest.consume(1);
            }
            if end.is_some() || length == 0 || bytes.len() > MAX_LINE_BYTES {
                return Ok((bytes, end.is_some()));
            }
        }
    }
}

fn unreadable(error: io::Error) -> Fault {
    format!("cannot be read: {error}").into()
}

/// The line less its comment mark or trailing comment, and whether all of it is a comment.
pub(super) fn without_comment(line: &str) -> (&str, bool) {
    let start = line.trim_start();
    // A spreadsheet's `#N/A` and `#DIV/0!` are cells, and a lone `#` heads a column of row numbers.
    let is_cell = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#,", "#;"]
        .iter()
        .any(|cell| start.starts_with(cell));
    if !is_cell && (start.starts_with(['#', '%', '!']) || start.starts_with("//") || start.starts_with("```"))
    {
        return (start.trim_start_matches(['#', '%', '!', '/']).trim_start(), true);
    }
    // Only after a number, since `layer #` is a name.
    let code = line
        .split_once(" #")
        .map(|(code, _)| code)
        .filter(|code| !code.contains('"') && code.trim_end().ends_with(|last: char| last.is_ascii_digit()));
    (code.unwrap_or(line), false)
}
