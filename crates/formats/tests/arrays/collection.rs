//! Files from other people, against the values that astropy and NumPy read from them.

use std::fs;
use std::path::Path;

use altomo_formats::aot::AotFile;
use serde_json::Value;

use crate::support::{assert_refused, collection, drain, read};

fn check(folder: &Path, name: &str, expected: &Value) {
    let result = read(&folder.join(name));
    let Some(sum) = expected["sum"].as_f64() else {
        let words = match expected["dtype"].as_str() {
            None => "without data",
            Some("|O") => "equal length",
            Some(_) => "holds text",
        };
        return assert_refused(result, words);
    };
    let mut array = result.unwrap();
    if name == "ascii.fits[1][b]" {
        // astropy gives 0 for this missing integer, having no NaN to give.
        assert!(std::mem::take(&mut array.values[3]).is_nan());
    }
    // astropy scales 16-bit images in single precision.
    let is_near = |found: f64, expected: f64| (found - expected).abs() <= 2e-7 * expected.abs();
    assert_eq!(Value::from(array.shape), expected["shape"], "{name}");
    assert_eq!(array.values.iter().filter(|value| value.is_nan()).count(), expected["nan_count"], "{name}");
    assert!(is_near(array.values.iter().filter(|value| !value.is_nan()).sum(), sum), "{name}");
    for (&found, first) in array.values.iter().zip(expected["first"].as_array().unwrap()) {
        let first = first.as_f64().or(first.as_bool().map(f64::from));
        assert!(first.map_or(found.is_nan(), |first| is_near(found, first)), "{name}: {found}, {first:?}");
    }
}

/// Every array that the entry for `file` describes, with its locator.
fn arrays<'a>(file: &str, entry: &'a Value) -> Vec<(String, &'a Value)> {
    let parts = |prefix: &str, parts: &'a Value| -> Vec<_> {
        parts.as_object().unwrap().iter().map(|(name, part)| (format!("{prefix}[{name}]"), part)).collect()
    };
    let of_extension = |extension: &'a Value| {
        let name = format!("{file}[{}]", extension["hdu"]);
        extension
            .get("columns")
            .map_or_else(|| vec![(name.clone(), extension)], |columns| parts(&name, columns))
    };
    match entry {
        Value::Array(extensions) => extensions.iter().flat_map(of_extension).collect(),
        _ if file.ends_with(".npz") => parts(file, entry),
        _ => vec![(file.to_owned(), entry)],
    }
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn every_sample_array_reads_or_is_refused_clearly() {
    let folder = collection("formats");
    let expected: Value = serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    for (file, entry) in expected.as_object().unwrap() {
        arrays(file, entry).into_iter().for_each(|(name, expected)| check(&folder, &name, expected));
    }
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn little_endian_canary_files_match_the_slopes() {
    let folder = collection("telemetry/canary_dasp_sim");
    let slopes = read(&folder.join("slopes.npy")).unwrap();
    let mask = read(&folder.join("mask.csv")).unwrap();
    let lit: Vec<_> = (0..49).filter(|&cell| mask.values[cell] == 1.0).collect();
    for sensor in 0..2 {
        let grids = read(&folder.join(format!("saveOutput_{}b0.fits", sensor + 1))).unwrap();
        assert_eq!(grids.shape, [10_000, 7, 7, 2]);
        for (grid, frame) in grids.values.chunks(98).zip(slopes.values.chunks(144)) {
            let values = (0..2).flat_map(|axis| lit.iter().map(move |cell| &grid[2 * cell + axis]));
            assert!(values.eq(&frame[72 * sensor..][..72]));
        }
    }
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn the_canary_aot_file_matches_the_slopes() {
    let folder = collection("telemetry");
    let slopes = read(&folder.join("canary_dasp_sim/slopes.npy")).unwrap();
    let mask = read(&folder.join("canary_dasp_sim/mask.csv")).unwrap();
    let file = AotFile::open(&folder.join("canary_aot.fits")).unwrap();
    assert!(drain(file.measurements().unwrap()).unwrap() == slopes.values[..2000 * 144]);
    assert!(file.corrections().is_empty());

    assert_eq!(file.description().telescope.diameter_m, Some(4.2));
    for (sensor, x_arcsec) in file.description().sensors.iter().zip([20.0, -20.0]) {
        assert_eq!(sensor.mask, Some(mask.values.iter().map(|&cell| cell == 1.0).collect()));
        assert!((sensor.x_arcsec - x_arcsec).abs() < 1e-12);
        assert!((sensor.arcsec_per_unit.unwrap() - 0.171_875).abs() < 1e-12);
        assert_eq!((sensor.y_arcsec, sensor.altitude_m, sensor.frame_rate_hz), (0.0, None, Some(150.0)));
    }
}
