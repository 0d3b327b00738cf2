//! Frame numbers: where each row of a file stands among the frames that the camera took.

use altomo_formats::Clock;
use altomo_numerics::statistics::median;

use crate::stamps::StampedRate;

/// A command is stamped after the frame that it answers, but jitter may put it this many frames before.
const JITTER: f64 = 0.25;
/// Two counters count the same frames if equal numbers were stamped within this many frames of each other.
const SAME_COUNTER_FRAMES: f64 = 5.0;

/// The number of each row, held as runs of consecutive numbers.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Numbers {
    /// The first row of each run, and its number.
    runs: Vec<(usize, i64)>,
    rows: usize,
}

impl Numbers {
    pub fn consecutive(first: i64, rows: usize) -> Self {
        Self { runs: vec![(0, first)], rows }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn of(&self, row: usize) -> i64 {
        let (start, number) = self.runs[self.runs.partition_point(|&(start, _)| start <= row) - 1];
        number.saturating_add((row - start) as i64)
    }

    pub fn last(&self) -> i64 {
        self.of(self.rows - 1)
    }

    /// The rows whose numbers do not follow those before them.
    pub fn breaks(&self) -> impl Iterator<Item = usize> {
        self.runs.iter().skip(1).map(|&(row, _)| row)
    }

    /// The row with this number, or else the last one that is at most `hold` before it.
    pub fn row(&self, number: i64, hold: i64) -> Option<usize> {
        let run = self.runs.partition_point(|&(_, first)| first <= number).checked_sub(1)?;
        let (start, first) = self.runs[run];
        let end = self.runs.get(run + 1).map_or(self.rows, |&(next, _)| next);
        let row = start.saturating_add(number.abs_diff(first) as usize).min(end - 1);
        (number.saturating_sub(self.of(row)) <= hold).then_some(row)
    }

    /// The usual rise from one row to the next: more than one for a slower loop.
    pub fn step(&self) -> i64 {
        let rises = (1..self.rows.min(1000)).map(|row| self.of(row).saturating_sub(self.of(row - 1)) as f64);
        median(rises).map_or(1, |step| step.max(1.0) as i64)
    }
}

impl FromIterator<i64> for Numbers {
    fn from_iter<Items: IntoIterator<Item = i64>>(items: Items) -> Self {
        let mut numbers = Self::default();
        for number in items {
            if numbers.rows == 0 || numbers.last().checked_add(1) != Some(number) {
                numbers.runs.push((numbers.rows, number));
            }
            numbers.rows += 1;
        }
        numbers
    }
}

/// A file's frames in time.
#[derive(Clone, Debug, Default)]
pub(crate) struct Timeline {
    /// The frame number of each row, strictly increasing.
    pub numbers: Numbers,
    /// Whether the numbers come from the file's own frame counter.
    pub is_counted: bool,
    /// The time of the first row, and the seconds from one number to the next.
    pub stamps: Option<(f64, f64)>,
    pub rate: Option<StampedRate>,
}

impl Timeline {
    /// A file with no clock of its own is taken to follow the one `before` it without a gap.
    pub fn new(clock: &Clock, rows: usize, before: Option<&Self>) -> Self {
        let times = clock.times_s.as_deref().filter(|times| times.len() == rows);
        let next = before.map_or(0, |before| before.numbers.last().saturating_add(1));
        let counter = clock.numbers.as_deref().filter(|numbers| numbers.len() == rows);
        let numbers = match (counter, times) {
            (Some(counter), _) => unwrapped(counter),
            (None, Some(times)) => {
                let stamped = before.and_then(|before| before.position(times[0]));
                numbered_by_time(times, stamped.map_or(next, |position| position.round() as i64))
            }
            (None, None) => Numbers::consecutive(next, rows),
        };
        let span = numbers.last().saturating_sub(numbers.of(0)) as f64;
        let stamps = times.map(|times| (times[0], (times[rows - 1] - times[0]) / span));
        let stamps = stamps.filter(|(_, period)| period.is_normal() && *period > 0.0);
        let number = |row| numbers.of(row).saturating_sub(numbers.of(0)) as f64;
        let rate = times.and_then(|times| StampedRate::of(times, number));
        Self { numbers, is_counted: counter.is_some(), stamps, rate }
    }

    /// The time of a row, in seconds.
    pub fn time(&self, row: usize) -> Option<f64> {
        let (start, period) = self.stamps?;
        Some(start + period * self.numbers.of(row).saturating_sub(self.numbers.of(0)) as f64)
    }

    /// The number, whole or not, that a frame taken at this time would have.
    fn position(&self, time: f64) -> Option<f64> {
        let (start, period) = self.stamps?;
        Some(self.numbers.of(0) as f64 + (time - start) / period)
    }

    /// For each row of commands, the number of the frame that it answers, and for how many more it holds.
    ///
    /// `None` if the two clocks have nothing in common, so that rows can only be paired in order.
    pub fn of_commands(&self, frames: &Clock, commands: &Clock) -> Option<(Numbers, i64)> {
        if frames == commands {
            return None;
        }
        let answered = |&time: &f64| {
            Some((self.position_among(frames.times_s.as_ref()?, time)? + JITTER).floor() as i64)
        };
        let times = commands.times_s.as_ref().filter(|_| frames.times_s.is_some());
        let by_time: Option<Vec<i64>> = times.and_then(|times| times.iter().map(answered).collect());
        let by_number = commands.numbers.as_deref().filter(|_| self.is_counted);
        let agrees = |numbers: &&[i64]| {
            let first = by_time.as_ref().and_then(|by_time| by_time.first().zip(numbers.first()));
            first.is_none_or(|(timed, counted)| timed.abs_diff(*counted) as f64 <= SAME_COUNTER_FRAMES)
        };
        // Jitter can leave a frame with no stamp of its own, so times hold for one frame more.
        let (numbers, slack) = match by_number.filter(agrees) {
            Some(counter) => (unwrapped(counter), 0),
            None => (by_time?.into_iter().collect(), 1),
        };
        let hold = numbers.step() - 1 + slack;
        Some((numbers, hold))
    }

    /// As [`of_commands`](Self::of_commands), for a clock that the user gives the `commands`. If the frames have
    /// no clock, the commands' counter must start at `first`.
    pub fn of_given(&self, frames: &Clock, commands: &Clock, first: i64) -> Option<(Numbers, i64)> {
        if frames == commands {
            return Some((self.numbers.clone(), 0));
        }
        if let Some(paired) = self.of_commands(frames, commands) {
            return Some(paired);
        }
        let counter =
            commands.numbers.as_deref().filter(|counter| frames.frames() == 0 && counter[0] == first)?;
        let numbers = unwrapped(counter);
        let hold = numbers.step() - 1;
        Some((numbers, hold))
    }

    /// The fractional frame number at a time, counted from the last stamp before it so that drift does not matter.
    fn position_among(&self, times: &[f64], time: f64) -> Option<f64> {
        let (_, period) = self.stamps?;
        let row = times.partition_point(|&stamp| stamp <= time).saturating_sub(1);
        Some(self.numbers.of(row) as f64 + (time - times[row]) / period)
    }
}

/// Unwraps a frame counter. Wherever it wraps, restarts or stalls, one frame is taken to be lost.
fn unwrapped(counter: &[i64]) -> Numbers {
    let mut addition = 0_i64;
    let mut last = None::<i64>;
    let number = |&count: &i64| {
        if let Some(last) = last.filter(|&last| count.saturating_add(addition) <= last) {
            addition = last.saturating_add(2).saturating_sub(count);
        }
        *last.insert(count.saturating_add(addition))
    };
    counter.iter().map(number).collect()
}

/// Numbers from times alone. Stamps jitter, so only a pause of two frames or more is taken for a gap.
fn numbered_by_time(times: &[f64], first: i64) -> Numbers {
    let intervals = || times.windows(2).map(|pair| pair[1] - pair[0]);
    let period = median(intervals()).filter(|period| *period > 0.0).unwrap_or(f64::INFINITY);
    let rises = intervals()
        .map(|interval| if interval < 1.75 * period { 1 } else { (interval / period).round() as i64 });
    let later = rises.scan(first, |number, rise| {
        *number = number.saturating_add(rise);
        Some(*number)
    });
    [first].into_iter().chain(later).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clock(numbers: Option<&[i64]>, times: Option<&[f64]>) -> Clock {
        let mut clock = Clock::default();
        clock.numbers = numbers.map(<[_]>::to_vec);
        clock.times_s = times.map(<[_]>::to_vec);
        clock
    }

    fn listed(numbers: &Numbers) -> Vec<i64> {
        (0..numbers.rows()).map(|row| numbers.of(row)).collect()
    }

    #[test]
    fn a_number_in_a_gap_has_no_row_unless_the_last_one_holds() {
        let numbers: Numbers = [5, 6, 7, 20, 21].into_iter().collect();
        let rows = |hold| [4, 5, 7, 8, 9, 20, 22].map(|number| numbers.row(number, hold));
        assert_eq!(rows(0), [None, Some(0), Some(2), None, None, Some(3), None]);
        assert_eq!(rows(1), [None, Some(0), Some(2), Some(2), None, Some(3), Some(4)]);
    }

    #[test]
    fn times_show_gaps_within_a_file_and_between_files_but_not_jitter() {
        let first = Timeline::new(&clock(None, Some(&[0.0, 0.11, 0.2, 0.3, 0.4, 0.7, 0.8])), 7, None);
        assert_eq!(listed(&first.numbers), [0, 1, 2, 3, 4, 7, 8]);
        let second = Timeline::new(&clock(None, Some(&[2.0, 2.1])), 2, Some(&first));
        assert_eq!(listed(&second.numbers), [20, 21]);
        assert_eq!(listed(&Timeline::new(&Clock::default(), 2, Some(&second)).numbers), [22, 23]);
    }

    #[test]
    fn a_counter_that_wraps_leaves_a_gap() {
        let timeline = Timeline::new(&clock(Some(&[65534, 65535, 0, 1]), None), 4, None);
        assert_eq!(listed(&timeline.numbers), [65534, 65535, 65537, 65538]);
    }

    #[test]
    fn commands_with_a_counter_of_their_own_are_paired_by_time() {
        let frames = clock(Some(&[100, 101, 102, 103]), Some(&[1.0, 1.1, 1.2, 1.3]));
        let commands = clock(Some(&[7, 8, 9]), Some(&[1.14, 1.24, 1.34]));
        let (numbers, _) = Timeline::new(&frames, 4, None).of_commands(&frames, &commands).unwrap();
        assert_eq!(listed(&numbers), [101, 102, 103]);
    }
}
