//! Each form of the layers' kernels against the dense covariances.

use altomo_geometry::{Mask, Modes, Probe};
use altomo_numerics::{Context, Failure, Matrix, Random, dense};
use altomo_solvers::{Clusters, LayerKernels, Problem, Settings, Solution, Status};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Form, Layering, System};

use crate::support::*;

const WEIGHTS: [f64; 3] = [0.7, 0.0, 0.4];
/// Rounding, and the 3e-11 at which conjugate gradients are stopped.
const EXACT: f64 = 1e-9;

fn newton(kernels: &dyn LayerKernels, data: &Matrix) -> Solution {
    let clusters = Clusters::single(kernels.layers());
    let problem = Problem::new(kernels, &clusters, 1.0);
    let solution = problem.solve(data.as_ref(), &Settings::default(), None, Context::default()).unwrap();
    assert_eq!(solution.status, Status::Converged);
    solution
}

/// The largest relative error of `apply_each`, `energies` and `add_weighted`.
fn product_error(kernels: &dyn LayerKernels, matrices: &[Matrix], weighted: &Matrix) -> f64 {
    // Not free of blind modes, which the kernels must take out themselves.
    let z = Random::new(2).normal_matrix(kernels.measurements(), 3);
    let expected: Vec<Matrix> = matrices.iter().map(|matrix| matrix * &z).collect();
    let products = kernels.apply_each(z.as_ref());
    let energies = kernels.energies(z.as_ref());
    let mut sum = expected[0].clone();
    kernels.add_weighted(sum.as_mut(), &WEIGHTS, z.as_ref());
    let mut errors = vec![difference(&(sum - &expected[0]), &(weighted * &z))];
    for (layer, expected) in expected.iter().enumerate() {
        if expected.norm_max() == 0.0 {
            assert_eq!((products[layer].norm_max(), energies[layer]), (0.0, 0.0));
        } else {
            errors.push(difference(&products[layer], expected));
            errors.push(ratio_error(energies[layer], dense::inner(z.as_ref(), expected.as_ref())));
        }
    }
    errors.into_iter().max_by(f64::total_cmp).unwrap()
}

fn solve_error(kernels: &dyn LayerKernels, weighted: &Matrix, data: &Matrix) -> f64 {
    let mut expected = data.clone();
    let sigma = weighted + Matrix::identity(data.nrows(), data.nrows());
    dense::Cholesky::new(sigma).unwrap().solve(expected.as_mut());
    let mut z = Matrix::zeros(data.nrows(), data.ncols());
    kernels
        .system(&WEIGHTS, Context::default())
        .unwrap()
        .solve(z.as_mut(), data.as_ref(), 1e-20, Context::default())
        .unwrap();
    difference(&z, &expected)
}

/// `bounds` are for the matrix-free form's products, its solve and Newton's objective.
fn check(name: &str, guides: Vec<Probe>, layering: Layering, bounds: [f64; 3]) {
    let system = system(guides);
    let covariance = Covariance::new(&system, layering);
    let matrices = HEIGHTS.map(|height| covariance.among(&system.guides, &system.noise, &whole(height)));
    let weighted = &matrices[0] * WEIGHTS[0] + &matrices[2] * WEIGHTS[2];
    let data = whitened_data(&system, 2);
    let least = newton(&altomo_solvers::DenseKernels::new(matrices.to_vec()), &data).objective;
    for (form, bounds) in [(Form::Dense, [EXACT; 3]), (Form::MatrixFree, bounds)] {
        let model = layer_model(&system, layering, form);
        let kernels = model.kernels();
        let name = format!("{name}, {layering:?}, {form:?}");
        assert_below(&format!("{name}, products"), product_error(kernels, &matrices, &weighted), bounds[0]);
        assert_below(&format!("{name}, solve"), solve_error(kernels, &weighted, &data), bounds[1]);
        // Two converged runs can differ by the gap at which they stop.
        let objective = ratio_error(newton(kernels, &data).objective, least);
        assert_below(&format!("{name}, objective"), objective, bounds[2] + Settings::default().tolerance);
    }
}

/// The guides with a mask and a shift of their own.
fn varied(mut guides: Vec<Probe>) -> Vec<Probe> {
    let across = guides[1].sensor.mask().across();
    guides[1].sensor =
        guides[1].sensor.clone().with_mask(Mask::from_fn(across, |column, row| column + 2 * row > 3));
    guides[2].sensor = guides[2].sensor.clone().misaligned(guides[2].sensor.rotation(), [0.13, -0.21]);
    guides
}

fn unlike_slopes() -> Vec<Probe> {
    let rotated = probe(slopes(8).misaligned(0.3, [0.1, 0.0]), [2.0, 6.0], NATURAL);
    [lasers(8), vec![rotated, probe(slopes(2), [9.0, -9.0], NATURAL)]].concat()
}

fn unlike_wavefronts() -> Vec<Probe> {
    let lasers = asterism(wavefront(9).blind_to(Modes::Tilt), SODIUM);
    [lasers, vec![probe(wavefront(6), [2.0, 6.0], NATURAL)]].concat()
}

#[test]
fn like_sensors_are_exact_by_lag() {
    for layering in [Layering::Continuous, Layering::Grid] {
        check("wavefronts", varied(asterism(wavefront(9), NATURAL)), layering, [EXACT; 3]);
        check("slopes", varied(asterism(slopes(7), NATURAL)), layering, [EXACT; 3]);
    }
    let rotated = slopes(6).misaligned(0.4, [0.0; 2]).blind_to(Modes::Focus);
    let oblong = varied(asterism(slopes(7).with_anamorphosis(1.2), NATURAL));
    check("anamorphic slopes", oblong, Layering::Continuous, [EXACT; 3]);
    check("lasers", varied(lasers(8)), Layering::Continuous, [EXACT; 3]);
    check("lasers rotated alike", varied(asterism(rotated, SODIUM)), Layering::Continuous, [EXACT; 3]);
    check("lasers below a layer", asterism(slopes(6), 10e3), Layering::Continuous, [EXACT; 3]);
}

#[test]
fn grid_layers_are_exact_through_grids() {
    // The dense side sums Gaussians and the other tabulates the Bessel form.
    let bounds = [1e-6; 3];
    check("lasers and tilts", varied(lasers_and_tilt_stars(8)), Layering::Grid, bounds);
    check("unlike slopes", unlike_slopes(), Layering::Grid, bounds);
    check("anamorphic slopes", asterism(slopes(7).with_anamorphosis(1.2), NATURAL), Layering::Grid, bounds);
    check("unlike wavefronts", unlike_wavefronts(), Layering::Grid, bounds);
    check("lasers below a layer", asterism(slopes(6), 10e3), Layering::Grid, bounds);
    check("tilts alone", tilt_stars(), Layering::Grid, bounds);
}

#[test]
fn continuous_layers_are_close_through_grids() {
    // Slopes come within 0.6% in products and 0.25% in the objective.
    check("lasers and tilts", varied(lasers_and_tilt_stars(8)), Layering::Continuous, [1e-2, 2.5e-2, 3.5e-3]);
    check("unlike slopes", unlike_slopes(), Layering::Continuous, [9e-3, 2.5e-2, 4e-3]);
    // `Σ⁻¹ y` is mostly the smallest scales, which points feel more than slopes do.
    check("unlike wavefronts", unlike_wavefronts(), Layering::Continuous, [6e-3, 0.1, 4e-3]);
    check("tilts alone", tilt_stars(), Layering::Continuous, [5e-4, 1e-3, 6e-4]);
}

#[test]
fn twin_sensors_with_next_to_no_noise_never_give_nan() {
    let twins =
        System { profile: profile(&[0.0], &[1.0]), ..system(vec![probe(slopes(4), STARS[0], NATURAL); 2]) };
    for factor in [1e-3, 1e-6, 1e-9, 1e-200] {
        let system = with_noise_times(twins.clone(), factor);
        let data = whitened_data(&system, 1);
        for form in [Form::Dense, Form::MatrixFree] {
            let model = layer_model(&system, Layering::Continuous, form);
            let mut z = Matrix::zeros(data.nrows(), 1);
            let solver = model.kernels().system(&[1.0], Context::default());
            match solver.and_then(|solver| solver.solve(z.as_mut(), data.as_ref(), 1e-6, Context::default()))
            {
                Ok(residual) => assert!(z.is_all_finite() && residual.is_all_finite()),
                Err(failure) => {
                    assert!(failure == Failure::Singular && factor < 1e-3, "{failure} at {factor}")
                }
            }
        }
    }
}

#[test]
fn the_form_follows_size_and_memory() {
    let form = |across, context| {
        altomo_tomography::Planner::new(&system(lasers(across)), context).solving(3, Layering::Continuous, 1)
    };
    assert_eq!(form(8, Context::default()), Form::Dense);
    assert_eq!(form(8, Context::default().with_memory(1e5)), Form::MatrixFree);
    assert_eq!(form(80, Context::default()), Form::MatrixFree);
}
