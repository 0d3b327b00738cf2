//! Frame numbers, gaps and rates, from counters and timestamps that are written by hand.

use std::path::Path;

use altomo_telemetry::{Fault, Piece, Record, Remark};

use crate::support::{VALUES, labelled, open, system};

/// Tests a record of `frames` frames with this `clock`, on a system that states 500 Hz.
fn with_clock<T>(clock: &[f64], frames: usize, test: impl Fn(Result<Record, Fault>) -> T) -> T {
    let values = labelled(frames).concat();
    let clock = Piece::Clock(Box::new(Piece::Memory(clock, vec![clock.len()])));
    let system = system("frame_rate_hz = 500", "", Path::new("."));
    test(open(&system, &[clock, Piece::Memory(&values, vec![frames, VALUES])]))
}

fn gaps(clock: &[f64]) -> Vec<(usize, i64)> {
    with_clock(clock, clock.len(), |record| record.unwrap().gaps(&(0..clock.len())))
}

/// The times of 100 frames at this rate, with a jitter of a tenth of a frame.
fn times(hz: f64) -> Vec<f64> {
    let jitter = |number: i32| 0.1 * (2.4 * f64::from(number)).sin();
    (0..100).map(|number| 1000.0 + (f64::from(number) + jitter(number)) / hz).collect()
}

#[test]
fn a_counter_shows_where_frames_were_lost_and_how_many() {
    assert_eq!(gaps(&[10.0, 11.0, 12.0, 20.0, 21.0, 23.0]), [(3, 7), (5, 1)]);
    // What a restart hides is unknown, and counts as one frame.
    assert_eq!(gaps(&[7.0, 8.0, 9.0, 0.0, 1.0, 2.0]), [(3, 1)]);
}

#[test]
fn timestamps_show_a_gap_but_not_their_jitter_or_one_wrong_stamp() {
    let mut times = Vec::from_iter((0..40).chain(70..130).map(|number| 0.5 + f64::from(number) / 500.0));
    times[10] += 0.0004;
    times[20] += 0.3;
    assert_eq!(gaps(&times), [(40, 30)]);
}

#[test]
fn the_rate_of_the_timestamps_replaces_the_stated_one_unless_they_agree() {
    let rate = |hz: f64| with_clock(&times(hz), 100, |record| record.unwrap().frame_rate(0).unwrap());
    assert_eq!(rate(501.0), 500.0);
    // The jitter of the first and the last stamp is at most 0.2 of 99 frames.
    assert!((rate(200.0) / 200.0 - 1.0).abs() < 0.0025, "{}", rate(200.0));
}

#[test]
fn times_in_milliseconds_are_not_taken_for_a_slow_camera() {
    let milliseconds = Vec::from_iter((0..100).map(|number| 0.5 + 2.0 * f64::from(number)));
    with_clock(&milliseconds, 100, |record| {
        let record = record.unwrap();
        assert_eq!(record.frame_rate(0), Some(500.0));
        assert_eq!(record.remarks(&(0..100))[0].1, Remark::UnlikelyRate(0.5));
        assert!(matches!(record.require_one_rate(&(0..100)), Err(Fault::UnlikelyRate { hz: 0.5, .. })));
    });
}

#[test]
fn a_decimated_record_has_a_lower_stored_rate() {
    let every_fourth = Vec::from_iter((0..20).map(|row| 4.0 * f64::from(row)));
    with_clock(&every_fourth, 20, |record| {
        let record = record.unwrap();
        assert_eq!([record.frame_rate(0), record.stored_frame_rate(0)], [Some(500.0), Some(125.0)]);
    });
}

#[test]
fn a_clock_of_another_length_is_refused() {
    for frames in [4, 6] {
        let fault = with_clock(&[0.0, 1.0, 2.0, 3.0, 4.0], frames, |record| record.err());
        assert!(matches!(fault, Some(Fault::ClockLength { entries: 5, rows, .. }) if rows == frames));
    }
}
