//! Turbulence against closed forms and published values.

use altomo_numerics::{
    Context,
    dense::{gram, product},
};
use altomo_numerics::{Matrix, Random, adjoint_mismatch};
use altomo_turbulence::strength::*;
use altomo_turbulence::*;

const TURBULENCE: VonKarman = VonKarman { r0: 0.15, outer_scale: 25.0 };
const RAD2: f64 = WAVENUMBER * WAVENUMBER;

fn arcsec(angle: f64) -> f64 {
    angle.to_degrees() * 3600.0
}

#[track_caller]
fn assert_near(found: f64, expected: f64, relative: f64) {
    assert!((found / expected - 1.0).abs() <= relative, "{found} against {expected}");
}

#[test]
fn strengths_convert_with_the_right_powers_and_units() {
    assert_near(r0_from_cn2dh(3e-13), 0.1655, 3e-4);
    assert_near(arcsec(seeing_from_r0(r0_from_cn2dh(3e-13))), 0.611, 1e-3);
    assert_near(r0_from_cn2dh(1e-16 * 2000.0), 0.2111, 3e-4);
    assert_near(r0_of_multiple(0.15, 2.0), 0.09896, 1e-4);
    assert_near(cn2dh_from_r0(r0_from_cn2dh(3e-13)), 3e-13, 1e-12);
}

#[test]
fn the_isoplanatic_angle_and_coherence_time_use_the_full_constant() {
    let profile = Profile::new(&[10e3], &[1.0]).unwrap();
    let r0 = r0_from_cn2dh(1e-13);
    assert_near(arcsec(profile.isoplanatic_angle(r0)), 2.073, 3e-4);
    assert_near(profile.coherence_time(r0, &[20.0]), 5.026e-3, 3e-4);
    let slanted = Profile::new(&[20e3], &[1.0]).unwrap().isoplanatic_angle(r0_of_multiple(r0, 2.0));
    assert_near(slanted / profile.isoplanatic_angle(r0), 0.3299, 2e-4);
}

#[test]
fn bad_layers_make_no_profile() {
    assert_eq!(Profile::new(&[0.0, 1.0], &[1.0, -1.0]), Err(ProfileError::Layer(2)));
    assert_eq!(Profile::new(&[f64::NAN], &[1.0]), Err(ProfileError::Layer(1)));
    assert_eq!(Profile::new(&[0.0], &[0.0]), Err(ProfileError::Empty));
    assert_eq!(Site::named("ESO_35layer").unwrap().profile().layers().len(), 35);
}

#[test]
fn the_covariance_has_its_limit_at_and_beside_zero() {
    for separation in [0.0, (0.1 + 0.2) - 0.3, 1e-9, 1e-7] {
        assert_near(TURBULENCE.covariance(separation) * RAD2, 435.68, 2e-5);
    }
    assert_near(TURBULENCE.structure(0.15) * RAD2, 5.027, 2e-4);
    assert_near(TURBULENCE.structure(1.0) * RAD2, 80.85, 1e-4);
    assert_eq!(TURBULENCE.covariance(1e5), 0.0);
}

#[test]
fn the_spectrum_has_kolmogorovs_coefficient() {
    assert_near(
        TURBULENCE.spectrum()(100.0) * RAD2,
        0.0229 * TURBULENCE.r0.powf(-5.0 / 3.0) * 10f64.powf(-11.0 / 3.0),
        1e-3,
    );
}

#[test]
fn the_gaussians_and_the_table_match_the_bessel_form() {
    for outer_scale in [1.0, 25.0, 1e4] {
        let turbulence = VonKarman { outer_scale, ..TURBULENCE };
        let terms = turbulence.gaussians(1e-4);
        let table = RadialTable::new(turbulence);
        assert_near(terms.iter().map(|term| term.variance).sum(), turbulence.variance(), 1e-7);
        for separation in (0..60).map(|step| 0.01 * 1.17f64.powi(step)) {
            let drop =
                |term: &Gaussian| -2.0 * term.variance * (-0.5 * (separation / term.width).powi(2)).exp_m1();
            assert_near(terms.iter().map(drop).sum(), turbulence.structure(separation), 1e-5);
            let error = table.at_squared(separation * separation) - turbulence.covariance(separation);
            assert!(error.abs() < 2e-8 * turbulence.structure(separation) + 1e-12 * turbulence.variance());
        }
    }
}

#[test]
fn factors_and_the_fft_agree_with_the_dense_covariance() {
    let points: Vec<[f64; 2]> =
        (0..35).map(|node| [0.5 * f64::from(node % 7), 0.5 * f64::from(node / 7)]).collect();
    let distance = |a: usize, b: usize| (points[a][0] - points[b][0]).hypot(points[a][1] - points[b][1]);
    let dense = Matrix::from_fn(35, 35, |a, b| TURBULENCE.covariance(distance(a, b)));
    let table = RadialTable::new(TURBULENCE);
    let factor = CovarianceFactor::new(&table, &points, Context::default()).unwrap();
    let is_identity = |matrix: Matrix| (matrix - Matrix::identity(35, 35)).norm_max() < 1e-5;
    assert!((gram(factor.root().transpose()) - &dense).norm_max() < 1e-7 * TURBULENCE.variance());
    assert!(is_identity(product(factor.precision(Context::default()).unwrap().as_ref(), dense.as_ref())));
    assert!(adjoint_mismatch(&factor.root(), 0) < 1e-14);

    let mut field = Random::new(0).normal_matrix(35, 1);
    let expected = product(dense.as_ref(), field.as_ref());
    LatticeCovariance::new(&table, 0.5, LatticeCovariance::period_for([7, 5]))
        .apply(field.col_as_slice_mut(0), 7);
    assert!((field - &expected).norm_max() < 1e-7 * expected.norm_max());
}

const NODES: usize = 161;
const DRAWS: usize = 300;

#[test]
fn screens_have_the_structure_function_from_one_pixel_to_the_pupils_width() {
    check_structure(|turbulence, random, first| {
        ScreenPlan::new(turbulence, 0.05, [NODES; 2]).draw(random).window(first, [NODES; 2])
    });
}

#[test]
fn infinite_screens_have_it_too() {
    check_structure(|turbulence, random, first| {
        InfiniteScreen::new(turbulence, 0.05, [NODES; 2], random).window(first, [NODES; 2])
    });
}

#[test]
fn an_endless_screen_has_no_seam() {
    // Curvature shows a step best. Tiles meet at node 0 on every level.
    let shape = [40, 20_000];
    let screen =
        InfiniteScreen::new(VonKarman { outer_scale: 1e3, ..TURBULENCE }, 0.05, [40; 2], &Random::new(3));
    let along_y = screen.window([-20, 0], shape);
    let along_x = screen.window([0, -20], [shape[1], shape[0]]);
    let at = |line: usize, step: usize| [along_y[step * shape[0] + line], along_x[line * shape[1] + step]];
    let curvature = |line: usize, axis: usize| {
        let second = |step| at(line - 1, step)[axis] - 2.0 * at(line, step)[axis] + at(line + 1, step)[axis];
        (0..shape[1]).map(|step| second(step).powi(2)).sum::<f64>() / shape[1] as f64
    };
    for (line, axis) in (1..shape[0] - 1).flat_map(|line| [(line, 0), (line, 1)]) {
        assert_near(
            curvature(line, axis),
            4.0 * TURBULENCE.structure(0.05) - TURBULENCE.structure(0.1),
            0.06,
        );
    }
    // These tiles were dropped long ago.
    assert_eq!(screen.window([-20, 0], [40, 3]), along_y[..120]);
}

fn check_structure(draw: impl Fn(VonKarman, &mut Random, [isize; 2]) -> Vec<f64>) {
    // The second window is far from the origin, as late in a run of frozen flow.
    for (outer_scale, first) in [(25.0, [0, 0]), (25.0, [-5003, 7001]), (1e3, [3, -2])] {
        let turbulence = VonKarman { outer_scale, ..TURBULENCE };
        let windows: Vec<_> =
            (0..DRAWS).map(|index| draw(turbulence, &mut Random::new(7).branch(index), first)).collect();
        for (x, y) in [(1, 0), (0, 1), (3, 0), (2, 2), (0, 20), (50, 0), (160, 0), (0, 160), (110, 110)] {
            let mean_square = |window: &Vec<f64>| {
                let starts =
                    (0..NODES - y).flat_map(|row| (0..NODES - x).map(move |column| row * NODES + column));
                let sum: f64 = starts.map(|node| (window[node + y * NODES + x] - window[node]).powi(2)).sum();
                sum / ((NODES - x) * (NODES - y)) as f64
            };
            let samples: Vec<f64> = windows.iter().map(mean_square).collect();
            let mean = samples.iter().sum::<f64>() / DRAWS as f64;
            let error =
                samples.iter().map(|sample| (sample - mean).powi(2)).sum::<f64>().sqrt() / DRAWS as f64;
            let theory = turbulence.structure(0.05 * (x as f64).hypot(y as f64));
            assert!(
                (mean - theory).abs() < 3.5 * error,
                "lag {x}, {y}: {} ± {}",
                mean / theory,
                error / theory
            );
        }
    }
}
