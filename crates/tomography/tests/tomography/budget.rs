//! The error budget against its dense formula, against phase screens, and by Monte Carlo.

use std::ops::ControlFlow;

use altomo_geometry::Modes;
use altomo_numerics::{Context, Failure, Matrix, Progress};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Effort, Layering, MirrorFit, Reconstructor, Residual, System};

use crate::reconstructor::{cross_covariance, measured_covariance, plain_reconstructor};
use crate::support::*;

/// Enough for a scatter of about 1% on these small pupils.
const DRAWS: usize = 900;
/// Frames of phase screens.
const FRAMES: usize = 600;
/// Dense sums of some thousands of terms round to 1e-13, and a residual is a hundredth of the terms that cancel.
const ROUNDING: f64 = 1e-11;
/// The bias allowed to a Monte Carlo variance: a quarter of the 2% at which `Effort::Sampled` stops drawing.
const BIAS: f64 = 0.005;
/// The bias allowed where grids resolve least, as between close rays: 0.5% of the rms.
const HARD_BIAS: f64 = 0.01;
/// The bias allowed to one direction, one layer or the noise: 1% of its rms.
const PART_BIAS: f64 = 0.02;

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

/// The plain formula's `R`, followed by the fit of any mirrors.
fn plain_matrix(model: &System) -> Matrix {
    let matrix = plain_reconstructor(model);
    mirror_fit(model).map(|fit| shapes(model, &fit, &fit.fit(matrix.as_ref()))).unwrap_or(matrix)
}

/// The residual's covariance `C_ss − R C_ys − C_sy Rᵀ + R (C_yy + N) Rᵀ` in each direction.
fn plain_covariances(truth: &System, matrix: &Matrix) -> Vec<Matrix> {
    let covariance = Covariance::new(truth, Layering::Continuous);
    let points = truth.science_points();
    let science = covariance.among(&truth.targets, &vec![1.0; truth.targets.len()], truth.profile.layers());
    let gained = matrix * cross_covariance(truth);
    let error =
        science - &gained - gained.transpose() + matrix * measured_covariance(truth) * matrix.transpose();
    let block = |first: usize| error.submatrix(first, first, points, points).to_owned();
    (0..error.nrows()).step_by(points).map(block).collect()
}

fn mean_diagonal(covariance: &Matrix) -> f64 {
    covariance.diagonal().column_vector().sum() / covariance.nrows() as f64
}

fn plain_errors(truth: &System, matrix: &Matrix) -> Vec<f64> {
    plain_covariances(truth, matrix).iter().map(mean_diagonal).collect()
}

/// The weighted mean of the directions' variances, and the standard error that plain random signs give it.
///
/// The variance of `vᵀEv` over signs `v` is twice the sum of the squares off the diagonal of `E`. A tilt that
/// the sensors are blind to is summed exactly, and so does not scatter.
fn mean_and_sign_error(truth: &System, covariances: &[Matrix], weights: &[f64]) -> (f64, f64) {
    let points = &truth.targets[0].sensor;
    let drawn = points.clone().blind_to(points.blind().max(truth.finest().blind()));
    let mut projector = Matrix::identity(points.values(), points.values());
    (0..points.values()).for_each(|column| drawn.remove_blind_modes(projector.col_as_slice_mut(column)));
    let rounds = DRAWS / truth.targets.len();
    let variance = |(covariance, weight): (&Matrix, &f64)| {
        let left = &projector * covariance * &projector;
        let off_diagonal = left.squared_norm_l2() - left.diagonal().column_vector().squared_norm_l2();
        2.0 * weight * weight * off_diagonal / (rounds * points.values().pow(2)) as f64
    };
    let mean = covariances.iter().zip(weights).map(|(own, weight)| weight * mean_diagonal(own)).sum();
    (mean, covariances.iter().zip(weights).map(variance).sum::<f64>().sqrt())
}

/// Holds a Monte Carlo variance to the plain formula, within a relative `bias` and four standard errors.
#[track_caller]
fn check_sampled(name: &str, found: f64, (expected, error): (f64, f64), bias: f64) {
    assert_below(name, ratio_error(found, expected), bias + 4.0 * error / expected);
}

fn check_field_mean(name: &str, truth: &System, model: &System) {
    let found = residual(truth, model, Effort::MonteCarlo(DRAWS)).under(&truth.profile.fractions());
    let covariances = plain_covariances(truth, &plain_matrix(model));
    check_sampled(name, found, mean_and_sign_error(truth, &covariances, &truth.weights), HARD_BIAS);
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
        let matrix = plain_matrix(&model);
        assert_below(
            "by direction",
            worst_ratio_error(&budget.by_direction, &plain_errors(&truth, &matrix)),
            ROUNDING,
        );
        let uncorrected = plain_errors(&truth, &(&matrix * 0.0))[0];
        assert_below("uncorrected", ratio_error(budget.uncorrected, uncorrected), ROUNDING);
        let noiseless = with_noise_times(truth.clone(), 0.0);
        let alone = |height| {
            let layer = System { profile: profile(&[height], &[1.0]), ..noiseless.clone() };
            field_mean(&truth, &plain_errors(&layer, &matrix))
        };
        assert_below("by height", worst_ratio_error(&budget.by_height, &HEIGHTS.map(alone)), ROUNDING);
        let total = field_mean(&truth, &budget.by_direction);
        assert_below("with noise", ratio_error(budget.under(&truth.profile.fractions()), total), ROUNDING);
    }
}

/// Holds the error left on screens, in each direction, to the exact budget within four standard errors.
///
/// The mean square of `n` Gaussian values with the covariance `E` has the variance `2 ‖E‖² / n²`.
fn check_on_screens(name: &str, truth: &System, model: &System, error: &Matrix) {
    let points = truth.science_points();
    let budget = residual(truth, model, Effort::Exact);
    for (direction, covariance) in plain_covariances(truth, &plain_matrix(model)).iter().enumerate() {
        let found = error.subrows(direction * points, points).squared_norm_l2() / (points * FRAMES) as f64;
        let scatter = (2.0 / FRAMES as f64).sqrt() * covariance.norm_l2() / points as f64;
        let bound = 4.0 * scatter / mean_diagonal(covariance);
        assert_below(
            &format!("{name} on screens"),
            ratio_error(found, budget.by_direction[direction]),
            bound,
        );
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
        let frames = draw(&truth, FRAMES);
        let reconstructor = Reconstructor::new(&model, context).unwrap();
        let estimate = reconstructor.transposed(&model.targets, Context::default()).unwrap().transpose()
            * &frames.measurements;
        check_on_screens(name, &truth, &model, &(&frames.science - estimate));
        for count in [1, 3] {
            let model = with_mirrors(model.clone(), count);
            let fit = mirror_fit(&model).unwrap();
            let commands =
                fit.transposed(&model, &reconstructor, context).unwrap().transpose() * &frames.measurements;
            let error = &frames.science - shapes(&model, &fit, &commands);
            check_on_screens(&format!("{name}, {count} mirrors"), &truth, &model, &error);
        }
    }
}

#[test]
fn monte_carlo_agrees_with_the_dense_formula_within_the_scatter_of_random_signs() {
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
        let sampled = residual(&truth, &model, Effort::MonteCarlo(DRAWS));
        let (mean, _) = mean_and_error(&sampled.rounds);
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

        let matrix = plain_matrix(&model);
        let over_field = |covariances: &[Matrix]| mean_and_sign_error(&truth, covariances, &truth.weights);
        let total = plain_covariances(&truth, &matrix);
        check_sampled(&format!("Monte Carlo, {name}"), mean, over_field(&total), BIAS);
        for (&found, own) in sampled.by_direction.iter().zip(total.chunks(1)) {
            check_sampled("a direction", found, mean_and_sign_error(&truth, own, &[1.0]), PART_BIAS);
        }
        let noiseless = with_noise_times(truth.clone(), 0.0);
        for (&found, height) in sampled.by_height.iter().zip(HEIGHTS) {
            let layer = System { profile: profile(&[height], &[1.0]), ..noiseless.clone() };
            check_sampled("a height", found, over_field(&plain_covariances(&layer, &matrix)), PART_BIAS);
        }
        let signal = plain_covariances(&noiseless, &matrix);
        let noise = Vec::from_iter(total.iter().zip(signal).map(|(total, signal)| total - signal));
        check_sampled("the noise", sampled.noise, over_field(&noise), PART_BIAS);
    }
}

#[test]
fn the_fourier_model_cuts_the_scatter_of_draws() {
    let mut truth = System { weights: vec![1.0], ..system(asterism(wavefront(9), NATURAL)) };
    truth.targets.truncate(1);
    let (_, plain) = mean_and_sign_error(&truth, &plain_covariances(&truth, &plain_matrix(&truth)), &[1.0]);
    let (_, scatter) = mean_and_error(&residual(&truth, &truth, Effort::MonteCarlo(DRAWS)).rounds);
    // A variance from 900 draws is known to about 7%, so 0.7 is four such errors below no gain at all.
    assert_below("variance", (scatter / plain).powi(2), 0.7);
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
        check_field_mean("bias", &truth, &wrong_model(&truth));
    }
}

#[test]
fn monte_carlo_has_no_bias_for_quiet_slopes_under_one_layer() {
    for height in [0.0, 700.0, 8000.0] {
        let mut truth = with_noise_times(system(asterism(slopes(8), NATURAL)), 0.2);
        truth.profile = profile(&[height], &[1.0]);
        check_field_mean(&format!("bias at {height} m"), &truth, &truth);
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
