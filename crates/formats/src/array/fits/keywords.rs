//! The keywords of a FITS file's primary header.

use super::{FitsFile, Header};
use crate::array::Locator;

/// The primary header of a FITS file.
#[derive(Debug)]
pub struct Keywords(Header);

impl Keywords {
    /// `None` for a file that is not FITS, or that cannot be read.
    pub fn read(locator: &Locator) -> Option<Self> {
        FitsFile::peek(locator.path()).ok().map(Self)
    }

    /// A keyword's value, if it is a finite number.
    pub fn number(&self, keyword: &str) -> Option<f64> {
        self.0.number(keyword)
    }

    /// A keyword's value, if it is text.
    pub fn text(&self, keyword: &str) -> Option<&str> {
        self.0.text(keyword)
    }
}
