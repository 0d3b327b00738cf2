//! Layers on nodes against layers in source form, and the solvers against each other.

use altomo_geometry::Modes;
use altomo_numerics::{Context, Failure, Random, adjoint_mismatch, dense};
use altomo_solvers::{Clusters, Estimate, InnerSolve, Method, Problem, Settings};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Form, Layering, System};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

prop_compose! {
    /// Any kind of sensor, in line or not, on a star that may be below some layers.
    fn any_guide()(
        sensor in prop_oneof![(1..5usize).prop_map(slopes), (4..7usize).prop_map(wavefront)],
        blind in prop::sample::select(vec![Modes::None, Modes::Tilt, Modes::Focus]),
        rotation in prop_oneof![Just(0.0), -3.2..3.2],
        shift in prop_oneof![Just([0.0; 2]), [-0.5..0.5, -0.5..0.5]],
        star in [-30.0..30.0, -30.0..30.0],
        altitude in prop_oneof![Just(NATURAL), 3e3..20e3],
    ) -> altomo_geometry::Probe {
        probe(sensor.misaligned(rotation, shift).blind_to(blind), star, altitude)
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn nodal_operators_match_their_adjoints(guides in prop::collection::vec(any_guide(), 1..4), seed: u64) {
        let system = system(guides);
        let nodal = layer_model(&system, Layering::Grid, Form::MatrixFree).nodal(Context::default()).unwrap();
        for layer in nodal.layers().into_iter().chain(nodal.thresholded(1e-2).0) {
            prop_assert!(adjoint_mismatch(layer.projection.as_ref(), seed) < 1e-13);
            prop_assert!(adjoint_mismatch(layer.precision.as_ref(), seed) < 1e-13);
        }
    }
}

#[test]
fn nodal_and_source_estimates_look_the_same() {
    for guides in [lasers_and_tilt_stars(6), asterism(wavefront(7), 10e3)] {
        let system = system(guides);
        let context = Context::default();
        let model = layer_model(&system, Layering::Grid, Form::Dense);
        let nodal = model.nodal(context).unwrap();
        let sources = Random::new(3).normal_matrix(system.measurements(), 2);
        // `Φ = C Aᵀ u`, with `C` as the inverse of the nodes' own precision.
        let on_nodes = |layer: &altomo_solvers::NodalLayer| {
            let mut values = layer.projection.adjoint_times(sources.as_ref());
            let identity = altomo_numerics::Matrix::identity(values.nrows(), values.nrows());
            dense::Cholesky::new(layer.precision.times(identity.as_ref())).unwrap().solve(values.as_mut());
            values
        };
        let projector = model.projector(&system.targets, Some(&nodal), context).unwrap();
        let nodes = projector
            .total(&Estimate::Nodal(nodal.layers().iter().map(on_nodes).collect()), Context::default())
            .unwrap();
        let expected = projector.total(&Estimate::Sources(vec![sources; 3]), Context::default()).unwrap();
        assert_below("nodal view", difference(&nodes, &expected), 1e-11);
    }
}

#[test]
fn the_viewer_applies_the_cross_covariance() {
    let system = system(lasers_and_tilt_stars(6));
    let z = Random::new(4).normal_matrix(system.measurements(), 2);
    let mut whitened = z.clone();
    system.whiten(whitened.as_mut());
    let estimate = Estimate::Shared { z, weights: system.profile.fractions() };
    for layering in [Layering::Grid, Layering::Continuous] {
        let model = layer_model(&system, layering, Form::MatrixFree);
        let covariance = Covariance::new(&system, layering);
        let layers = system.profile.layers();
        let canvas = [model.canvas().1];
        for targets in [&system.targets[..], &canvas] {
            let projector = model.projector(targets, None, Context::default()).unwrap();
            let expected = |layers| {
                covariance.between(targets, &system.guides, layers, Context::default()).unwrap() * &whitened
            };
            assert_below(
                "all layers",
                difference(&projector.total(&estimate, Context::default()).unwrap(), &expected(layers)),
                2e-7,
            );
            assert_below(
                "one layer",
                difference(
                    &projector.layer(&estimate, 1, Context::default()).unwrap(),
                    &expected(&layers[1..2]),
                ),
                2e-7,
            );
        }
    }
}

#[test]
fn continuous_layers_have_no_nodes() {
    let system = system(lasers(4));
    let refusal = layer_model(&system, Layering::Continuous, Form::Dense).nodal(Context::default()).err();
    assert!(matches!(refusal, Some(Failure::Invalid(_))));
}

#[test]
fn every_method_reaches_one_objective() {
    let four_layers = profile(&[0.0, 2000.0, 6000.0, 11_000.0], &[0.5, 0.1, 0.1, 0.3]);
    let system =
        System { profile: four_layers, ..with_noise_times(system(asterism(slopes(4), NATURAL)), 3.0) };
    let model = layer_model(&system, Layering::Grid, Form::Dense);
    let context = Context::default();
    let clusters = Clusters::new(vec![vec![0, 1], vec![2, 3]], vec![0.6, 0.4]).unwrap();
    let nodal = model.nodal(context).unwrap();
    let data = whitened_data(&system, 2);
    let layers = nodal.layers();
    let problem = Problem::new(model.kernels(), &clusters, 1.0).with_nodes(&layers);
    let objective = |method, inner_solve| {
        let mut settings = Settings::new(method);
        (settings.inner_solve, settings.tolerance) = (inner_solve, 2e-5);
        problem.solve(data.as_ref(), &settings, None, context).unwrap().objective
    };
    let least = objective(Method::Newton, InnerSolve::Direct);
    let shrinking = [Method::Ista, Method::Fista].map(|method| (method, InnerSolve::Preconditioned));
    let alternating = [InnerSolve::Direct, InnerSolve::Preconditioned].map(|inner| (Method::Ama, inner));
    for (method, inner) in shrinking.into_iter().chain(alternating) {
        assert_below(&format!("{method:?}, {inner:?}"), ratio_error(objective(method, inner), least), 1e-4);
    }
}
