//! Stability margins against a scalar loop's known limits, and against running the loop.

use altomo_control::{Controller, Law, Loop, Margins, Mirrors, SimulatedLoop, TrueResponse};
use altomo_geometry::ARCSEC;
use altomo_numerics::{Context, Matrix, Random};

use crate::fixtures::{assert_near, device, plant, telescope};

/// The margins of a mirror with one mode, under least squares times a weight for each of the law's ages.
fn scalar_margins(law: &Law, weights: &[f64]) -> Margins {
    let context = Context::default();
    let system = telescope();
    let mode = Matrix::from_fn(25, 1, |actuator, _| f64::from(actuator == 12));
    let mirrors = Mirrors::described(vec![device(&system).with_modes(mode)]);
    let response = mirrors.interaction(&system, [0.0; 2], context).unwrap();
    let values = response.nrows();
    let control = Matrix::from_fn(1, weights.len() * values, |_, column| {
        -weights[column / values] * response[(column % values, 0)] / response.squared_norm_l2()
    });
    Margins::new(law, control.as_ref(), &system, Some(&mirrors), context).unwrap()
}

#[test]
fn the_gain_margin_of_one_mode_is_jurys_limit() {
    for gain in [0.3, 0.5, 1.0f64] {
        // Jury's limits on K = gain · (sensor gain − 1) in z^delay − pole · z^(delay − 1) + K.
        let pole = 1.0 - gain;
        for (delay, limit) in [(1.0, 1.0 + pole), (2.0, 1.0), (3.0, (pole.hypot(2.0) - pole) / 2.0)] {
            let margins = scalar_margins(&Law::new(gain, delay), &[1.0]);
            assert!(margins.is_stable && margins.is_safe);
            // The search's last interval is 0.05 / 4096 wide.
            assert_near(margins.sensor_gains[1], 1.0 + limit / gain, 2e-5);
        }
    }
}

#[test]
fn a_matrix_that_overcorrects_is_unstable_at_low_sensor_gain() {
    for weight in [2.0, 12.5] {
        // A pole reaches z = 1 where weight · (1 − sensor gain) = 1.
        let margins = scalar_margins(&Law::new(0.1, 2.0), &[weight]);
        assert_near(margins.sensor_gains[0], 1.0 - 1.0 / weight, 2e-5);
        assert_eq!(margins.is_safe, weight < 10.0);
    }
}

#[test]
fn a_frame_of_age_one_has_the_margin_of_one_more_frame_of_delay() {
    let margins = scalar_margins(&Law::new(0.4, 1.0).with_ages(vec![0, 1]), &[0.0, 1.0]);
    // With several ages the search ends on an interval 0.5 / 32 wide, and the poles are only estimated.
    assert_near(margins.sensor_gains[1], 1.0 + 1.0 / 0.4, 0.03);
}

#[test]
fn an_open_loop_is_limited_only_by_its_own_filter() {
    let system = telescope();
    let control = Matrix::ones(25, system.measurements());
    let margins = |gain| {
        Margins::new(&Law::new(gain, 2.0), control.as_ref(), &system, None, Context::default()).unwrap()
    };
    assert!(margins(1.9).is_safe);
    assert_eq!((margins(1.9).sensor_gains, margins(1.9).shift), ([0.0, 20.0], 1.0));
    assert!(!margins(2.1).is_stable && !margins(2.1).is_safe);
}

#[test]
fn the_loop_diverges_just_beyond_its_margins_and_not_within_them() {
    let context = Context::default();
    for law in [Law::new(0.5, 2.4), Law::new(0.6, 2.0).with_ages(vec![0, 3])] {
        let plant = plant(telescope(), law.clone());
        let controller = Controller::new(&plant, telescope().into());
        let margins = controller.margins(context).unwrap();
        let assumed = controller.interaction(context).unwrap();
        let diverges = |sensor_gain: f64, shift: [f64; 2]| {
            let interaction = sensor_gain * plant.interaction(shift, &[], context).unwrap();
            let truth = TrueResponse { interaction, delay: law.delay() };
            let control = controller.control(context).unwrap().to_owned();
            let mut closed = Loop::new(law.clone(), control, assumed.as_ref(), truth, context).unwrap();
            closed.advance(ARCSEC * Random::new(4).normal_matrix(assumed.nrows(), 5000));
            closed.diverged_at().is_some()
        };
        for fraction in [0.95, 1.05] {
            assert_eq!(diverges(1.0 + fraction * (margins.sensor_gains[1] - 1.0), [0.0; 2]), fraction > 1.0);
            let shift = fraction * margins.shift;
            let shifts = [[shift, 0.0], [-shift, 0.0], [0.0, shift], [0.0, -shift]];
            assert_eq!(shifts.into_iter().any(|shift| diverges(1.0, shift)), fraction > 1.0);
        }
    }
}

#[test]
fn the_quick_check_reports_only_an_unsafe_loop() {
    let context = Context::default();
    // At a gain of 1.95 the filter's own pole is at −0.95, which leaves a margin of about 0.05 / 1.95.
    for (gain, expected) in [(0.5, None), (1.95, Some(true)), (2.05, Some(false))] {
        let plant = plant(telescope(), Law::new(gain, 1.0));
        let found = Controller::new(&plant, telescope().into()).margins_if_unsafe(context).unwrap();
        assert_eq!(found.map(|margins| margins.is_stable), expected);
    }
}
