//! Intact files of each format.

use std::fs;
use std::path::Path;

use altomo_formats::array::{Array, ArrayReader, Locator};

use crate::support::{assert_refused, file_of, fits, fixture, gzip, npy, ramp, read, table, unpacked};

#[test]
fn locators_split_parts_unless_the_file_exists() {
    let locator = Locator::parse(Path::new("run[1]/night.fits[LOOP][SLOPES]"));
    assert_eq!(locator.path(), Path::new("run[1]/night.fits"));
    assert_eq!((locator.part(), locator.column()), (Some("LOOP"), Some("SLOPES")));
    assert_eq!(locator.to_string(), "run[1]/night.fits[LOOP][SLOPES]");
    assert_eq!(locator.with_part("2").to_string(), "run[1]/night.fits[2]");

    let folder = tempfile::tempdir().unwrap();
    let bracketed = folder.path().join("night[1]");
    fs::copy(fixture("single.npz"), &bracketed).unwrap();
    assert_eq!(Locator::parse(&bracketed).part(), None);
    assert_eq!(read(&folder.path().join("night[1][ramp]")).unwrap(), ramp(|value| value));
}

#[test]
fn every_real_type_reads_in_either_byte_order() {
    for name in ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"] {
        let offset = if name.starts_with('u') { 0.0 } else { 12.0 };
        for order in ["little", "big"] {
            let array = read(&fixture(&format!("types.npz[{name}_{order}]"))).unwrap();
            assert_eq!(array, ramp(|value| value - offset), "{name} {order}");
        }
    }
    assert_eq!(read(&fixture("types.npz[bool]")).unwrap(), ramp(|value| value % 2.0));
}

#[test]
fn skipping_and_reading_agree_in_every_format() {
    let text: String = (0..12).map(|row| format!("{},{}\n", 2 * row, 2 * row + 1)).collect();
    let text = file_of(text.as_bytes());
    let zipped = file_of(&gzip(&unpacked("fortran.npy")));
    let names = [
        "fortran.npy",
        "single.npz",
        "types.npz[fortran]",
        "parts.fits.gz[2]",
        "parts.fits.gz[LOOP][SLOPES]",
    ];
    for path in names.map(fixture).into_iter().chain([text.to_path_buf(), zipped.to_path_buf()]) {
        let mut reader = ArrayReader::open(&Locator::parse(&path)).unwrap();
        let mut values = [0.0; 5];
        for first in [3, 11, 19] {
            reader.skip(3).unwrap();
            reader.read(&mut values).unwrap();
            assert_eq!(values, [0, 1, 2, 3, 4].map(|step| f64::from(first + step)), "{}", path.display());
        }
        assert_refused(reader.read(&mut values), "only 0 left");
    }
}

#[test]
fn a_compressed_fortran_array_larger_than_the_window_reads() {
    let rows = 4200;
    let columns = 2000;
    let mut data = vec![0; rows * columns];
    data[rows * columns - 1] = 7;
    data[rows] = 5;
    let file = file_of(&gzip(&npy("|u1", "True", &format!("({rows}, {columns})"), &data)));
    let mut reader = ArrayReader::open(&Locator::parse(&file)).unwrap();
    let mut values = [0.0; 2];
    reader.read(&mut values).unwrap();
    assert_eq!(values, [0.0, 5.0]);
    reader.skip(rows * columns - 4).unwrap();
    reader.read(&mut values).unwrap();
    assert_eq!(values, [0.0, 7.0]);
}

#[test]
fn fits_images_are_scaled_and_blanked() {
    let mut scaled = read(&fixture("parts.fits.gz[scaled]")).unwrap();
    assert!(std::mem::replace(&mut scaled.values[3], 11.5).is_nan());
    assert_eq!(scaled, ramp(|value| 10.0 + 0.5 * value));
    assert_eq!(read(&fixture("parts.fits.gz[TWICE,1]")).unwrap(), ramp(|value| value));
    assert_eq!(read(&fixture("parts.fits.gz[3]")).unwrap(), ramp(|value| -value));
}

#[test]
fn fits_columns_read_as_rows_of_cells() {
    let column = |name: &str| read(&fixture(&format!("parts.fits.gz{name}"))).unwrap();
    assert_eq!(column("[LOOP][slopes]"), ramp(|value| value));
    assert_eq!(column("[LOOP][EVEN]"), Array { shape: vec![2, 12], ..ramp(|value| value) });
    assert!(matches!(column("[LOOP][COUNT]").values[..], [7.0, missing] if missing.is_nan()));
    assert_eq!(column("[TEXT]").values, [0.125, 25.0]);
}

#[test]
fn little_endian_fits_is_believed() {
    let cards = ["BITPIX  = -32", "NAXIS   = 1", "NAXIS1  = 1", "UNORDERD= T"];
    assert_eq!(read(&file_of(&fits(&cards, &1.5_f32.to_le_bytes()))).unwrap().values, [1.5]);
}

#[test]
fn refusals_name_the_cause_and_the_choices() {
    for (name, words) in [
        ("refused.npz", "[complex], [text], [objects]"),
        ("refused.npz[nothing]", "no such array"),
        ("refused.npz[complex]", "refused.npz: [complex]: it holds complex numbers"),
        ("refused.npz[text]", "holds text"),
        ("refused.npz[objects]", "Python objects"),
        ("refused.npz[records]", "records"),
        ("refused.npz[dates]", "dates"),
        ("refused.npz[empty]", "array is empty"),
        ("single.npz[ramp][x]", "no columns"),
        ("fortran.npy[x]", "remove the brackets"),
        ("parts.fits.gz", "[SCALED], [2], [3], [LOOP], [TEXT], [TILED]"),
        ("parts.fits.gz[0]", "without data"),
        ("parts.fits.gz[99]", "no such extension"),
        ("parts.fits.gz[TWICE]", "[2], [3]"),
        ("parts.fits.gz[TILED]", "funpack"),
        ("parts.fits.gz[SCALED][X]", "not a table"),
        ("parts.fits.gz[LOOP]", "[LOOP][SLOPES], [LOOP][COUNT]"),
        ("parts.fits.gz[LOOP][NAME]", "holds text"),
        ("parts.fits.gz[LOOP][RAGGED]", "row 2 has 2 values"),
        ("absent.npy", "no such file"),
        ("", "is a folder"),
    ] {
        assert_refused(read(&fixture(name)), words);
    }
    assert_refused(read(&file_of(b"")), "empty");
    assert_refused(read(&file_of(b"\x89HDF\r\n\x1a\n")), "HDF5");
    assert_refused(read(&file_of(&gzip(b"1,2\n"))), "gunzip");
}

#[test]
fn old_and_native_npy_headers_are_read() {
    let data: Vec<u8> = [1.5_f32, -2.0, 3.0].iter().flat_map(|value| value.to_ne_bytes()).collect();
    let array = read(&file_of(&npy("=f4", "False", "(1L, 3L)", &data))).unwrap();
    assert_eq!(array, Array { shape: vec![1, 3], values: vec![1.5, -2.0, 3.0] });
}

#[test]
fn a_cell_may_be_larger_than_its_tdim_but_not_smaller() {
    let values: Vec<i32> = (0..12).collect();
    let with = |card| read(&file_of(&table(&[("SLOPES", 6)], &[card], &values)));
    let expected = Array { shape: vec![2, 2, 2], values: vec![0.0, 1.0, 2.0, 3.0, 6.0, 7.0, 8.0, 9.0] };
    assert_eq!(with("TDIM1   = '(2,2)'").unwrap(), expected);
    assert_refused(with("TDIM1   = '(2,4)'"), "more than the 6 values");
}

#[test]
fn only_a_file_that_does_not_exist_is_missing() {
    assert!(read(&fixture("absent.npz[slopes]")).unwrap_err().is_missing());
    assert!(!read(&fixture("types.npz[absent]")).unwrap_err().is_missing());
}
