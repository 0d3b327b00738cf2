//! The law, its matrices and its margins, against the loop that they make.

use crate::support::{Desk, HIGH_MIRROR, Rows, assert_close, number, numbers, times, warns};

fn mixed(shares: [f64; 2], [first, second]: [&[f64]; 2]) -> Vec<f64> {
    first.iter().zip(second).map(|(a, b)| shares[0] * a + shares[1] * b).collect()
}

#[test]
fn the_telemetry_obeys_the_law_with_the_matrices_of_reconstructor() {
    let desk = Desk::with_lasers();
    for delay in [0.0_f64, 0.4, 2.3] {
        let system = format!(
            "lasers.toml {HIGH_MIRROR} --set control.delay_frames={delay} --set star.2.order=interleaved"
        );
        desk.json(&format!("reconstructor {system} --out law"));
        desk.json(&format!("loop {system} --frames 30 --sensor-gain 1.3 --shift-m 0.04,0 --out loop"));
        let [control, interaction, feedback, data, commands] =
            ["law/control", "law/interaction", "law/feedback", "loop/measurements", "loop/commands"]
                .map(|name| desk.load(&format!("{name}.npy")));
        for frame in 4..30 {
            let newer = frame - delay as usize;
            let applied =
                mixed([1.0 - delay.fract(), delay.fract()], [&commands[newer], &commands[newer - 1]]);
            let open = mixed([1.0, -1.0], [&data[frame], &times(&interaction, &applied)]);
            let call = times(&control, &open);
            assert_close(&commands[frame], &mixed([0.5, 0.5], [&commands[frame - 1], &call]), 1e-9);
            assert_close(
                &mixed([1.0, 1.0], [&times(&control, &data[frame]), &times(&feedback, &applied)]),
                &call,
                1e-9,
            );
        }
    }
}

#[test]
fn a_loop_with_no_memory_leaves_the_budget() {
    let desk = Desk::with_lasers();
    for mirrors in ["", HIGH_MIRROR] {
        let system = format!(
            "lasers.toml {mirrors} --set control.gain=1 --set control.delay_frames=0 --set atmosphere.wind_speeds_m_s="
        );
        let expected = number(&desk.json(&format!("budget {system}"))["error_nm"]);
        let found = desk.json(&format!("loop {system} --frames 300"));
        let uncertainty = number(&found["uncertainty_nm"]);
        assert!(
            (number(&found["error_nm"]) - expected).abs() < 3.0 * uncertainty
                && uncertainty < 0.02 * expected,
            "{found:#}"
        );
    }
}

#[test]
fn the_loop_runs_away_just_beyond_its_margins_and_not_just_within() {
    let desk = Desk::with_lasers();
    let stability = &desk.json("reconstructor lasers.toml")["stability"];
    let gain = numbers(&stability["sensor_gain_range"])[1] - 1.0;
    let shift = number(&stability["shift_margin_m"]);
    for (share, is_beyond) in [(0.9, false), (1.1, true)] {
        let runs_away = |error: String| {
            desk.json(&format!("loop lasers.toml --frames 600 {error}"))["diverged_at_frame"].is_u64()
        };
        assert_eq!(runs_away(format!("--sensor-gain {}", 1.0 + share * gain)), is_beyond);
        assert_eq!(
            [1.0, -1.0]
                .map(|sign| sign * share * shift)
                .map(|own| [format!("--shift-m {own},0"), format!("--shift-m 0,{own}")])
                .concat()
                .into_iter()
                .any(runs_away),
            is_beyond
        );
    }
}

#[test]
fn no_gain_does_much_better_than_the_best() {
    let desk = Desk::with_lasers();
    let faint = "--set sensor.noise_arcsec=0.5 --set atmosphere.wind_speeds_m_s=1";
    let [usual, slow] = ["", faint].map(|keys| {
        let best = number(&desk.json(&format!("reconstructor lasers.toml {keys}"))["stability"]["best_gain"]);
        let error = |gain: f64| number(&desk.json(&format!("loop lasers.toml {keys} --seed 5 --set control.gain={gain}"))["error_nm"]);
        assert!([0.1, 0.3, 0.6, 1.0].into_iter().all(|gain| error(best) < 1.01 * error(gain)), "{best}");
        best
    });
    assert!(slow < usual);
}

#[test]
fn an_unstable_gain_is_warned_of_and_never_published() {
    let desk = Desk::with_lasers();
    for command in ["reconstructor", "loop"] {
        assert!(warns(&desk.json(&format!("{command} lasers.toml --set control.gain=2.5")), "unstable"));
    }
    assert!(warns(&desk.json("reconstructor lasers.toml --set control.gain=1.9"), "nearly unstable"));
    desk.draw("lasers.toml", 1000);
    let night = "run lasers.toml drawn/measurements.npy --layers 2 --window 1000 --reconstructor";
    desk.refuse(&format!("{night} --set control.gain=2.5 --out unstable"), "lower control.gain");
    assert!(warns(&desk.json(&format!("{night} --set control.gain=1.9 --out frail")), "nearly unstable"));
    assert!(!desk.path("unstable/latest").exists() && !desk.path("frail/latest").exists());

    desk.json(&format!("{night} --out night"));
    let manifest = desk.document("night/latest/model.json");
    let [control, interaction, feedback] = ["control", "interaction", "feedback"]
        .map(|name| desk.load(&format!("night/latest/{}", manifest[name].as_str().unwrap())));
    let command: Vec<f64> = (0..control.len()).map(|index| (index as f64).sin()).collect();
    let negated: Vec<f64> = times(&feedback, &command).iter().map(|value| -value).collect();
    assert_close(&times(&control, &times(&interaction, &command)), &negated, 1e-5);
}

#[test]
fn actuators_that_nothing_sees_stay_bounded_and_tilt_is_left_if_no_star_sees_it() {
    let desk = Desk::with_lasers();
    let wide = "--set mirror.1.actuators=15 --set mirror.1.pitch_m=0.5 --set mirror.1.mask=all.npy";
    desk.save("all.npy", &vec![vec![1.0; 15]; 15]);
    let errors = ["", "--set star.4.noise_arcsec=1000"].map(|keys| {
        let found = desk.json(&format!("loop lasers.toml {wide} {HIGH_MIRROR} {keys} --frames 300"));
        // The turbulence itself is about 1,000 nm, which is one unit.
        assert!((0..2).all(|mirror| number(&found["mirrors"][mirror]["most_stroke_rms"]) < 3.0), "{found:#}");
        number(&found["error_nm"])
    });
    assert!(errors[0] < 0.6 * errors[1], "{errors:?}");
}

#[test]
fn natural_stars_hold_the_plate_scale_and_the_focus_that_lasers_miss() {
    let desk = Desk::with_lasers();
    let lasers = (1..=3).map(|star| format!("--set star.{star}.blind=focus ")).collect::<String>();
    let star = |number: usize, x: f64, y: f64, samples: usize| {
        let keys = [
            format!("x_arcsec={x}"),
            format!("y_arcsec={y}"),
            format!("samples={samples}"),
            "noise_arcsec=0.005".into(),
        ];
        keys.map(|key| format!("--set star.{number}.{key} ")).concat()
    };
    let error = |stars: &str| {
        number(
            &desk.json(&format!("loop lasers.toml {HIGH_MIRROR} {lasers} {stars} --frames 300"))["error_nm"],
        )
    };
    let tilts = star(4, 12.0, 6.0, 1) + &star(5, -12.0, 6.0, 1) + &star(6, 0.0, -12.0, 1);
    let [one, three, with_focus] =
        [String::new(), tilts.clone(), tilts + &star(7, 0.0, 3.0, 2)].map(|stars| error(&stars));
    assert!(three < one && with_focus < three, "{one}, {three}, {with_focus}");
}

#[test]
fn modes_that_span_the_mirror_do_what_its_actuators_do() {
    let desk = Desk::with_lasers();
    let zonal = desk.json("loop lasers.toml --frames 40 --out zonal");
    let count = desk.load("zonal/commands.npy")[0].len();
    let cosine = |actuator: usize, mode: usize| {
        (std::f64::consts::PI * (actuator as f64 + 0.5) * mode as f64 / count as f64).cos()
    };
    let modes: Rows = (0..count)
        .map(|actuator| (0..count).map(|mode| cosine(actuator, mode) * (1.0 + mode as f64)).collect())
        .collect();
    desk.save("modes.npy", &modes);
    let modal = desk.json("loop lasers.toml --set mirror.1.modes=modes.npy --frames 40 --out modal");
    assert!((number(&modal["error_nm"]) / number(&zonal["error_nm"]) - 1.0).abs() < 0.01);
    // The penalty is relative to the best-seen command, which is another, so the edge differs a little.
    assert_close(
        &times(&modes, &desk.load("modal/commands.npy")[39]),
        &desk.load("zonal/commands.npy")[39],
        0.2,
    );
    desk.save("modes.npy", &modes[1..]);
    desk.refuse("budget lasers.toml --set mirror.1.modes=modes.npy", "modes.npy: the shape is");
}

#[test]
fn anyones_matrix_closes_the_loop() {
    let desk = Desk::with_lasers();
    desk.json("reconstructor lasers.toml --single --out law");
    let [own, given] = ["", "--matrix law/control.npy"]
        .map(|matrix| number(&desk.json(&format!("loop lasers.toml --frames 40 {matrix}"))["error_nm"]));
    assert!(own != given && (given / own - 1.0).abs() < 1e-5, "float32 rounds it a little");
    desk.refuse("loop lasers.toml --matrix law/interaction.npy", "a control matrix for");
    desk.refuse("loop lasers.toml --frames 3", "--frames must be from");
    desk.refuse("loop small.toml", "needs a [[mirror]]");
    desk.refuse("loop lasers.toml --set sensor.frame_rate_hz=", "frame_rate_hz");
}

#[test]
fn tilt_is_corrected_even_where_errors_leave_it_out() {
    let desk = Desk::with_lasers();
    let system = format!(
        "lasers.toml {HIGH_MIRROR} --set science.remove=tilt --set control.gain=1 --set control.delay_frames=0"
    );
    desk.json(&format!("reconstructor lasers.toml {HIGH_MIRROR} --out with"));
    desk.json(&format!("reconstructor {system} --out without"));
    let control = desk.load("without/control.npy");
    assert_close(&control.concat(), &desk.load("with/control.npy").concat(), 1e-9);

    let frames = desk.draw("lasers.toml", 2);
    desk.json(&format!("reconstructor {system} --apply drawn/measurements.npy --out applied"));
    assert_close(&desk.load("applied/commands.npy")[1], &times(&control, &frames[1]), 1e-6);
    assert_close(
        &desk.load("applied/wavefronts.npy")[1],
        &times(&desk.load("without/reconstructor.npy"), &frames[1]),
        1e-8,
    );

    let exact = number(&desk.json(&format!("budget {system}"))["error_nm"]);
    for other in ["budget --monte-carlo 48", "loop --frames 300 --set atmosphere.wind_speeds_m_s="] {
        let found = desk.json(&format!("{other} {system}"));
        assert!(
            (number(&found["error_nm"]) - exact).abs() < 3.0 * number(&found["uncertainty_nm"]),
            "{exact}: {found:#}"
        );
    }
}

#[test]
fn commands_that_outnumber_their_frames_are_warned_of() {
    let desk = Desk::with_lasers();
    desk.json("loop lasers.toml --frames 60 --out sky");
    desk.save("cut.npy", &desk.load("sky/measurements.npy")[5..]);
    let job = "reconstructor lasers.toml --set loop.commands=sky/commands.npy --set loop.interaction=sky/interaction.npy";
    assert!(warns(&desk.json(&format!("{job} --apply cut.npy")), "5 more commands"));
    assert!(!warns(&desk.json(&format!("{job} --apply sky/measurements.npy")), "more commands"));
}
