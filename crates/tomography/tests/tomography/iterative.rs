//! What the infinite-pupil spectrum is worth, as a preconditioner and as a curvature.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use altomo_numerics::{Context, Failure, Matrix, Progress, View, ViewMut};
use altomo_solvers::{Clusters, Problem, Settings, conjugate_gradients};
use altomo_tomography::{Form, Layering, System};

use crate::support::*;

fn count_steps(solve: impl FnOnce(Context) -> Result<Matrix, Failure>) -> usize {
    let steps = AtomicUsize::new(0);
    let watcher = |progress: Progress| {
        steps.fetch_add(usize::from(progress.task == "conjugate gradients"), Ordering::Relaxed);
        ControlFlow::Continue(())
    };
    solve(Context::default().watched(&watcher)).unwrap();
    steps.into_inner()
}

/// Steps with the preconditioner, and without it.
fn steps(system: &System) -> (usize, usize) {
    let model = layer_model(system, Layering::Continuous, Form::MatrixFree);
    let weights = system.profile.fractions();
    let data = whitened_data(system, 1);
    let solver = model.kernels().system(&weights, Context::default()).unwrap();
    let start = || Matrix::zeros(data.nrows(), 1);
    let product = |mut out: ViewMut, z: View| {
        out.copy_from(z);
        model.kernels().add_weighted(out, &weights, z);
    };
    let unchanged = |mut out: ViewMut, z: View| out.copy_from(z);
    (
        count_steps(|context| solver.solve(start().as_mut(), data.as_ref(), 1e-6, context)),
        count_steps(|context| {
            conjugate_gradients(product, unchanged, start().as_mut(), data.as_ref(), 1e-6, context)
        }),
    )
}

#[test]
fn the_preconditioner_cuts_the_steps() {
    // The gain grows with size and with the signal over the noise, which are both modest here.
    let rotated = slopes(20).misaligned(0.7, [0.0; 2]);
    let cases = [
        ("wavefronts", asterism(wavefront(25), NATURAL), 0.25),
        ("laser slopes", lasers(20), 0.5),
        ("lasers rotated alike", asterism(rotated, SODIUM), 0.55),
        ("anamorphic lasers", asterism(slopes(20).with_anamorphosis(1.1), SODIUM), 0.55),
        ("lasers and tilts", lasers_and_tilt_stars(20), 0.55),
    ];
    for (name, guides, bound) in cases {
        let (with, without) = steps(&with_noise_times(system(guides), 0.5));
        assert_below(&format!("{name}: {with} steps over {without}"), with as f64 / without as f64, bound);
    }
}

#[test]
fn newton_takes_few_steps_on_any_mix() {
    let natural = |sensor| vec![probe(sensor, [2.0, 6.0], NATURAL)];
    let cases = [
        ("wavefronts", asterism(wavefront(13), NATURAL)),
        ("slopes", asterism(slopes(12), NATURAL)),
        ("rotated lasers", asterism(slopes(12).misaligned(0.4, [0.0; 2]), SODIUM)),
        ("lasers", lasers(12)),
        ("lasers and tilts", lasers_and_tilt_stars(12)),
        ("lasers and a coarse sensor", [lasers(12), natural(slopes(2))].concat()),
        ("lasers and a fine sensor", [lasers(12), natural(slopes(12))].concat()),
        ("unequal wavefronts", [asterism(wavefront(13), NATURAL), natural(wavefront(9))].concat()),
        ("tilts alone", tilt_stars()),
    ];
    for ((name, guides), layering) in cases
        .iter()
        .flat_map(|case| [Layering::Grid, Layering::Continuous].map(|layering| (case.clone(), layering)))
    {
        let heights = [0.0, 1000.0, 3000.0, 6000.0, 9000.0, 13_000.0];
        let system = System { profile: profile(&heights, &[5.0, 0.0, 2.0, 1.0, 0.0, 2.0]), ..system(guides) };
        let model = layer_model(&system, layering, Form::MatrixFree);
        let clusters = Clusters::single(6);
        let problem = Problem::new(model.kernels(), &clusters, 1.0);
        let data = whitened_data(&system, 1);
        let solution = problem.solve(data.as_ref(), &Settings::default(), None, Context::default()).unwrap();
        // These take 3 to 18 steps; a curvature that is several times too high takes 40 or more.
        assert_below(&format!("Newton's steps for {name}, {layering:?}"), solution.iterations as f64, 25.0);
        assert_below("gap", solution.gap, Settings::default().tolerance);
    }
}

#[test]
fn the_approximate_curvature_is_near_the_exact_one() {
    let cases = [
        ("wavefronts", asterism(wavefront(21), NATURAL), 1),
        ("laser slopes", lasers(14), 1),
        ("laser slopes, frames mixed down", lasers(14), 12),
    ];
    for (name, guides, frames) in cases {
        let system = system(guides);
        let weights = system.profile.fractions();
        let data = whitened_data(&system, frames);
        let [exact, approximate] = [Form::Dense, Form::MatrixFree].map(|form| {
            let model = layer_model(&system, Layering::Continuous, form);
            let solver = model.kernels().system(&weights, Context::default()).unwrap();
            let mut z = Matrix::zeros(data.nrows(), frames);
            solver.solve(z.as_mut(), data.as_ref(), 1e-8, Context::default()).unwrap();
            solver.curvature(z.as_ref(), Context::default()).unwrap()
        });
        let scaled = |a, b| (approximate[(a, b)] - exact[(a, b)]) / (exact[(a, a)] * exact[(b, b)]).sqrt();
        // The pupil's edge, which the spectrum ignores, costs about a fifth at this size.
        assert_below(&format!("curvature of {name}"), Matrix::from_fn(3, 3, scaled).norm_max(), 0.3);
    }
}
