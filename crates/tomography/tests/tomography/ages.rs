//! Covariances between ages: against outside values, each form against the dense one, and phase screens.

use std::f64::consts::TAU;

use altomo_geometry::{Age, Mask, Modes, Probe, Pupil, Sensor};
use altomo_numerics::{Context, Matrix, Random, dense};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{
    Effort, Form, Layering, Motion, Reconstructor, Residual, Scratch, Simulator, System, Truth,
};
use altomo_turbulence::Flow;

use crate::reconstructor::{measured_covariance, plain_reconstructor};
use crate::support::*;

/// Radians of phase at 500 nm in a metre of path.
const WAVENUMBER: f64 = TAU / 500e-9;

/// The guides under layers that blow and boil, with so many times their usual spreads.
fn windy(guides: Vec<Probe>, spreads: f64) -> System {
    let flows = [([6.0, 2.0], 0.5, 1.0), ([-5.0, 11.0], 2.0, 2.5), ([21.0, -9.0], 3.0, 4.0)];
    let still = system(guides);
    let flows = flows.map(|(wind, spread, decay)| Flow::new(wind, spreads * spread, decay));
    System { profile: still.profile.clone().with_flows(&flows), ..still }
}

/// The covariance of the first guide's values with the second's.
fn between(system: &System) -> Matrix {
    let (first, second) = system.guides.split_at(1);
    Covariance::new(system, Layering::Continuous)
        .between(first, second, system.profile.layers(), Context::default())
        .unwrap()
}

#[test]
fn the_structure_function_in_space_and_time_is_that_of_pyturb() {
    // From `pyturb.theory.space_time_structure_function` 2.5.0, in rad², with the later point at these places.
    let indices = [[2, 2], [3, 2], [1, 2], [2, 3], [3, 1]];
    let expected = [
        (0.01, [20.40596, 90.04464, 103.2244, 94.65605, 138.7327]),
        (0.1, [223.2989, 216.1807, 290.3617, 236.202, 269.2132]),
    ];
    let points = Sensor::wavefront(Pupil { diameter: 4.0, obscuration: 0.0 }, 5)
        .with_mask(Mask::from_fn(5, |_, _| true));
    for (lag, expected) in expected {
        let guides = [Age::of(lag), Age::NOW].map(|age| probe(points.clone().aged(age), [0.0; 2], NATURAL));
        let covariance = between(&windy(guides.into(), 0.0));
        let found = indices
            .map(|[x, y]| 2.0 * (TURBULENCE.variance() - covariance[(12, 5 * y + x)]) * WAVENUMBER.powi(2));
        assert_below("structure", worst_ratio_error(&found, &expected), 1e-4);
    }
}

#[test]
fn laser_slopes_under_a_spread_of_winds_are_those_of_a_separate_code() {
    // From a NumPy sum of other Gaussians: xx, yy and xy of edge-to-edge phase differences, in rad², at these lags.
    let lags: [[isize; 2]; 4] = [[0, 0], [-1, 0], [2, -1], [-3, 2]];
    let expected = [
        (
            0.01,
            [
                [17.79917, 20.69462, 0.5652007],
                [13.67785, 19.00962, 0.712355],
                [2.548292, 8.093299, 2.934827],
                [5.834332, 6.743824, 2.589626],
            ],
        ),
        (
            0.1,
            [
                [6.675439, 9.423006, -1.223482],
                [13.75516, 12.32377, 0.2404544],
                [1.210683, 6.313458, 0.2495049],
                [3.721954, 2.87896, 2.799638],
            ],
        ),
    ];
    let sensor = slopes(8).with_mask(Mask::from_fn(8, |_, _| true));
    for (lag, expected) in expected {
        let guides = vec![
            probe(sensor.clone().aged(Age::of(lag)), STARS[0], SODIUM),
            probe(sensor.clone(), STARS[1], SODIUM),
        ];
        let covariance = between(&windy(guides, 1.0));
        for ([x, y], expected) in lags.into_iter().zip(expected) {
            let first = (8 * (4 + y) + 4 + x) as usize;
            let found = [[0, 0], [64, 64], [0, 64]]
                .map(|[a, b]| covariance[(a + first, b + 36)] * (0.5 * WAVENUMBER).powi(2));
            assert_below("slopes", worst_ratio_error(&found, &expected), 1e-3);
        }
    }
}

#[test]
fn sensors_out_of_line_get_the_same_winds_as_those_in_line() {
    let [aligned, rotated] = [0.0, 1e-9].map(|rotation| {
        let first = slopes(5).misaligned(rotation, [0.0; 2]).aged(Age::like(&[(0.03, 0.7), (0.04, 0.3)]));
        between(&windy(vec![probe(first, STARS[0], SODIUM), probe(slopes(5), STARS[1], NATURAL)], 1.0))
    });
    assert_below("rotated by a hair", difference(&rotated, &aligned), 3e-4);
}

fn stacked(guides: Vec<Probe>) -> System {
    let newest = Age::like(&[(0.004, 0.6), (0.008, 0.4)]);
    windy(guides, 0.5).at_ages(&[0.0, 0.02, 0.08].map(|age| newest.older(age)))
}

#[test]
fn the_forms_without_a_matrix_predict_as_the_dense_one_does() {
    for (name, guides) in [("by lag", lasers(6)), ("through grids", lasers_and_tilt_stars(6))] {
        let model = stacked(guides);
        let mut frames = Random::new(3).normal_matrix(model.measurements(), 12);
        frames = dense::product(
            dense::Cholesky::new(measured_covariance(&model)).unwrap().lower().as_ref(),
            frames.as_ref(),
        );
        let expected = plain_reconstructor(&model) * &frames;
        let plan = Reconstructor::for_frames(model.clone(), Form::MatrixFree, Context::default()).unwrap();
        let found = plan.wavefronts(frames.as_ref(), &mut Scratch::default(), Context::default()).unwrap();
        let [exact, drawn] = [Effort::Exact, Effort::MonteCarlo(48)].map(|effort| {
            Residual::new(&model, &model, None, effort, Context::default())
                .unwrap()
                .under(&model.profile.fractions())
        });
        let added = (found - &expected).squared_norm_l2() / (expected.nrows() * expected.ncols()) as f64;
        assert_below(&format!("{name}: the variance that it adds"), added / exact, 0.02);
        assert_below(&format!("{name}: Monte Carlo"), ratio_error(drawn, exact), 0.12);
    }
}

#[test]
fn screens_that_blow_and_boil_change_as_the_covariance_says() {
    const FRAMES: usize = 3000;
    const RATE: f64 = 100.0;
    let still = windy(vec![probe(slopes(6).blind_to(Modes::Tilt), STARS[0], SODIUM)], 0.3);
    let flows: Vec<Flow> = still.profile.flows().unwrap().iter().map(|flow| flow.per_frame(RATE)).collect();
    let motion = Motion::Flowing { flows, frames: FRAMES };
    let simulator = Simulator::new(&still, Truth::Continuous, &motion, Random::new(5), Context::default());
    let simulator = simulator.unwrap();
    let frames = simulator.measure(0..FRAMES);
    assert_eq!(simulator.measure(1234..1235).col(0), frames.col(1234));
    for lag in [1, 10, 40] {
        let expected = between(&still.at_ages(&[Age::of(lag as f64 / RATE), Age::NOW]));
        let count = FRAMES - lag;
        let found = dense::product(frames.subcols(0, count), frames.subcols(lag, count).transpose());
        let share =
            dense::inner(found.as_ref(), expected.as_ref()) / count as f64 / expected.squared_norm_l2();
        assert_below(&format!("at a lag of {lag}"), (share - 1.0).abs(), 0.1);
    }
}
