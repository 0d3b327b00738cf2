//! The reconstructor and the mirrors' fit against their formulas.

use altomo_numerics::{Context, Failure, Matrix, Random, dense};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{
    Effort, Form, LayerModel, Layering, MirrorFit, Reconstructor, Residual, Scratch, System, ranges,
};

use crate::support::*;

/// `C_yy + N`.
pub fn measured_covariance(system: &System) -> Matrix {
    let covariance = Covariance::new(system, Layering::Continuous);
    let units = vec![1.0; system.guides.len()];
    let mut matrix = covariance.among(&system.guides, &units, system.profile.layers());
    for (range, noise) in ranges(&system.guides).into_iter().zip(&system.noise) {
        range.for_each(|index| matrix[(index, index)] += noise * noise);
    }
    matrix
}

/// `C_ys`.
pub fn cross_covariance(system: &System) -> Matrix {
    Covariance::new(system, Layering::Continuous)
        .between(&system.guides, &system.targets, system.profile.layers(), Context::default())
        .unwrap()
}

/// `R = C_sy (C_yy + N)⁻¹`.
pub fn plain_reconstructor(model: &System) -> Matrix {
    let mut transposed = cross_covariance(model);
    dense::Cholesky::new(measured_covariance(model)).unwrap().solve(transposed.as_mut());
    transposed.transpose().to_owned()
}

/// Every direction's `H_d`, one above another, from the mirrors' dense shapes.
pub fn plain_influence(system: &System) -> Matrix {
    let mut columns = vec![];
    for mirror in &system.mirrors {
        let of_target = |target: &altomo_geometry::Probe| {
            let footprint = target.source.footprint(mirror.height).unwrap();
            let mut shapes = mirror.influence_at(&target.sensor.quadrature(footprint, 1).points);
            dense::columns_mut(shapes.as_mut())
                .into_iter()
                .for_each(|shape| target.sensor.remove_blind_modes(shape));
            shapes
        };
        let shapes: Vec<Matrix> = system.targets.iter().map(of_target).collect();
        for actuator in 0..mirror.mask.cells().len() {
            shapes.iter().for_each(|shapes| columns.extend_from_slice(shapes.col_as_slice(actuator)));
        }
    }
    dense::view(&columns, system.targets.len() * system.science_points()).to_owned()
}

#[test]
fn the_matrix_is_the_minimum_variance_formula() {
    for guides in [asterism(wavefront(7), NATURAL), lasers_and_tilt_stars(6)] {
        let model = system(guides);
        let transposed = Reconstructor::new(&model, Context::default())
            .unwrap()
            .transposed(&model.targets, Context::default())
            .unwrap();
        assert_below(
            "matrix",
            difference(&transposed.transpose().to_owned(), &plain_reconstructor(&model)),
            1e-9,
        );
    }
}

#[test]
fn applying_matches_the_matrix_in_both_forms() {
    // Nearly all of the matrix-free error is where conjugate gradients stop.
    let cases = [
        ("wavefronts", asterism(wavefront(9), NATURAL), 3e-4),
        ("lasers", lasers(8), 5e-4),
        ("lasers and tilts", lasers_and_tilt_stars(8), 8e-3),
    ];
    for (name, guides, bound) in cases {
        let model = system(guides);
        let frames = draw(&model, 10);
        let expected = plain_reconstructor(&model) * &frames.measurements;
        for (form, bound) in [(Form::Dense, 1e-20), (Form::MatrixFree, bound)] {
            let plan = Reconstructor::for_frames(model.clone(), form, Context::default()).unwrap();
            let estimate =
                plan.wavefronts(frames.measurements.as_ref(), &mut Scratch::default(), Context::default());
            // What matters is the variance that it adds to the error which the exact estimate leaves.
            let added = (estimate.unwrap() - &expected).squared_norm_l2()
                / (&frames.science - &expected).squared_norm_l2();
            assert_below(&format!("applying to {name}, {form:?}"), added, bound);
        }
    }
}

#[test]
fn warm_starts_save_steps_in_a_slow_wind_and_keep_the_tolerance() {
    let model = system(lasers(16));
    let motion = crate::support::frozen_flow(&[[0.005, 0.002]; 3], 20);
    let mut frames = simulator(&model, &motion).draw(0..20, Context::default()).unwrap();
    frames.measurements.col_mut(19).fill(0.0);
    let expected = plain_reconstructor(&model) * &frames.measurements;
    let plan = Reconstructor::for_frames(model, Form::MatrixFree, Context::default()).unwrap();
    let [cold, warm] = [Scratch::default(), Scratch::warm()].map(|mut scratch| {
        let steps = std::sync::atomic::AtomicUsize::new(0);
        let count = |progress: altomo_numerics::Progress| {
            steps.fetch_add(
                usize::from(progress.task == "conjugate gradients"),
                std::sync::atomic::Ordering::Relaxed,
            );
            std::ops::ControlFlow::Continue(())
        };
        let mut found = Matrix::zeros(expected.nrows(), 20);
        for frame in 0..20 {
            let data = frames.measurements.subcols(frame, 1);
            plan.apply(found.subcols_mut(frame, 1), data, &mut scratch, Context::default().watched(&count))
                .unwrap();
        }
        let left = (&frames.science - &expected).subcols(0, 19).squared_norm_l2();
        assert_below("added variance", (found - &expected).squared_norm_l2() / left, 2e-3);
        steps.into_inner() as f64
    });
    // Each frame's noise is new, and most steps go to that, so the saving is small.
    assert!(warm < cold, "{warm} steps from warm starts, and {cold} from cold");
}

#[test]
fn the_fit_recovers_a_shape_that_the_mirrors_can_make() {
    for count in [1, 3] {
        let system = with_mirrors(system(lasers(4)), count);
        let fit = MirrorFit::new(&system, Context::default()).unwrap();
        let influence = plain_influence(&system);
        let wavefronts = &influence * Random::new(6).normal_matrix(fit.commands(), 2);
        // The regularisation holds back the shapes that the field barely sees.
        assert_below("refitted", difference(&(&influence * fit.fit(wavefronts.as_ref())), &wavefronts), 3e-3);
    }
}

#[test]
fn twin_sensors_give_a_finite_matrix_or_a_refusal() {
    let twins = System {
        profile: profile(&[0.0], &[1.0]),
        ..system(vec![probe(wavefront(7), STARS[0], NATURAL); 2])
    };
    for factor in [1e-3, 1e-7, 1e-10, 1e-200] {
        let model = with_noise_times(twins.clone(), factor);
        match Reconstructor::new(&model, Context::default()) {
            Ok(reconstructor) => {
                assert!(reconstructor.transposed(&model.targets, Context::default()).unwrap().is_all_finite())
            }
            Err(failure) => assert!(failure == Failure::Singular && factor < 1e-3, "{failure} at {factor}"),
        }
    }
}

#[test]
fn a_size_beyond_memory_is_refused_before_any_work() {
    let like = with_mirrors(system(lasers(200)), 3);
    let mixed = system(lasers_and_tilt_stars(200));
    // Work that had begun would report, and so end as cancelled.
    let cancel = |_: altomo_numerics::Progress| std::ops::ControlFlow::Break(());
    let context = Context::default().with_memory(1e5).watched(&cancel);
    let model = |system, form| LayerModel::new(system, &HEIGHTS, Layering::Continuous, form, context).err();
    let refusals = [
        Reconstructor::new(&like, context).err(),
        Reconstructor::for_frames(like.clone(), Form::MatrixFree, context).err(),
        Residual::new(&like, &like, None, Effort::Exact, context).err(),
        Residual::new(&mixed, &mixed, None, Effort::MonteCarlo(4), context).err(),
        MirrorFit::new(&like, context).err(),
        model(&like, Form::Dense),
        model(&mixed, Form::Dense),
        model(&mixed, Form::MatrixFree),
    ];
    for (index, refusal) in refusals.into_iter().enumerate() {
        assert!(matches!(refusal, Some(Failure::Memory { .. })), "case {index} gave {refusal:?}");
    }
    assert_eq!(Effort::for_system(&like, Context::default()), Effort::Sampled);
}

#[test]
fn every_dense_step_can_be_cancelled() {
    let model = system(lasers_and_tilt_stars(6));
    let idle = Context::default();
    // Tasks are announced before they begin, so only a poll from within one is heeded here.
    let cancel = |progress: altomo_numerics::Progress| match progress.task {
        "" => std::ops::ControlFlow::Break(()),
        _ => std::ops::ControlFlow::Continue(()),
    };
    let context = idle.watched(&cancel);
    let reconstructor = Reconstructor::new(&model, idle).unwrap();
    let layers = layer_model(&model, Layering::Continuous, Form::Dense);
    let outcomes = [
        Reconstructor::new(&model, context).err(),
        reconstructor.cross(&model.targets, context).err(),
        reconstructor.solved(reconstructor.cross(&model.targets, Context::default()).unwrap(), context).err(),
        MirrorFit::new(&with_mirrors(model.clone(), 1), context).err(),
        layers.kernels().system(&[1.0; 3], context).err(),
    ];
    assert!(outcomes.iter().all(|outcome| *outcome == Some(Failure::Cancelled)), "{outcomes:?}");
}
