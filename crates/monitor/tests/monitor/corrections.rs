//! Vibration, saturation and swapped sensors are measured, and taken out of the profile.

use std::f64::consts::TAU;

use altomo_geometry::ARCSEC;
use altomo_monitor::{Code, Verdict};

use crate::support::{SENSOR, SOUND, VALUES, assert_close, assert_true_strength, changed, examine, finding};

/// The slopes of the astigmatism `x y`, which are `y` and `x`, at the subapertures of the unit pupil.
fn astigmatism() -> Vec<f64> {
    let grid = (0..64).map(|cell| [cell % 8, cell / 8].map(|index| (f64::from(index) - 3.5) / 4.0));
    let centres = Vec::from_iter(grid.filter(|[x, y]| x.hypot(*y) <= 1.0));
    [1, 0].into_iter().flat_map(|axis| centres.iter().map(move |centre| centre[axis])).collect()
}

#[test]
fn a_vibration_line_is_found_at_its_frequency_and_filtered_out() {
    let shape = astigmatism();
    let cycles_a_frame = 87.0 / 500.0;
    let amplitude = |frame: usize| 0.3 * (TAU * cycles_a_frame * frame as f64).sin();
    let found = examine(&changed(|frame, index, value| value + amplitude(frame) * shape[index % SENSOR]));
    let [frequency] = found.diagnosis.fit.corrections.vibration_frequencies()[..] else {
        panic!("not one line")
    };
    // One bin of the record's spectrum.
    assert_close(frequency, cycles_a_frame, 1.0 / 2000.0);
    assert!(finding(&found, Code::Vibration).message.contains("87.0 Hz"));
    assert_eq!(found.verdict(), Verdict::Good);
    assert_true_strength(&found);
}

#[test]
fn soft_saturation_is_undone_with_its_limit() {
    let found = examine(&changed(|_, _, value| 0.6 * (value / 0.6).tanh()));
    let saturation = found.diagnosis.fit.corrections.saturation.as_ref().unwrap();
    assert_close(saturation.limit.unwrap() / ARCSEC, 0.6, 0.03);
    assert_eq!(finding(&found, Code::SoftSaturation).severity, Verdict::Good);
    assert_true_strength(&found);
}

#[test]
fn hard_clipping_is_doubtful_and_its_fraction_is_given() {
    let clipped = SOUND.iter().filter(|value| value.abs() > 0.35).count() as f64 / SOUND.len() as f64;
    let found = examine(&changed(|_, _, value| value.clamp(-0.35, 0.35)));
    let clipping = finding(&found, Code::Clipping);
    // The estimate leaves out one value at each end of a sample of 200 frames, which is 0.01 of them.
    assert_close(clipping.value.unwrap(), clipped, 0.015);
    assert_eq!(clipping.severity, Verdict::Doubtful);
    assert_true_strength(&found);
}

#[test]
fn slight_clipping_about_each_value_s_own_reference_is_not_taken_for_soft_saturation() {
    let found = examine(&changed(|_, index, value| value.clamp(-0.5, 0.5) + 0.01 * (index % 13) as f64));
    assert!(found.findings.iter().all(|finding| finding.code != Code::SoftSaturation));
    assert_true_strength(&found);
}

#[test]
fn an_interval_in_which_two_sensors_are_swapped_is_left_out() {
    let found = examine(&changed(|frame, index, value| match (frame, index / SENSOR) {
        (800..1300, 0 | 1) => SOUND[frame * VALUES + (index + SENSOR) % (2 * SENSOR)],
        _ => value,
    }));
    let [interval] = &found.diagnosis.fit.corrections.inconsistent[..] else { panic!("not one interval") };
    // The search sees every fourth frame.
    assert!((796..=800).contains(&interval.start) && (1300..=1304).contains(&interval.end), "{interval:?}");
    assert_close(finding(&found, Code::ForeignStretch).value.unwrap(), 0.25, 0.005);
}

#[test]
fn soft_saturation_is_undone_beside_a_trace_of_clipping() {
    let found = examine(&changed(|_, _, value| (0.4 * (value / 0.4).tanh()).clamp(-0.355, 0.355)));
    assert_eq!(finding(&found, Code::SoftSaturation).severity, Verdict::Good);
    assert_true_strength(&found);
}
