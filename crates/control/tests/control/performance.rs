//! The loop on simulated turbulence, against the error budget from covariances.

use altomo_control::{Controller, GainScan, Law, Loop, Performance, Sky, TrueResponse};
use altomo_geometry::ARCSEC;
use altomo_numerics::{Context, Failure};
use altomo_tomography::System;
use altomo_turbulence::Flow;

use crate::fixtures::{assert_near, plant, telescope};

/// The telescope under two winds of this speed in m/s.
fn windy(speed: f64) -> System {
    let flows = [[speed, 0.0], [0.0, -speed]].map(|wind| Flow::new(wind, 0.0, 0.0));
    let system = telescope();
    System { profile: system.profile.clone().with_flows(&flows), ..system }
}

#[test]
fn the_simulated_residual_agrees_with_the_budget() {
    let context = Context::default();
    let system = windy(30.0);
    for law in [Law::new(0.3, 2.5), Law::new(0.6, 2.0).with_ages(vec![0, 3])] {
        let plant = plant(system.clone(), law.clone());
        let controller = Controller::new(&plant, system.clone().into());
        let budget = plant.budget(&system, &controller.model().values, context);
        let expected = controller.errors(&budget, context).unwrap().mean;

        let control = controller.control(context).unwrap().to_owned();
        let given =
            Controller::new(&plant, system.clone().into()).with_matrix(control.transpose().to_owned());
        assert_near(given.errors(&budget, context).unwrap().mean / expected, 1.0, 1e-6);

        let interaction = controller.interaction(context).unwrap();
        let truth = TrueResponse { interaction: interaction.clone(), delay: law.delay() };
        let mut closed = Loop::new(law, control, interaction.as_ref(), truth, context).unwrap();
        let sky = Sky::new(&plant, &system, 1, context).unwrap();
        let found =
            Performance::new::<Failure>(&mut closed, sky, 6000, |own| own, context, |_| Ok(())).unwrap();
        // The wind crosses the pupil 180 times, so a variance with even a few modes is known to 2%.
        assert_near(found.by_direction[0] / expected, 1.0, 0.06);
        let phase_variance = (std::f64::consts::TAU / system.wavelength).powi(2) * found.by_direction[0];
        assert_near(found.strehls[0], (-phase_variance).exp(), 0.04);
    }
}

#[test]
fn the_best_gain_is_low_for_noise_and_high_for_wind() {
    let context = Context::default();
    let best = |speed: f64, noise_arcsec: f64| {
        let system = System { noise: vec![noise_arcsec * ARCSEC; 2], ..windy(speed) };
        let plant = plant(system.clone(), Law::new(0.5, 2.0));
        let controller = Controller::new(&plant, system.clone().into());
        let sky = Sky::new(&plant, &system, 1, context).unwrap();
        GainScan::new(controller.control(context).unwrap(), &controller.law(), sky, context).unwrap().best()
    };
    assert_eq!([best(0.1, 0.2), best(30.0, 0.001)], [0.1, 1.0]);
}
