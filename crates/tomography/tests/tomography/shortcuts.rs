//! Separable mirrors, deflation, borders, iterated rows and draws over the field, each against its plain twin.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use altomo_geometry::Probe;
use altomo_numerics::{Context, Matrix, Progress, Random};
use altomo_tomography::{Effort, Form, Layering, MirrorFit, Penalty, Reconstructor, Residual, Scratch};

use crate::support::*;

#[test]
fn separable_mirrors_fit_as_sparse_ones_do() {
    let mut system = with_mirrors(system(lasers(6)), 3);
    system.mirrors.iter_mut().for_each(|mirror| mirror.rotation = 0.0);
    system.mirrors[1] = system.mirrors[1].clone().with_anamorphosis(1.2);
    let context = Context::default();
    let penalties = Vec::from_iter(
        system.mirrors.iter().map(|own| Penalty::zonal(own.mask.cells().len(), Penalty::MIN_STRENGTH)),
    );
    let entries = |target: &Probe| Ok(target.response_to(&system.mirrors, context)?.into());
    let sparse = MirrorFit::of_responses(&system, &penalties, entries, context).unwrap();
    let separable = MirrorFit::new(&system, context).unwrap();
    let wavefronts = Random::new(1).normal_matrix(3 * system.science_points(), 2);
    let [quick, plain] =
        [separable, sparse].map(|fit| fit.wavefronts(2, fit.fit(wavefronts.as_ref()).as_ref()));
    assert_below("the fitted wavefronts' difference", difference(&quick, &plain), 1e-8);
}

#[test]
fn deflation_keeps_the_answer_and_cuts_the_steps() {
    let system = with_noise_times(system(lasers(24)), 0.3);
    let model = layer_model(&system, Layering::Continuous, Form::MatrixFree);
    let data = whitened_data(&system, 2);
    let [(plain, before), (deflated, after)] = [1, 200].map(|solves| {
        let steps = AtomicUsize::new(0);
        let watcher = |progress: Progress| {
            steps.fetch_add(usize::from(progress.task == "conjugate gradients"), Ordering::Relaxed);
            ControlFlow::Continue(())
        };
        let mut solver = model.kernels().system(&system.profile.fractions(), Context::default()).unwrap();
        solver.prepare_for(solves, Context::default()).unwrap();
        let mut answer = Matrix::zeros(data.nrows(), 2);
        solver.solve(answer.as_mut(), data.as_ref(), 1e-12, Context::default().watched(&watcher)).unwrap();
        (answer, steps.into_inner() as f64)
    });
    assert_below("the answers' difference", difference(&deflated, &plain), 1e-5);
    assert_below("the share of the steps", after / before, 0.4);
}

#[test]
fn a_border_of_twin_and_noiseless_stars_is_solved_as_the_matrix_solves_it() {
    let low_order = probe(slopes(2), [1.0, 2.0], NATURAL);
    let mut system = system([tilt_stars(), lasers(14), tilt_stars(), vec![low_order]].concat());
    [0, 1, 5].into_iter().for_each(|star| system.noise[star] *= 1e-3);
    let frames = draw(&system, 3).measurements;
    let [dense, iterative] = [Form::Dense, Form::MatrixFree].map(|form| {
        let plan = Reconstructor::for_frames(system.clone(), form, Context::default()).unwrap();
        plan.wavefronts(frames.as_ref(), &mut Scratch::default(), Context::default()).unwrap()
    });
    assert_below("the wavefronts' difference", difference(&iterative, &dense), 0.005);
}

#[test]
fn draws_over_the_field_give_its_mean_and_each_height() {
    let truth = with_mirrors(system(lasers_and_tilt_stars(8)), 2);
    let fit = MirrorFit::new(&truth, Context::default()).unwrap();
    for mirrors in [None, Some(&fit)] {
        let [exact, drawn] = [Effort::Exact, Effort::OverField(600)].map(|effort| {
            Residual::new(&truth, &wrong_model(&truth), mirrors, effort, Context::default()).unwrap()
        });
        assert_below("by height", worst_ratio_error(&drawn.by_height, &exact.by_height), 0.05);
        assert_below("the noise", ratio_error(drawn.noise, exact.noise), 0.05);
    }
}

#[test]
fn iterated_rows_and_single_precision_estimate_as_the_factor_does() {
    let system = system(lasers_and_tilt_stars(20));
    let frames = draw(&system, 8).measurements;
    let context = Context::default();
    let [exact, single, iterated] = [(Form::Dense, false), (Form::Dense, true), (Form::MatrixFree, false)]
        .map(|(form, is_single)| {
            let reconstructor = Reconstructor::for_rows(&system, form, 1000, is_single, context).unwrap();
            reconstructor.transposed(&system.targets, Context::default()).unwrap().transpose() * &frames
        });
    assert!(single != exact, "single precision was not used");
    assert_below("single precision", difference(&single, &exact), 1e-4);
    assert_below("iterated rows", difference(&iterated, &exact), 0.005);
}

#[test]
fn the_rows_of_a_like_model_save_steps() {
    let model = with_noise_times(system(lasers(16)), 0.3);
    let earlier = with_noise_times(model.clone(), 1.05);
    let guess = Reconstructor::new(&earlier, Context::default())
        .unwrap()
        .transposed(&model.targets[..1], Context::default())
        .unwrap();
    let reconstructor =
        Reconstructor::for_rows(&model, Form::MatrixFree, 1, false, Context::default()).unwrap();
    let [(cold, before), (warm, after)] = [None, Some(guess.as_ref())].map(|guess| {
        let polls = AtomicUsize::new(0);
        let watcher = |_: Progress| {
            polls.fetch_add(1, Ordering::Relaxed);
            ControlFlow::Continue(())
        };
        let mut rows = reconstructor.cross(&model.targets[..1], Context::default()).unwrap();
        reconstructor.solve(rows.as_mut(), guess, Context::default().watched(&watcher)).unwrap();
        (rows, polls.into_inner() as f64)
    });
    assert_below("the rows' difference", difference(&warm, &cold), 0.05);
    assert_below("the share of the steps", after / before, 0.7);
}
