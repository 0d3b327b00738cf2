//! `profile --wind`, and the winds' way through the other commands.

use serde_json::Value;

use crate::support::{Desk, MOVING, Rows, assert_close, number, numbers, warns};

const RATE: &str = "--set sensor.frame_rate_hz=250";
/// Each true layer's height, speed and direction.
const TRUTH: [[f64; 3]; 3] = [[0.0, 8.0, 30.0], [3000.0, 12.0, 150.0], [9000.0, 20.0, 280.0]];

const TIMELESS: &str = r#"telescope.diameter_m = 4
atmosphere = { r0_m = 0.15, heights_m = [0], fractions = [1] }
star = [{ x_arcsec = 0, y_arcsec = 0, kind = "slopes", samples = 8, noise_arcsec = 0.05 }]"#;

fn drawn() -> (Desk, Rows) {
    let desk = Desk::with_lasers();
    let frames = desk.draw(&format!("lasers.toml {MOVING} {RATE}"), 1000);
    (desk, frames)
}

/// The height, speed and direction of each layer that holds a twentieth of the turbulence.
fn layers(result: &Value) -> Vec<[f64; 3]> {
    let lists = ["heights_m", "wind_speeds_m_s", "wind_directions_deg"].map(|key| numbers(&result[key]));
    let fractions = numbers(&result["fractions"]);
    (0..fractions.len())
        .filter(|&layer| fractions[layer] > 0.05)
        .map(|layer| lists.each_ref().map(|list| list[layer]))
        .collect()
}

fn assert_finds(result: &Value, truth: &[[f64; 3]], tolerances: [f64; 3]) {
    let found = layers(result);
    let is_near = |own: &[f64; 3], true_one: &[f64; 3]| {
        (0..3).all(|place| (own[place] - true_one[place]).abs() <= tolerances[place])
    };
    let is_found = |true_one| found.iter().any(|own| is_near(own, true_one));
    assert!(found.len() == truth.len() && truth.iter().all(is_found), "{found:?}: {}", result["warnings"]);
}

#[test]
fn the_layers_and_their_winds_are_found_and_go_through_every_file() {
    let (desk, _) = drawn();
    let found = desk.json(&format!("profile lasers.toml drawn/measurements.npy {RATE} --wind --out found"));
    assert_finds(&found, &TRUTH, [400.0, 0.7, 4.0]);
    assert!(found["verdict"] == "good" && (number(&found["r0_m"]) / 0.15 - 1.0).abs() < 0.08, "{found:#}");
    let moment = 0.6 * 8f64.powf(5.0 / 3.0) + 0.15 * 12f64.powf(5.0 / 3.0) + 0.25 * 20f64.powf(5.0 / 3.0);
    assert_close(&[number(&found["coherence_time_ms"])], &[314.0 * 0.15 / moment.powf(0.6)], 0.1);
    assert!(desk.listing("found/plots").contains(&"lagged-residual.svg".into()));
    for file in ["found/result.json", "found/profile.csv"] {
        let reduced = desk.json(&format!("reduce lasers.toml --profile {file} --layers 6"));
        assert!(!warns(&reduced, file), "{reduced:#}");
        for key in ["wind_speeds_m_s", "wind_directions_deg", "wind_spreads_m_s", "decay_rates_per_s"] {
            assert_close(&numbers(&reduced[key]), &numbers(&found[key]), 1e-9);
        }
    }
}

#[test]
fn gaps_offsets_and_gains_leave_the_winds_alone() {
    let (desk, mut frames) = drawn();
    for (number, frame) in frames.iter_mut().enumerate() {
        for (place, value) in frame.iter_mut().enumerate() {
            let gain = if place < 104 { 1.15 } else { 1.0 };
            let is_lost = number % 17 == 3 || (7 * place + 3 * number) % 41 == 0;
            *value = if is_lost { f64::NAN } else { gain * *value + (place as f64).sin() };
        }
    }
    desk.save("spoiled.npy", &frames);
    let found = desk.json(&format!("profile lasers.toml spoiled.npy {RATE} --wind --dome"));
    assert_finds(&found, &TRUTH, [500.0, 0.9, 5.0]);
    let gains = numbers(&found["gains"]);
    assert_close(&[gains[0] / gains[1]], &[1.15], 0.03);
}

#[test]
fn sensors_of_any_turn_and_grid_give_the_winds_with_their_heights() {
    let desk = Desk::with_lasers();
    let unlike = "--set star.2.rotation_deg=5 --set star.3.rotation_deg=90 --set star.3.samples=9";
    desk.draw(&format!("lasers.toml {MOVING} {RATE} {unlike}"), 1000);
    let found = desk.json(&format!("profile lasers.toml drawn/measurements.npy {RATE} {unlike} --wind"));
    assert_finds(&found, &TRUTH, [500.0, 0.9, 5.0]);
}

#[test]
fn a_layer_that_cannot_be_placed_or_followed_is_spoken_of() {
    let desk = Desk::with_lasers();
    for (keys, words) in [
        ("heights_m=0,3000,38000", "highest that is fitted"),
        ("wind_speeds_m_s=8,12,140", "can be followed"),
    ] {
        desk.draw(&format!("lasers.toml {MOVING} {RATE} --set atmosphere.{keys}"), 1000);
        let found = desk.json(&format!("profile lasers.toml drawn/measurements.npy {RATE} --wind"));
        assert!(warns(&found, words), "{found:#}");
    }
}

#[test]
fn one_sensor_gives_winds_at_the_systems_heights() {
    let desk = Desk::new();
    desk.write(
        "one.toml",
        r#"telescope.diameter_m = 6
atmosphere = { r0_m = 0.15, heights_m = [0, 9000], fractions = [0.6, 0.4], wind_speeds_m_s = [8, 20], wind_directions_deg = [30, 280] }
star = [{ x_arcsec = 0, y_arcsec = 0, kind = "wavefront", samples = 13, noise_nm = 20, frame_rate_hz = 250 }]"#,
    );
    desk.draw("one.toml", 1000);
    let found = desk.json("profile one.toml drawn/measurements.npy --wind");
    assert_finds(&found, &[[0.0, 8.0, 30.0], [9000.0, 20.0, 280.0]], [10.0, 0.7, 4.0]);
    assert!(warns(&found, "the system's own") && numbers(&found["height_errors_m"])[0] > 5000.0);
}

#[test]
fn frames_that_share_nothing_have_no_wind_and_are_not_predicted() {
    let desk = Desk::with_lasers();
    desk.draw("lasers.toml --set atmosphere.wind_speeds_m_s=", 600);
    let found = desk.json(&format!("profile lasers.toml drawn/measurements.npy {RATE} --wind"));
    assert!(warns(&found, "no wind was found") && found.get("coherence_time_ms").is_none(), "{found:#}");
    assert!(numbers(&found["decay_rates_per_s"])[0] > 50.0);
    desk.refuse(
        "profile lasers.toml drawn/measurements.npy --wind --frames :50",
        "at least 60 usable frames",
    );
    desk.refuse("profile lasers.toml drawn/measurements.npy --wind --method slodar", "likelihood");
    desk.write("timeless.toml", TIMELESS);
    desk.draw("timeless.toml", 100);
    desk.refuse("profile timeless.toml drawn/measurements.npy --wind", "frame_rate_hz");
}

#[test]
fn a_loop_whose_interaction_matrix_is_too_strong_is_doubted_and_allowed_for() {
    let desk = Desk::with_lasers();
    desk.json(&format!("loop lasers.toml {MOVING} {RATE} --frames 1250 --out loop"));
    for factor in [1.0, 1.43] {
        let matrix: Rows = desk
            .load("loop/interaction.npy")
            .iter()
            .map(|row| row.iter().map(|value| factor * value).collect())
            .collect();
        desk.save("stated.npy", &matrix);
        let keys = "--set loop.commands=loop/commands.npy --set loop.interaction=stated.npy";
        let found = desk.json(&format!("profile lasers.toml loop/measurements.npy {RATE} {keys} --wind"));
        assert_close(&[factor * number(&found["interaction_gain"])], &[1.0], 0.1);
        assert!((numbers(&found["fractions"])[0] - 0.6).abs() < 0.08, "{found:#}");
        assert_eq!(warns(&found, "interaction matrix is off"), factor > 1.0);
        let options = format!(
            "--layers 3 --window 620 --wind --reconstructor --set control.gain=0.5 --out night{factor}"
        );
        let night = desk.json(&format!("run lasers.toml loop/measurements.npy {RATE} {keys} {options}"));
        assert_eq!(night["windows"][1]["version"] == 0, factor > 1.0, "{night:#}");
    }
}

#[test]
fn a_night_follows_winds_that_turn_while_the_field_does() {
    let desk = Desk::with_lasers();
    let mut frames = vec![];
    for (seed, rotation, directions) in
        [(1, 0, "30,150,280"), (2, 0, "30,150,280"), (3, 0, "60,180,310"), (4, 40, "60,180,310")]
    {
        let keys = format!(
            "--set telescope.field_rotation_deg={rotation} --set atmosphere.wind_directions_deg={directions}"
        );
        frames.extend(desk.draw(&format!("lasers.toml {RATE} {keys} --seed {seed}"), 1000));
    }
    desk.save("night.npy", &frames);
    desk.write("pointing.csv", "frame,field_rotation_deg\n0,0\n2999,0\n3000,40\n4000,40\n");
    let command = format!(
        "run lasers.toml night.npy {RATE} --set control.history_frames=0,8 --layers 3 --window 1000 --wind --pointing pointing.csv --reconstructor --out night"
    );
    let night = desk.json(&command);
    let turned = TRUTH.map(|[height, speed, direction]| [height, speed, direction + 30.0]);
    for (window, truth) in [TRUTH, TRUTH, turned, turned].iter().enumerate() {
        assert_finds(&night["windows"][window]["model"], truth, [700.0, 1.0, 6.0]);
    }
    assert!(night["windows"][2]["is_updated"] == true && night["windows"][3]["is_published"] == true);
    let model = desk.document("night/latest/model.json");
    assert_finds(&model, &turned, [700.0, 1.0, 6.0]);
    let feedback = desk.load(&format!("night/latest/{}", model["feedback"].as_str().unwrap()));
    assert!(model["history_frames"][1] == 8 && feedback[0].len() == 2 * feedback.len());
    assert_eq!(desk.json(&command)["windows"], night["windows"]);
}

#[test]
fn a_row_of_stereo_scidar_brings_its_winds_and_fills_their_gaps() {
    let desk = Desk::with_lasers();
    let layers = "0,1e-13,4,90,1000,1e-14,0,0,2000,2e-14,8,0,3000,1e-14,0,";
    desk.write("night.txt", format!("2015-10-05T21:00:00,0.1,1,2,3,0,{layers}\n").repeat(2));
    let reduced = desk.json("reduce lasers.toml --profile night.txt[1] --layers 4");
    assert_close(&numbers(&reduced["wind_speeds_m_s"]), &[4.0, 20f64.sqrt(), 8.0, 8.0], 1e-12);
    assert_close(
        &numbers(&reduced["wind_directions_deg"]),
        &[180.0, 270.0 - 0.5f64.atan().to_degrees(), 270.0, 270.0],
        1e-12,
    );
    // Winds that nobody asked for need no frame rate.
    desk.write("timeless.toml", TIMELESS);
    desk.json("simulate timeless.toml --profile night.txt[1] --frames 2 --no-solve");
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn canarys_simulation_has_its_two_winds_a_right_angle_apart() {
    let data = "$SHARED/cases/canary.toml $SHARED/data/telemetry/canary_dasp_sim/slopes.npy";
    let found = layers(&Desk::new().json(&format!("profile {data} --wind --frames :1500")));
    let [[ground, slow, first], [high, fast, second]] = found[..] else { panic!("{found:?}") };
    assert!(ground < 150.0 && (high - 12_376.0).abs() < 300.0, "{found:?}");
    assert!(
        (slow - 10.0).abs() < 1.0
            && (fast - 15.0).abs() < 1.0
            && (first - second).to_radians().cos().abs() < 0.05
    );
}
