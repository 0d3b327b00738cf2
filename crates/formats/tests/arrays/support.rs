//! Files and checks that several tests share.

use std::fmt::Debug;
use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use altomo_formats::FileError;
use altomo_formats::array::{Array, ArrayReader, Locator};

/// A file written by `tests/fixtures/make_arrays.py`. The name may end in brackets.
pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/arrays").join(name)
}

/// A folder of the public data that lie beside the workspace.
pub fn collection(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data").join(name);
    assert!(path.exists(), "this test needs {}", path.display());
    path
}

/// A fixture's bytes, unpacked if it is gzipped.
pub fn unpacked(name: &str) -> Vec<u8> {
    let stored = fs::read(fixture(name)).unwrap();
    if !name.ends_with(".gz") {
        return stored;
    }
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(stored.as_slice()).read_to_end(&mut bytes).unwrap();
    bytes
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// An NPY file with the given header fields.
pub fn npy(descr: &str, fortran_order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': {fortran_order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

/// A FITS file of one image, without padding after its data.
pub fn fits(cards: &[&str], data: &[u8]) -> Vec<u8> {
    let cards: String =
        [&["SIMPLE  = T"], cards, &["END"]].concat().iter().map(|card| format!("{card:80}")).collect();
    [format!("{cards:2880}").as_bytes(), data].concat()
}

/// A FITS file whose one extension, `LOOP`, is a table of 32-bit integers, given row by row.
pub fn table(columns: &[(&str, usize)], extra_cards: &[&str], values: &[i32]) -> Vec<u8> {
    let width: usize = columns.iter().map(|(_, count)| count).sum();
    let mut cards = ["XTENSION= 'BINTABLE'", "BITPIX  = 8", "NAXIS   = 2"].map(str::to_owned).to_vec();
    cards.push(format!("NAXIS1  = {}", 4 * width));
    cards.push(format!("NAXIS2  = {}", values.len() / width));
    cards.push(format!("TFIELDS = {}", columns.len()));
    for ((name, count), number) in columns.iter().zip(1..) {
        cards.extend([format!("TTYPE{number}  = '{name}'"), format!("TFORM{number}  = '{count}J'")]);
    }
    cards.extend(extra_cards.iter().chain(&["EXTNAME = 'LOOP'", "END"]).map(|&card| card.to_owned()));
    let header: String = cards.iter().map(|card| format!("{card:80}")).collect();
    let data: Vec<u8> = values.iter().flat_map(|value| value.to_be_bytes()).collect();
    [&fits(&["BITPIX  = 8", "NAXIS   = 0"], &[]), format!("{header:2880}").as_bytes(), &data].concat()
}

/// A temporary file that holds `bytes`, under a name that says nothing of its format.
pub fn file_of(bytes: &[u8]) -> tempfile::TempPath {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    file.into_temp_path()
}

pub fn read(path: &Path) -> Result<Array, FileError> {
    Array::read(&Locator::parse(path))
}

pub fn drain(mut reader: ArrayReader) -> Result<Vec<f64>, FileError> {
    let mut values = vec![0.0; reader.shape().iter().product()];
    reader.read(&mut values)?;
    Ok(values)
}

/// The fixtures' usual values: 0 to 23, each through `rule`.
pub fn ramp(rule: impl Fn(f64) -> f64) -> Array {
    Array { shape: vec![2, 3, 4], values: (0..24).map(f64::from).map(rule).collect() }
}

#[track_caller]
pub fn assert_refused<T: Debug>(result: Result<T, FileError>, words: &str) {
    let error = result.unwrap_err();
    assert!(matches!(error, FileError::Input { .. }), "{error:?}");
    assert!(error.to_string().contains(words), "`{error}` lacks `{words}`");
}
