//! `profile` on spoiled telemetry, against the same record unspoiled.

use altomo_numerics::Random;
use serde_json::{Value, json};

use crate::support::{Desk, Rows, assert_same, number, numbers, warns};

const LASERS: &str = r#"
telescope = { diameter_m = 4 }
sensor = { kind = "slopes", samples = 8, noise_arcsec = 0.05, frame_rate_hz = 500 }
model = { heights_m = [0, 4500, 11000] }
star = [
    { x_arcsec = 18, y_arcsec = 4, altitude_m = 90000 },
    { x_arcsec = -4, y_arcsec = 18, altitude_m = 90000 },
    { x_arcsec = -18, y_arcsec = -4, altitude_m = 90000 },
    { x_arcsec = 4, y_arcsec = -18, altitude_m = 90000 },
]

[atmosphere]
r0_m = 0.13
heights_m = [0, 4500, 11000]
fractions = [0.55, 0.25, 0.2]
wind_speeds_m_s = [9, 13, 21]
wind_directions_deg = [30, 140, 250]
"#;
pub const FRAMES: usize = 2000;
const SENSOR: usize = 104;
/// About the rms slope, in arcsec.
pub const SIGMA: f64 = 0.25;

/// Four seconds of four laser stars.
pub struct Sky {
    pub desk: Desk,
    pub frames: Rows,
    /// Frames of the sensors' noise alone.
    pub noise: Rows,
}

impl Sky {
    pub fn new() -> Self {
        let desk = Desk::new();
        desk.write("lasers.toml", LASERS);
        let frames = desk.draw("lasers.toml", FRAMES);
        let mut random = Random::new(1);
        let noise =
            frames.iter().map(|frame| frame.iter().map(|_| 0.05 * random.normal()).collect()).collect();
        desk.save("clean.npy", &frames);
        Self { desk, frames, noise }
    }

    /// Saves `spoiled.npy`, in which each value is a function of its frame, its place and itself.
    pub fn spoil(&self, change: impl Fn(usize, usize, f64) -> f64) {
        let row = |(frame, values): (usize, &Vec<f64>)| {
            values.iter().enumerate().map(|(place, &value)| change(frame, place, value)).collect()
        };
        self.desk.save("spoiled.npy", &self.frames.iter().enumerate().map(row).collect::<Rows>());
    }

    fn profile(&self, change: impl Fn(usize, usize, f64) -> f64) -> Value {
        self.spoil(change);
        self.desk.json("profile lasers.toml spoiled.npy")
    }

    /// The profile with only the second sensor changed.
    fn with_second(&self, change: impl Fn(usize, usize, f64) -> f64) -> Value {
        self.profile(|frame, place, value| if is_second(place) { change(frame, place, value) } else { value })
    }

    #[track_caller]
    fn assert_clean_answer(&self, found: &Value) {
        let clean = self.desk.json("profile lasers.toml clean.npy");
        assert_eq!([&clean["verdict"], &clean["warnings"]], [&json!("good"), &json!([])]);
        assert_same(found, &clean, "r0_m", 0.03);
        assert_same(found, &clean, "fractions", 0.05);
    }

    #[track_caller]
    fn assert_second_left_out(&self, found: &Value, reason: &str) {
        self.assert_clean_answer(found);
        assert_eq!([&found["verdict"], &found["excluded_stars"]], [&json!("doubtful"), &json!([2])]);
        assert!(warns(found, "star 2 was left out") && warns(found, reason), "{}", found["warnings"]);
    }

    #[track_caller]
    fn assert_mends_work(&self, found: &Value) {
        let set = |mend: &Value| format!(" --set {}", mend.as_str().unwrap());
        let mends: String = found["mends"].as_array().unwrap().iter().map(set).collect();
        let mended = self.desk.json(&format!("profile lasers.toml spoiled.npy{mends}"));
        assert_eq!(mended["verdict"], "good", "{mends}: {}", mended["warnings"]);
        self.assert_clean_answer(&mended);
    }
}

pub fn is_second(place: usize) -> bool {
    place / SENSOR == 1
}

/// The place of the same spot's other slope.
fn other_axis(place: usize) -> usize {
    place / SENSOR * SENSOR + (place + SENSOR / 2) % SENSOR
}

#[test]
fn a_wild_frame_and_wild_values_are_rejected_and_counted() {
    let sky = Sky::new();
    let found = sky.profile(|frame, place, value| match (frame, place) {
        (1500, _) => 500.0 * sky.noise[frame][place],
        (40 | 900 | 1999, 7) => 40.0 * SIGMA,
        _ => value,
    });
    sky.assert_clean_answer(&found);
    assert_eq!(
        ["frames", "rejected_frames", "rejected_values"].map(|key| number(&found[key])),
        [1999.0, 1.0, 3.0]
    );
    assert_eq!([&found["verdict"], &found["scoring_converged"]], [&json!("good"), &json!(true)]);
}

#[test]
fn dark_and_repeated_frames_are_left_out() {
    let sky = Sky::new();
    for spell in [300..700, 1000..FRAMES] {
        let dark = sky.profile(
            |frame, place, value| if spell.contains(&frame) { sky.noise[frame][place] } else { value },
        );
        sky.assert_clean_answer(&dark);
        assert!(
            (0.0..40.0).contains(&(number(&dark["rejected_frames"]) - spell.len() as f64))
                && warns(&dark, "dark frames")
        );
    }
    let stale = sky.profile(
        |frame, place, value| if (700..1400).contains(&frame) { sky.frames[700][place] } else { value },
    );
    sky.assert_clean_answer(&stale);
    assert!(stale["rejected_frames"] == 699 && warns(&stale, "repeated frames"));
}

#[test]
fn spots_that_come_and_go_give_the_clean_answer_and_a_count() {
    let sky = Sky::new();
    // The noise of a spot's x slope decides whether it is lost.
    let is_lost = |frame: usize, place: usize| sky.noise[frame][place.min(other_axis(place))] > 0.042;
    let lost =
        (0..FRAMES).flat_map(|frame| (0..4 * SENSOR).filter(move |&place| is_lost(frame, place))).count();
    for mark in [0.0, f64::NAN] {
        let found = sky.profile(|frame, place, value| if is_lost(frame, place) { mark } else { value });
        sky.assert_clean_answer(&found);
        assert!(found["verdict"] == "good" && found["better_convention"].is_null());
        assert_eq!(found["rejected_values"], lost);
        assert!(
            numbers(&found["noise"]).iter().all(|noise| (noise / 0.05 - 1.0).abs() < 0.2),
            "{}",
            found["noise"]
        );
    }
}

#[test]
fn a_dark_late_or_copied_sensor_is_named_and_left_out() {
    let sky = Sky::new();
    sky.assert_second_left_out(&sky.with_second(|frame, place, _| 5.0 * sky.noise[frame][place]), "dark");
    sky.assert_second_left_out(
        &sky.with_second(|frame, place, _| sky.frames[frame][place - SENSOR]),
        "duplicate of star 1",
    );
    sky.assert_second_left_out(
        &sky.with_second(|frame, place, _| sky.frames[frame][place + SENSOR]),
        "duplicate of star 3",
    );
    let late = sky.with_second(|frame, place, _| sky.frames[(frame + FRAMES - 10) % FRAMES][place]);
    sky.assert_second_left_out(&late, "10 frames behind");
    sky.assert_second_left_out(
        &sky.with_second(|frame, _, value| if frame < 1000 { value } else { -value }),
        "sign changes",
    );
}

#[test]
fn a_fault_in_part_of_a_record_is_not_good() {
    let sky = Sky::new();
    let copied = sky.with_second(
        |frame, place, value| if frame > 1200 { sky.frames[frame][place - SENSOR] } else { value },
    );
    sky.assert_second_left_out(&copied, "duplicate of star 1");
    let late = sky
        .with_second(|frame, place, value| if frame > 1000 { sky.frames[frame - 25][place] } else { value });
    let louder = sky.profile(|frame, _, value| if frame > 1400 { 3.0 * value } else { value });
    for found in [late, louder] {
        assert_eq!(found["verdict"], "doubtful", "{}", found["warnings"]);
    }
}

#[test]
fn coarse_rounding_and_a_faint_star_are_no_faults() {
    let sky = Sky::new();
    let rounded = sky.profile(|_, _, value| SIGMA * (value / SIGMA).round());
    let faint = sky.with_second(|frame, place, value| value + 20.0 * sky.noise[frame][place]);
    for found in [rounded, faint] {
        sky.assert_clean_answer(&found);
        assert!(found["verdict"] == "good" && found["rejected_values"] == 0, "{}", found["warnings"]);
    }
}

#[test]
fn a_flipped_sensor_is_found_among_unlike_ones() {
    let sky = Sky::new();
    let unlike = "lasers.toml --set star.4.kind=wavefront --set star.4.noise_nm=30";
    sky.desk.draw(&format!("{unlike} --set star.4.scale=-1"), FRAMES);
    let found = sky.desk.json(&format!("profile {unlike} drawn/measurements.npy"));
    assert_eq!([&found["excluded_stars"], &found["mends"]], [&json!([4]), &json!(["star.4.scale=-1"])]);
}

#[test]
fn swapped_stars_draw_no_advice_that_would_not_cure_them() {
    let sky = Sky::new();
    let found = sky.profile(|frame, place, value| {
        if place < 2 * SENSOR { sky.frames[frame][(place + SENSOR) % (2 * SENSOR)] } else { value }
    });
    assert!(found["verdict"] != "good" && found["mends"] == json!([]), "{}", found["warnings"]);
}

#[test]
fn a_scaled_sensor_does_not_move_r0_and_its_mend_works() {
    let sky = Sky::new();
    let found = sky.with_second(|_, _, value| 5.0 * value);
    sky.assert_clean_answer(&found);
    assert!(warns(&found, "times the gain of the others") && (numbers(&found["gains"])[1] - 5.0).abs() < 0.1);
    sky.assert_mends_work(&found);
}

#[test]
fn the_mend_of_one_misread_sensor_works() {
    let sky = Sky::new();
    let misreadings: [&dyn Fn(usize, usize, f64) -> f64; 3] = [
        &|_, _, value| -value,
        &|_, place, value| if place < other_axis(place) { -value } else { value },
        &|frame, place, _| sky.frames[frame][other_axis(place)],
    ];
    for misreading in misreadings {
        let found = sky.with_second(misreading);
        sky.assert_second_left_out(&found, "far better if");
        sky.assert_mends_work(&found);
    }
}

#[test]
fn the_mend_of_a_wrong_convention_works() {
    let sky = Sky::new();
    let mirrored =
        "star.1.x_arcsec=-18 --set star.2.x_arcsec=4 --set star.3.x_arcsec=18 --set star.4.x_arcsec=-4";
    for truth in ["sensor.axes=y,-x", "sensor.order=interleaved --set sensor.axes=y,x", mirrored] {
        let stored = sky.desk.draw(&format!("lasers.toml --set {truth}"), FRAMES);
        let found = sky.profile(|frame, place, _| stored[frame][place]);
        assert_eq!(found["verdict"], "unusable", "{truth}");
        sky.assert_mends_work(&found);
    }
}

#[test]
fn saturation_a_wrong_scale_and_noise_alone_are_unusable_with_their_causes() {
    let sky = Sky::new();
    let cases = [
        (sky.profile(|_, _, value| value.clamp(-SIGMA, SIGMA)), "saturation"),
        (sky.profile(|frame, place, _| sky.noise[frame][place]), "noise alone"),
        (sky.desk.json("profile lasers.toml clean.npy --set sensor.scale=4.848e-6"), "check `scale`"),
    ];
    for (found, cause) in cases {
        assert!(
            found["verdict"] == "unusable" && found["warnings"][0].as_str().unwrap().contains(cause),
            "{}",
            found["warnings"]
        );
    }
    sky.spoil(|_, _, value| value.clamp(-SIGMA, SIGMA));
    sky.desk.json("profile lasers.toml spoiled.npy --out clipped");
    for stored in ["result.json", "profile.csv"] {
        sky.desk.refuse(&format!("budget lasers.toml --model clipped/{stored}"), "unusable");
    }
}

#[test]
fn advice_needs_evidence() {
    let desk = Desk::new();
    desk.write("lone.toml", "telescope = { diameter_m = 4 }\nsensor = { kind = 'slopes', samples = 8, noise_arcsec = 0.05 }\natmosphere = { profile = 'pachon' }\nstar = [{ x_arcsec = 0, y_arcsec = 0 }]");
    for system in ["galacsi", "lone.toml"] {
        desk.draw(system, 30);
        let found = desk.json(&format!("profile {system} drawn/measurements.npy"));
        assert!(found["better_convention"].is_null() && found["mends"] == json!([]), "{}", found["warnings"]);
    }
}

#[test]
fn angles_wrap() {
    let sky = Sky::new();
    let [turned, clean] = [" --set star.2.rotation_deg=360", ""]
        .map(|set| sky.desk.json(&format!("profile lasers.toml clean.npy{set}")));
    assert_eq!(turned["cn2dh"], clean["cn2dh"]);
}

#[test]
fn a_star_that_is_not_fitted_is_marked_and_a_model_without_it_serves() {
    let desk = Desk::new();
    desk.write(
        "more.toml",
        crate::support::SMALL.replace("\n]", "\n{ x_arcsec = 3, y_arcsec = 0, samples = 1 }]"),
    );
    desk.draw("more.toml", 200);
    assert_eq!(desk.json("profile more.toml drawn/measurements.npy")["unfitted_stars"], json!([4]));
    assert!(desk.succeed("altomo profile more.toml drawn/measurements.npy").contains("not fitted"));

    desk.draw("small.toml --set sensor.noise_arcsec=0.1", 200);
    let measured = numbers(&desk.json("profile small.toml drawn/measurements.npy --out measured")["noise"]);
    let reduced = desk.json("reduce more.toml --profile measured/result.json --layers 2");
    assert_eq!(numbers(&reduced["noise"]), [measured, vec![0.03]].concat());
    let [modelled, stated] = [" --model measured/result.json", ""]
        .map(|model| number(&desk.json(&format!("budget more.toml{model}"))["error_nm"]));
    assert!(modelled > stated);
}
