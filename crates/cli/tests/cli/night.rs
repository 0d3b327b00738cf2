//! `run` on files that are already there.

use crate::support::{Desk, Rows, assert_close, assert_same, number, warns};

pub const RUN: &str = "run small.toml --layers 2 --window 200 --threads 1";

/// Four windows of one atmosphere, and four of a very different one.
pub fn changing_night(desk: &Desk) -> Rows {
    let high = "small.toml --seed 1 --set atmosphere.fractions=0.1,0.8,0.1";
    [desk.draw("small.toml", 800), desk.draw(high, 800)].concat()
}

#[test]
fn each_window_has_its_frames_profile_and_the_model_follows_a_change() {
    let desk = Desk::new();
    desk.save("night.npy", &changing_night(&desk));
    let night = desk.json(&format!("{RUN} night.npy --out results"));
    let windows = night["windows"].as_array().unwrap();
    assert_eq!(windows.len(), 8);
    assert_same(
        &windows[5]["profile"],
        &desk.json("profile small.toml night.npy --frames 1000:1200"),
        "cn2dh",
        1e-6,
    );
    assert!(windows[4]["is_updated"] == true && number(&night["updates"]) <= 3.0);
    assert!(number(&night["running_error_nm"]) < number(&night["fixed_error_nm"]));
    assert_eq!(desk.document("results/latest/model.json")["heights_m"], windows[7]["model"]["heights_m"]);
}

#[test]
fn kills_at_any_stage_change_nothing() {
    let desk = Desk::new();
    desk.save("night.npy", &changing_night(&desk));
    let command = format!("{RUN} night.npy --reconstructor");
    let expected = desk.json(&format!("{command} --out whole"));
    for stage in [
        "journal",
        "latest",
        "journal/window_000001.json",
        "journal/window_000003.json",
        "journal/window_000007.json",
    ] {
        desk.start(&format!("{command} --out killed")).until(|| desk.path("killed").join(stage).exists());
    }
    assert_eq!(desk.json(&format!("{command} --out killed")), expected);
    for folder in ["", "journal", "latest"] {
        assert_eq!(desk.listing(&format!("killed/{folder}")), desk.listing(&format!("whole/{folder}")));
    }
    for name in desk.listing("whole/latest") {
        assert!(desk.bytes(&format!("killed/latest/{name}")) == desk.bytes(&format!("whole/latest/{name}")));
    }
    desk.refuse(&format!("{command} --dome --out killed"), "another system, other options");
}

#[test]
fn a_dead_subaperture_is_a_zero_column_of_a_matrix_solved_without_it() {
    let desk = Desk::new();
    let mut frames = desk.draw("small.toml", 200);
    let dead = [24, 36];
    frames.iter_mut().for_each(|frame| dead.iter().for_each(|&value| frame[value] = f64::NAN));
    desk.save("night.npy", &frames);
    desk.json(&format!("{RUN} night.npy --reconstructor --out results"));
    desk.write("mask.csv", "0,0,1,0\n1,1,1,1\n1,1,1,1\n0,1,1,0\n");
    desk.json(
        "reconstructor small.toml --set star.2.mask=mask.csv --model results/latest/model.json --out without",
    );
    let mut expected = desk.load("without/reconstructor.npy");
    expected.iter_mut().for_each(|row| dead.iter().for_each(|&value| row.insert(value, 0.0)));
    let found = desk.load("results/latest/reconstructor_000001.fits");
    assert!(found.iter().all(|row| dead.iter().all(|&value| row[value] == 0.0)));
    // The file is in single precision.
    assert_close(&found.concat(), &expected.concat(), 1e-6);
}

#[test]
fn pointing_gives_each_window_the_geometry_of_its_time() {
    let desk = Desk::new();
    let moved = "small.toml --set telescope.zenith_angle_deg=45 --set telescope.field_rotation_deg=40";
    desk.save("night.npy", &[desk.draw("small.toml", 200), desk.draw(moved, 200)].concat());
    desk.write("pointing.csv", "time_s,zenith_angle_deg,field_rotation_deg\n0,0,0\n1.9,0,0\n2.1,45,40\n");
    let night = desk.json(&format!("{RUN} night.npy --pointing pointing.csv"));
    for (window, system, frames) in [(0, "small.toml", ":200"), (1, moved, "200:")] {
        let alone = desk.json(&format!("profile {system} night.npy --frames {frames}"));
        assert_same(&night["windows"][window]["profile"], &alone, "cn2dh", 1e-6);
    }
}

#[test]
fn bad_files_and_windows_are_passed_over_with_one_warning_of_a_kind() {
    let desk = Desk::new();
    let mut frames = desk.draw("small.toml", 800);
    frames[200..600].iter_mut().for_each(|frame| frame.fill(0.0));
    desk.save("night.npy", &frames);
    desk.write("bad.npy", "");
    let night = desk.json(&format!("{RUN} bad.npy night.npy"));
    assert_eq!(night["skipped_windows"], serde_json::json!([200, 400]));
    assert!(
        warns(&night, "bad.npy")
            && warns(&night, "likewise in 1 later window")
            && !warns(&night, "frame 400")
    );
}

#[test]
fn a_run_that_achieved_nothing_does_not_block_its_folder() {
    let desk = Desk::new();
    desk.draw("small.toml", 200);
    desk.refuse(
        &format!("{RUN} drawn/measurements.npy --set sensor.scale=1e9 --out results"),
        "no window gave a profile",
    );
    desk.json(&format!("{RUN} drawn/measurements.npy --out results"));
}
