//! Timestamps as recorders really write them: a few are wrong, and all are rounded.

use altomo_formats::Clock;
use altomo_numerics::statistics::median;

/// The longest run of wrong timestamps that is repaired.
const MAX_WRONG: usize = 8;
/// A stamp is wrong if it is this many frames from where those on both sides put it.
const WRONG_FRAMES: f64 = 0.75;
/// A step of this many usual ones is a pause, or a clock that was set.
const PAUSE: f64 = 10.0;

/// The usual seconds from one frame number to the next. It is zero where stamps are too coarse to show it.
fn usual_period(times: &[f64], number: impl Fn(usize) -> f64) -> Option<f64> {
    let period = |row: usize| (times[row] - times[row - 1]) / (number(row) - number(row - 1));
    median((1..times.len()).map(period).filter(|period| period.is_finite()))
}

/// Repairs a clock's outlying timestamps. A true gap moves every later stamp too, and so is kept.
pub(crate) fn repaired(mut clock: Clock) -> Clock {
    let Some(times) = &mut clock.times_s else { return clock };
    let counter = clock.numbers.as_ref().filter(|numbers| numbers.len() == times.len());
    let number = |row: usize| counter.map_or(row as f64, |numbers| (numbers[row] - numbers[0]) as f64);
    let Some(period) = usual_period(times, number).filter(|period| *period > 0.0) else { return clock };
    let lags: Vec<f64> = (0..times.len()).map(|row| times[row] - times[0] - period * number(row)).collect();
    // A stray stamp and its way back are a rise and a fall.
    if lags.windows(2).all(|pair| pair[0] - pair[1] <= WRONG_FRAMES * period) {
        return clock;
    }
    for (row, time) in times.iter_mut().enumerate() {
        let reach = MAX_WRONG.min(row).min(lags.len() - 1 - row);
        let error = median(lags[row - reach..=row + reach].to_vec()).map_or(0.0, |usual| lags[row] - usual);
        if error.abs() > WRONG_FRAMES * period {
            *time -= error;
        }
    }
    clock
}

/// Frame numbers a second, as some stamps show them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StampedRate {
    pub hz: f64,
    /// The relative uncertainty of the rate, from the stamps' jitter or rounding.
    pub error: f64,
}

impl StampedRate {
    /// From the time and the rising `number` of each row, without the pauses.
    pub fn of(times: &[f64], number: impl Fn(usize) -> f64) -> Option<Self> {
        let usual = usual_period(times, &number)?;
        let step = |row: usize| (times[row] - times[row - 1], number(row) - number(row - 1));
        let is_running = |(seconds, rise): &(f64, f64)| usual <= 0.0 || seconds.abs() <= PAUSE * usual * rise;
        let steps = || (1..times.len()).map(step).filter(is_running);
        let seconds: f64 = steps().map(|(seconds, _)| seconds).sum();
        let hz = steps().map(|(_, rise)| rise).sum::<f64>() / seconds;
        let jitter = steps().map(|(seconds, rise)| (seconds - rise / hz).abs()).fold(0.0, f64::max);
        (hz.is_normal() && hz > 0.0).then_some(Self { hz, error: jitter / seconds })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn repaired_times(times: &[f64]) -> Vec<f64> {
        let mut clock = Clock::default();
        clock.times_s = Some(times.to_vec());
        repaired(clock).times_s.unwrap()
    }

    #[test]
    fn stray_stamps_are_put_in_line_and_a_gap_stays() {
        let right: Vec<f64> = (0..40).chain(900..940).map(|number| f64::from(number) / 1024.0).collect();
        let mut wrong = right.clone();
        [1, 20, 21, 22].into_iter().for_each(|row| wrong[row] -= 1.0);
        wrong[60] += 0.01;
        assert!(repaired_times(&wrong).iter().zip(&right).all(|(own, right)| (own - right).abs() < 1e-9));
        assert_eq!(repaired_times(&right), right);
    }

    #[test]
    fn a_pause_does_not_slow_the_rate_and_whole_seconds_leave_it_unsure() {
        let rate = |time: fn(f64) -> f64| {
            StampedRate::of(&Vec::from_iter((0..300).map(|row| time(row.into()))), |row| row as f64).unwrap()
        };
        let paused = rate(|row| row / 100.0 + if row > 150.0 { 60.0 } else { 0.0 });
        assert!((paused.hz - 100.0).abs() < 1e-6 && paused.error < 1e-6);
        let coarse = rate(|row| (row / 100.0).floor());
        assert!((100.0 / coarse.hz - 1.0).abs() < coarse.error);
    }
}
