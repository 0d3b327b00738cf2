//! Good, doubtful and unusable records.

use altomo_monitor::{Code, Verdict};
use altomo_numerics::Random;

use crate::support::{
    SENSOR, SOUND, SYSTEM, VALUES, assert_close, assert_true_strength, changed, examine, examine_with,
    finding, system,
};

#[test]
fn a_sound_record_is_good_with_nothing_to_report_and_gives_its_layers_and_winds() {
    let found = examine_with(&system(SYSTEM), &SOUND, true);
    assert_eq!((found.verdict(), &found.findings[..]), (Verdict::Good, &[][..]));
    assert_true_strength(&found);
    let measured = &found.diagnosis.fit.measurement;
    let flows = &measured.winds.as_ref().unwrap().flows;
    assert_eq!(flows.len(), 3);
    for (index, (height, speed)) in [(0.0, 9.0), (4500.0, 13.0), (11000.0, 21.0)].into_iter().enumerate() {
        assert_close(measured.layers[index].height, height, 200.0);
        assert_close(flows[index].speed(), speed, 0.5);
    }
}

#[test]
fn a_short_record_is_doubtful() {
    let found = examine(&SOUND[..300 * VALUES]);
    assert_eq!(found.verdict(), Verdict::Doubtful);
    assert!(finding(&found, Code::ShortRecord).message.contains("0.60 s"));
}

#[test]
fn noise_alone_is_unusable() {
    let mut random = Random::new(1);
    let found = examine(&changed(|_, _, _| 0.05 * random.normal()));
    assert_eq!((found.verdict(), found.findings[0].code), (Verdict::Unusable, Code::NoiseAlone));
}

#[test]
fn a_wrong_unit_is_unusable_and_the_message_gives_the_factor() {
    let found = examine(&changed(|_, _, value| 100.0 * value));
    assert_eq!(found.verdict(), Verdict::Unusable);
    let message = &finding(&found, Code::ImplausibleR0).message;
    let before = message.split(" times its present value").next().unwrap();
    assert_close(before.rsplit(' ').next().unwrap().parse().unwrap(), 0.01, 0.0005);
}

#[test]
fn interleaved_slopes_are_unusable_until_the_order_is_stated() {
    let slopes = changed(|frame, index, _| {
        let own = index % SENSOR;
        SOUND[frame * VALUES + index - own + own / 2 + own % 2 * SENSOR / 2]
    });
    let found = examine(&slopes);
    assert_eq!(found.verdict(), Verdict::Unusable);
    assert_eq!(
        Vec::from_iter(finding(&found, Code::Convention).fix.iter().map(ToString::to_string)),
        [1, 2, 3, 4].map(|star| format!("star.{star}.order=interleaved"))
    );

    let stated = system(&SYSTEM.replace("samples = 8", "samples = 8, order = 'interleaved'"));
    assert_eq!(examine_with(&stated, &slopes, false).verdict(), Verdict::Good);
}

#[test]
fn the_most_severe_finding_comes_first_and_is_the_verdict() {
    // A few dropped frames are harmless, but a dead sensor is not.
    let found = examine(&changed(|frame, index, value| match (frame, index / SENSOR) {
        (300..310, _) => f64::NAN,
        (_, 3) => 0.0,
        _ => value,
    }));
    let severities = Vec::from_iter(found.findings.iter().map(|finding| finding.severity));
    assert!(severities.is_sorted_by(|a, b| a >= b) && severities.last() == Some(&Verdict::Good));
    assert_eq!(found.verdict(), Verdict::Doubtful);
    assert_close(finding(&found, Code::LostFrames).value.unwrap(), 10.0 / 2000.0, 1e-12);
}
