//! Dense covariances against brute force.

use altomo_geometry::{ARCSEC, Mask, Modes, Probe, Sensor};
use altomo_numerics::{Context, Matrix, Random, dense};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Layering, System, ranges};

use crate::brute_force::{block, worst_block_error};
use crate::support::*;

const LAYERINGS: [Layering; 2] = [Layering::Continuous, Layering::Grid];

fn pair(first: Sensor, second: Sensor, altitudes: [f64; 2]) -> Vec<Probe> {
    vec![probe(first, STARS[0], altitudes[0]), probe(second, STARS[1], altitudes[1])]
}

/// Holds `among` and `between` to brute force, within one bound for each of the [`LAYERINGS`].
fn check(name: &str, guides: Vec<Probe>, bounds: [f64; 2]) {
    let system = System { profile: profile(&[0.0, 7300.0], &[0.4, 0.6]), ..system(guides) };
    let guides = &system.guides;
    let layers = system.profile.layers();
    for (layering, bound) in LAYERINGS.into_iter().zip(bounds) {
        let covariance = Covariance::new(&system, layering);
        let among = covariance.among(guides, &vec![1.0; guides.len()], layers);
        assert_below(&format!("{name}, {layering:?}"), worst_block_error(&system, layering, &among), bound);
        let between = covariance.between(guides, guides, layers, Context::default()).unwrap();
        assert_below(&format!("{name}, {layering:?}, between"), difference(&between, &among), bound);
    }
}

#[test]
fn wavefronts_match_brute_force() {
    let rotated = |across, angle| wavefront(across).misaligned(angle, [0.11, -0.07]);
    let blind = |modes| wavefront(7).blind_to(modes);
    let cases = [
        ("like wavefronts", pair(blind(Modes::None), rotated(7, 0.0), [NATURAL; 2])),
        ("laser wavefronts", pair(blind(Modes::Tilt), blind(Modes::Focus), [SODIUM; 2])),
        ("unequal wavefronts", pair(wavefront(7), rotated(5, 0.0), [NATURAL, 20e3])),
        ("rotated wavefronts", pair(wavefront(7), rotated(7, 0.3), [SODIUM, NATURAL])),
        ("wavefronts rotated alike", pair(rotated(7, 0.4), rotated(7, 0.4), [NATURAL; 2])),
    ];
    // These sums have no quadrature error: what is left is the ripple of the sum of Gaussians.
    cases.into_iter().for_each(|(name, guides)| check(name, guides, [5e-8, 4e-7]));
}

#[test]
fn slopes_in_line_match_brute_force() {
    let notched = slopes(4).with_mask(Mask::from_fn(4, |column, row| column + 2 * row > 1));
    let shifted = |across| slopes(across).misaligned(0.0, [0.11, -0.07]);
    let cases = [
        ("like slopes", pair(notched, shifted(4), [NATURAL; 2])),
        (
            "laser slopes",
            pair(slopes(4).blind_to(Modes::Tilt), slopes(4).blind_to(Modes::Focus), [SODIUM; 2]),
        ),
        ("unequal slopes", pair(slopes(4), shifted(3), [20e3, NATURAL])),
        ("slopes and their corners", pair(slopes(4), wavefront(5), [NATURAL; 2])),
        ("a wavefront and laser slopes", pair(wavefront(6), shifted(4), [NATURAL, SODIUM])),
    ];
    // The errors, 1.2e-4 and 4e-5 at most, are of the size of the brute force's own.
    cases.into_iter().for_each(|(name, guides)| check(name, guides, [2e-4, 1e-4]));
}

#[test]
fn rotated_slopes_and_tilts_match_brute_force() {
    let rotated = |across, angle| slopes(across).misaligned(angle, [0.11, -0.07]);
    // Whatever is not in line goes through four or five points on each edge.
    check("slopes rotated alike", pair(rotated(4, 0.4), rotated(4, 0.4), [SODIUM; 2]), [2e-4, 1e-2]);
    check("rotated slopes", pair(slopes(4), rotated(4, 0.02), [NATURAL, SODIUM]), [6e-4, 5e-3]);
    check("slopes and a tilt", pair(slopes(4), rotated(1, 0.5), [SODIUM, NATURAL]), [2e-4, 1e-4]);
    check("a tilt and a wavefront", pair(slopes(1), wavefront(5), [NATURAL; 2]), [2e-4, 1e-4]);
}

#[test]
fn many_rotated_cells_match_those_in_line() {
    // A tiny rotation changes the method and not the answer, and the method for aligned sensors is exact.
    let cases = [
        ("like slopes", [slopes(14), slopes(14)], [SODIUM; 2]),
        ("unequal slopes", [slopes(14), slopes(16)], [20e3, NATURAL]),
        ("slopes and points", [slopes(14), wavefront(11)], [SODIUM, NATURAL]),
        ("points and slopes", [wavefront(15), slopes(14)], [NATURAL; 2]),
    ];
    for (name, [first, second], altitudes) in cases {
        let [exact, rotated] = [0.0, 1e-9].map(|hair| {
            let first = first.clone().misaligned(0.6, [0.0; 2]);
            let system = system(pair(first, second.clone().misaligned(0.6 + hair, [0.11, -0.07]), altitudes));
            let layers = profile(&[0.0, 7300.0], &[0.4, 0.6]);
            let [first, second] = [&system.guides[..1], &system.guides[1..]];
            Covariance::new(&system, Layering::Continuous)
                .between(first, second, layers.layers(), Context::default())
                .unwrap()
        });
        assert_below(name, difference(&rotated, &exact), 1e-5);
    }
}

#[test]
fn many_rotated_cells_match_the_same_few_at_a_time() {
    let whole = [slopes(14), slopes(14).misaligned(0.5, [0.11, -0.07])];
    let few = whole[1].clone().with_mask(Mask::from_fn(14, |column, row| [column, row] == [4, 9]));
    let cells = whole[1].mask().cells();
    let position = cells.iter().position(|&cell| cell == [4, 9]).unwrap();
    let system = system(pair(whole[0].clone(), whole[1].clone(), [SODIUM; 2]));
    let covariance = Covariance::new(&system, Layering::Continuous);
    let [all, some] = [&whole[1], &few].map(|second| {
        let star = [probe(second.clone(), STARS[1], NATURAL)];
        covariance
            .between(&system.guides[..1], &star, &crate::support::whole(9e3), Context::default())
            .unwrap()
    });
    let same = Matrix::from_fn(all.nrows(), 2, |row, channel| all[(row, position + channel * cells.len())]);
    assert_below("one cell's columns", difference(&same, &some), 1e-4);
}

#[test]
fn nearly_equal_sensors_never_cancel_their_noise() {
    for rotation in [1e-6, 0.003, 0.03, 0.8] {
        let guides = pair(slopes(14), slopes(14).misaligned(rotation, [0.0; 2]), [NATURAL; 2]);
        let system = System { noise: vec![0.01 * ARCSEC; 2], ..system(guides) };
        let covariance = Covariance::new(&system, Layering::Continuous);
        let (values, _) =
            dense::eigen(covariance.among(&system.guides, &system.noise, &whole(0.0)).as_ref()).unwrap();
        assert_below(&format!("a rotation of {rotation}"), -values[0], 0.1);
    }
}

#[test]
fn anamorphic_sensors_match_brute_force() {
    let oblong =
        |sensor: Sensor, ratio, angle| sensor.with_anamorphosis(ratio).misaligned(angle, [0.11, -0.07]);
    let points = pair(oblong(wavefront(7), 1.2, 0.0), oblong(wavefront(7), 1.2, 0.0), [NATURAL; 2]);
    check("like anamorphic wavefronts", points, [5e-8, 4e-7]);
    let blind = oblong(slopes(4).blind_to(Modes::Focus), 0.8, 0.0);
    check("like anamorphic slopes", pair(blind.clone(), blind.clone(), [NATURAL; 2]), [2e-4, 1e-4]);
    check("unlike anamorphoses", pair(blind.clone(), slopes(4), [SODIUM; 2]), [2e-4, 1e-4]);
    check("anamorphic slopes and a tilt", pair(blind.clone(), slopes(1), [SODIUM, NATURAL]), [2e-4, 1e-4]);
    check("rotated anamorphic slopes", pair(blind, oblong(slopes(4), 1.15, 0.7), [SODIUM; 2]), [1e-3, 1e-2]);
}

#[test]
fn many_rotated_oblong_cells_match_brute_force() {
    let oblong =
        |sensor: Sensor, ratio, angle| sensor.with_anamorphosis(ratio).misaligned(angle, [0.05, -0.02]);
    let cases = [
        ("slightly rotated", oblong(slopes(14), 1.32, 0.32), 2e-4),
        ("rotated by 6°", oblong(slopes(14), 1.3, 0.4), 1e-3),
        ("unlike and slightly rotated", oblong(slopes(14), 0.9, 0.32), 1e-3),
        ("rotated by a quarter", oblong(slopes(14), 1.0 / 1.3, 1.88).magnified(1.3), 2e-4),
        ("rotated far", oblong(slopes(14), 0.9, 1.0), 1e-3),
        ("points", oblong(wavefront(15), 1.1, 1.0), 2e-4),
    ];
    for (name, second, bound) in cases {
        let system = system(pair(oblong(slopes(14), 1.3, 0.3), second, [SODIUM; 2]));
        let [first, second] = [&system.guides[..1], &system.guides[1..]];
        let found = Covariance::new(&system, Layering::Continuous)
            .between(first, second, &whole(100.0), Context::default())
            .unwrap();
        let expected = block(&system, Layering::Continuous, [&first[0], &second[0]], &whole(100.0));
        assert_below(name, (found - &expected).norm_max() / expected.norm_max(), bound);
    }
}

#[test]
fn among_divides_by_each_probes_unit() {
    let system = system(pair(slopes(4), wavefront(5), [NATURAL; 2]));
    let covariance = Covariance::new(&system, Layering::Continuous);
    let layers = whole(3000.0);
    let plain = covariance.among(&system.guides, &[1.0; 2], &layers);
    let unit = |index: usize| if index < system.guides[0].sensor.values() { 2.0 } else { 5.0 };
    let expected = Matrix::from_fn(plain.nrows(), plain.ncols(), |a, b| plain[(a, b)] / (unit(a) * unit(b)));
    assert_below(
        "units",
        difference(&covariance.among(&system.guides, &[2.0, 5.0], &layers), &expected),
        1e-13,
    );
}

fn hide_rows(probes: &[Probe], mut matrix: Matrix) -> Matrix {
    for column in dense::columns_mut(matrix.as_mut()) {
        probes
            .iter()
            .zip(ranges(probes))
            .for_each(|(probe, range)| probe.sensor.remove_blind_modes(&mut column[range]));
    }
    matrix
}

fn random_weights(rows: &[Probe], columns: &[Probe]) -> Matrix {
    let [height, width] = [rows, columns].map(|probes| ranges(probes).last().unwrap().end);
    let transposed = hide_rows(columns, Random::new(1).normal_matrix(width, height));
    hide_rows(rows, transposed.transpose().to_owned())
}

#[test]
fn traces_are_inner_products_with_the_matrices() {
    let rotated = probe(slopes(3).misaligned(0.2, [0.0; 2]), [1.0, 2.0], 10e3);
    let system = system([lasers_and_tilt_stars(4), vec![rotated]].concat());
    let guides = &system.guides;
    let targets = &system.targets;
    let cross = random_weights(guides, targets);
    let square = random_weights(guides, guides);
    let square = &square + square.transpose();
    for layering in LAYERINGS {
        let covariance = Covariance::new(&system, layering);
        let inner = |weights: &Matrix, matrix: Matrix| dense::inner(weights.as_ref(), matrix.as_ref());
        let expected = HEIGHTS.map(|height| {
            inner(&cross, covariance.between(guides, targets, &whole(height), Context::default()).unwrap())
        });
        let traces =
            covariance.traces(guides, targets, cross.as_ref(), &HEIGHTS, Context::default()).unwrap();
        assert_below("traces", worst_ratio_error(&traces, &expected), 1e-12);
        let expected =
            HEIGHTS.map(|height| inner(&square, covariance.among(guides, &[1.0; 6], &whole(height))));
        let traces =
            covariance.symmetric_traces(guides, square.as_ref(), &HEIGHTS, Context::default()).unwrap();
        assert_below("symmetric traces", worst_ratio_error(&traces, &expected), 1e-12);
    }
}

#[test]
fn mean_variance_is_the_mean_of_the_diagonal() {
    let system = system(lasers(8));
    let blind = [Modes::None, Modes::Piston, Modes::Focus].map(|modes| wavefront(9).blind_to(modes));
    let rotated = wavefront(6).misaligned(0.3, [0.1, 0.0]);
    let covariance = Covariance::new(&system, Layering::Continuous);
    for probe in blind.into_iter().chain([rotated]).map(|sensor| [probe(sensor, STARS[0], NATURAL)]) {
        let matrix = covariance.among(&probe, &[1.0], &whole(0.0));
        let expected = matrix.diagonal().column_vector().sum() / matrix.nrows() as f64;
        assert_below("mean variance", ratio_error(covariance.mean_variance(&probe[0]), expected), 1e-13);
    }
}

#[test]
fn sensors_of_36_and_4_subapertures_give_a_symmetric_matrix_of_80() {
    let full = |across| slopes(across).with_mask(Mask::from_fn(across, |_, _| true));
    let system = system(pair(full(6), full(2), [NATURAL; 2]));
    let guides = &system.guides;
    let layers = system.profile.layers();
    let covariance = Covariance::new(&system, Layering::Continuous);
    let matrix = covariance.between(guides, guides, layers, Context::default()).unwrap();
    assert_eq!(matrix.shape(), (80, 80));
    assert_below("asymmetry", difference(&matrix.transpose().to_owned(), &matrix), 1e-13);
    let cross = covariance.between(&guides[..1], &guides[1..], layers, Context::default()).unwrap();
    assert_eq!(cross.shape(), (72, 8));
    let expected = block(&system, Layering::Continuous, [&guides[0], &guides[1]], layers);
    assert_below("cross block", difference(&cross, &expected), 5e-5);
}

#[test]
fn a_layer_at_or_above_a_star_adds_nothing_to_its_sensor() {
    for low in [slopes(4), slopes(4).misaligned(0.3, [0.0; 2]), slopes(1), wavefront(5)] {
        let system = system(pair(low.clone(), slopes(4), [7000.0, NATURAL]));
        let own = low.values();
        for (layering, height) in
            LAYERINGS.into_iter().flat_map(|layering| [(layering, 7e3), (layering, 1e4)])
        {
            let matrix =
                Covariance::new(&system, layering).among(&system.guides, &system.noise, &whole(height));
            assert!(matrix.is_all_finite());
            assert_eq!(matrix.subrows(0, own).norm_max(), 0.0);
            assert!(matrix[(own, own)] > 1.0);
        }
    }
}

#[test]
fn a_sensor_rotated_by_a_hair_leaves_the_matrix_positive() {
    for angle in [1e-9, 1e-4, 3e-3, 1e-2, 3e-2, 0.1, 0.5] {
        let system = system(pair(slopes(8), slopes(8).misaligned(angle, [0.0; 2]), [NATURAL; 2]));
        let system = with_noise_times(System { profile: profile(&[0.0], &[1.0]), ..system }, 1e-6);
        let covariance = Covariance::new(&system, Layering::Continuous);
        let matrix =
            covariance.of_measurements(&system, system.noise_operator(), Context::default()).unwrap();
        assert!(dense::Cholesky::new(matrix).is_ok(), "at {angle} rad");
    }
}

#[test]
fn any_two_footprints_give_the_covariance_of_their_rays() {
    let system = system(asterism(wavefront(7), NATURAL));
    let covariance = Covariance::new(&system, Layering::Continuous);
    let layer = altomo_turbulence::Layer { height: 9e3, fraction: 0.4 };
    // Displaced, which is a covariance map; magnified, which is not; and rotated, which is not separable.
    for (altitude, rotation) in [(SODIUM, 0.0), (NATURAL, 0.0), (NATURAL, 0.3)] {
        let points = Sensor::wavefront(PUPIL, 7);
        let probes = pair(points.clone(), points.misaligned(rotation, [0.05, 0.0]), [SODIUM, altitude]);
        let found = covariance.between(&probes[..1], &probes[1..], &[layer], Context::default()).unwrap();
        let [first, second] = [&probes[0], &probes[1]]
            .map(|probe| probe.sensor.quadrature(probe.source.footprint(layer.height).unwrap(), 1).points);
        let entry = |row: usize, column: usize| {
            0.4 * TURBULENCE
                .covariance((first[row][0] - second[column][0]).hypot(first[row][1] - second[column][1]))
        };
        assert_below("rays", difference(&found, &Matrix::from_fn(first.len(), second.len(), entry)), 1e-6);
    }
}
