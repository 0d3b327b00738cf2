//! A controller's steps, against the law as it is written down.

use altomo_control::{Cadence, Controller, Estimator, Law, Model, Plant};
use altomo_geometry::ARCSEC;
use altomo_numerics::{Context, Matrix, Random, dense};

use crate::fixtures::{self, assert_near, telescope};

const ACTUATORS: usize = 25;
const FRAMES: usize = 30;

fn plant(law: Law) -> Plant {
    fixtures::plant(telescope(), law)
}

/// Random frames, the commands that a controller gives for them, and its control and interaction matrices.
fn stepped(plant: &Plant) -> [Matrix; 4] {
    let context = Context::default();
    let mut controller = Controller::new(plant, telescope().into());
    let mut frames = Random::new(1).normal_matrix(telescope().measurements(), FRAMES);
    dense::scale(frames.as_mut(), ARCSEC);
    let mut commands = Matrix::zeros(ACTUATORS, FRAMES);
    for frame in 0..FRAMES {
        let own = controller.step(frames.col_as_slice(frame), context).unwrap();
        commands.col_as_slice_mut(frame).copy_from_slice(own);
    }
    [
        frames,
        commands,
        controller.control(context).unwrap().to_owned(),
        controller.interaction(context).unwrap(),
    ]
}

#[test]
fn each_step_is_the_pseudo_open_loop_law_with_every_age() {
    let [frames, commands, control, interaction] = stepped(&plant(Law::new(0.4, 2.25).with_ages(vec![0, 3])));
    let values = frames.nrows();
    let added = dense::product(interaction.as_ref(), commands.as_ref());
    let open = |value: usize, frame: usize| {
        frames[(value, frame)] - 0.75 * added[(value, frame - 2)] - 0.25 * added[(value, frame - 3)]
    };
    assert!(commands.norm_max() > 0.1);
    for frame in 6..FRAMES {
        for actuator in 0..ACTUATORS {
            let term = |column: usize| {
                control[(actuator, column)] * open(column % values, frame - 3 * (column / values))
            };
            let demand: f64 = (0..2 * values).map(term).sum();
            assert_near(
                commands[(actuator, frame)],
                0.6 * commands[(actuator, frame - 1)] + 0.4 * demand,
                1e-9,
            );
        }
    }
}

#[test]
fn a_slow_star_acts_once_in_each_exposure_with_its_own_gain() {
    let slow = Cadence { period: 4, readout: 0, gain: Some(0.9) };
    let law = Law::new(0.4, 1.0).with_cadences(&telescope(), &[Cadence::EVERY_FRAME, slow]);
    let [frames, commands, control, interaction] = stepped(&plant(law));
    let star = frames.nrows() - 2;
    let added = dense::product(interaction.as_ref(), commands.as_ref());
    let added = |value: usize, frame: usize| frame.checked_sub(1).map_or(0.0, |frame| added[(value, frame)]);
    for actuator in 0..ACTUATORS {
        let mut parts = [0.0; 2];
        for frame in 0..FRAMES {
            let term = |value: usize, length: usize| {
                let exposure: f64 = (frame + 1 - length..=frame).map(|frame| added(value, frame)).sum();
                control[(actuator, value)] * (frames[(value, frame)] - exposure / length as f64)
            };
            parts[0] = 0.6 * parts[0] + 0.4 * (0..star).map(|value| term(value, 1)).sum::<f64>();
            if frame % 4 == 3 {
                parts[1] = 0.1 * parts[1] + 0.9 * (term(star, 4) + term(star + 1, 4));
            }
            assert_near(commands[(actuator, frame)], parts[0] + parts[1], 1e-9);
        }
    }
}

#[test]
fn a_dead_value_is_ignored_and_a_missing_one_is_stood_in_for() {
    let context = Context::default();
    let plant = plant(Law::new(0.5, 2.0));
    let count = telescope().measurements();
    // Both slopes of the laser's first subaperture.
    let dead = [0, (count - 2) / 2];
    let model =
        Model { values: (0..count).filter(|value| !dead.contains(value)).collect(), ..telescope().into() };
    let frame = Vec::from_iter((0..count).map(|value| ARCSEC * (value as f64).sin()));
    let corrupted = |value: usize| {
        let mut own = frame.clone();
        own[value] = f64::NAN;
        own
    };
    let expected = Controller::new(&plant, model.clone()).step(&frame, context).unwrap().to_vec();
    let mut controller = Controller::new(&plant, model);
    assert_eq!(controller.step(&corrupted(dead[1]), context).unwrap(), expected);
    // In closed loop, a missing value is a residual of zero.
    controller.reset();
    let missing = controller.step(&corrupted(1), context).unwrap().to_vec();
    controller.reset();
    let zeroed =
        Vec::from_iter(corrupted(1).into_iter().map(|value| if value.is_nan() { 0.0 } else { value }));
    assert_eq!(controller.step(&zeroed, context).unwrap(), missing);
    assert_ne!(missing, expected);
}

#[test]
fn the_matrix_free_estimator_gives_what_the_control_matrix_does() {
    let context = Context::default();
    let ages = [4, 0, 1];
    let plant = plant(Law::new(0.4, 1.5).with_ages(ages.into()));
    let controller = Controller::new(&plant, telescope().into());
    let values = telescope().measurements();
    let frames = ARCSEC * Random::new(2).normal_matrix(values, FRAMES);
    let stacked = Matrix::from_fn(3 * values, FRAMES, |row, frame| {
        frame.checked_sub(ages[row / values]).map_or(0.0, |then| frames[(row % values, then)])
    });
    let expected = dense::product(controller.control(context).unwrap(), stacked.as_ref());
    let mut estimator = Estimator::new(&controller, FRAMES, context).unwrap();
    let found = estimator.advance(frames.as_ref(), &[], context).unwrap().1.unwrap();
    assert!((found - &expected).norm_max() < 1e-6 * expected.norm_max());
}
