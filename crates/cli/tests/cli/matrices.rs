//! `budget`, `reduce` and `reconstructor`, held against each other and against drawn atmospheres.

use crate::support::{Desk, FRAME, Rows, assert_close, assert_same, dot, number, numbers, times};

const STORED: &str = "small.toml --set sensor.scale=-0.2 --set sensor.order=interleaved";
const MIRROR: &str = "--set mirror.1.actuators=5 --set mirror.1.scale=50";
/// Science points in the pupil of `small.toml`, of 5 x 5.
const POINTS: usize = 13;

fn variance(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    dot(values, values) / count - (values.iter().sum::<f64>() / count).powi(2)
}

#[test]
fn the_matrices_times_the_data_are_what_apply_gives() {
    let desk = Desk::new();
    let frames = desk.draw(STORED, 3);
    for mean in ["", "--mean"] {
        let command = format!("reconstructor {STORED} {MIRROR} --model pachon {mean}");
        desk.json(&format!("{command} --out built --fits"));
        desk.json(&format!("{command} --apply drawn/measurements.npy --out applied"));
        for (matrix, applied) in [("reconstructor", "wavefronts"), ("control", "commands")] {
            let matrix = desk.load(&format!("built/{matrix}.fits"));
            let products: Rows = frames.iter().map(|frame| times(&matrix, frame)).collect();
            assert_close(&desk.load(&format!("applied/{applied}.npy")).concat(), &products.concat(), 1e-6);
        }
    }
}

#[test]
fn the_mean_is_weighted_over_the_field() {
    let desk = Desk::new();
    desk.json("reconstructor small.toml --out each");
    desk.json("reconstructor small.toml --mean --out mean");
    let each = desk.load("each/reconstructor.npy").concat();
    let (first, second) = each.split_at(POINTS * FRAME);
    let expected: Vec<f64> =
        first.iter().zip(second).map(|(first, second)| 0.75 * first + 0.25 * second).collect();
    assert_close(&desk.load("mean/reconstructor.npy").concat(), &expected, 1e-9);
}

/// A fourth, noiseless sensor of wavefronts on the axis records the truth.
#[test]
fn the_exported_matrices_leave_the_stated_errors() {
    let desk = Desk::new();
    let witness = ["x_arcsec=0", "y_arcsec=0", "kind=wavefront", "samples=5", "noise_nm=1e-3", "scale=1"];
    let frames = desk.draw(&format!("{STORED} --set star.4.{}", witness.join(" --set star.4.")), 2000);
    let rms = |estimate: &dyn Fn(&[f64]) -> Vec<f64>| {
        let of_frame = |frame: &Vec<f64>| {
            let (slopes, truth) = frame.split_at(FRAME);
            variance(
                &truth.iter().zip(estimate(slopes)).map(|(truth, found)| truth - found).collect::<Vec<_>>(),
            )
        };
        (frames.iter().map(of_frame).sum::<f64>() / frames.len() as f64).sqrt()
    };
    let stated = |mirror: &str| {
        [number(&desk.json(&format!("budget {STORED} {mirror} --model pachon"))["errors_at_points_nm"][0])]
    };
    let mirror =
        "--set mirror.1.actuators=3 --set mirror.1.scale=50 --set mirror.1.mask=[[1,1,1],[1,1,1],[1,1,1]]";
    desk.json(&format!("reconstructor {STORED} {mirror} --model pachon --out built"));

    // Some 10,000 independent values leave a scatter of 1%.
    let matrix = desk.load("built/reconstructor.npy");
    assert_close(&[rms(&|slopes| times(&matrix[..POINTS], slopes))], &stated(""), 0.03);

    let lit = desk.load("built/science_mask.npy").concat();
    let influence = |point: usize| {
        let squared = |actuator: usize| {
            let [x, y] = [(point % 5, actuator % 3), (point / 5, actuator / 3)]
                .map(|(point, actuator)| point as f64 / 2.0 - actuator as f64);
            x * x + y * y
        };
        (0..9).map(|actuator| -50.0 * 0.3_f64.powf(squared(actuator))).collect()
    };
    let cancelled: Rows = (0..25).filter(|&point| lit[point] == 1.0).map(influence).collect();
    let control = desk.load("built/control.npy");
    assert_close(&[rms(&|slopes| times(&cancelled, &times(&control, slopes)))], &stated(mirror), 0.03);
}

#[test]
fn budget_scores_each_reduced_model_as_reduce_does() {
    let desk = Desk::new();
    let system = "small.toml --profile eso_9layer";
    let errors = ["optimal", "sparse", "equivalent", "grouping", "moments"].map(|method| {
        let reduced = desk.json(&format!("reduce {system} --layers 2 --method {method} --out reduced"));
        assert_same(
            &desk.json(&format!("budget {system} --model reduced/result.json")),
            &reduced,
            "error_nm",
            1e-6,
        );
        assert_close(
            &numbers(&reduced["full_error_nm"]),
            &numbers(&desk.json(&format!("budget {system}"))["error_nm"]),
            1e-6,
        );
        number(&reduced["error_nm"])
    });
    assert!(errors.iter().all(|&error| errors[0] <= error), "{errors:?}");
}

#[test]
fn a_measured_profile_reads_back_from_its_csv_and_its_json() {
    let desk = Desk::new();
    desk.draw("small.toml", 500);
    let measured = desk.json("profile small.toml drawn/measurements.npy --out measured");
    let best = number(&desk.json("budget small.toml")["error_nm"]);
    for file in ["measured/profile.csv", "measured/result.json"] {
        let air = &desk.json(&format!("budget small.toml --profile {file}"))["system"]["atmosphere"];
        assert_same(air, &measured, "r0_m", 1e-9);
        assert_same(air, &measured, "fractions", 1e-9);
        let error = number(&desk.json(&format!("budget small.toml --model {file}"))["error_nm"]);
        assert!((best..1.02 * best).contains(&error), "{error} against {best}");
    }
}

#[test]
fn each_row_of_a_series_has_the_error_that_it_has_alone() {
    let desk = Desk::new();
    desk.write("series.csv", "time,0,4000,9000\nearly,3e-13,1e-13,0\nlate,1e-13,2e-14,2e-13\n");
    desk.write("model.json", r#"{ "heights_m": [0, 6000], "fractions": [2, 1], "r0_m": 0.14 }"#);
    for model in ["", "--model model.json"] {
        let series = desk.json(&format!("budget small.toml --profiles series.csv {model}"));
        for row in 0..2 {
            let alone = desk.json(&format!("budget small.toml --profile 'series.csv[{row}]' {model}"));
            assert_same(&series["rows"][row], &alone, "error_nm", 1e-6);
        }
    }
}

#[test]
fn mirrors_are_optimised_in_one_field_and_judged_in_another() {
    let desk = Desk::new();
    let system = format!("small.toml {MIRROR} --set science.weights=");
    let errors = |keys: &str| numbers(&desk.json(&format!("budget {system} {keys}"))["errors_nm"]);
    // A direction with no weight is judged, and has no say in the fit.
    let expected = errors("--set science.weights=0,1");
    let aside = "--set 'science.fit_directions_arcsec=[[8,3]]'";
    let on_axis = format!("{aside} --set 'science.directions_arcsec=[[0,0]]'");
    assert_close(&errors(aside), &expected, 1e-9);
    assert_close(&errors(&on_axis), &expected[..1], 1e-9);
    assert_close(&errors(&format!("{on_axis} --monte-carlo 400")), &expected[..1], 0.05);
    assert!(errors("")[0] < 0.98 * expected[0]);

    let frames = desk.draw("small.toml", 2);
    desk.json(&format!("reconstructor {system} --set science.weights=0,1 --out built"));
    desk.json(&format!("reconstructor {system} {on_axis} --apply drawn/measurements.npy --out applied"));
    let commands: Rows = frames.iter().map(|frame| times(&desk.load("built/control.npy"), frame)).collect();
    assert_close(&desk.load("applied/commands.npy").concat(), &commands.concat(), 1e-6);
}

#[test]
fn a_given_matrix_scores_as_the_model_that_made_it() {
    let desk = Desk::new();
    let predicting =
        "--set control.history_frames=0,5,2 --set control.gain=0.4 --set atmosphere.wind_speeds_m_s=9";
    for law in ["", predicting] {
        let system = format!("{STORED} {MIRROR} {law}");
        desk.json(&format!("reconstructor {system} --model pachon --out built"));
        let given = desk.json(&format!("budget {system} --matrix built/control.npy"));
        assert_same(&given, &desk.json(&format!("budget {system} --model pachon")), "errors_nm", 1e-6);
        assert!(number(&given["terms"]["model_nm"]) > 1.0);
    }
    desk.save("idle.npy", &vec![vec![0.0; FRAME]; desk.load("built/control.npy").len()]);
    let idle = desk.json(&format!("budget {STORED} {MIRROR} --matrix idle.npy"));
    assert_close(&[number(&idle["error_at_points_nm"])], &[number(&idle["uncorrected_nm"])], 1e-9);
    desk.refuse(&format!("budget {STORED} {MIRROR} --matrix built/control.npy"), "but a control matrix for");
    desk.refuse("budget small.toml --matrix idle.npy", "needs a [[mirror]]");
}
