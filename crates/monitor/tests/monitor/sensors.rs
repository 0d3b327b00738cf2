//! One sensor at fault among four.

use altomo_monitor::{Code, Examination, Exclusion, Verdict};
use altomo_telemetry::SensorFault;

use crate::support::{
    FRAMES, SENSOR, SOUND, SYSTEM, VALUES, assert_close, assert_true_strength, examine, examine_with,
    finding, fixed_value, simulated, system, with_second_sensor,
};

/// Checks that the second star alone is left out, with no harm to the profile, and gives the reason.
#[track_caller]
fn exclusion(found: &Examination) -> &Exclusion {
    assert_eq!(found.diagnosis.fit.stars(), [0, 2, 3]);
    assert_eq!((found.verdict(), finding(found, Code::StarExcluded).star), (Verdict::Doubtful, Some(2)));
    assert_true_strength(found);
    &found.diagnosis.excluded[0].1
}

#[test]
fn a_dead_sensor_is_left_out() {
    let found = examine(&with_second_sensor(|_, _, _| 0.0));
    assert!(matches!(exclusion(&found), Exclusion::Screened(_)) && exclusion(&found).is_fault());
}

#[test]
fn a_misread_sensor_is_left_out_with_the_override_that_reads_it() {
    let negated = with_second_sensor(|_, _, value| -value);
    let swapped =
        with_second_sensor(|frame, index, _| SOUND[frame * VALUES + SENSOR + (index + SENSOR / 2) % SENSOR]);
    for (slopes, fix) in [(negated, "star.2.axes=-x,-y"), (swapped, "star.2.order=yx")] {
        let found = examine(&slopes);
        assert!(matches!(exclusion(&found), Exclusion::Misread(_)));
        assert_eq!(finding(&found, Code::StarExcluded).fix, [fix.parse().unwrap()]);
    }
}

#[test]
fn of_two_equal_sensors_the_copy_is_left_out() {
    // The copy is the earlier of the two, so their order cannot be what decides.
    let found = examine(&with_second_sensor(|frame, index, _| SOUND[frame * VALUES + index + SENSOR]));
    assert!(matches!(exclusion(&found), Exclusion::Screened(SensorFault::Duplicate(2))));
}

#[test]
fn a_sensor_of_another_gain_is_kept_and_its_scale_is_given() {
    let found = examine(&with_second_sensor(|_, _, value| 1.5 * value));
    assert_true_strength(&found);
    assert!(found.diagnosis.excluded.is_empty());
    assert_close(fixed_value(finding(&found, Code::SensorGain), "star.2.scale"), 1.0 / 1.5, 0.015);
}

#[test]
fn a_sensor_that_is_six_frames_late_is_left_out() {
    let found =
        examine(&with_second_sensor(|frame, index, _| SOUND[frame.saturating_sub(6) * VALUES + index]));
    assert!(matches!(exclusion(&found), Exclusion::Screened(SensorFault::Late(6))));
}

#[test]
fn a_sensor_that_is_one_frame_late_is_realigned() {
    // At this rate the winds carry the layers a fifth to half of a subaperture in a frame.
    let slow = system(&SYSTEM.replace("frame_rate_hz = 500", "frame_rate_hz = 100"));
    let mut slopes = simulated(&slow);
    for start in (1..FRAMES).rev().map(|frame| frame * VALUES + SENSOR) {
        slopes.copy_within(start - VALUES..start - VALUES + SENSOR, start);
    }
    let found = examine_with(&slow, &slopes, false);
    assert_eq!([0, 1, 2, 3].map(|star| found.diagnosis.fit.lag(star)), [0, 1, 0, 0]);
    assert_eq!((found.verdict(), finding(&found, Code::SensorLag).star), (Verdict::Good, Some(2)));
    assert_true_strength(&found);
}

#[test]
fn a_late_sensor_is_not_taken_for_a_rotation_of_the_field() {
    // These winds nearly cancel, so the sensor does not seem shifted as a whole.
    let found =
        examine(&with_second_sensor(|frame, index, _| SOUND[frame.saturating_sub(2) * VALUES + index]));
    assert_eq!([0, 1, 2, 3].map(|star| found.diagnosis.fit.lag(star)), [0, 2, 0, 0]);
    assert!(found.findings.iter().all(|finding| finding.code != Code::FieldRotation));
}
