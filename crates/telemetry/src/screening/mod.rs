//! Screening: finding what is spoiled in telemetry, and leaving it out without bias.
//!
//! No threshold here is in arcseconds. Each compares the data with themselves, so that it holds for
//! any seeing, noise and unit.

mod agreement;
mod baseline;
mod copies;
mod darkness;
mod lag;
mod runs;
mod screen;
mod survey;
mod tally;
mod watch;

pub use self::screen::{Clean, Counts, Screen};
pub use self::survey::Survey;

/// Why one sensor's frame cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Spoil {
    /// The mirror's commands during it are not recorded, or are not numbers.
    Unpaired,
    /// The sensor gave nothing, or lost most of its spots.
    Dropped,
    /// It repeats an earlier frame.
    Repeated,
    /// It is several times as large as the others.
    Wild,
    /// It holds noise alone.
    Dark,
}

/// What is wrong with a whole sensor.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Ailment {
    /// Its values are all constant or missing.
    Dead,
    /// This share of its frames is spoiled, most of them in this way.
    Spoiled(Spoil, f64),
    /// It gives the values of this other star. Either may be the copy.
    Twin(usize),
    /// Its frames show what the others showed so many frames before; negative if it is ahead of them.
    Late(isize),
    /// Its sign changes during the record.
    ChangesSign,
    /// Its gain changes during the record, by this factor.
    ChangesGain(f64),
    /// It agrees with the others much less than they do with each other.
    Disagrees,
}

/// A sensor and what is wrong with it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// Its star, counted from 0.
    pub star: usize,
    /// What is wrong.
    pub ailment: Ailment,
}

/// The value that this share of some values lie below, if there are any.
fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    let place = (share * values.len().checked_sub(1)? as f64).round() as usize;
    Some(*values.select_nth_unstable_by(place, f64::total_cmp).1)
}

pub(crate) fn median(values: Vec<f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// At most so many items, evenly from first to last.
fn evenly<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> {
    let count = most.min(items.len());
    (0..count).map(move |place| &items[(2 * place + 1) * items.len() / (2 * count)])
}
