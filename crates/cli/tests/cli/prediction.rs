//! Matrices that take frames of several ages, against the loop that they make.

use crate::support::{Desk, MOVING, assert_close, number, numbers, times, warns};

const AGES: [usize; 3] = [0, 4, 15];
const HISTORY: &str = "--set control.history_frames=0,4,15";

#[test]
fn the_telemetry_obeys_the_law_with_every_age() {
    let desk = Desk::with_lasers();
    let system = format!("lasers.toml {MOVING} {HISTORY} --set star.2.order=interleaved");
    desk.json(&format!("reconstructor {system} --out law"));
    desk.json(&format!("loop {system} --frames 60 --sensor-gain 1.15 --out loop"));
    desk.json(&format!("reconstructor {system} --apply loop/measurements.npy --out applied"));
    let [control, feedback, reconstructor, data, commands, wavefronts] = [
        "law/control",
        "law/feedback",
        "law/reconstructor",
        "loop/measurements",
        "loop/commands",
        "applied/wavefronts",
    ]
    .map(|name| desk.load(&format!("{name}.npy")));
    for frame in 20..60 {
        let stacked = AGES.map(|age| &data[frame - age][..]).concat();
        let fed_back = times(&feedback, &AGES.map(|age| &commands[frame - age - 2][..]).concat());
        let called = times(&control, &stacked);
        let expected: Vec<f64> = (0..called.len())
            .map(|own| 0.5 * (commands[frame - 1][own] + called[own] + fed_back[own]))
            .collect();
        assert_close(&commands[frame], &expected, 1e-8);
        assert_close(&wavefronts[frame], &times(&reconstructor, &stacked), 1e-6);
    }
}

#[test]
fn prediction_gains_in_the_loop_what_the_budget_says() {
    let desk = Desk::with_lasers();
    let system = format!("lasers.toml {MOVING} --set control.delay_frames=2.5 --set control.gain=0.4");
    let choices = &desk.json(&format!("budget {system} --history 3"))["history"];
    let stated = [0, 1, 2, 3].map(|frames| number(&choices[frames]["error_nm"]));
    assert!(stated.is_sorted_by(|more, less| more > less) && stated[3] < 0.95 * stated[0], "{choices:#}");
    let history = format!("--set control.history_frames={}", choices[3]["history_frames"]);
    assert_close(
        &[number(&desk.json(&format!("budget {system} {history}"))["error_nm"])],
        &[stated[3]],
        1e-9,
    );
    for (keys, stated) in [("", stated[0]), (&history, stated[3])] {
        let found = desk.json(&format!("loop {system} {keys} --frames 3000"));
        assert_close(&[number(&found["error_nm"])], &[stated], 0.05);
    }
}

#[test]
fn close_ages_that_share_their_noise_do_no_harm() {
    let desk = Desk::with_lasers();
    let system = format!(
        "lasers.toml {MOVING} --set sensor.noise_arcsec=0.5 --set control.gain=0.2 --set control.history_frames"
    );
    let error =
        |command: &str, ages: &str| number(&desk.json(&format!("{command} {system}={ages}"))["error_nm"]);
    assert!(error("budget", "0,1,2,3") < error("budget", "0"));
    assert_close(&[error("loop --frames 3000", "2,0,3,1")], &[error("budget", "0,1,2,3")], 0.05);
    desk.refuse(&format!("budget {system}=0,3 --set control.gain=3"), "runs away");
}

#[test]
fn a_predictive_loop_runs_away_just_beyond_its_margin() {
    let desk = Desk::with_lasers();
    let system = format!("lasers.toml {MOVING} {HISTORY}");
    let margin =
        numbers(&desk.json(&format!("reconstructor {system}"))["stability"]["sensor_gain_range"])[1] - 1.0;
    for (factor, is_stable) in [(0.9, true), (1.1, false)] {
        let found =
            desk.json(&format!("loop {system} --frames 1500 --sensor-gain {}", 1.0 + factor * margin));
        assert!(
            found["is_stable"] == is_stable && found.get("diverged_at_frame").is_none() == is_stable,
            "{found:#}"
        );
    }
}

#[test]
fn a_model_without_winds_and_a_wrong_history_are_spoken_of() {
    let desk = Desk::with_lasers();
    assert!(warns(
        &desk.json(&format!("budget lasers.toml {HISTORY} --model pachon")),
        "the model has no winds"
    ));
    for (ages, cause) in [
        ("4", "lacks the newest"),
        ("0,2.5", "whole numbers"),
        ("0,3,3", "different"),
        ("0,-1", "ages in frames"),
    ] {
        desk.refuse(&format!("budget lasers.toml --set control.history_frames={ages}"), cause);
    }
    let bare = desk.json(&format!("reconstructor canary {HISTORY}"));
    assert!(
        bare["shape"][1] == 3 * number(&desk.json("reconstructor canary")["shape"][1]) as usize
            && bare.get("control_shape").is_none()
    );
    desk.refuse("budget lasers.toml --history 0", "from 1 to 8");
}

#[test]
fn a_predictive_matrix_names_what_its_loop_lacks() {
    let desk = Desk::with_lasers();
    desk.json(&format!("reconstructor lasers.toml {HISTORY} --out built"));
    let job = "loop lasers.toml --matrix built/control.npy --frames 200";
    desk.refuse(job, "set control.history_frames");
    assert!(warns(&desk.json(&format!("{job} {HISTORY}")), "each seed draws"));
    let aimed = format!("{job} {HISTORY} --set atmosphere.wind_directions_deg=0,40,90");
    assert!(!warns(&desk.json(&aimed), "each seed draws"));
}

#[test]
fn a_matrix_in_fits_names_its_law() {
    let desk = Desk::with_lasers();
    let system = format!("lasers.toml {MOVING} {HISTORY} --set control.gain=0.3 --fits");
    desk.json(&format!("reconstructor {system} --out built"));
    desk.json(&format!("loop {system} --frames 60 --out loop"));
    for file in ["built/control.fits", "built/feedback.fits", "loop/control.fits"] {
        let values = ["LOOPGAIN", "DELAY", "AGE1", "AGE2", "AGE3"].map(|name| desk.keyword(file, name));
        assert_eq!(values, [0.3, 2.0, 0.0, 4.0, 15.0], "{file}");
    }
}
