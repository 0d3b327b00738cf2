//! Finding the separator of a table and splitting its lines.

use std::io::{Cursor, SeekFrom};

use csv::StringRecord;

use super::number::{is_number, truth};

/// Stands for any run of spaces and tabs.
const BLANKS: u8 = b' ';

/// In order of trust: a comma may also be a decimal mark, and blanks may be padding.
const SEPARATORS: [u8; 5] = [b';', b'\t', b'|', b',', BLANKS];

/// The cells of one line that are enough to tell its separator.
const PROBED_CELLS: usize = 16;

/// Splits lines into trimmed cells.
pub(super) struct Splitter {
    separator: u8,
    // Kept between lines because building a reader costs far more than reading one line.
    quoted: csv::Reader<Cursor<Vec<u8>>>,
}

impl Splitter {
    /// The splitter that suits most of the numbers in `lines`. Titles hold few, and so have little say.
    pub fn for_lines(lines: &[&str]) -> Self {
        let votes: Vec<_> = lines.iter().filter_map(|line| Some((*line, vote(line)?))).collect();
        let support = |separator: &u8| -> usize {
            votes.iter().filter(|(_, vote)| vote.0 == *separator).map(|(_, vote)| vote.1).sum()
        };
        let mut separator = SEPARATORS.into_iter().rev().max_by_key(support).unwrap_or(b',');
        let rows = votes.iter().filter(|(_, vote)| vote.0 == b'\t').map(|(line, _)| *line);
        if votes.is_empty() {
            separator = b',';
        } else if separator == b'\t' && tabs_only_align(rows) {
            separator = BLANKS;
        }
        let quoted = csv::ReaderBuilder::new()
            .delimiter(separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(Cursor::new(Vec::new()));
        Self { separator, quoted }
    }

    pub fn splits_at_blanks(&self) -> bool {
        self.separator == BLANKS
    }

    pub fn split(&mut self, line: &str) -> StringRecord {
        let mut cells = StringRecord::with_capacity(line.len(), 0);
        let blanks = self.splits_at_blanks();
        let keep = |cell: &str| {
            if !(blanks && cell.is_empty()) {
                cells.push_field(cell.trim().trim_matches(['"', '\'']).trim());
            }
        };
        match line.contains('"').then(|| self.unquote(line)).flatten() {
            Some(unquoted) => unquoted.iter().for_each(keep),
            None if blanks => line.split_whitespace().for_each(keep),
            None => line.split(char::from(self.separator)).for_each(keep),
        }
        cells
    }

    fn unquote(&mut self, line: &str) -> Option<StringRecord> {
        let line = if self.splits_at_blanks() { line.replace('\t', " ") } else { line.to_owned() };
        *self.quoted.get_mut().get_mut() = line.into_bytes();
        self.quoted.seek_raw(SeekFrom::Start(0), csv::Position::new()).ok()?;
        let mut cells = StringRecord::new();
        self.quoted.read_record(&mut cells).ok()?.then_some(cells)
    }
}

/// Whether the line ends inside a quoted cell. A quote within a cell, as in `0.65"`, opens nothing.
pub(super) fn leaves_quote_open(line: &str) -> bool {
    if !line.contains('"') {
        return false;
    }
    let mut open = false;
    let mut may_open = true;
    for byte in line.bytes() {
        if byte == b'"' && (open || may_open) {
            open = !open;
            may_open = true;
        } else {
            may_open = byte != BLANKS && SEPARATORS.contains(&byte);
        }
    }
    open
}

/// The separator that this line suggests, and how many numbers it then holds.
fn vote(line: &str) -> Option<(u8, usize)> {
    let words = probe(line, BLANKS);
    // `0,5 0,3` is two numbers with decimal commas.
    let only_numbers = words.len() > 1 && words.iter().all(|word| is_number(word));
    SEPARATORS.into_iter().find_map(|separator| {
        let cells = probe(line, separator);
        let numbers = cells.iter().filter(|cell| is_number(cell) || truth(cell).is_some()).count();
        let splits_too_little = only_numbers && cells.iter().any(|cell| !cell.is_empty() && !is_number(cell));
        (cells.len() > 1 && numbers > 0 && !splits_too_little).then_some((separator, numbers))
    })
}

fn probe(line: &str, separator: u8) -> Vec<&str> {
    let mut quoted = false;
    let splits = |character: char| {
        quoted ^= character == '"';
        !quoted
            && if separator == BLANKS {
                character.is_whitespace()
            } else {
                character == char::from(separator)
            }
    };
    line.split(splits)
        .filter(|cell| separator != BLANKS || !cell.is_empty())
        .take(PROBED_CELLS)
        .map(|cell| cell.trim().trim_matches(['"', '\'']))
        .collect()
}

/// Whether rows with equal numbers of words have unequal numbers of tabs, as when columns are lined up by eye.
fn tabs_only_align<'a>(rows: impl Iterator<Item = &'a str>) -> bool {
    let counts: Vec<_> =
        rows.map(|row| (row.trim_end().matches('\t').count(), row.split_whitespace().count())).collect();
    counts.windows(2).all(|pair| pair[0].1 == pair[1].1)
        && counts.windows(2).any(|pair| pair[0].0 != pair[1].0)
}
