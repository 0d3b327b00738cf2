//! What ESO's files say beside their arrays: when the frames were taken, and where the telescope pointed.

use super::{FitsFile, Keywords};
use crate::Clock;
use crate::array::{ArrayReader, Locator};

/// The columns by which SPARTA, ESO's real-time computer, counts and dates the rows of a table.
pub(in crate::array) fn sparta_clock(file: &FitsFile, locator: &Locator) -> Clock {
    let column = |name: &str| {
        let stored = file.select(locator.part(), Some(name)).ok()?;
        if stored.shape.iter().skip(1).any(|&axis| axis != 1) {
            return None;
        }
        Some(ArrayReader::new(locator, stored).ok()?.into_array().ok()?.values)
    };
    let time = |(seconds, microseconds): (f64, f64)| {
        (0.0..1e6).contains(&microseconds).then_some(seconds + microseconds / 1e6)
    };
    let times = || column("Seconds")?.into_iter().zip(column("USeconds")?).map(time).collect();
    Clock::from_columns(column("FrameCounter"), times())
}

/// 90 degrees less `HIERARCH ESO TEL ALT`, from the chosen header of a FITS file or else its primary one.
///
/// `None` for any other file, and for an altitude that is not between the horizon and the zenith.
pub fn zenith_angle_deg(locator: &Locator) -> Option<f64> {
    let altitude = |header: &Keywords| header.number("ESO TEL ALT");
    let chosen = locator.part().and_then(|part| {
        let file = FitsFile::open(locator.path()).ok()?;
        altitude(&file.headers()[file.find(part).ok()?])
    });
    let altitude_deg = chosen.or_else(|| altitude(&Keywords::read(locator)?))?;
    (altitude_deg > 0.0 && altitude_deg <= 90.0).then_some(90.0 - altitude_deg)
}
