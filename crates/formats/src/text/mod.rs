//! Delimited text as people save it: the one place that decodes lines, splits cells and reads numbers.

mod date;
mod lines;
mod matrix;
mod number;
mod separator;
mod stamps;
mod table;

pub(crate) use date::parse_date;
pub(crate) use matrix::{NumberRows, read_clock};
pub(crate) use number::{is_missing, is_number, parse_plain};
pub(crate) use table::{Record, Table};

/// The start of `text`, short and printable enough to quote in a message.
pub(crate) fn excerpt(text: &str) -> String {
    const SHOWN_CHARACTERS: usize = 60;
    let printable = |character: char| if character.is_control() { ' ' } else { character };
    let mut shown: String = text.chars().take(SHOWN_CHARACTERS).map(printable).collect();
    if text.chars().nth(SHOWN_CHARACTERS).is_some() {
        shown.push('…');
    }
    shown
}
