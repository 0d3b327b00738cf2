//! Pseudo-open-loop measurements give back the disturbance that a loop, closed here by hand, was correcting.

use std::path::Path;

use altomo::System;
use altomo_numerics::Random;
use altomo_telemetry::{Fault, Piece, Remark};

use crate::support::{Rows, VALUES, assert_same, folder, frames, open, system, write_csv};

const FRAMES: usize = 300;
const ACTUATORS: usize = 4;

struct Loop {
    disturbance: Rows,
    residuals: Rows,
    commands: Rows,
}

/// Each actuator moves every fourth value, by a different amount, so the columns are orthogonal.
fn influence(value: usize, actuator: usize) -> f64 {
    if value % ACTUATORS == actuator { 1.0 + 0.1 * value as f64 } else { 0.0 }
}

/// An integrator of gain 0.3 on a slowly varying disturbance, with this delay in frames.
fn closed(delay: f64) -> Loop {
    let mut random = Random::new(0);
    let mut run = Loop { disturbance: vec![], residuals: vec![], commands: vec![] };
    let mut disturbance = vec![0.0; VALUES];
    let mut command = vec![0.0; ACTUATORS];
    for frame in 0..FRAMES {
        disturbance.iter_mut().for_each(|value| *value = 0.8 * *value + 0.1 * random.normal());
        let past = |age: f64, actuator: usize| {
            frame.checked_sub(age as usize).map_or(0.0, |then| run.commands[then][actuator])
        };
        let mirror = |value: usize| {
            let own = value % ACTUATORS;
            let mixed =
                (1.0 - delay.fract()) * past(delay.floor(), own) + delay.fract() * past(delay.ceil(), own);
            influence(value, own) * mixed
        };
        let residual = Vec::from_iter((0..VALUES).map(|value| disturbance[value] + mirror(value)));
        for (actuator, command) in command.iter_mut().enumerate() {
            let project = |of: &dyn Fn(usize) -> f64| {
                (0..VALUES).map(|value| influence(value, actuator) * of(value)).sum::<f64>()
            };
            *command -=
                0.3 * project(&|value| residual[value]) / project(&|value| influence(value, actuator));
        }
        run.disturbance.push(disturbance.clone());
        run.residuals.push(residual);
        run.commands.push(command.clone());
    }
    run
}

/// The system with these keys in `[loop]`, and an interaction matrix that is `factor` times the true one.
fn with_loop(folder: &Path, factor: f64, keys: &str) -> System {
    let row =
        |value: usize| Vec::from_iter((0..ACTUATORS).map(|actuator| factor * influence(value, actuator)));
    write_csv(folder.join("interaction.csv"), &Vec::from_iter((0..VALUES).map(row)));
    system("", &format!("[loop]\ninteraction = 'interaction.csv'\n{keys}"), folder)
}

#[test]
fn the_disturbance_comes_back_for_whole_and_fractional_delays() {
    let folder = folder("delays");
    for (delay, lost) in [(1.0, 1), (2.0, 2), (2.25, 3)] {
        let run = closed(delay);
        write_csv(folder.join("commands.csv"), &run.commands);
        let keys = format!("commands = 'commands.csv'\ndelay_frames = {delay}\ninteraction_gain = 0.5");
        let values = run.residuals.concat();
        let record =
            open(&with_loop(&folder, 2.0, &keys), &[Piece::Memory(&values, vec![FRAMES, VALUES])]).unwrap();
        assert_eq!(record.frames(), lost..FRAMES);
        assert_same(&frames(&record).unwrap(), &run.disturbance[lost..]);
        assert_eq!(record.remarks(&record.frames()), []);
    }
}

#[test]
fn the_first_frames_of_a_file_take_their_commands_from_the_file_before() {
    let folder = folder("two_files");
    let run = closed(1.5);
    let pieces = [(1, 0..100), (2, 100..FRAMES)].map(|(number, frames)| {
        write_csv(folder.join(format!("commands_{number}.csv")), &run.commands[frames.clone()]);
        write_csv(folder.join(format!("slopes_{number}.csv")), &run.residuals[frames])
    });
    let system = with_loop(&folder, 1.0, "commands = 'commands_*.csv'\ndelay_frames = 1.5");
    assert_same(&frames(&open(&system, &pieces).unwrap()).unwrap(), &run.disturbance[2..]);

    let lone = write_csv(folder.join("slopes_3.csv"), &run.residuals);
    assert!(matches!(open(&system, &[lone]), Err(Fault::NoCompanion { what: "commands", .. })));
}

#[test]
fn lost_commands_cost_only_the_frames_that_they_acted_on() {
    let folder = folder("lost_commands");
    let run = closed(2.0);
    let kept = Vec::from_iter((0..50).chain(60..FRAMES));
    write_csv(
        folder.join("commands.csv"),
        &Vec::from_iter(kept.iter().map(|&row| run.commands[row].clone())),
    );
    write_csv(folder.join("numbers.csv"), &Vec::from_iter(kept.iter().map(|&row| vec![row as f64])));
    let system =
        with_loop(&folder, 1.0, "commands = 'commands.csv'\nclock = 'numbers.csv'\ndelay_frames = 2");
    let values = run.residuals.concat();
    let record = open(&system, &[Piece::Memory(&values, vec![FRAMES, VALUES])]).unwrap();
    assert_eq!(record.paired_frames(), FRAMES - 2 - 10);
    assert_same(&frames(&record).unwrap(), &[&run.disturbance[2..52], &run.disturbance[62..]].concat());
}

#[test]
fn a_matrix_of_the_wrong_sign_is_remarked_on() {
    let folder = folder("sign");
    let run = closed(2.0);
    write_csv(folder.join("commands.csv"), &run.commands);
    let system = with_loop(&folder, -1.0, "commands = 'commands.csv'\ndelay_frames = 2");
    let values = run.residuals.concat();
    let record = open(&system, &[Piece::Memory(&values, vec![FRAMES, VALUES])]).unwrap();
    assert_eq!(record.remarks(&record.frames()), [("the data array".to_owned(), Remark::WrongSign)]);
}
