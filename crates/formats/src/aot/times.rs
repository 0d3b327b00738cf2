//! The frame numbers and timestamps of an AOT file.

use super::Sensor;
use super::container::{Container, Row, find};
use super::notes::{NoteKind, Notes};
use super::sensor::Recording;
use crate::{Clock, Result};

const TABLE: &str = "AOT_TIME";
const NUMBERS: &str = "FRAME_NUMBERS";
const TIMES: &str = "TIMESTAMPS";

/// The first of the named rows of the table of times that says something of `frames` frames.
pub(super) fn read(container: &Container, names: &[String], frames: usize) -> Result<Clock> {
    if names.is_empty() {
        return Ok(Clock::default());
    }
    // One column at a time, so that each has the whole of a table's allowance.
    let numbers = container.table(TABLE, &[NUMBERS])?;
    let times = container.table(TABLE, &[TIMES])?;
    let mut clocks = names.iter().map(|name| {
        Clock::from_columns(list(&numbers, name, NUMBERS, frames), list(&times, name, TIMES, frames))
    });
    Ok(clocks.find(|clock| *clock != Clock::default()).unwrap_or_default())
}

/// The numbers in one row of the table of times, in whatever order, if there are so many and all are known.
pub(super) fn frame_numbers(container: &Container, name: &str, count: usize) -> Result<Option<Vec<i64>>> {
    let numbers = list(&container.table(TABLE, &[NUMBERS])?, name, NUMBERS, count);
    let known = |number: f64| (number >= 0.0).then_some(number as i64);
    Ok(numbers.and_then(|numbers| numbers.into_iter().map(known).collect()))
}

fn list(table: &[Row], name: &str, column: &str, frames: usize) -> Option<Vec<f64>> {
    let values = find(table, name)?.numbers(column);
    (values.len() == frames).then(|| values.to_vec())
}

/// Names each sensor whose clock differs from that of the first sensor that has one.
pub(super) fn compare_sensors(
    container: &Container,
    sensors: &[Sensor],
    recordings: &[Recording],
    notes: &mut Notes,
) {
    if recordings.windows(2).all(|pair| pair[0].clocks == pair[1].clocks) {
        return;
    }
    let mut reference: Option<(&str, Clock)> = None;
    for (sensor, recording) in sensors.iter().zip(recordings) {
        // The description does not need the times. Whoever asks for the clock is told of the fault.
        let Ok(clock) = read(container, &recording.clocks, sensor.frames) else { return };
        match &reference {
            None if clock == Clock::default() => {}
            None => reference = Some((&sensor.name, clock)),
            Some((name, first)) => {
                let Some(offset) = largest_offset(&clock, first) else { continue };
                let clause = format!(
                    "the clock is off that of `{name}` by up to {offset}, but frames are taken as simultaneous"
                );
                notes.add(NoteKind::Caution, Some(&sensor.name), clause);
            }
        }
    }
}

/// How far `clock` is ahead of `reference` at worst, in words; `None` if they agree.
fn largest_offset(clock: &Clock, reference: &Clock) -> Option<String> {
    if let (Some(own), Some(other)) = (&clock.numbers, &reference.numbers) {
        let offset =
            own.iter().zip(other).map(|(own, other)| own - other).max_by_key(|offset| offset.abs())?;
        return (offset != 0).then(|| format!("{offset:+} frames"));
    }
    let own = clock.times_s.as_ref()?;
    let other = reference.times_s.as_ref()?;
    let offsets = own.iter().zip(other).map(|(own, other)| own - other);
    let offset_s = offsets.max_by(|one, another| one.abs().total_cmp(&another.abs()))?;
    // Cameras that share a trigger still stamp their frames a little apart.
    let steps = other.windows(2).map(|pair| pair[1] - pair[0]);
    let period_s = steps.filter(|&step| step > 0.0).reduce(f64::min)?;
    (offset_s.abs() > period_s / 2.0).then(|| format!("{:+.3} ms", offset_s * 1e3))
}
