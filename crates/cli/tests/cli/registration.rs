//! `register`, and the commands that point to it.

use serde_json::Value;

use crate::support::{Desk, HIGH_MIRROR, Rows, assert_close, number, numbers, warns};

pub const SYSTEM: &str = r#"# A bench
[telescope]
diameter_m = 5  # the stop

[atmosphere]
r0_m = 0.15
heights_m = [0, 4000, 9000]
fractions = [0.55, 0.2, 0.25]

[sensor]
kind = "slopes"
samples = 10
noise_arcsec = 0.05

[[star]]
x_arcsec = 25
y_arcsec = 0

[[star]]  # the new camera
x_arcsec = -10
y_arcsec = 20
rotation_deg = 0  # from the drawing

[[star]]
x_arcsec = -14
y_arcsec = -22
"#;
const ACROSS: usize = 10;
const MOVED: &str = "--set star.2.rotation_deg=3 --set star.2.shift_m=0.2,-0.15 --set star.3.magnification=1.02 --set star.3.shift_m=-0.1,0";

fn drawn(keys: &str) -> (Desk, Rows) {
    let desk = Desk::new();
    desk.write("bench.toml", SYSTEM);
    let frames = desk.draw(&format!("bench.toml {keys}"), 600);
    (desk, frames)
}

/// A turn, a shift and a magnification.
#[track_caller]
fn assert_at(found: &Value, [turn, x, y, size]: [f64; 4], [degrees, metres, share]: [f64; 3]) {
    let shift = numbers(&found["shift_m"]);
    let is_near = (number(&found["rotation_deg"]) - turn).abs() < degrees
        && (shift[0] - x).hypot(shift[1] - y) < metres
        && (number(&found["magnification"]) - size).abs() < share;
    assert!(is_near, "{found:#}");
}

/// About three of the errors that so many frames leave.
const TOLERANCES: [f64; 3] = [0.4, 0.03, 0.007];

#[test]
fn moved_sensors_are_noticed_found_and_written_into_the_users_file() {
    let (desk, _) = drawn(MOVED);
    let stated = desk.json("profile bench.toml drawn/measurements.npy");
    assert!(warns(&stated, "altomo register") && stated["verdict"] != "good", "{stated:#}");

    let found = desk.json("register bench.toml drawn/measurements.npy --set science.samples=12 --out found");
    for (star, truth) in
        [[0.0, 0.0, 0.0, 1.0], [3.0, 0.2, -0.15, 1.0], [0.0, -0.1, 0.0, 1.02]].into_iter().enumerate()
    {
        assert_at(&found["sensors"][star], truth, TOLERANCES);
    }
    assert!((0.02..0.3).contains(&number(&found["sensors"][1]["rotation_deg_error"])));
    assert_eq!(desk.listing("found/plots").iter().filter(|name| name.starts_with("sensor-")).count(), 3);

    let text = String::from_utf8(desk.bytes("found/system.toml")).unwrap();
    assert!(
        ["# A bench", "5  # the stop", "# the new camera", "  # from the drawing"]
            .iter()
            .all(|comment| text.contains(comment)),
        "{text}"
    );
    let mended = desk.json("profile found/system.toml drawn/measurements.npy");
    assert!(!warns(&mended, "register") && mended["system"]["science"]["samples"] == 12, "{mended:#}");
    let truth = desk.json(&format!("profile bench.toml drawn/measurements.npy {MOVED}"));
    assert_close(&numbers(&mended["fractions"]), &numbers(&truth["fractions"]), 0.05);
}

#[test]
fn sensors_that_are_in_place_are_left_alone() {
    let (desk, _) = drawn("");
    let found = desk.json("register bench.toml drawn/measurements.npy");
    assert!(found["toml"] == SYSTEM && found["mends"] == Value::Array(vec![]), "{found:#}");
    assert!(!warns(&found, "register"));
}

#[test]
fn a_high_or_a_deep_ground_layer_is_no_shift() {
    let high = "--set atmosphere.heights_m=2500,6000,9000";
    let [deep, raised] =
        ["0,400,9000", "1500,6000,9000"].map(|heights| format!("--set atmosphere.heights_m={heights}"));
    for (air, stated) in [(high, high), (&deep, ""), (&raised, "")] {
        let (desk, _) = drawn(air);
        let found = desk.json(&format!("register bench.toml drawn/measurements.npy {stated}"));
        assert!(found["mends"] == Value::Array(vec![]), "{found:#}");
    }
}

#[test]
fn of_two_sensors_the_sky_says_which_is_mirrored() {
    let desk = Desk::new();
    for (star, other) in [(0, 1), (1, 0)] {
        desk.draw(&format!("canary --set star.{}.flip=x", star + 1), 1500);
        let found = desk.json("register canary drawn/measurements.npy");
        assert!(
            found["sensors"][star]["flip"] == "x" && found["sensors"][other]["flip"].is_null(),
            "{found:#}"
        );
    }
}

#[test]
fn a_dark_first_sensor_is_no_reference() {
    let (desk, mut frames) = drawn(MOVED);
    let noise = desk.draw("bench.toml --set atmosphere.r0_m=20 --seed 1", frames.len());
    let own = frames[0].len() / 3;
    frames.iter_mut().zip(noise).for_each(|(frame, noise)| frame[..own].copy_from_slice(&noise[..own]));
    desk.save("dark.npy", &frames);
    let found = desk.json("register bench.toml dark.npy --set star.2.rotation_deg=3");
    assert!(found["reference_star"] == 2 && found["sensors"][0]["shift_m_error"].is_null(), "{found:#}");
    assert!((number(&found["sensors"][2]["magnification"]) - 1.02).abs() < TOLERANCES[2], "{found:#}");
}

#[test]
fn the_comments_of_a_key_that_goes_are_kept() {
    let (desk, _) = drawn("");
    desk.write(
        "bench.toml",
        SYSTEM.replace("x_arcsec = -14", "x_arcsec = -14\n# See the logbook.\nflip = 'x'  # unchecked"),
    );
    let text = desk.json("register bench.toml drawn/measurements.npy")["toml"].to_string();
    assert!(
        text.contains("# See the logbook.") && text.contains("# unchecked") && !text.contains("flip ="),
        "{text}"
    );
}

#[test]
fn stated_noise_follows_the_pointing_and_spoils_no_screening() {
    let lasers = "--set star.altitude_m=90000 --set sensor.launch_m=6,0 --set sensor.sodium_thickness_m=10000 \
                  --set sensor.spot_arcsec=0.6 --set sensor.noise_map=map.npy";
    let desk = Desk::new();
    desk.write("bench.toml", SYSTEM);
    let mut map = vec![vec![1.0; ACROSS]; ACROSS];
    map[4][3..6].fill(300.0);
    desk.save("map.npy", &map);
    desk.draw(&format!("bench.toml {lasers} --set telescope.zenith_angle_deg=55"), 200);
    desk.write("pointing.csv", "frame,zenith_angle_deg\n0,55\n199,55\n");
    let night = desk.json(&format!(
        "run bench.toml drawn/measurements.npy {lasers} --layers 2 --window 200 --pointing pointing.csv"
    ));
    let profile = &night["windows"][0]["profile"];
    assert!(
        profile["verdict"] == "good" && profile["rejected_frames"] == 0 && !warns(&night, "dead"),
        "{night:#}"
    );
    assert_close(&numbers(&profile["noise"]), &[0.05; 3], 0.1);
}

#[test]
fn a_quarter_turn_and_a_mirror_image_are_found() {
    let whole = format!("--set 'sensor.mask={:?}'", [[1; ACROSS]; ACROSS]);
    let (desk, mut frames) = drawn(&whole);
    let cells = ACROSS * ACROSS;
    for frame in &mut frames {
        let plain = frame.clone();
        for (x, y) in (0..cells).map(|cell| (cell % ACROSS, cell / ACROSS)) {
            let slope = |star: usize, axis: usize, [x, y]: [usize; 2]| {
                plain[(2 * star + axis) * cells + y * ACROSS + x]
            };
            // The second sensor's x runs along the pupil's y, and the third's y runs backwards.
            let turned = [ACROSS - 1 - y, x];
            let mirrored = [x, ACROSS - 1 - y];
            let values =
                [slope(1, 1, turned), -slope(1, 0, turned), slope(2, 0, mirrored), -slope(2, 1, mirrored)];
            (2..).zip(values).for_each(|(image, value)| frame[image * cells + y * ACROSS + x] = value);
        }
    }
    desk.save("odd.npy", &frames);
    let found = desk.json(&format!("register bench.toml odd.npy {whole}"));
    assert_at(&found["sensors"][1], [90.0, 0.0, 0.0, 1.0], TOLERANCES);
    assert_at(&found["sensors"][2], [0.0, 0.0, 0.0, 1.0], TOLERANCES);
    assert!(found["sensors"][1]["flip"].is_null() && found["sensors"][2]["flip"] == "y", "{found:#}");
    assert!(found["profile"]["verdict"] == "good", "{found:#}");
}

#[test]
fn one_turned_sensor_is_turned_back_and_all_of_them_turn_the_field() {
    let (desk, _) = drawn("--set star.1.rotation_deg=4");
    let found = desk.json("register bench.toml drawn/measurements.npy");
    assert!(found["field_rotation_deg"] == 0.0 && found["reference_star"] == 2, "{found:#}");
    assert_at(&found["sensors"][0], [4.0, 0.0, 0.0, 1.0], TOLERANCES);

    let (desk, _) = drawn("--set telescope.field_rotation_deg=4");
    let found = desk.json("register bench.toml drawn/measurements.npy");
    assert!((number(&found["field_rotation_deg"]) - 4.0).abs() < 0.7, "{found:#}");
    assert_eq!(found["mends"].as_array().unwrap().len(), 1, "{found:#}");
}

#[test]
fn swapped_slopes_are_mended_too() {
    let (desk, _) = drawn(&format!("{MOVED} --set sensor.order=yx"));
    let found = desk.json("register bench.toml drawn/measurements.npy");
    assert!(warns(&found, "order = yx") && found["profile"]["verdict"] == "good", "{found:#}");
    assert_at(&found["sensors"][1], [3.0, 0.2, -0.15, 1.0], TOLERANCES);
}

#[test]
fn mended_mirrors_give_the_matrix_that_was_measured() {
    let desk = Desk::with_lasers();
    desk.resolve(&format!("lasers.toml {HIGH_MIRROR}"), "stated.toml");
    let truth = "--set mirror.1.rotation_deg=95 --set mirror.1.shift_m=0.1,-0.05 --set mirror.1.pitch_m=0.51 \
                 --set mirror.2.flip=y --set mirror.2.rotation_deg=-20 --set mirror.2.coupling=0.2 --set mirror.2.scale=-700";
    desk.json("reconstructor stated.toml --out stated");
    let masks = "--set mirror.1.mask=stated/mirror_1_mask.npy --set mirror.2.mask=stated/mirror_2_mask.npy";
    desk.json(&format!("reconstructor stated.toml {masks} {truth} --out true"));
    let found = desk.json("register stated.toml --interaction true/interaction.npy --out found");
    assert_at(&found["mirrors"][0], [95.0, 0.1, -0.05, 1.02], [0.01; 3]);
    assert_at(&found["mirrors"][1], [-20.0, 0.0, 0.0, 1.0], [0.01; 3]);
    assert!(found["mirrors"][1]["flip"] == "y" && !found["mends"].to_string().contains("star."));
    desk.json("reconstructor found/system.toml --out mended");
    assert_close(
        &desk.load("mended/interaction.npy").concat(),
        &desk.load("true/interaction.npy").concat(),
        2e-3,
    );
}

#[test]
fn a_mended_mirror_leaves_the_sensors_mask_in_its_file() {
    let desk = Desk::with_lasers();
    desk.save("lit.npy", &vec![vec![1.0; 8]; 8]);
    let text = String::from_utf8(desk.bytes("lasers.toml")).unwrap();
    desk.write("lasers.toml", text.replace("scale = 0.3 }", "scale = 0.3, mask = 'lit.npy' }"));
    desk.json("reconstructor lasers.toml --out true");
    let found = desk.json("register lasers.toml --interaction true/interaction.npy");
    assert!(found["toml"].to_string().contains("lit.npy"), "{}", found["toml"]);
}

#[test]
fn sensors_that_are_each_slightly_off_take_a_measured_matrix() {
    let desk = Desk::with_lasers();
    let quiet = "lasers.toml --set sensor.noise_arcsec=0.001 --set mirror.1.mask=stated/mirror_1_mask.npy";
    desk.json("reconstructor lasers.toml --out stated");
    let error = |keys: &str| {
        desk.json(&format!("reconstructor {quiet} {keys} --out true"));
        number(
            &desk.json(&format!("budget {quiet} {keys} --set control.interaction=true/interaction.npy"))["error_nm"],
        )
    };
    let aligned = error("");
    for degrees in [0.1, 0.4, 0.8] {
        let keys = format!(
            "--set star.1.rotation_deg=-{degrees} --set star.2.rotation_deg={degrees} --set star.2.shift_m=0.004,0 \
             --set star.3.magnification=0.998 --set star.3.anamorphosis=1.003"
        );
        assert_close(&[error(&keys)], &[aligned], 0.01);
    }
}

#[test]
fn what_cannot_be_registered_is_refused() {
    let (desk, frames) = drawn("");
    desk.refuse("register bench.toml", "or some telemetry is needed");
    desk.refuse("register bench.toml --interaction drawn/measurements.npy", "add a [[mirror]]");
    desk.save("few.npy", &frames[..5]);
    desk.refuse("register bench.toml few.npy", "at least 20 usable frames");
    desk.draw("small.toml", 30);
    desk.refuse("register small.toml drawn/measurements.npy", "at least 5 samples across");
}

#[test]
fn a_misplaced_mirror_costs_what_the_loop_shows() {
    let desk = Desk::with_lasers();
    desk.json("reconstructor lasers.toml --out stated");
    let open = "lasers.toml --set control.scheme=open --set control.gain=1 --set control.delay_frames=0";
    desk.resolve(open, "stated.toml");
    let mask = desk.path("stated/mirror_1_mask.npy");
    desk.resolve(
        &format!("{open} --set mirror.1.mask={} --set mirror.1.shift_m=0.15,0", mask.display()),
        "true.toml",
    );
    let [right, wrong] =
        ["stated", "true"].map(|truth| desk.json(&format!("budget stated.toml --truth {truth}.toml")));
    assert!(number(&right["terms"]["geometry_nm"]) < 0.1 && number(&wrong["terms"]["geometry_nm"]) > 50.0);
    let looped = desk.json("loop stated.toml --truth true.toml --frames 1500");
    let difference = number(&looped["error_nm"]) - number(&wrong["error_nm"]);
    assert!(difference.abs() < 3.0 * number(&looped["uncertainty_nm"]), "{difference}: {looped:#}");
}
