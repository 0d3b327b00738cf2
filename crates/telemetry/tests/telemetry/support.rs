//! A tiny instrument, and files written by hand for it.

use std::fs;
use std::path::{Path, PathBuf};

use altomo::System;
use altomo_geometry::ARCSEC;
use altomo_numerics::Context;
use altomo_telemetry::{Fault, Piece, Record};

pub type Rows = Vec<Vec<f64>>;

/// Two sensors of 2 x 2 subapertures.
pub const VALUES: usize = 16;

/// The tiny instrument, with more keys for its sensors and more `tables`. Its files are in `folder`.
pub fn system(sensor_keys: &str, tables: &str, folder: &Path) -> System {
    let toml = format!(
        "telescope = {{ diameter_m = 1 }}
         atmosphere = {{ r0_m = 0.15, heights_m = [0], fractions = [1] }}
         star = [{{ x_arcsec = 10, y_arcsec = 0 }}, {{ x_arcsec = -10, y_arcsec = 0 }}]
         [sensor]
         kind = 'slopes'
         samples = 2
         noise_arcsec = 0.05
         {sensor_keys}
         {tables}"
    );
    System::from_toml(&toml, folder, &Default::default()).unwrap()
}

pub fn open<'a>(system: &System, pieces: &[Piece<'a>]) -> Result<Record<'a>, Fault> {
    Record::open(system.instrument(), pieces, Context::default())
}

/// Frames in which every value is different, and tells its frame and its index.
pub fn labelled(frames: usize) -> Rows {
    (0..frames).map(|frame| (0..VALUES).map(|value| (100 * frame + value + 1) as f64).collect()).collect()
}

/// A record's pseudo-open-loop frames, in arcseconds.
pub fn frames(record: &Record) -> Result<Rows, Fault> {
    let mut rows = vec![];
    record.read_complete(&Vec::from_iter(0..VALUES), Context::default(), |block, _| {
        rows.extend(block.col_iter().map(|frame| frame.iter().map(|value| value / ARCSEC).collect()));
        Ok::<(), Fault>(())
    })?;
    Ok(rows)
}

#[track_caller]
pub fn assert_same(found: &[Vec<f64>], expected: &[Vec<f64>]) {
    assert_eq!(found.len(), expected.len());
    for (frame, (found, expected)) in found.iter().zip(expected).enumerate() {
        // Values are below 1e6, and go through a few products in double precision.
        let is_same = found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-8);
        assert!(is_same && found.len() == expected.len(), "frame {frame}: {found:?}, not {expected:?}");
    }
}

/// An empty folder for one test's files.
pub fn folder(test: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("telemetry").join(test);
    if folder.exists() {
        fs::remove_dir_all(&folder).unwrap();
    }
    fs::create_dir_all(&folder).unwrap();
    folder
}

pub fn write_csv(path: PathBuf, rows: &[Vec<f64>]) -> Piece<'static> {
    let line = |row: &Vec<f64>| Vec::from_iter(row.iter().map(f64::to_string)).join(",") + "\n";
    fs::write(&path, String::from_iter(rows.iter().map(line))).unwrap();
    Piece::File(path)
}
