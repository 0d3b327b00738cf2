//! The keywords of one header, and the extent of its data.

use std::collections::HashMap;
use std::io;

use fitsio_pure::header::{Card, parse_header_blocks};
use fitsio_pure::value::{Value, parse_value};

use crate::array::element::{Element, NumberKind};
use crate::array::limits::MAX_FITS_HEADER_BYTES;
use crate::array::refusal::{damaged, refusal};
use crate::array::stream::ByteStream;

pub(super) const BLOCK_BYTES: usize = 2880;
const CARD_BYTES: usize = 80;
/// The standard's limit on `NAXIS` and `TFIELDS`.
const MAX_INDEX: usize = 999;

/// The keywords of a FITS header.
#[derive(Debug)]
pub struct Keywords {
    values: HashMap<String, Value>,
    /// Where the data start in the stream.
    pub(super) data_start: u64,
}

impl Keywords {
    /// Reads the header that starts with `block`. `budget` counts down the header bytes that a file may have.
    pub(super) fn read_from(
        stream: &mut ByteStream,
        mut block: Vec<u8>,
        budget: &mut usize,
    ) -> io::Result<Self> {
        let mut bytes = Vec::new();
        loop {
            if block.len() < BLOCK_BYTES {
                return Err(refusal("the file is truncated inside a header; copy or write it again"));
            }
            *budget = budget.checked_sub(BLOCK_BYTES).ok_or_else(|| {
                damaged(format!("its headers go on past the limit of {MAX_FITS_HEADER_BYTES} bytes"))
            })?;
            // Accents in comments and padding with zeros break the standard, but harm no number.
            block.iter_mut().filter(|byte| !byte.is_ascii_graphic()).for_each(|byte| *byte = b' ');
            bytes.extend(&block);
            if block.chunks(CARD_BYTES).any(|card| card.starts_with(b"END     ")) {
                let cards = parse_header_blocks(&bytes).map_err(damaged)?;
                // Reversed, so that the first of a repeated keyword wins, as in astropy. A value that cannot
                // be parsed is kept as undefined: a garbled `BSCALE` must not pass for an absent one.
                let values = cards.into_iter().rev().map(keyword_and_value).collect();
                return Ok(Self { values, data_start: stream.position() });
            }
            block = stream.read_up_to(BLOCK_BYTES)?;
        }
    }

    /// A keyword's value, if it is text.
    pub fn text(&self, keyword: &str) -> Option<&str> {
        match self.values.get(keyword)? {
            Value::String(text) => Some(text.trim()),
            _ => None,
        }
    }

    pub(super) fn integer(&self, keyword: &str) -> Option<i64> {
        match self.values.get(keyword)? {
            Value::Integer(value) => Some(*value),
            _ => None,
        }
    }

    pub(super) fn is_true(&self, keyword: &str) -> bool {
        self.values.get(keyword) == Some(&Value::Logical(true))
    }

    /// A keyword's value, if it is a finite number. A `HIERARCH` card is named without that word: `ESO TEL ALT`.
    pub fn number(&self, keyword: &str) -> Option<f64> {
        match self.values.get(keyword)? {
            Value::Integer(value) => Some(*value as f64),
            Value::Float(value) if value.is_finite() => Some(*value),
            _ => None,
        }
    }

    pub(super) fn number_or(&self, keyword: &str, default: f64) -> io::Result<f64> {
        if !self.values.contains_key(keyword) {
            return Ok(default);
        }
        self.number(keyword).ok_or_else(|| damaged(format!("{keyword} is not a number")))
    }

    /// A length or count that must be present.
    pub(super) fn count(&self, keyword: &str) -> io::Result<usize> {
        (self.integer(keyword).and_then(|value| value.try_into().ok()))
            .ok_or_else(|| damaged(format!("{keyword} is missing, negative or not a whole number")))
    }

    pub(super) fn count_or(&self, keyword: &str, default: usize) -> io::Result<usize> {
        if self.values.contains_key(keyword) { self.count(keyword) } else { Ok(default) }
    }

    /// The indices from 1 to the value of `NAXIS` or `TFIELDS`.
    pub(super) fn indices(&self, keyword: &str) -> io::Result<std::ops::RangeInclusive<usize>> {
        match self.count(keyword)? {
            count @ 0..=MAX_INDEX => Ok(1..=count),
            count => Err(damaged(format!("{keyword} is {count}, but FITS allows {MAX_INDEX}"))),
        }
    }

    /// The extension's name, if it has one.
    pub(crate) fn name(&self) -> Option<&str> {
        self.text("EXTNAME").filter(|name| !name.is_empty())
    }

    /// The axes' lengths, slowest first.
    pub(crate) fn shape(&self) -> io::Result<Vec<usize>> {
        self.indices("NAXIS")?.rev().map(|axis| self.count(&format!("NAXIS{axis}"))).collect()
    }

    /// The stored type. DASP and DARC write little-endian data, and say so with `UNORDERD`.
    pub(super) fn element(&self) -> io::Result<Element> {
        let kind = match self.integer("BITPIX") {
            Some(8) => NumberKind::U8,
            Some(16) => NumberKind::I16,
            Some(32) => NumberKind::I32,
            Some(64) => NumberKind::I64,
            Some(-32) => NumberKind::F32,
            Some(-64) => NumberKind::F64,
            _ => return Err(damaged("BITPIX is not one of 8, 16, 32, 64, -32 and -64")),
        };
        Ok(Element::plain(kind, self.is_true("UNORDERD")))
    }

    /// `|BITPIX| / 8 × GCOUNT × (PCOUNT + NAXIS1 × … × NAXISn)`, saturating.
    pub(super) fn data_bytes(&self) -> io::Result<u64> {
        let mut shape = self.shape()?;
        if self.is_true("GROUPS") {
            // Random groups set `NAXIS1` to zero as their mark.
            shape.pop_if(|axis| *axis == 0);
        }
        if shape.is_empty() {
            return Ok(0);
        }
        let values = shape.iter().fold(1_u64, |count, &axis| count.saturating_mul(axis as u64));
        Ok((values.saturating_add(self.count_or("PCOUNT", 0)? as u64))
            .saturating_mul(self.count_or("GCOUNT", 1)?.max(1) as u64)
            .saturating_mul(self.element()?.bytes() as u64))
    }
}

/// The library leaves the long keyword and the value of a `HIERARCH` card in its comment.
fn keyword_and_value(card: Card) -> (String, Value) {
    let long = card.comment.as_deref().filter(|_| card.keyword_str() == "HIERARCH");
    let Some((keyword, field)) = long.and_then(|text| text.split_once('=')) else {
        return (card.keyword_str().to_owned(), card.value.unwrap_or(Value::Undefined));
    };
    let words: Vec<&str> = keyword.split_whitespace().collect();
    let value = parse_value(field.trim_start().as_bytes()).map_or(Value::Undefined, |(value, _)| value);
    (words.join(" ").to_uppercase(), value)
}
