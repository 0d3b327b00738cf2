//! A ground-layer loop, closed here by hand, whose true gain and delay may differ from the stated ones.

use std::fs;
use std::path::Path;

use altomo_monitor::{Code, Examination, Verdict};

use crate::support::{
    SENSOR, SOUND, SYSTEM, VALUES, assert_close, assert_true_strength, examine, examine_with, finding,
    fixed_value, system,
};

/// The residuals and commands of a leaky integrator on the sensors' mean, with one actuator for each slope.
fn closed(mirror_gain: f64, delay: usize) -> (Vec<f64>, Vec<Vec<f64>>) {
    let mut residuals = SOUND.clone();
    let mut commands: Vec<Vec<f64>> = vec![];
    let mut command = vec![0.0; SENSOR];
    for (frame, residual) in residuals.chunks_mut(VALUES).enumerate() {
        if let Some(then) = frame.checked_sub(delay) {
            let mirror = commands[then].iter().cycle();
            residual.iter_mut().zip(mirror).for_each(|(value, mirror)| *value += mirror_gain * mirror);
        }
        for (index, command) in command.iter_mut().enumerate() {
            *command = 0.99 * *command - 0.3 * residual[index..].iter().step_by(SENSOR).sum::<f64>() / 4.0;
        }
        commands.push(command.clone());
    }
    (residuals, commands)
}

fn write_csv(name: &str, rows: impl IntoIterator<Item = Vec<f64>>) {
    let line = |row: Vec<f64>| Vec::from_iter(row.iter().map(f64::to_string)).join(",") + "\n";
    fs::write(
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(name),
        String::from_iter(rows.into_iter().map(line)),
    )
    .unwrap();
}

/// Examines such a loop, for a system that states a gain of 1 and a delay of 2 frames.
fn examine_loop(mirror_gain: f64, delay: usize) -> Examination {
    let (residuals, commands) = closed(mirror_gain, delay);
    let [commands_file, matrix_file] =
        ["commands", "matrix"].map(|kind| format!("monitor_{kind}_{mirror_gain}_{delay}.csv"));
    write_csv(&commands_file, commands);
    let row =
        |value: usize| Vec::from_iter((0..SENSOR).map(|actuator| f64::from(value % SENSOR == actuator)));
    write_csv(&matrix_file, (0..VALUES).map(row));
    let table =
        format!("loop = {{ commands = '{commands_file}', interaction = '{matrix_file}', delay_frames = 2 }}");
    examine_with(&system(&format!("{SYSTEM}{table}")), &residuals, false)
}

#[test]
fn a_loop_that_is_as_stated_gives_the_open_loop_profile() {
    let found = examine_loop(1.0, 2);
    assert_eq!(found.findings, []);
    // Only the first two of the frames differ.
    let open_loop = examine(&SOUND).diagnosis.fit.measurement.strength;
    assert_close(found.diagnosis.fit.measurement.strength, open_loop, 0.002);
}

#[test]
fn the_true_gain_of_the_interaction_matrix_is_found() {
    let found = examine_loop(0.7, 2);
    assert_close(fixed_value(finding(&found, Code::InteractionGain), "loop.interaction_gain"), 0.7, 0.04);
    assert_true_strength(&found);
}

#[test]
fn the_true_delay_is_found() {
    let found = examine_loop(1.0, 3);
    assert_eq!(fixed_value(finding(&found, Code::Delay), "loop.delay_frames"), 3.0);
    assert_true_strength(&found);
}

#[test]
fn residuals_without_their_loop_are_unusable() {
    let found = examine(&closed(1.0, 2).0);
    assert_eq!(finding(&found, Code::ClosedLoop).severity, Verdict::Unusable);
}
