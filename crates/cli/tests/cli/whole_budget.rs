//! The whole error budget and its images, against the loop and against closed forms.

use serde_json::Value;

use crate::support::*;

const CAUSES: [&str; 6] = ["fitting_nm", "aliasing_nm", "tomography_nm", "noise_nm", "lag_nm", "model_nm"];

/// One natural star on the axis, with a mirror that overhangs the pupil.
const SINGLE: &str = r#"
telescope = { diameter_m = 8 }
sensor = { kind = "slopes", samples = 16, noise_arcsec = 0.02, frame_rate_hz = 1000 }
atmosphere = { r0_m = 0.15, heights_m = [0], fractions = [1], wind_speeds_m_s = [10], wind_directions_deg = [30] }
science = { wavelength_nm = 500 }
star = [{ x_arcsec = 0, y_arcsec = 0 }]
mirror = [{ actuators = 21, pitch_m = 0.5, coupling = 0.4 }]
control = { gain = 1, delay_frames = 0 }
"#;

fn single() -> Desk {
    let desk = Desk::new();
    desk.write("single.toml", SINGLE);
    desk
}

fn causes(breakdown: &Value) -> Vec<f64> {
    CAUSES.iter().map(|cause| number(&breakdown[cause])).collect()
}

fn whole(breakdown: &Value) -> f64 {
    dot(&causes(breakdown), &causes(breakdown)).sqrt()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found / expected - 1.0).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}

#[test]
fn the_causes_add_up_in_each_direction_whatever_the_science_points() {
    let desk = Desk::with_lasers();
    let [coarse, fine] =
        [5, 23].map(|samples| desk.json(&format!("budget lasers.toml --set science.samples={samples}")));
    assert_close(&causes(&coarse["breakdown"]), &causes(&fine["breakdown"]), 1e-6);
    assert_near(whole(&fine["breakdown"]), number(&fine["error_nm"]), 1e-9);
    let wholes: Vec<f64> = fine["breakdowns"].as_array().unwrap().iter().map(whole).collect();
    assert_close(&wholes, &numbers(&fine["errors_nm"]), 1e-9);
    assert_eq!(fine["breakdown"]["model_nm"], 0.0);
}

#[test]
fn each_cause_has_its_closed_form() {
    let desk = single();
    let budget = |options: &str| causes(&desk.json(&format!("budget single.toml {options}"))["breakdown"]);
    let &[fitting, aliasing, tomography, noise, lag, _] = &budget("")[..] else { panic!() };
    // The spectrum beyond a square of half a cycle in each pitch.
    let beyond = 500.0 / std::f64::consts::TAU * (0.232 * (0.5f64 / 0.15).powf(5.0 / 3.0)).sqrt();
    assert_near(fitting, beyond, 0.06);
    // Least squares aliases 0.3 of that variance, and a minimum-variance matrix somewhat less.
    assert!(
        (0.15..0.3).contains(&(aliasing / fitting).powi(2)) && tomography < aliasing,
        "{aliasing} {tomography}"
    );
    assert_eq!(lag, 0.0);

    assert_near(budget("--set control.gain=0.2")[3], noise * (0.2f64 / 1.8).sqrt(), 1e-6);
    // A short delay moves the wavefront, so its error grows nearly as the delay does.
    let [short, long] = [4, 8].map(|delay| budget(&format!("--set control.delay_frames={delay}"))[4]);
    assert_near(long / short, 2.0, 0.06);
    assert!(budget("--set control.delay_frames=8 --set atmosphere.wind_speeds_m_s=0")[4] < 0.01);
}

#[test]
fn the_error_and_the_image_are_those_of_the_loop() {
    let desk = Desk::with_lasers();
    for options in
        ["--set control.gain=0.2".into(), format!("{HIGH_MIRROR} --set control.history_frames=0,5")]
    {
        let system = format!(
            "lasers.toml --set atmosphere.wind_directions_deg=30,150,280 --set science.wavelength_nm=1200 {options}"
        );
        let closed = desk.json(&format!("loop {system} --frames 12000"));
        for effort in ["", "--monte-carlo 300"] {
            let budget = desk.json(&format!("budget {system} --psf {effort}"));
            assert_near(number(&budget["error_nm"]), number(&closed["error_nm"]), 0.02);
            assert_near(number(&budget["psf_strehl"][0][0]), number(&closed["psf_strehl"][0]), 0.03);
        }
    }
}

#[test]
fn with_no_correction_the_width_is_the_seeing() {
    let desk = single();
    let shape = desk.json("reconstructor single.toml")["control_shape"].clone();
    let shape: Vec<usize> = numbers(&shape).iter().map(|&length| length as usize).collect();
    desk.save_as("none.npy", &shape, &vec![0.0; shape[0] * shape[1]]);
    let budget = desk.json("budget single.toml --matrix none.npy --psf");
    assert_near(number(&budget["error_nm"]), number(&budget["uncorrected_nm"]), 0.01);
    // Tokovinin's formula (2002), which is good to 1%.
    let seeing = 0.98 * 500e-9 / 0.15 * 206_264_806.0 * (1.0 - 2.183 * (0.15f64 / 25.0).powf(0.356)).sqrt();
    assert_near(number(&budget["fwhm_mas"][0][0]), seeing, 0.02);
    assert_eq!(budget["includes_tilt"], true);
}

#[test]
fn a_wind_that_helps_leaves_the_noise_as_it_is_and_is_noted() {
    let desk = single();
    let budget = desk.json("budget single.toml --set atmosphere.heights_m=5000 --set atmosphere.wind_directions_deg=0 --set control.delay_frames=10 --set 'science.directions_arcsec=[[4,0],[-4,0]]' --set 'science.fit_directions_arcsec=[[0,0]]'");
    let [helped, hindered] = [0, 1].map(|direction| causes(&budget["breakdowns"][direction]));
    assert!(helped[4] < -50.0 && hindered[4] > 50.0, "{helped:?} {hindered:?}");
    assert_near(helped[3], hindered[3], 0.02);
    assert!(budget["notes"].to_string().contains("lessens the error"));
}

#[test]
fn drawn_images_are_the_exact_ones_under_a_spread_of_winds() {
    let desk = Desk::with_lasers();
    let system = "lasers.toml --set atmosphere.wind_speeds_m_s=0 --set atmosphere.wind_spreads_m_s=25,0,0 --set science.remove=tilt --wavelength-nm 700";
    let [exact, drawn] =
        ["", "--monte-carlo 600"].map(|effort| desk.json(&format!("budget {system} {effort}")));
    assert_near(number(&drawn["psf_strehl"][0][0]), number(&exact["psf_strehl"][0][0]), 0.04);
}

#[test]
fn a_truth_that_is_the_system_adds_nothing() {
    let desk = Desk::new();
    desk.resolve("small.toml --set mirror.1.actuators=5", "mirror.toml");
    let [plain, same] =
        ["", "--truth mirror.toml"].map(|truth| desk.json(&format!("budget mirror.toml {truth}")));
    assert_near(number(&same["whole_nm"]), number(&plain["whole_nm"]), 1e-6);
}

#[test]
fn an_extra_error_lowers_the_strehl_ratios_and_no_error() {
    let desk = single();
    let [plain, extra] = ["", "--set science.extra_error_nm=60"].map(|extra| {
        desk.json(&format!("budget single.toml --set science.wavelength_nm=1650 --psf --quick {extra}"))
    });
    assert_eq!(plain["error_nm"], extra["error_nm"]);
    let loss = (-(std::f64::consts::TAU * 60.0 / 1650.0).powi(2)).exp();
    assert_near(number(&extra["strehl"][0]) / number(&plain["strehl"][0]), loss, 1e-9);
    assert_near(number(&extra["psf_strehl"][0][0]) / number(&plain["psf_strehl"][0][0]), loss, 0.002);
}

#[test]
fn the_images_are_written_with_their_scale() {
    let desk = Desk::with_lasers();
    let budget = desk.json("budget lasers.toml --wavelength-nm 800,1650 --out images --fits");
    let value = |keyword| desk.keyword("images/psf.fits", keyword);
    assert_close(
        &[value("PIXSCALE"), value("WAVENM2")],
        &[0.5 * 800e-9 / 4.0 * 206_264_806.247, 1650.0],
        1e-9,
    );
    let directions = desk.load("images/psf.fits");
    assert_close(&Vec::from_iter(directions.iter().map(|both| both.iter().sum::<f64>())), &[2.0; 3], 1e-9);
    assert!(number(&budget["psf_strehl"][2][0]) < number(&budget["psf_strehl"][2][1]));
    assert!(desk.listing("images/plots").contains(&"psf.svg".to_owned()));
}

#[test]
fn the_quick_estimate_is_near_the_full_budget() {
    let desk = Desk::new();
    for options in ["", "--set control.history_frames=0", "--model pachon"] {
        let system = format!("kapa --set control.gain=0.5 {options} --psf");
        let [quick, full] = ["--quick", ""].map(|effort| desk.json(&format!("budget {system} {effort}")));
        assert_eq!([&quick["is_approximate"], &full["is_approximate"]], [true, false]);
        assert_near(number(&quick["error_nm"]), number(&full["error_nm"]), 0.1);
        assert_near(number(&quick["psf_strehl"][0][0]), number(&full["psf_strehl"][0][0]), 0.05);
    }
}

#[test]
fn what_cannot_be_budgeted_is_refused() {
    let desk = single();
    desk.refuse("budget single.toml --wavelength-nm 1.65", "1.65 microns is 1650");
    desk.refuse("budget single.toml --ensquared-mas -5", "--ensquared-mas");
    desk.refuse("budget single.toml --quick --monte-carlo 8", "needs the real pupil");
    desk.refuse("budget single.toml --set control.gain=2", "lower control.gain");
}

#[test]
fn a_night_states_the_strehl_ratio_that_its_model_would_give() {
    let desk = Desk::with_lasers();
    desk.draw("lasers.toml --set science.remove=tilt", 3000);
    let night = desk.json("run lasers.toml drawn/measurements.npy --set science.remove=tilt --layers 3 --window 3000 --out night");
    desk.write("measured.json", night["windows"][0]["profile"].to_string());
    let budget = desk.json("budget lasers.toml --set science.remove=tilt --profile measured.json --model night/latest/model.json");
    assert_near(number(&night["windows"][0]["strehl"]), number(&budget["strehl_mean"]), 1e-6);
}
