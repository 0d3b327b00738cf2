//! Control from a measured interaction matrix.

use crate::support::{Desk, HIGH_MIRROR, Rows, number, numbers, warns};

/// Values of one laser's sensor.
const SENSOR: usize = 104;
const MEASURED: &str = "--set control.interaction=measured.npy";

/// A desk with `truth.toml`, which has these keys, and its interaction matrix as `measured.npy`.
/// `bare.toml` has no mirror.
fn calibrated(keys: &str) -> (Desk, Rows) {
    let desk = Desk::with_lasers();
    desk.save("all.npy", &vec![vec![1.0; 9]; 9]);
    let masks = format!("--set mirror.mask={}", desk.path("all.npy").display());
    desk.resolve(&format!("lasers.toml {keys} {masks}"), "truth.toml");
    desk.json("reconstructor truth.toml --out true");
    let interaction = desk.load("true/interaction.npy");
    desk.save("measured.npy", &interaction);
    let text = String::from_utf8(desk.bytes("lasers.toml")).unwrap();
    desk.write("bare.toml", text.replace("mirror = [{ actuators = 9, scale = 1000 }]", ""));
    (desk, interaction)
}

fn excess_over_true_shapes(desk: &Desk, system: &str) -> f64 {
    let [known, measured] = ["truth.toml", system]
        .map(|system| desk.json(&format!("loop {system} --truth truth.toml --frames 100")));
    assert!(measured["is_stable"] == true);
    number(&measured["error_nm"]) / number(&known["error_nm"]) - 1.0
}

#[test]
fn the_matrix_alone_serves_a_ground_mirror_of_any_layout() {
    let (desk, _) = calibrated("--set mirror.1.rotation_deg=17 --set mirror.1.coupling=0.15");
    let excess = excess_over_true_shapes(&desk, &format!("bare.toml {MEASURED}"));
    assert!(excess.abs() < 0.03, "{excess}");
}

#[test]
fn two_mirrors_are_found_turned_shifted_and_flipped() {
    let truth = "--set mirror.1.rotation_deg=95 --set mirror.1.shift_m=0.1,-0.05 --set mirror.2.flip=x \
                 --set mirror.2.rotation_deg=-20 --set mirror.2.coupling=0.2 --set mirror.2.scale=-700";
    let (desk, _) = calibrated(&format!("{HIGH_MIRROR} {truth}"));
    let system = format!(
        "lasers.toml --set mirror.2.range_m=9000 --set mirror.actuators=9 --set mirror.mask=all.npy {MEASURED}"
    );
    let found = desk.json(&format!("reconstructor {system}"));
    assert!(warns(&found, "disagrees with mirror 1") && warns(&found, "disagrees with mirror 2"));
    let [ground, high] = [0, 1].map(|mirror| &found["mirrors"][mirror]["fitted"]);
    assert!(ground["is_flipped"] == false && high["is_flipped"] == true, "{found:#}");
    let keys = [
        (ground, "rotation_deg", 95.0),
        (high, "rotation_deg", -20.0),
        (high, "pitch_m", 0.7),
        (high, "coupling", 0.2),
        (high, "scale", -700.0),
    ];
    for (mirror, key, expected) in keys {
        assert!((number(&mirror[key]) / expected - 1.0).abs() < 0.01, "{key}: {mirror:#}");
    }
    assert!((numbers(&ground["shift_m"])[0] - 0.1).abs() < 1e-3);
    assert!(excess_over_true_shapes(&desk, &system).abs() < 0.005);
    assert!(!warns(&desk.json(&format!("reconstructor truth.toml {MEASURED}")), "disagrees"));
}

#[test]
fn a_wrong_matrix_is_refused_for_its_cause() {
    let (desk, rows) = calibrated("");
    let refuse = |spoiled: Rows, cause: &str| {
        desk.save("measured.npy", &spoiled);
        desk.refuse(&format!("reconstructor truth.toml {MEASURED}"), cause);
    };
    let entries = |entry: &dyn Fn(usize, usize) -> f64| -> Rows {
        (0..rows.len()).map(|row| (0..81).map(|column| entry(row, column)).collect()).collect()
    };
    let within_sensors = |place: &dyn Fn(usize) -> usize| {
        entries(&|row, column| {
            rows[if row < 3 * SENSOR { row / SENSOR * SENSOR + place(row % SENSOR) } else { row }][column]
        })
    };
    refuse(rows[1..].to_vec(), "shape");
    refuse(rows.iter().map(|row| row[1..].to_vec()).collect(), "80 columns, but the mirrors have 81");
    refuse(entries(&|row, column| if (row, column) == (5, 7) { f64::NAN } else { rows[row][column] }), "NaN");
    refuse(entries(&|row, column| -rows[row][column]), "wrong sign");
    refuse(
        entries(&|row, column| if row / SENSOR == 1 { -1.0 } else { 1.0 } * rows[row][column]),
        "star 2 have the wrong sign",
    );
    refuse(
        entries(&|row, column| if row / SENSOR == 3 { -1.0 } else { 1.0 } * rows[row][column]),
        "star 4 have the wrong sign",
    );
    refuse(
        entries(&|row, column| if row % SENSOR < SENSOR / 2 { 1.0 } else { -1.0 } * rows[row][column]),
        "one axis",
    );
    refuse(within_sensors(&|value| (value + SENSOR / 2) % SENSOR), "swapped");
    refuse(within_sensors(&|value| value % 2 * SENSOR / 2 + value / 2), "interleaved");
    refuse(
        entries(&|row, column| rows[row][column * 31 % 81]),
        "columns for mirror 1 are in the wrong order",
    );
    refuse(entries(&|_, _| 0.0), "singular");
    refuse(entries(&|row, column| rows[row][40] * (1.0 + column as f64)), "singular");
    refuse(
        entries(&|row, column| rows[row][if column == 41 { 40 } else { column }]),
        "columns 41 and 42 are the same",
    );
}

#[test]
fn wrong_rows_of_a_tip_tilt_star_are_refused_with_or_without_a_grid() {
    let (desk, rows) = calibrated("");
    let [x, y] = [&rows[3 * SENSOR], &rows[3 * SENSOR + 1]];
    let times = |factor: f64, row: &[f64]| row.iter().map(|value| factor * value).collect::<Vec<_>>();
    for tilts in [
        [times(-1.0, x), times(-1.0, y)],
        [y.clone(), x.clone()],
        [times(-1.0, x), y.clone()],
        [times(0.0, x), times(0.0, y)],
    ] {
        desk.save("measured.npy", &[&rows[..3 * SENSOR], &tilts].concat());
        for system in ["truth.toml", "bare.toml"] {
            desk.refuse(&format!("reconstructor {system} {MEASURED}"), "rows for star 4");
        }
    }
}

#[test]
fn a_tip_tilt_mirror_in_other_units_costs_nothing() {
    let (desk, mut rows) = calibrated("");
    let error = || number(&desk.json(&format!("budget bare.toml {MEASURED}"))["error_nm"]);
    let alone = error();
    for (place, row) in rows.iter_mut().enumerate() {
        row.extend([0, 1].map(|axis| 100.0 * f64::from(place == 3 * SENSOR + axis)));
    }
    desk.save("measured.npy", &rows);
    assert!((0.95..1.0).contains(&(error() / alone)));
}

#[test]
fn a_high_mirror_that_the_file_leaves_out_is_warned_of() {
    let (desk, _) = calibrated(HIGH_MIRROR);
    assert!(warns(&desk.json(&format!("budget bare.toml {MEASURED}")), "the sensors disagree"));
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn ciaos_bimorph_is_driven_from_its_measured_matrix() {
    let desk = Desk::new();
    desk.succeed("cp $SHARED/data/instruments/ciao_*.fits .");
    desk.write(
        "ciao.toml",
        r#"telescope = { diameter_m = 8, obscuration = 0.14 }
atmosphere = { r0_m = 0.15, heights_m = [0, 8000], fractions = [0.7, 0.3], wind_speeds_m_s = 10 }
sensor = { kind = "slopes", samples = 9, mask = "ciao_subapertures.fits", order = "interleaved", noise_arcsec = 0.03, scale = 0.5, frame_rate_hz = 500 }
star = [{ x_arcsec = 0, y_arcsec = 0 }]
science = { samples = 28 }
control = { interaction = "ciao_interaction.fits" }"#,
    );
    let law = desk.json("reconstructor ciao.toml");
    assert!(law["control_shape"] == serde_json::json!([60, 136]) && law["stability"]["is_safe"] == true);
    let found = desk.json("loop ciao.toml");
    let uncorrected = number(&desk.json("budget ciao.toml")["uncorrected_nm"]);
    assert!(found["is_stable"] == true && number(&found["error_nm"]) < 0.35 * uncorrected, "{found:#}");
    desk.refuse("loop ciao.toml --set sensor.order=xy", "interleaved");
}
