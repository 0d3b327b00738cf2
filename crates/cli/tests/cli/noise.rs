//! Elongated spots, maps of noise and misplaced sensors, against SPECULA and a dense calculation.

use serde_json::Value;

use crate::support::{Desk, Rows, assert_close, number, numbers, warns};

/// Four lasers, each with 8 x 8 subapertures.
const FOUR: &str = r#"
telescope = { diameter_m = 8, zenith_angle_deg = 30 }
sensor = { kind = "slopes", samples = 8, noise_arcsec = 0.1, sodium_altitude_rms_m = 0 }
science = { directions_arcsec = [[0, 0], [9, -5]] }
star = [
    { x_arcsec = 15, y_arcsec = 0, altitude_m = 90000 },
    { x_arcsec = 0, y_arcsec = 15, altitude_m = 90000 },
    { x_arcsec = -15, y_arcsec = 2, altitude_m = 90000 },
    { x_arcsec = 3, y_arcsec = -15, altitude_m = 90000 },
]

[atmosphere]
r0_m = 0.15
outer_scale_m = 25
heights_m = [0, 4000, 10000]
fractions = [0.6, 0.2, 0.2]
"#;
/// Launches them from the side, which draws the furthest spots out to about five times their width.
const ELONGATED: &str = "--set sensor.sodium_thickness_m=15000 --set sensor.spot_arcsec=0.6 \
    --set star.1.launch_m=5,1 --set star.2.launch_m=-1,5 \
    --set star.3.launch_m=-5,-2 --set star.4.launch_m=4,-4";
const MAPPED: &str = "--set sensor.noise_map=map.npy";
/// Turns, shifts, magnifies and flips their sensors.
const MOVED: &str = "--set star.1.rotation_deg=25 --set star.1.shift_m=0.3,-0.2 \
    --set star.2.rotation_deg=-100 --set star.2.magnification=1.06 \
    --set star.3.flip=x --set star.3.rotation_deg=10 \
    --set star.4.flip=y --set star.4.shift_m=-0.1,0.25 --set star.4.magnification=0.95";
/// Takes three of them a little way from there.
const DRIFTED: &str =
    "--set star.1.rotation_deg=28 --set star.2.shift_m=0.2,0.1 --set star.3.magnification=1.04";

/// The dense calculation has ten points along a subaperture's edge, which is good to about 0.03%.
const TOLERANCE: f64 = 1e-3;

/// One laser that sees nothing but noise, so that its matrix is in proportion to the noise's inverse covariance.
const DROWNED: &str = r#"
telescope = { diameter_m = 8 }
atmosphere = { r0_m = 20, heights_m = [0], fractions = [1] }
sensor = { kind = "slopes", samples = 8, noise_arcsec = 100, blind = "none" }
star = [{ x_arcsec = 0, y_arcsec = 0, altitude_m = 90000 }]
"#;
/// The lit subapertures of any of these sensors.
const LIT: usize = 52;

/// Holds `four.toml`, and a map that no flip or turn leaves the same.
fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("four.toml", FOUR);
    let factor = |cell: u32| 0.5 + 0.5 * f64::from((3 * (cell / 8) + cell % 8) % 7);
    desk.save_as("map.npy", &[8, 8], &(0..64).map(factor).collect::<Vec<_>>());
    desk
}

#[track_caller]
fn assert_budget(found: &Value, errors_nm: [f64; 2], term: &str, term_nm: f64) {
    assert_close(&numbers(&found["errors_at_points_nm"]), &errors_nm, TOLERANCE);
    assert_close(&numbers(&found["terms"][term]), &[term_nm], TOLERANCE);
}

#[test]
fn budget_gives_the_errors_of_a_dense_calculation() {
    let desk = desk();
    let cases = [
        (String::new(), [243.14, 252.10], 162.49),
        (ELONGATED.to_string(), [279.81, 297.51], 201.00),
        (MAPPED.to_string(), [306.29, 315.95], 205.77),
        (format!("{ELONGATED} {MAPPED}"), [354.31, 368.71], 239.41),
        (format!("{ELONGATED} {MAPPED} --set sensor.blind=focus"), [412.96, 424.96], 241.06),
        (MOVED.to_string(), [256.06, 261.83], 166.68),
        (format!("{ELONGATED} {MAPPED} {MOVED}"), [351.38, 364.87], 225.80),
    ];
    for (options, errors_nm, noise_nm) in cases {
        println!("{options}");
        assert_budget(&desk.json(&format!("budget four.toml {options}")), errors_nm, "noise_nm", noise_nm);
    }
}

#[test]
fn a_matrix_on_another_geometry_leaves_the_errors_of_a_dense_calculation() {
    let desk = desk();
    let cases = [
        (String::new(), [334.26, 395.01], 264.73),
        (format!("{ELONGATED} {MAPPED}"), [454.69, 495.73], 317.49),
        (format!("{ELONGATED} {MAPPED} {MOVED}"), [358.57, 372.22], 71.39),
    ];
    for (options, errors_nm, geometry_nm) in cases {
        println!("{options}");
        // Overrides take their paths from the working directory, which for `resolve` is not the desk.
        let mapped = format!("={}", desk.path("map.npy").display());
        desk.resolve(&format!("four.toml {} {DRIFTED}", options.replace("=map.npy", &mapped)), "truth.toml");
        let found = desk.json(&format!("budget four.toml {options} --truth truth.toml"));
        assert_budget(&found, errors_nm, "geometry_nm", geometry_nm);
    }
}

#[test]
fn monte_carlo_agrees_with_a_dense_calculation() {
    let desk = desk();
    let [drawn, exact] = ["--monte-carlo 400", ""]
        .map(|effort| desk.json(&format!("budget four.toml {ELONGATED} {MAPPED} {MOVED} {effort}")));
    assert_close(&[number(&drawn["error_at_points_nm"])], &[358.19], 0.02);
    let uncertainty = number(&drawn["uncertainty_nm"]);
    assert!(
        (number(&drawn["error_nm"]) - number(&exact["error_nm"])).abs() < 3.0 * uncertainty
            && uncertainty < 4.0
    );
}

/// The expected xx, xy and yy are from `calc_noise_cov_elong` of SPECULA 1.1.0. It was given the launch
/// along the sensor's own axes, less the half pitch by which it puts the subapertures off centre.
#[test]
fn elongated_spots_have_speculas_covariance() {
    let desk = Desk::new();
    desk.write("drowned.toml", DROWNED);
    let matrix = |options: &str| -> Rows {
        desk.json(&format!("reconstructor drowned.toml {options} --out built"));
        desk.load("built/reconstructor.npy")
    };
    let spots = "--set sensor.sodium_thickness_m=10000 --set sensor.spot_arcsec=0.8";
    let tilted = "--set telescope.zenith_angle_deg=30";
    let turned = format!("{tilted} --set sensor.rotation_deg=25");
    let cases = [
        ("", "0,0", 0, [1.2294, 0.5352, 2.2489]),
        ("", "5,-3", 48, [5.3074, -4.3074, 5.3074]),
        (tilted, "5,-3", 0, [4.2305, 0.2485, 1.0191]),
        (turned.as_str(), "5,-3", 48, [2.7351, -3.0349, 6.3082]),
    ];
    for (options, launch, cell, [xx, xy, yy]) in cases {
        println!("{options} {launch}");
        let round = matrix(options);
        let elongated = matrix(&format!("{options} {spots} --set sensor.launch_m={launch}"));
        let pair = |row: &Vec<f64>| [row[cell], row[LIT + cell]];
        let restored = elongated.iter().map(pair).flat_map(|[x, y]| [xx * x + xy * y, xy * x + yy * y]);
        // SPECULA takes the angle between the layer's two faces, whose square is 0.6% more than ours.
        assert_close(&restored.collect::<Vec<_>>(), &round.iter().flat_map(pair).collect::<Vec<_>>(), 0.01);
    }
}

#[test]
fn a_map_may_list_the_lit_samples_or_hold_anything_in_the_others() {
    let desk = Desk::new();
    let is_lit = |cell: &u32| ![0, 3, 12, 15].contains(cell);
    let factor = |cell: u32| if is_lit(&cell) { 1.0 + f64::from(cell) } else { f64::NAN };
    desk.save_as("grid.npy", &[4, 4], &(0..16).map(factor).collect::<Vec<_>>());
    desk.save_as("list.npy", &[12], &(0..16).filter(is_lit).map(factor).collect::<Vec<_>>());
    let errors = |map: &str| {
        numbers(&desk.json(&format!("budget small.toml --set sensor.noise_map={map}"))["errors_nm"])
    };
    assert_close(&errors("list.npy"), &errors("grid.npy"), 1e-12);
}

#[test]
fn bad_maps_are_named_with_the_place_and_the_cause() {
    let desk = Desk::new();
    let budget = "budget small.toml --set sensor.noise_map=map.npy";
    desk.refuse(budget, "map.npy, which does not exist");
    desk.save_as("map.npy", &[3, 4], &[1.0; 12]);
    desk.refuse(budget, "has the shape [3, 4], but must be 4 x 4, or list the 12 valid samples");
    for bad in [0.0, -1.0, f64::NAN] {
        let mut factors = [1.0; 16];
        factors[6] = bad;
        desk.save_as("map.npy", &[4, 4], &factors);
        desk.refuse(budget, &format!("has {bad} for the valid sample in row 1, column 2"));
    }
}

#[test]
fn elongation_needs_all_three_keys_and_a_laser() {
    let desk = desk();
    let launch = "--set sensor.launch_m=5,1";
    let layer = "--set sensor.sodium_thickness_m=10000";
    let spot = "--set sensor.spot_arcsec=1";
    let all = format!("{launch} {layer} {spot}");
    let cases = [
        (format!("four.toml {layer} {spot}"), "`star.1.launch_m` is missing; give all three"),
        (format!("four.toml {launch} {spot}"), "`star.1.sodium_thickness_m` is missing"),
        (format!("four.toml {launch} {layer}"), "`star.1.spot_arcsec` is missing"),
        (format!("four.toml {layer} {spot} --set star.1.launch_m=5,1"), "`star.2.launch_m` is missing"),
        (format!("four.toml {launch} {spot} --set sensor.sodium_thickness_m=10"), "metres, not kilometres"),
        (format!("small.toml {}", all.replace("sensor", "star.1")), "star.1 is no laser star"),
    ];
    for (arguments, cause) in cases {
        desk.refuse(&format!("budget {arguments}"), cause);
    }
    assert!(warns(&desk.json(&format!("budget small.toml {all}")), "`sensor.launch_m` has no effect"));
}

#[test]
fn rotated_sensors_with_next_to_no_noise_leave_what_the_budget_says() {
    let desk = Desk::with_lasers();
    let system = "lasers.toml --set sensor.noise_arcsec=0.0005 --set star.2.rotation_deg=20 --set science.remove=tilt \
                  --set atmosphere.wind_speeds_m_s= --set control.gain=1 --set control.delay_frames=0";
    let [stated, found] = ["budget", "loop --frames 1000"]
        .map(|job| number(&desk.json(&format!("{job} {system}"))["error_nm"]));
    assert_close(&[stated], &[found], 0.03);
}
