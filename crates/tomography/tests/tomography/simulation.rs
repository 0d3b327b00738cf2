//! Phase screens against the covariances, and frozen flow against itself.

use altomo_geometry::{Mask, Point, Probe, Sensor};
use altomo_numerics::{Context, Failure, Matrix, Random, dense};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Layering, Motion, Simulator, System, Truth, ranges};

use crate::support::*;

/// The guides' and then the targets' covariance, noise included.
fn joint_covariance(system: &System, layering: Layering) -> Matrix {
    let probes = [system.guides.clone(), system.targets.clone()].concat();
    let units = vec![1.0; probes.len()];
    let mut matrix = Covariance::new(system, layering).among(&probes, &units, system.profile.layers());
    let mut root = Matrix::identity(system.measurements(), system.measurements());
    system.whiten(root.as_mut());
    for (range, noise) in ranges(&system.guides).into_iter().zip(&system.noise) {
        let mut block = matrix.get_mut(range.clone(), range.clone());
        block += root.get(range.clone(), range) * noise.powi(3);
    }
    matrix
}

#[test]
fn independent_frames_have_the_covariance() {
    const FRAMES: usize = 1500;
    let rotated = probe(slopes(3).misaligned(0.5, [0.1, 0.0]), STARS[1], 10e3);
    let oblong = probe(slopes(3).with_anamorphosis(0.6), STARS[2], NATURAL);
    let guides =
        [&lasers(4)[..1], &tilt_stars()[..1], &[rotated, oblong, probe(wavefront(5), STARS[2], NATURAL)]]
            .concat();
    let mut system = system(guides);
    system.targets.truncate(2);
    for (truth, layering) in [(Truth::Continuous, Layering::Continuous), (Truth::SolverGrid, Layering::Grid)]
    {
        let simulator =
            Simulator::new(&system, truth, &Motion::Independent, Random::new(5), Context::default());
        let frames = simulator.unwrap().draw(0..FRAMES, Context::default()).unwrap();
        let expected = joint_covariance(&system, layering);
        let size = expected.nrows();
        let measured = system.measurements();
        let stacked = Matrix::from_fn(size, FRAMES, |row, frame| match row.checked_sub(measured) {
            None => frames.measurements[(row, frame)],
            Some(point) => frames.science[(point, frame)],
        });
        let sample = &stacked * stacked.transpose() / FRAMES as f64;
        let sigmas = Matrix::from_fn(size, size, |a, b| {
            let variance = (expected[(a, a)] * expected[(b, b)] + expected[(a, b)].powi(2)) / FRAMES as f64;
            (sample[(a, b)] - expected[(a, b)]) / variance.sqrt()
        });
        assert_below(&format!("{truth:?}, worst entry in sigmas"), sigmas.norm_max(), 5.0);
        assert_below(&format!("{truth:?}, rms in sigmas"), sigmas.norm_l2() / size as f64, 1.3);
    }
}

#[test]
fn frames_are_right_in_their_weakest_modes_too() {
    const FRAMES: usize = 200;
    for (name, guides) in [("wavefronts", asterism(wavefront(9), NATURAL)), ("laser slopes", lasers(8))] {
        let system = system(guides);
        let covariance = Covariance::new(&system, Layering::Continuous);
        let signal = covariance.among(&system.guides, &system.noise, system.profile.layers());
        let size = system.measurements();
        let mut data = whitened_data(&system, FRAMES);
        dense::Cholesky::new(signal + Matrix::identity(size, size)).unwrap().solve_lower(data.as_mut());
        let blind: usize = system.guides.iter().map(|guide| guide.sensor.blind_basis().len()).sum();
        let freedom = ((size - blind) * FRAMES) as f64;
        let error = ratio_error(data.squared_norm_l2(), freedom);
        assert_below(&format!("chi squared of {name}"), error, 4.0 * (2.0 / freedom).sqrt());
    }
}

/// One layer, seen without noise on a full square of points half a metre apart.
fn one_layer() -> System {
    let sensor = Sensor::wavefront(PUPIL, 9).with_mask(Mask::from_fn(9, |_, _| true));
    let guides: Vec<Probe> = vec![probe(sensor, STARS[0], NATURAL)];
    // The empty layer has a wind too, which must not be taken for the other's.
    System { profile: profile(&[0.0, 5000.0], &[0.0, 1.0]), ..with_noise_times(system(guides), 1e-12) }
}

/// Frames in a record that no one screen could hold.
const LONG: usize = 10_000_000;

fn blown(step: Point, frames: usize) -> Motion {
    crate::support::frozen_flow(&[[0.3, 0.3], step], frames)
}

#[test]
fn a_downwind_sample_repeats_an_upwind_one_later() {
    let system = one_layer();
    let delay = 7;
    let winds = [[1, 0], [0, -1], [-2, 1], [3, 5]];
    for (cells, frames) in winds.into_iter().flat_map(|cells| [(cells, 60), (cells, LONG)]) {
        let step = cells.map(|cells: isize| 0.5 * cells as f64 / delay as f64);
        let record = simulator(&system, &blown(step, frames)).measure(frames - 60..frames);
        let at = |[x, y]: [isize; 2], frame| record[((9 * y + x) as usize, frame)];
        let upwind = Matrix::from_fn(1, 60 - delay, |_, frame| at([3, 2], frame));
        let downwind =
            Matrix::from_fn(1, 60 - delay, |_, frame| at([3 + cells[0], 2 + cells[1]], frame + delay));
        assert_below("repeat", difference(&downwind, &upwind), 1e-10);
        assert!((at([3, 2], 0) - at([3, 2], 50)).abs() > 1e-9, "the layer stands still");
    }
}

#[test]
fn frozen_flow_keeps_its_strength_late_in_a_long_record() {
    let system = one_layer();
    for (frames, numbers) in [(1200, 0..300), (1200, 900..1200), (LONG, 0..300), (LONG, LONG - 300..LONG)] {
        let record = simulator(&system, &blown([1.013, -0.371], frames)).measure(numbers);
        for (offset, separation) in [(1, 0.5), (9, 0.5), (2, 1.0)] {
            let points = (0..81).filter(|point| point % 9 < 7 && point / 9 < 8);
            let squares: Vec<f64> = points
                .map(|point| (record.row(point) - record.row(point + offset)).squared_norm_l2())
                .collect();
            let structure = mean_and_error(&squares).0 / 300.0;
            // Some 1,200 m² of screen leave a scatter of about 4%.
            assert_below(
                "structure function",
                ratio_error(structure, TURBULENCE.structure(separation)),
                0.15,
            );
        }
    }
}

#[test]
fn a_frame_is_the_same_on_any_threads_and_in_any_range() {
    let system = system(lasers_and_tilt_stars(4));
    let frozen = |frames| crate::support::frozen_flow(&[[0.02, 0.01], [-0.03, 0.05], [0.9, -1.7]], frames);
    for motion in [Motion::Independent, frozen(40), frozen(LONG)] {
        let on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| simulator(&system, &motion).draw(0..40, Context::default()).unwrap())
        };
        let one = on(1);
        let three = on(3);
        let simulator = simulator(&system, &motion);
        assert!(one.measurements == three.measurements && one.science == three.science);
        for cut in [0..1, 5..5, 13..19, 31..40] {
            assert!(
                simulator.draw(cut.clone(), Context::default()).unwrap().science
                    == one.science.get(.., cut.clone())
            );
            assert!(simulator.measure(cut.clone()) == one.measurements.get(.., cut));
        }
    }
}

#[test]
fn air_that_moves_kilometres_a_frame_needs_no_vast_window() {
    // One window for all four frames would take a terabyte.
    let record = simulator(&one_layer(), &blown([5e3, -3e3], 0)).measure(0..4);
    assert!(record.is_all_finite() && record.col(0) != record.col(3));
}

#[test]
fn a_long_record_takes_less_memory_than_one_screen_that_is_refused() {
    let system = one_layer();
    let context = Context::default().with_memory(2e7);
    let prepare = |frames| {
        Simulator::new(&system, Truth::Continuous, &blown([0.1, 0.0], frames), Random::new(1), context).err()
    };
    assert_eq!(prepare(100), None);
    assert!(matches!(prepare(50_000), Some(Failure::Memory { .. })));
    assert_eq!(prepare(LONG), None);
}

#[test]
fn a_long_record_never_meets_the_same_air_again() {
    // A periodic screen repeats after a whole number of its nodes, which are 1/16 m apart. That number has
    // no prime factor above 5, and under this wind it is the number of frames too.
    let system = one_layer();
    let simulator = simulator(&system, &blown([0.5 / 8.0, 0.0], LONG));
    let curvatures = |number: usize| {
        let frame = simulator.measure(number..number + 1);
        Matrix::from_fn(63, 1, |point, _| {
            frame[(point, 0)] - 2.0 * frame[(point + 9, 0)] + frame[(point + 18, 0)]
        })
    };
    let first = curvatures(0);
    let next = |period: &usize| Some(altomo_numerics::fast_length(period + 1));
    for period in std::iter::successors(Some(128), next).take_while(|&period| period < LONG / 3) {
        assert!(difference(&curvatures(period), &first) > 0.7, "the layer comes round after {period} frames");
    }
}
