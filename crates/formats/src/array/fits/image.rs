//! A primary array or an image extension.

use std::io;

use super::Keywords;
use crate::array::element::Element;
use crate::array::refusal::refusal;
use crate::array::samples::{BinaryValues, ByteLayout, StoredArray};
use crate::array::stream::ByteStream;

pub(super) fn open(header: &Keywords, stream: ByteStream) -> io::Result<StoredArray> {
    if header.is_true("ZIMAGE") {
        return Err(refusal("this image is tile-compressed; unpack the file with funpack"));
    }
    if header.is_true("GROUPS") || header.text("XTENSION").is_some_and(|kind| kind != "IMAGE") {
        return Err(refusal("this part is not an image; save the array as a FITS image"));
    }
    let shape = header.shape()?;
    if shape.is_empty() {
        return Err(refusal("this part is a header without data; choose another"));
    }
    let element = Element {
        scale: header.number_or("BSCALE", 1.0)?,
        zero: header.number_or("BZERO", 0.0)?,
        blank: header.integer("BLANK"),
        ..header.element()?
    };
    let layout = ByteLayout::Contiguous { start: header.data_start };
    Ok(StoredArray::new(shape, BinaryValues::new(stream, element, layout)))
}
