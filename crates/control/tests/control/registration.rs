//! Mirrors' and sensors' registration, recovered from interaction matrices that are computed independently.

use altomo_control::{Device, MirrorPerSensor, Mirrors, Registration};
use altomo_geometry::Mirror;
use altomo_numerics::{Context, Matrix, Random};
use altomo_tomography::angle_between;

use crate::fixtures::{assert_near, device, made_interaction, three_stars};

fn misregistered(rotation: f64) -> Mirror {
    Mirror { rotation, shift: [0.12, -0.07], pitch: 0.52, stroke: 1.3e-6, ..three_stars().mirrors.remove(0) }
}

fn fit(interaction: &Matrix) -> Registration {
    let system = three_stars();
    Registration::new(&system, &device(&system), interaction.as_ref(), Context::default()).unwrap()
}

/// The errors in rotation, shift and relative pitch, in the order and units of `Registration::errors`.
fn errors(found: &Mirror, truth: &Mirror) -> [f64; 4] {
    let [x, y] = [0, 1].map(|axis| found.shift[axis] - truth.shift[axis]);
    [angle_between(truth.rotation, found.rotation), x, y, found.pitch / truth.pitch - 1.0]
}

#[test]
fn rotation_shift_pitch_gain_and_flip_are_recovered() {
    for (rotation, is_flipped) in [(0.05, false), (2.2, false), (-0.8, true)] {
        let truth = misregistered(rotation);
        let made = made_interaction(&three_stars(), &truth);
        let column = |command: usize| if is_flipped { command / 9 * 9 + 8 - command % 9 } else { command };
        let found = fit(&Matrix::from_fn(made.nrows(), 81, |row, command| made[(row, column(command))]));
        assert_eq!(found.is_flipped, is_flipped);
        // The made matrix's quadrature is good to about a part in a thousand.
        errors(&found.mirror, &truth).into_iter().for_each(|error| assert_near(error, 0.0, 1e-3));
        assert_near(found.mirror.stroke / truth.stroke, 1.0, 3e-3);
        assert_near(found.explained, 1.0, 1e-4);
    }
}

#[test]
fn the_standard_errors_match_the_scatter_in_noise() {
    let truth = misregistered(0.05);
    let made = made_interaction(&three_stars(), &truth);
    let mut scores = vec![];
    for seed in 0..10 {
        let found =
            fit(&(&made + 0.003 * made.norm_max() * Random::new(seed).normal_matrix(made.nrows(), 81)));
        scores.extend(
            errors(&found.mirror, &truth).into_iter().zip(found.errors).map(|(error, bar)| error / bar),
        );
    }
    // The rms of 40 normal scores is 1 ± 0.11.
    assert_near((scores.iter().map(|score| score * score).sum::<f64>() / 40.0).sqrt(), 1.0, 0.4);
}

#[test]
fn a_measured_mirror_predicts_the_matrix_of_shifted_sensors() {
    let context = Context::default();
    let system = three_stars();
    let truth = misregistered(0.05);
    let made = made_interaction(&system, &truth);
    let shifted = made_interaction(&system, &Mirror { shift: [0.12 - 0.05, -0.07], ..truth });
    // Without a description, detail that is finer than the subapertures is unknown.
    for (device, tolerance) in [(device(&system), 0.01), (Device::of_any_layout(81), 0.5)] {
        let mirrors = Mirrors::measured(&system, vec![(device, true)], made.clone(), context).unwrap();
        assert_eq!(mirrors.interaction(&system, [0.0; 2], context).unwrap(), made);
        let found = mirrors.interaction(&system, [0.05, 0.0], context).unwrap();
        assert_near((found - &shifted).norm_l2() / (&made - &shifted).norm_l2(), 0.0, tolerance);
    }
}

#[test]
fn one_misregistered_sensor_is_found_from_its_view_of_the_mirror() {
    let system = three_stars();
    let mut truth = system.clone();
    truth.guides[1].sensor = truth.guides[1].sensor.clone().misaligned(0.04, [0.06, -0.03]);
    let made = made_interaction(&truth, &system.mirrors[0]);
    let sightings =
        MirrorPerSensor::new(&system, &device(&system), made.as_ref(), Context::default()).unwrap();
    let found = sightings.sensors(&system).unwrap().found;
    for (star, [rotation, x, y]) in [[0.0; 3], [0.04, 0.06, -0.03], [0.0; 3]].into_iter().enumerate() {
        assert_near(found[star].rotation, rotation, 1e-3);
        assert_near(found[star].shift[0], x, 1e-3);
        assert_near(found[star].shift[1], y, 1e-3);
    }
}
