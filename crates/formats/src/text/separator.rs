//! Finding the separator of a table and splitting its lines.

use std::io::{Cursor, SeekFrom};

use csv::StringRecord;

use super::number::{is_number, parse_bool};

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
    reader: csv::Reader<Cursor<Vec<u8>>>,
    untrimmed: StringRecord,
}

impl Splitter {
    fn new(separator: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        let reader =
            builder.delimiter(separator).has_headers(false).flexible(true).from_reader(Cursor::default());
        Self { separator, reader, untrimmed: StringRecord::new() }
    }

    /// The splitter that suits most of the numbers in `lines`. Titles hold few, and so have little say.
    pub fn for_lines<'a>(lines: impl Iterator<Item = &'a str>) -> Self {
        let mut splitters = SEPARATORS.map(Self::new);
        let votes: Vec<_> = lines.filter_map(|line| vote(line, &mut splitters)).collect();
        let votes_for = |separator: u8| votes.iter().filter(move |vote| vote.separator == separator);
        let support = |&separator: &u8| votes_for(separator).map(|vote| vote.numbers).sum::<usize>();
        Self::new(match SEPARATORS.into_iter().rev().max_by_key(support) {
            Some(b'\t') if tabs_only_align(votes_for(b'\t').map(|vote| vote.line)) => BLANKS,
            Some(separator) if !votes.is_empty() => separator,
            _ => b',',
        })
    }

    pub fn splits_at_blanks(&self) -> bool {
        self.separator == BLANKS
    }

    /// The cells, and whether the line ends inside a quoted one.
    pub fn split(&mut self, line: &str) -> (StringRecord, bool) {
        let blanks = self.splits_at_blanks();
        // Among blanks, a lone quote within the line is more likely the sign for arcseconds.
        let may_run_over = !blanks || line.starts_with('"');
        let has_other_blanks = blanks && (line.contains('\t') || !line.is_ascii());
        let line = if has_other_blanks { line.replace(char::is_whitespace, " ") } else { line.to_owned() };
        *self.reader.get_mut().get_mut() = (line + "\n").into_bytes();
        (self.reader.seek_raw(SeekFrom::Start(0), csv::Position::new()))
            .and_then(|()| self.reader.read_record(&mut self.untrimmed))
            .expect("text in memory can be read");
        let written = self.untrimmed.iter().filter(|cell| !(blanks && matches!(*cell, "" | "\n")));
        let cells = written.map(|cell| cell.trim().trim_matches(['"', '\'']).trim()).collect();
        (cells, may_run_over && self.untrimmed.as_slice().ends_with('\n'))
    }
}

/// The separator that a line suggests, and how many numbers it then holds.
struct Vote<'a> {
    line: &'a str,
    separator: u8,
    numbers: usize,
}

fn vote<'a>(line: &'a str, splitters: &mut [Splitter]) -> Option<Vote<'a>> {
    let words: Vec<_> = line.split_whitespace().take(PROBED_CELLS).collect();
    // `0,5 0,3` is two numbers with decimal commas.
    let only_numbers = words.len() > 1 && words.iter().all(|word| is_number(word.trim_matches(['"', '\''])));
    splitters.iter_mut().find_map(|splitter| {
        let (mut cells, _) = splitter.split(line);
        cells.truncate(PROBED_CELLS);
        let numbers = cells.iter().filter(|cell| is_number(cell) || parse_bool(cell).is_some()).count();
        let splits_too_little = only_numbers && cells.iter().any(|cell| !cell.is_empty() && !is_number(cell));
        let vote = Vote { line, separator: splitter.separator, numbers };
        (cells.len() > 1 && numbers > 0 && !splits_too_little).then_some(vote)
    })
}

/// Whether rows with equal numbers of words have unequal numbers of tabs, as when columns are lined up by eye.
fn tabs_only_align<'a>(rows: impl Iterator<Item = &'a str>) -> bool {
    let counts: Vec<_> =
        rows.map(|row| (row.trim_end().matches('\t').count(), row.split_whitespace().count())).collect();
    counts.windows(2).all(|pair| pair[0].1 == pair[1].1)
        && counts.windows(2).any(|pair| pair[0].0 != pair[1].0)
}
