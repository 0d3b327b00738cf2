//! A column of numbers written out in a FITS ASCII table.

use std::io;

use crate::array::refusal::refusal;
use crate::array::samples::Values;
use crate::array::stream::ByteStream;

/// No number needs a wider field.
const MAX_FIELD_BYTES: usize = 1024;

/// Fields of `width` bytes, `stride` bytes apart.
pub(super) struct AsciiColumn {
    pub stream: ByteStream,
    pub start: u64,
    pub stride: u64,
    pub width: usize,
    /// Digits after the decimal point where a field has none.
    pub decimals: usize,
    pub scale: f64,
    pub zero: f64,
    /// The text that stands for a missing value.
    pub blank: Option<String>,
}

impl AsciiColumn {
    fn parse(&self, field: &str) -> Option<f64> {
        if field.is_empty() || self.blank.as_deref() == Some(field) {
            return Some(f64::NAN);
        }
        let written: f64 = field.replace(['D', 'd'], "E").parse().ok()?;
        let implied = if field.contains('.') { 0.0 } else { self.decimals as f64 };
        Some(self.zero + self.scale * written / 10_f64.powf(implied))
    }
}

impl Values for AsciiColumn {
    fn read_at(&mut self, index: usize, out: &mut [f64]) -> io::Result<()> {
        if self.width > MAX_FIELD_BYTES {
            return Err(refusal(format!("a field of {} bytes is no number; check TFORM", self.width)));
        }
        for (value, row) in out.iter_mut().zip(index..) {
            self.stream.seek_to(self.start + row as u64 * self.stride)?;
            let mut bytes = vec![0; self.width];
            io::Read::read_exact(&mut self.stream, &mut bytes)?;
            let field = String::from_utf8_lossy(bytes.trim_ascii());
            *value = self.parse(&field).ok_or_else(|| {
                refusal(format!("row {} holds {field:?}, which is not a number; correct it", row + 1))
            })?;
        }
        Ok(())
    }
}
