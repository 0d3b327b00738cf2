//! Profiles in bare arrays, whose rows the path names.

use std::path::{Path, PathBuf};

use altomo_formats::array::{ArrayWriter, Encoding, Precision};
use altomo_formats::profile::{read_profile, read_series};
use tempfile::{TempDir, tempdir};

use crate::support::{assert_close, assert_warns};

/// Heights in kilometres, then two profiles of Cn² dh.
const ROWS: [f64; 12] = [0.0, 0.5, 4.0, 9.0, 1e-13, 0.0, 2e-13, 1e-13, 3e-13, 1e-13, 0.0, 1e-13];

fn write(folder: &TempDir, encoding: Encoding, shape: &[usize], values: &[f64]) -> PathBuf {
    let path = folder.path().join("site");
    let mut writer = ArrayWriter::create(&path, shape, encoding, Precision::Double, "").unwrap();
    writer.write(values).unwrap();
    writer.finish().unwrap();
    path
}

fn with(path: &Path, brackets: &str) -> PathBuf {
    format!("{}{brackets}", path.display()).into()
}

#[test]
fn named_rows_give_a_profile_or_a_series() {
    let folder = tempdir().unwrap();
    let path = write(&folder, Encoding::Fits, &[3, 4], &ROWS);
    for brackets in ["[height_km=0,cn2dh=2]", "[0][cn2dh = 2, height_km = 0]", "[height_km=0,cn2dh=1-2][1]"] {
        let profile = read_profile(&with(&path, brackets)).unwrap();
        assert_eq!((profile.heights_m, profile.warnings), (vec![0.0, 500.0, 4000.0, 9000.0], vec![]));
        assert_close(&profile.fractions, &[0.6, 0.2, 0.0, 0.2]);
        assert_close(profile.cn2dh_total.as_slice(), &[5e-13]);
    }
    assert_eq!(read_profile(&with(&path, "[height_km=0,fraction=1]")).unwrap().cn2dh_total, None);
    let series = read_series(&with(&path, "[height_km=0,cn2dh=1-2]")).unwrap();
    assert_eq!((series.absolute, series.rows.concat()), (true, ROWS[4..].to_vec()));
}

#[test]
fn layers_may_run_down_the_columns() {
    let folder = tempdir().unwrap();
    let path = write(&folder, Encoding::Npy, &[3, 2], &[0.0, 2.0, 800.0, 1.0, 6000.0, 1.0]);
    let message = read_profile(&path).unwrap_err().to_string();
    assert!(message.contains("3 x 2") && message.contains("site[columns:height_km=0,cn2dh=1]"), "{message}");
    let profile = read_profile(&with(&path, "[columns:height_m=0,fraction=1]")).unwrap();
    assert_eq!((profile.heights_m, profile.fractions), (vec![0.0, 800.0, 6000.0], vec![0.5, 0.25, 0.25]));
}

#[test]
fn a_row_with_a_gap_is_passed_over_by_number() {
    let folder = tempdir().unwrap();
    let path = write(&folder, Encoding::Npy, &[3, 2], &[0.0, 800.0, f64::NAN, 1.0, 1.0, 3.0]);
    let series = read_series(&with(&path, "[height_m=0,fraction=1-2]")).unwrap();
    assert_eq!(series.rows, [[0.25, 0.75]]);
    assert_warns(&series.warnings, "in row 1, a strength is missing");
}

#[test]
fn rows_that_are_not_clearly_named_are_refused() {
    let folder = tempdir().unwrap();
    let path = write(&folder, Encoding::Fits, &[3, 4], &ROWS);
    for (brackets, words) in [
        ("", "3 x 4"),
        ("[0]", "site[0][height_km=0,cn2dh=1]`, or with `cn2dh=1-2`"),
        ("[height=0,cn2dh=1]", "with its unit"),
        ("[height_km=0,cn2=1]", "`cn2` is neither"),
        ("[height_km=0]", "two things"),
        ("[height_km=0,cn2dh=3]", "no row 3"),
        ("[height_km=0,cn2dh=1-99999999999]", "no row 3"),
        ("[height_km=0,cn2dh=2-1]", "not understood"),
        ("[height_km=0,cn2dh=0-2]", "of their own"),
        ("[height_km=1,cn2dh=0]", "far above any atmosphere"),
    ] {
        let message = read_profile(&with(&path, brackets)).expect_err(words).to_string();
        assert!(message.contains("site") && message.contains(words), "wanted `{words}` in: {message}");
    }
}
