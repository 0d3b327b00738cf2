//! Sensors that are each slightly out of line.

use std::f64::consts::FRAC_PI_2;

use altomo_geometry::{ARCSEC, Age, Modes, Probe, Sensor, rotate};
use altomo_numerics::{Context, Matrix, Random, dense};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Form, Layering, Noise, Reconstructor, Scratch, System};

use crate::support::*;

/// Lasers on a ring, whose sensors are each out by about so many `samples` at the rim in every way.
/// The second has a quarter turn as well.
fn scattered(sensor: &Sensor, stars: usize, samples: f64, random: &mut Random) -> Vec<Probe> {
    let share = samples * 2.0 / sensor.mask().across() as f64;
    let guide = |star: usize| {
        let [rotation, x, y, magnification, anamorphosis] = std::array::from_fn(|_| share * random.normal());
        let quarter = if star == 1 { FRAC_PI_2 } else { 0.0 };
        let sensor = sensor.clone().misaligned(quarter + rotation, [x, y].map(|x| x * PUPIL.diameter / 2.0));
        let sensor = sensor.magnified(magnification.exp()).with_anamorphosis(anamorphosis.exp());
        let direction = rotate([15.0, 0.0], star as f64 * 4.0 * FRAC_PI_2 / stars as f64);
        probe(sensor.blind_to(Modes::Tilt), direction, SODIUM)
    };
    (0..stars).map(guide).collect()
}

#[test]
fn their_covariance_errs_by_less_than_the_noise_that_is_allowed_for_it() {
    let mut random = Random::new(3);
    for (sensor, stars) in
        [(slopes(4), 12), (slopes(7), 6), (slopes(10), 2), (slopes(13), 3), (wavefront(9), 6)]
    {
        for samples in [1e-5, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4] {
            let system = system(scattered(&sensor, stars, samples, &mut random));
            let system = with_noise_times(System { profile: profile(&[0.0], &[1.0]), ..system }, 1e-6);
            let covariance = Covariance::new(&system, Layering::Continuous);
            let name = format!("{stars} sensors {} across, out by {samples}", sensor.mask().across());
            let units = vec![system.signal_across_cell(&sensor).sqrt(); stars];
            let least = |matrix: Matrix| dense::eigen(matrix.as_ref()).unwrap().0[0];
            if samples <= 0.01 {
                assert_below(&name, -least(covariance.among(&system.guides, &units, &whole(0.0))), 1e-4);
            }
            let units = Noise::new(&system.guides, &units);
            // The blind modes are zero but for rounding.
            assert_below(
                &name,
                -least(covariance.of_measurements(&system, units, Context::default()).unwrap()),
                1e-11,
            );
        }
    }
}

/// The error on axis of the matrix of a system whose noise is the same in all its values.
fn error(system: &System) -> f64 {
    let target = &system.targets[..1];
    let reconstructor = Reconstructor::new(system, Context::default()).unwrap();
    let matrix = reconstructor.transposed(target, Context::default()).unwrap();
    let covariance = Covariance::new(system, Layering::Continuous);
    let measured = covariance
        .between(&system.guides, &system.guides, system.profile.layers(), Context::default())
        .unwrap();
    let passed = dense::inner(matrix.as_ref(), (measured * &matrix).as_ref());
    let noise = system.noise[0].powi(2) * matrix.squared_norm_l2();
    let explained =
        dense::inner(matrix.as_ref(), reconstructor.cross(target, Context::default()).unwrap().as_ref());
    (covariance.mean_variance(&target[0]) + (passed + noise - 2.0 * explained) / matrix.ncols() as f64).sqrt()
}

#[test]
fn they_give_a_matrix_as_good_as_aligned_ones_do_however_quiet() {
    let mut random = Random::new(4);
    for (across, stars, arcsec) in [(6, 8, 0.01), (6, 8, 1e-5), (10, 5, 0.05), (10, 5, 1e-5)] {
        let error_of = |lasers: Vec<Probe>| {
            let guides = [lasers, tilt_stars()].concat();
            error(&System { noise: vec![arcsec * ARCSEC; stars + 2], ..system(guides) }.over_whole_pupil())
        };
        let in_line = |guide: Probe| Probe { sensor: slopes(across).blind_to(Modes::Tilt), ..guide };
        let aligned =
            error_of(scattered(&slopes(across), stars, 0.0, &mut random).into_iter().map(in_line).collect());
        for samples in [1e-4, 0.003, 0.01, 0.03] {
            let ratio = error_of(scattered(&slopes(across), stars, samples, &mut random)) / aligned;
            // Sensors that sample different places know a little more.
            assert!((0.9..1.01).contains(&ratio), "{across} across, {arcsec}″, out by {samples}: {ratio}");
            println!("{across} across, {arcsec}″, out by {samples}: {ratio}");
        }
    }
}

#[test]
fn so_do_many_frames_of_the_same_still_air() {
    let now = with_noise_times(system(scattered(&slopes(5), 4, 0.003, &mut Random::new(5))), 1e-4);
    let now = System { noise: vec![now.noise[0]; 4], profile: profile(&[0.0], &[1.0]), ..now };
    let ages = Vec::from_iter((0..12).map(|frame| Age::NOW.older(f64::from(frame) * 1e-3)));
    assert_below("the change in the error", ratio_error(error(&now.at_ages(&ages)), error(&now)), 0.02);
}

#[test]
fn conjugate_gradients_do_nearly_as_well_with_quiet_ones() {
    let guides = [scattered(&slopes(10), 3, 0.01, &mut Random::new(6)), tilt_stars()].concat();
    let model =
        System { noise: [1e-5, 1e-3, 0.05, 0.01, 0.01].map(|own| own * ARCSEC).to_vec(), ..system(guides) };
    let frames = draw(&model, 20);
    let context = Context::default();
    let [dense, iterative] = [Form::Dense, Form::MatrixFree].map(|form| {
        let plan = Reconstructor::for_frames(model.clone(), form, context).unwrap();
        let estimate = plan.wavefronts(frames.measurements.as_ref(), &mut Scratch::default(), context);
        (estimate.unwrap() - &frames.science).norm_l2()
    });
    assert_below("the ratio of the errors", iterative / dense, 1.05);
}
