//! The two forms of the likelihood against each other, and against finite differences.

use altomo_geometry::{ARCSEC, Mask, Modes, NoiseShape, Probe, Pupil, Sensor, Source};
use altomo_numerics::{Context, Matrix, Random, dense};
use altomo_solvers::Status;
use altomo_tomography::System;
use altomo_turbulence::{Profile, VonKarman};

use crate::components::{Component, Parameters};
use crate::dense::Dense;
use crate::likelihood::{Detail, Likelihood};
use crate::scoring;
use crate::whittle::{Grid, Whittle};

const COMPONENTS: [Component; 7] = [
    Component::Layer(0.0),
    Component::Layer(4321.0),
    Component::Unresolved(15_000.0),
    Component::Dome(1.0),
    Component::Noise(0),
    Component::Noise(1),
    Component::Noise(2),
];

/// Three sensors that differ in mask, shift and noise.
fn system(has_slopes: bool, blind: Modes, altitude: f64) -> System {
    let pupil = Pupil { diameter: 4.0, obscuration: 0.0 };
    let whole = if has_slopes { Sensor::slopes(pupil, 6) } else { Sensor::wavefront(pupil, 9) };
    let guide = |(star, direction): (usize, [f64; 2])| {
        let is_valid =
            |column, row| whole.mask().position([column, row]).is_some() && [column, row] != [star, 3];
        let sensor = whole.clone().with_mask(Mask::from_fn(whole.mask().across(), is_valid));
        Probe {
            sensor: sensor.misaligned(0.3, [0.1 * star as f64, -0.05]).blind_to(blind),
            source: Source { direction: direction.map(|angle| angle * ARCSEC), altitude },
        }
    };
    let unit = if has_slopes { 0.05 * ARCSEC } else { 50e-9 };
    System {
        guides: [[20.0, 3.0], [-12.0, 17.0], [-6.0, -21.0]].into_iter().enumerate().map(guide).collect(),
        noise: vec![unit, 2.0 * unit, 0.7 * unit],
        targets: vec![Probe { sensor: Sensor::wavefront(pupil, 5), source: Source::natural([0.0; 2]) }],
        weights: vec![1.0],
        wavelength: 1e-6,
        mirrors: vec![],
        turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
        profile: Profile::new(&[0.0], &[1.0]).unwrap(),
    }
}

fn forms(system: &System, padded: bool) -> (Whittle, Dense) {
    let context = Context::default();
    (
        Whittle::new(system, &COMPONENTS, if padded { Grid::Padded } else { Grid::Aligned }, context)
            .unwrap(),
        Dense::new(system, &COMPONENTS, context).unwrap(),
    )
}

fn parameters() -> Parameters {
    Parameters { strengths: vec![0.5, 0.3, 0.2, 0.4, 1.0, 0.6, 1.5], log_gains: vec![0.0; 3] }
}

/// Frames whose outer products sum to the covariance exactly.
fn frames_of(covariance: &Matrix) -> Matrix {
    let (variances, modes) = dense::eigen(covariance.as_ref()).unwrap();
    Matrix::from_fn(modes.nrows(), modes.ncols(), |row, mode| {
        modes[(row, mode)] * variances[mode].max(0.0).sqrt()
    })
}

fn statistic<Form: Likelihood>(form: &Form, frames: &Matrix) -> Form::Statistic {
    form.of_frames(1.0, frames.as_ref())
}

#[test]
fn the_expected_periodogram_is_that_of_the_dense_covariance() {
    for has_slopes in [true, false] {
        for (blind, altitude, padded, anamorphosis) in [
            (Modes::Tilt, f64::INFINITY, true, 1.0),
            (Modes::Focus, 9e4, false, 1.0),
            (Modes::Focus, 9e4, false, 1.2),
        ] {
            let mut system = system(has_slopes, blind, altitude);
            for Probe { sensor, .. } in &mut system.guides {
                *sensor = sensor.clone().with_anamorphosis(anamorphosis);
            }
            let (whittle, dense) = forms(&system, padded);
            let periodogram = statistic(&whittle, &frames_of(&dense.expected(&parameters())));
            let evaluation = whittle.evaluate(&parameters(), &[&periodogram], Detail::Full).unwrap();
            let relative_error = (evaluation.residuals(0, 0) / whittle.size(Detail::Full)).sqrt();
            // Whitening magnifies rounding by the condition of Σ, some 1e5.
            assert!(relative_error < 1e-6, "slopes {has_slopes}, {blind:?}: {relative_error:e}");
        }
    }
}

#[test]
fn that_of_rotated_magnified_and_anamorphic_sensors_is_nearly_so() {
    for (rotations, anamorphoses, has_slopes) in [
        ([0.0; 3], [1.0; 3], true),
        ([0.0, 0.03, -0.06], [1.0; 3], true),
        ([0.1, 0.9, -1.45], [1.0; 3], true),
        ([0.1, 0.9, 0.14], [1.0; 3], false),
        ([0.0, 0.03, -1.45], [0.9, 1.0, 1.06], true),
        ([0.1, 0.9, 0.14], [0.9, 1.0, 1.06], false),
    ] {
        let mut system = system(has_slopes, Modes::Focus, 9e4);
        let pupil = Pupil { diameter: 8.0, obscuration: 0.15 };
        for (star, (guide, rotation)) in system.guides.iter_mut().zip(rotations).enumerate() {
            let sensor = if has_slopes { Sensor::slopes(pupil, 16) } else { Sensor::wavefront(pupil, 17) };
            let anamorphosis = anamorphoses[star];
            let shape = NoiseShape::new(sensor.mask().across(), |[x, _]| {
                (1.0, [0.1 * x as f64, 0.5].map(|along| along * f64::from(has_slopes)))
            });
            let sensor = sensor
                .misaligned(rotation, guide.sensor.shift())
                .magnified(1.0 + 0.2 * rotation.min(0.1) * star as f64)
                .with_anamorphosis(anamorphosis);
            guide.sensor = sensor.blind_to(Modes::Focus).with_noise_shape(Some(shape));
        }
        let across = system.finest().mask().across();
        let whittle = Whittle::new(&system, &COMPONENTS, Grid::Rotated(across), Context::default()).unwrap();
        let mut frames =
            frames_of(&Dense::new(&system, &COMPONENTS, Context::default()).unwrap().expected(&parameters()));
        for frame in dense::columns_mut(frames.as_mut()) {
            for ((guide, images), own) in
                system.guides.iter().zip(&whittle.images).zip(altomo_tomography::ranges(&system.guides))
            {
                guide.sensor.uneven_noise().unwrap().colour(&mut frame[own.clone()]);
                guide.sensor.remove_blind_modes(&mut frame[own.clone()]);
                images.weigh_slopes(&mut frame[own]);
            }
        }
        let evaluation =
            whittle.evaluate(&parameters(), &[&statistic(&whittle, &frames)], Detail::Full).unwrap();
        let relative_error = (evaluation.residuals(0, 0) / whittle.size(Detail::Full)).sqrt();
        assert!(relative_error < 0.09, "{rotations:?}, {anamorphoses:?}: {relative_error}");
    }
}

/// Central differences of this step are good to about its square.
const STEP: f64 = 1e-4;

fn assert_derivatives<Form: Likelihood>(form: &Form, covariance: &Matrix) {
    let exact = frames_of(covariance);
    let few = Random::new(1).mix_down(exact.as_ref(), 30);
    let statistics = [statistic(form, &few), statistic(form, &exact)];
    let evaluate =
        |at: &Parameters| form.evaluate(at, &[&statistics[0], &statistics[1]], Detail::Full).unwrap();
    let truth = parameters();
    let mut random = Random::new(2);
    let elsewhere = Parameters { log_gains: vec![0.1, -0.25, 0.15], ..parameters() };
    for _ in 0..4 {
        let mut direction: Vec<f64> = (0..truth.count()).map(|_| random.normal()).collect();
        direction[9] = -direction[7] - direction[8];
        let around = |at: &Parameters| [STEP, -STEP].map(|length| evaluate(&at.moved(length, &direction)));

        let [ahead, behind] = around(&elsewhere);
        let slope = (ahead.values[0] - behind.values[0]) / (2.0 * STEP);
        let stated = dense::dot(&evaluate(&elsewhere).gradient(0), &direction);
        assert!((stated - slope).abs() < 1e-5 * (slope.abs() + 1.0), "gradient {stated} against {slope}");

        // Where the model is the statistic, Fisher's matrix is the Hessian.
        let [ahead, behind] = around(&truth).map(|there| dense::dot(&there.gradient(1), &direction));
        let curvature = (ahead - behind) / (2.0 * STEP);
        let column = dense::view(&direction, direction.len());
        let stated = dense::inner(column, dense::product(evaluate(&truth).fisher(), column).as_ref());
        assert!((stated / curvature - 1.0).abs() < 1e-4, "Fisher {stated} against {curvature}");
    }
}

#[test]
fn derivatives_match_finite_differences() {
    for has_slopes in [true, false] {
        let (whittle, dense) = forms(&system(has_slopes, Modes::Focus, 9e4), false);
        assert_derivatives(&whittle, &dense.expected(&parameters()));
        assert_derivatives(&dense, &dense.expected(&parameters()));
    }
}

#[test]
fn scoring_says_why_it_stopped() {
    let (form, dense) = forms(&system(true, Modes::Tilt, f64::INFINITY), false);
    let statistic = statistic(&form, &frames_of(&dense.expected(&parameters())));
    let status = |steps, tolerance| {
        scoring::fit(&form, &statistic, Detail::Full, None, steps, tolerance, Context::default())
            .unwrap()
            .status
    };
    assert_eq!(status(40, 1e-4), Status::Converged);
    assert_eq!(status(1, 1e-4), Status::IterationLimit);
    // No step can gain as little as this asks for, so rounding ends the search.
    assert_eq!(status(1000, -1.0), Status::Stalled);
}
