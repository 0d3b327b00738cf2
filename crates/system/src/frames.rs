//! A choice of frames from a record.

use std::fmt::{self, Display};
use std::ops::Range;
use std::str::FromStr;

use serde_with::{DeserializeFromStr, SerializeDisplay};

use crate::error::{Result, option, require};

/// Frames from `start` up to but not including `end`, counted from 0. It is written `START:END`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, SerializeDisplay, DeserializeFromStr)]
pub struct FrameRange {
    /// The first frame; `None` is the record's first.
    pub start: Option<usize>,
    /// The frame after the last; `None` is the record's end.
    pub end: Option<usize>,
}

impl FrameRange {
    /// These frames of a record that has `all` those. An empty range, or one that passes the end, is refused.
    pub fn within(self, all: Range<usize>) -> Result<Range<usize>> {
        let range = self.start.unwrap_or(0).max(all.start)..self.end.unwrap_or(all.end);
        require(self == Self::default() || (!range.is_empty() && range.end <= all.end), || {
            option("frames").then(format!(
                " is `{self}`, but must be a range within the record's {}:{}",
                all.start, all.end
            ))
        })?;
        Ok(range)
    }
}

impl FromStr for FrameRange {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let bound =
            |text: &str| Some(text.trim()).filter(|own| !own.is_empty()).map(str::parse).transpose().ok();
        let range = text
            .split_once(':')
            .and_then(|(start, end)| Some(Self { start: bound(start)?, end: bound(end)? }));
        range.ok_or("it must be START:END, as in 0:1000")
    }
}

impl Display for FrameRange {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let [start, end] =
            [self.start, self.end].map(|bound| bound.map(|own| own.to_string()).unwrap_or_default());
        write!(formatter, "{start}:{end}")
    }
}
