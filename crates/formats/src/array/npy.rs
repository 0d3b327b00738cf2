//! NumPy's format for one array.

use std::io::{self, Read};

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::element::{Element, NumberKind};
use super::fortran::{FortranOrder, WINDOW_VALUES};
use super::limits::MAX_NPY_HEADER_BYTES;
use super::reader::count_values;
use super::refusal::{damaged, not_real, refusal};
use super::samples::{BinaryValues, ByteLayout, StoredArray};
use super::stream::ByteStream;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// Reads the header at the start of `stream`.
pub(super) fn open(mut stream: ByteStream) -> io::Result<StoredArray> {
    let header = NpyHeader::from_reader(read_header(&mut stream)?.as_slice())
        .map_err(|_| damaged("its NPY header cannot be understood"))?;
    let element = element(&header.dtype())?;
    let shape: Vec<_> = header.shape().iter().map(|&axis| axis.try_into().unwrap_or(usize::MAX)).collect();
    let count = count_values(&shape)?;
    let start = stream.position();
    let bytes = count as u64 * element.bytes() as u64;
    stream.require(bytes)?;
    stream.verify_gzip()?;

    let needs_reordering = header.order() == Order::Fortran && shape.len() > 1;
    if needs_reordering && stream.is_compressed() && count > WINDOW_VALUES {
        stream = stream.spool(start + bytes)?;
    }
    let samples = BinaryValues::new(stream, element, ByteLayout::Contiguous { start });
    Ok(match needs_reordering {
        true => StoredArray::new(shape.clone(), FortranOrder::new(samples, &shape, WINDOW_VALUES)),
        false => StoredArray::new(shape, samples),
    })
}

/// The header's bytes, magic included. `npyz` would allocate whatever length the file states.
fn read_header(stream: &mut ByteStream) -> io::Result<Vec<u8>> {
    let mut header = vec![0; MAGIC.len() + 2];
    stream.read_exact(&mut header)?;
    let length_bytes = match header.strip_prefix(MAGIC) {
        Some([1, 0]) => 2,
        Some([2 | 3, 0]) => 4,
        _ => return Err(refusal("this is not an NPY array of version 1, 2 or 3; write it with numpy.save")),
    };
    let mut length = [0; 4];
    stream.read_exact(&mut length[..length_bytes])?;
    header.extend(&length[..length_bytes]);
    let length = u32::from_le_bytes(length) as usize;
    if length > MAX_NPY_HEADER_BYTES {
        return Err(damaged(format!(
            "its header claims {length} bytes; the limit is {MAX_NPY_HEADER_BYTES}"
        )));
    }
    let mut text = vec![0; length];
    stream.read_exact(&mut text)?;
    modernise(&mut text);
    screen(&String::from_utf8_lossy(&text))?;
    header.extend(text);
    Ok(header)
}

/// Respells what NumPy reads and `npyz` does not: Python 2's `3L`, and `=` for the native byte order.
fn modernise(text: &mut [u8]) {
    for index in 1..text.len() {
        text[index] = match (text[index - 1], text[index]) {
            (b'0'..=b'9', b'L') => b' ',
            (b'\'' | b'"', b'=') if cfg!(target_endian = "big") => b'>',
            (b'\'' | b'"', b'=') => b'<',
            (_, byte) => byte,
        };
    }
}

/// Keeps from `npyz` the headers that it cannot survive: deep nesting, and shapes that overflow.
fn screen(text: &str) -> io::Result<()> {
    if text.contains("[(") {
        return Err(not_real("records with named fields"));
    }
    let shape = text.split_once('(').and_then(|(_, rest)| rest.split_once(')'));
    // One brace and one parenthesis; a date's type, such as `<M8[s]`, adds a bracket.
    let has_time_unit = text.contains("M8[") || text.contains("m8[");
    let openings = text.matches(['(', '{', '[']).count() - usize::from(has_time_unit);
    let (Some((shape, _)), 2) = (shape, openings) else {
        return Err(damaged("its NPY header cannot be understood"));
    };
    let axes: Result<Vec<usize>, _> =
        shape.split(',').map(str::trim).filter(|axis| !axis.is_empty()).map(str::parse).collect();
    count_values(&axes.map_err(|_| damaged("its shape is not a list of lengths"))?).map(drop)
}

fn element(dtype: &DType) -> io::Result<Element> {
    let DType::Plain(scalar) = dtype else {
        return Err(not_real("records with named fields"));
    };
    let kind = match (scalar.type_char(), scalar.size_field()) {
        (TypeChar::Bool, 1) => NumberKind::Boolean,
        (TypeChar::Int, 1) => NumberKind::I8,
        (TypeChar::Int, 2) => NumberKind::I16,
        (TypeChar::Int, 4) => NumberKind::I32,
        (TypeChar::Int, 8) => NumberKind::I64,
        (TypeChar::Uint, 1) => NumberKind::U8,
        (TypeChar::Uint, 2) => NumberKind::U16,
        (TypeChar::Uint, 4) => NumberKind::U32,
        (TypeChar::Uint, 8) => NumberKind::U64,
        (TypeChar::Float, 2) => NumberKind::F16,
        (TypeChar::Float, 4) => NumberKind::F32,
        (TypeChar::Float, 8) => NumberKind::F64,
        (TypeChar::Float, _) => return Err(not_real("long doubles, whose layout differs between machines")),
        (TypeChar::Complex, _) => return Err(not_real("complex numbers")),
        (TypeChar::Object, _) => return Err(not_real("pickled Python objects")),
        (TypeChar::ByteStr | TypeChar::UnicodeStr, _) => return Err(not_real("text")),
        (TypeChar::DateTime | TypeChar::TimeDelta, _) => return Err(not_real("dates or durations")),
        _ => return Err(not_real(&format!("values of type {scalar}"))),
    };
    Ok(Element::plain(kind, scalar.endianness() != Endianness::Big))
}
