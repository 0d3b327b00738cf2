//! The error budget against its dense formula, against phase screens, and by Monte Carlo.

use std::ops::ControlFlow;

use altomo_geometry::Modes;
use altomo_numerics::{Context, Failure, Matrix, Progress};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Effort, Layering, MirrorFit, Reconstructor, Residual, System};

use crate::reconstructor::{cross_covariance, measured_covariance, plain_reconstructor};
use crate::support::*;

/// Enough for a scatter of 0.2% to 1.3% on these small pupils.
const DRAWS: usize = 900;

fn mirror_fit(system: &System) -> Option<MirrorFit> {
    (!system.mirrors.is_empty()).then(|| MirrorFit::new(system, Context::default()).unwrap())
}

fn residual(truth: &System, model: &System, effort: Effort) -> Residual {
    Residual::new(truth, model, mirror_fit(model).as_ref(), effort, Context::default()).unwrap()
}

fn field_mean(system: &System, by_direction: &[f64]) -> f64 {
    by_direction.iter().zip(&system.weights).map(|(variance, weight)| variance * weight).sum()
}

/// The mirrors' shapes in every direction, one after another.
fn shapes(system: &System, fit: &MirrorFit, commands: &Matrix) -> Matrix {
    let parts: Vec<Matrix> =
        (0..system.targets.len()).map(|direction| fit.wavefronts(direction, commands.as_ref())).collect();
    let points = system.science_points();
    Matrix::from_fn(parts.len() * points, commands.ncols(), |row, column| {
        parts[row / points][(row % points, column)]
    })
}

/// `mean diag(C_ss − 2 R C_ys + R (C_yy + N) Rᵀ)` in each direction.
fn plain_errors(truth: &System, matrix: &Matrix) -> Vec<f64> {
    let covariance = Covariance::new(truth, Layering::Continuous);
    let points = truth.science_points();
    let science = covariance.among(&truth.targets, &vec![1.0; truth.targets.len()], truth.profile.layers());
    let error = science - matrix * cross_covariance(truth) * 2.0
        + matrix * measured_covariance(truth) * matrix.transpose();
    let mean = |direction| {
        (direction * points..(direction + 1) * points).map(|at| error[(at, at)]).sum::<f64>() / points as f64
    };
    (0..truth.targets.len()).map(mean).collect()
}

fn without_science_tilt(mut system: System) -> System {
    system.targets.iter_mut().for_each(|target| target.sensor = target.sensor.clone().blind_to(Modes::Tilt));
    system
}

#[test]
fn the_exact_budget_is_the_dense_formula() {
    let mut one_direction = System { weights: vec![1.0], ..system(asterism(wavefront(7), NATURAL)) };
    one_direction.targets.drain(..2);
    let cases = [
        one_direction,
        without_science_tilt(system(lasers(6))),
        system(asterism(slopes(4), 10e3)),
        system(tilt_stars()),
        with_mirrors(system(lasers_and_tilt_stars(6)), 3),
    ];
    for truth in cases {
        let model = wrong_model(&truth);
        let budget = residual(&truth, &model, Effort::Exact);
        let mut matrix = plain_reconstructor(&model);
        if let Some(fit) = mirror_fit(&model) {
            matrix = shapes(&model, &fit, &fit.fit(matrix.as_ref()));
        }
        assert_below(
            "by direction",
            worst_ratio_error(&budget.by_direction, &plain_errors(&truth, &matrix)),
            1e-11,
        );
        let uncorrected = plain_errors(&truth, &(&matrix * 0.0))[0];
        assert_below("uncorrected", ratio_error(budget.uncorrected, uncorrected), 1e-11);
        let noiseless = with_noise_times(truth.clone(), 0.0);
        let alone = |height| {
            let layer = System { profile: profile(&[height], &[1.0]), ..noiseless.clone() };
            field_mean(&truth, &plain_errors(&layer, &matrix))
        };
        assert_below("by height", worst_ratio_error(&budget.by_height, &HEIGHTS.map(alone)), 1e-11);
        let total = field_mean(&truth, &budget.by_direction);
        assert_below("with noise", ratio_error(budget.under(&truth.profile.fractions()), total), 1e-11);
    }
}

/// Holds the error left on screens, in each direction, to the budget within four standard errors.
fn check_on_screens(name: &str, truth: &System, budget: &Residual, error: &Matrix) {
    let points = truth.science_points();
    for (direction, &expected) in budget.by_direction.iter().enumerate() {
        let own = error.subrows(direction * points, points);
        let samples: Vec<f64> = own.col_iter().map(|frame| frame.squared_norm_l2() / points as f64).collect();
        let (mean, scatter) = mean_and_error(&samples);
        assert_below(&format!("{name} on screens"), ratio_error(mean, expected), 4.0 * scatter / expected);
    }
}

#[test]
fn screens_leave_the_stated_error_with_and_without_mirrors() {
    for (name, guides) in
        [("wavefronts", asterism(wavefront(9), NATURAL)), ("lasers and tilts", lasers_and_tilt_stars(8))]
    {
        let truth = system(guides);
        let context = Context::default();
        let model = wrong_model(&truth);
        let frames = draw(&truth, 600);
        let reconstructor = Reconstructor::new(&model, context).unwrap();
        let estimate = reconstructor.transposed(&model.targets, Context::default()).unwrap().transpose()
            * &frames.measurements;
        check_on_screens(
            name,
            &truth,
            &residual(&truth, &model, Effort::Exact),
            &(&frames.science - estimate),
        );
        for count in [1, 3] {
            let model = with_mirrors(model.clone(), count);
            let fit = mirror_fit(&model).unwrap();
            let commands =
                fit.transposed(&model, &reconstructor, context).unwrap().transpose() * &frames.measurements;
            let error = &frames.science - shapes(&model, &fit, &commands);
            check_on_screens(
                &format!("{name}, {count} mirrors"),
                &truth,
                &residual(&truth, &model, Effort::Exact),
                &error,
            );
        }
    }
}

#[test]
fn monte_carlo_agrees_with_the_exact_budget_within_its_scatter() {
    let cases = [
        ("wavefronts", system(asterism(wavefront(9), NATURAL))),
        ("slopes", system(asterism(slopes(8), NATURAL))),
        ("lasers", without_science_tilt(system(lasers(8)))),
        ("lasers, one mirror", with_mirrors(without_science_tilt(system(lasers(8))), 1)),
        ("lasers and tilts", system(lasers_and_tilt_stars(8))),
        ("lasers and tilts, three mirrors", with_mirrors(system(lasers_and_tilt_stars(8)), 3)),
        ("lasers below a layer", without_science_tilt(system(asterism(slopes(8), 10e3)))),
        ("tilts alone", system(tilt_stars())),
    ];
    for (name, truth) in cases {
        let model = wrong_model(&truth);
        let [exact, sampled] =
            [Effort::Exact, Effort::MonteCarlo(DRAWS)].map(|effort| residual(&truth, &model, effort));
        let expected = field_mean(&truth, &exact.by_direction);
        let (mean, scatter) = mean_and_error(&sampled.rounds);
        assert_below(
            "rounds against directions",
            ratio_error(field_mean(&truth, &sampled.by_direction), mean),
            1e-12,
        );
        assert_below(
            "rounds against heights",
            ratio_error(sampled.under(&truth.profile.fractions()), mean),
            1e-12,
        );

        let scatter = scatter / expected;
        assert_below(&format!("Monte Carlo, {name}"), ratio_error(mean, expected), 0.005 + 3.0 * scatter);
        // A part has fewer draws or modes than the whole.
        let parts =
            |budget: &Residual| [&budget.by_direction[..], &budget.by_height, &[budget.noise]].concat();
        assert_below("its parts", worst_ratio_error(&parts(&sampled), &parts(&exact)), 0.02 + 4.0 * scatter);
    }
}

#[test]
fn the_fourier_model_cuts_the_scatter_of_draws() {
    let mut truth = System { weights: vec![1.0], ..system(asterism(wavefront(9), NATURAL)) };
    truth.targets.truncate(1);
    let science =
        Covariance::new(&truth, Layering::Continuous).among(&truth.targets, &[1.0], truth.profile.layers());
    let left = science - plain_reconstructor(&truth) * cross_covariance(&truth);
    // The variance of a quadratic form in random signs.
    let off_diagonal = left.squared_norm_l2() - left.diagonal().column_vector().squared_norm_l2();
    let plain = 2.0 * off_diagonal / (DRAWS * left.nrows().pow(2)) as f64;
    let (_, scatter) = mean_and_error(&residual(&truth, &truth, Effort::MonteCarlo(DRAWS)).rounds);
    assert_below("variance", scatter * scatter / plain, 0.7);
}

/// Stars three seconds of arc from the axis, under low layers: all their rays pass close.
fn narrow(altitude: f64) -> System {
    let mut truth = system(asterism(wavefront(9), altitude));
    truth.profile = profile(&[47.0, 562.0, 4500.0, 9000.0], &[0.55, 0.25, 0.1, 0.1]);
    for probe in truth.guides.iter_mut().chain(&mut truth.targets) {
        probe.source.direction = probe.source.direction.map(|slope| 0.2 * slope);
    }
    truth
}

#[test]
fn monte_carlo_has_no_bias_where_rays_pass_close() {
    for truth in [narrow(NATURAL), narrow(SODIUM)] {
        let model = wrong_model(&truth);
        let expected = residual(&truth, &model, Effort::Exact).under(&truth.profile.fractions());
        let (mean, scatter) = mean_and_error(&residual(&truth, &model, Effort::MonteCarlo(DRAWS)).rounds);
        assert_below("bias", ratio_error(mean, expected), 0.01 + 3.0 * scatter / expected);
    }
}

#[test]
fn monte_carlo_has_no_bias_for_quiet_slopes_under_one_layer() {
    for height in [0.0, 700.0, 8000.0] {
        let mut truth = with_noise_times(system(asterism(slopes(8), NATURAL)), 0.2);
        truth.profile = profile(&[height], &[1.0]);
        let expected = residual(&truth, &truth, Effort::Exact).under(&[1.0]);
        let (mean, scatter) = mean_and_error(&residual(&truth, &truth, Effort::MonteCarlo(DRAWS)).rounds);
        assert_below(
            &format!("bias at {height} m"),
            ratio_error(mean, expected),
            0.01 + 3.0 * scatter / expected,
        );
    }
}

#[test]
fn monte_carlo_holds_one_direction_at_a_time() {
    // One frame of all these directions' points would take 400 MB.
    let targets = vec![probe(wavefront(257), [0.0; 2], NATURAL); 1024];
    let truth = System { targets, weights: vec![1.0 / 1024.0; 1024], ..system(lasers(6)) };
    let watcher = |progress: Progress| match progress.task == "Monte Carlo" && progress.done > 0 {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };
    let context = Context::default().with_memory(1e8).watched(&watcher);
    let outcome = Residual::new(&truth, &truth, None, Effort::for_system(&truth, context), context);
    assert_eq!(outcome.err(), Some(Failure::Cancelled));
}
