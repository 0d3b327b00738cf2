//! Both errors' gradients, against finite differences.

use altomo_numerics::Context;
use altomo_tomography::ExactError;
use altomo_turbulence::Layer;

use crate::assuming;
use crate::descent::Objective;
use crate::spectral::SpectralError;

#[path = "../tests/reduction/systems.rs"]
mod systems;

/// Far from the optimum, so that no derivative is near zero.
const MODEL: [Layer; 3] = [
    Layer { height: 900.0, fraction: 0.2 },
    Layer { height: 3100.0, fraction: 0.5 },
    Layer { height: 8300.0, fraction: 0.1 },
];

fn check(objective: &dyn Objective, tolerance: f64) {
    let difference = |index: usize, [height, fraction]: [f64; 2]| {
        let at = |sign: f64| {
            let mut layers = MODEL;
            layers[index].height += sign * height;
            layers[index].fraction += sign * fraction;
            objective.evaluate(&layers, Context::default()).unwrap().variance
        };
        (at(1.0) - at(-1.0)) / (2.0 * (height + fraction))
    };
    let slope = objective.evaluate(&MODEL, Context::default()).unwrap();
    for (derivatives, nudge) in [(slope.by_height, [2.0, 0.0]), (slope.by_strength, [0.0, 2e-4])] {
        let scale = derivatives.iter().map(|value| value.abs()).fold(0.0, f64::max);
        for (index, derivative) in derivatives.iter().enumerate() {
            let expected = difference(index, nudge);
            assert!((derivative - expected).abs() < tolerance * scale, "{derivative:e} for {expected:e}");
        }
    }
}

#[test]
fn the_exact_gradient_matches_differences() {
    for truth in systems::every_kind() {
        let exact = ExactError::new(&truth, Context::default()).unwrap();
        // The covariances come from tables, which are only so smooth in height.
        check(&exact, 2e-3);
        let variance = exact.variance(&assuming(&truth, &MODEL).unwrap(), Context::default()).unwrap();
        let with_gradient = exact.evaluate(&MODEL, Context::default()).unwrap().variance;
        assert!((with_gradient / variance - 1.0).abs() < 1e-10);
    }
}

#[test]
fn the_spectral_gradient_matches_differences() {
    for truth in systems::every_kind() {
        check(&SpectralError::new(&truth, Context::default()).unwrap().unwrap().in_full(), 1e-4);
    }
}
