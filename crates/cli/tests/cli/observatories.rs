//! Files as observatories write them: AOT from ESO's translators, and raw SPARTA tables.

use crate::support::{Desk, Rows, assert_close, assert_same, fits_of_table, times, warns, workspace};

/// A desk with some of the AOT fixtures, whose open-loop frame number n is 100 n plus each value's place.
fn with_fixtures(names: &[&str]) -> Desk {
    let desk = Desk::new();
    for name in ["open"].iter().chain(names) {
        let fixture = workspace().join(format!("crates/formats/tests/fixtures/arrays/aot_{name}.fits.gz"));
        desk.write(&format!("{name}.fits.gz"), std::fs::read(fixture).unwrap());
    }
    desk.succeed("altomo init open.fits.gz > bench.toml");
    desk
}

/// The wavefronts of some data, and the result.
fn applied(desk: &Desk, system: &str, data: &str) -> (Rows, serde_json::Value) {
    let result = desk.json(&format!("reconstructor {system} --apply {data} --out applied"));
    (desk.load("applied/wavefronts.npy"), result)
}

#[track_caller]
fn assert_opens_to(desk: &Desk, data: &str, numbers: impl Iterator<Item = usize>) -> serde_json::Value {
    let (open, _) = applied(desk, "bench.toml", "open.fits.gz");
    let wavefront = |number: usize| {
        open[0].iter().zip(&open[1]).map(|(first, second)| first + number as f64 * (second - first)).collect()
    };
    let expected: Rows = numbers.map(wavefront).collect();
    let (found, result) = applied(desk, "bench.toml", data);
    assert_close(&found.concat(), &expected.concat(), 1e-9);
    result
}

#[test]
fn the_delay_alone_mends_a_loop_without_one() {
    let desk = with_fixtures(&["no_delay"]);
    desk.refuse("solve bench.toml no_delay.fits.gz", "set `loop.delay_frames`");
    assert_opens_to(&desk, "no_delay.fits.gz --set loop.delay_frames=2", 2..6);
}

#[test]
fn a_tip_tilt_loop_is_passed_over_and_a_modal_pair_is_multiplied() {
    let desk = with_fixtures(&["tip_tilt", "modal"]);
    assert!(warns(&assert_opens_to(&desk, "tip_tilt.fits.gz", 2..6), "passed over"));
    assert_opens_to(&desk, "modal.fits.gz", 2..6);
}

#[test]
fn commands_are_paired_by_number_across_a_gap() {
    let desk = with_fixtures(&["late_commands"]);
    assert!(warns(&assert_opens_to(&desk, "late_commands.fits.gz", (12..20).chain(522..530)), "12 frames"));
}

#[test]
fn each_file_is_opened_with_its_own_loop() {
    let desk = with_fixtures(&["closed"]);
    assert_opens_to(&desk, "open.fits.gz closed.fits.gz", (0..6).chain(2..6));
}

#[test]
fn a_files_pointing_is_used_unless_the_user_states_one() {
    let desk = with_fixtures(&[]);
    let (expected, _) = applied(&desk, "bench.toml", "open.fits.gz");
    let text = String::from_utf8(desk.bytes("bench.toml")).unwrap();
    desk.write("zenith.toml", text.replace("zenith_angle_deg = 60", "zenith_angle_deg = 0"));
    let (found, result) = applied(&desk, "zenith.toml", "open.fits.gz");
    assert!(found == expected && warns(&result, "zenith angle of 60.0"));
    let (stated, result) = applied(&desk, "zenith.toml --set telescope.zenith_angle_deg=0", "open.fits.gz");
    assert!(stated != expected && !warns(&result, "zenith angle"));
}

#[test]
fn other_offsets_and_masks_are_named() {
    let desk = with_fixtures(&[]);
    desk.write("mask.csv", "1,1,1\n1,1,0\n0,0,0\n");
    let (_, result) =
        applied(&desk, "bench.toml --set star.1.x_arcsec=20 --set star.1.mask=mask.csv", "open.fits.gz");
    assert!(warns(&result, "star 1 at (9.0, -1.0)") && warns(&result, "mask differs"));
}

/// Three sensors in closed loop, recorded in two folders as SPARTA does, with x and y in turn.
#[test]
fn raw_sparta_tables_give_the_open_loop_profile() {
    let desk = Desk::new();
    let system = "small.toml --set sensor.order=interleaved";
    let open = desk.draw(&format!("{system} --set atmosphere.wind_speeds_m_s=8"), 300);
    let interaction: Rows = (0..72)
        .map(|value| (0..5).map(|actuator| f64::from((value * (actuator + 2)) % 7 - 3)).collect())
        .collect();
    let mut commands = vec![vec![0.0; 5]; 2];
    let mut residuals = Rows::new();
    for (time, frame) in open.iter().enumerate() {
        let residual: Vec<f64> = frame
            .iter()
            .zip(times(&interaction, &commands[time]))
            .map(|(air, mirror)| air + mirror)
            .collect();
        let push = |actuator: usize| {
            interaction.iter().zip(&residual).map(|(row, value)| row[actuator] * value).sum::<f64>()
        };
        commands.push((0..5).map(|actuator| commands[time + 1][actuator] - 5e-4 * push(actuator)).collect());
        residuals.push(residual);
    }
    for (folder, frames) in [("loop_9", 0..120), ("loop_10", 120..300)] {
        let sensor = |star: usize| {
            residuals[frames.clone()].iter().map(|frame| frame[24 * star..][..24].to_vec()).collect()
        };
        let columns: [(&str, Rows); 5] = [
            ("FrameCounter", frames.clone().map(|frame| vec![7000.0 + frame as f64]).collect()),
            ("WFS1_Gradients", sensor(0)),
            ("WFS2_Gradients", sensor(1)),
            ("WFS3_Gradients", sensor(2)),
            ("DSM_Positions", commands[2..][frames.clone()].to_vec()),
        ];
        desk.write(&format!("{folder}/loop.fits"), fits_of_table("LGSLoopFrame", &columns));
        desk.write(
            &format!("{folder}/RTC.IMref4Atm.fits"),
            crate::support::fits_of_parts(&[("IM", &interaction)]),
        );
    }
    desk.save("open.npy", &open[2..]);
    desk.save("matrix.npy", &interaction);
    // As AOT has it: each subaperture, then x and y, then the actuators.
    desk.save_as("cube.npy", &[36, 2, 5], &interaction.concat());
    let expected = desk.json(&format!("profile {system} open.npy"));
    let named = "'loop_*/loop.fits[LGSLoopFrame][WFS*_Gradients]' --set 'loop.commands=[LGSLoopFrame][DSM_Positions]'";
    for data in [
        "loop_9/loop.fits loop_10/loop.fits".to_owned(),
        format!("{named} --set loop.interaction=matrix.npy"),
        format!("{named} --set loop.interaction=cube.npy"),
    ] {
        let found = desk.json(&format!("profile {system} --set loop.delay_frames=2 {data}"));
        assert_same(&found, &expected, "cn2dh", 1e-6);
    }
}
