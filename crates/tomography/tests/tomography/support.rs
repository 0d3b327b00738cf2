//! Small systems, and the comparisons that the tests share.

use altomo_geometry::{ARCSEC, Influence, Kind, Mask, Mirror, Modes, Point, Probe, Pupil, Sensor, Source};
use altomo_numerics::{Context, Matrix, Random};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Form, Frames, LayerModel, Layering, Motion, Noise, Simulator, System, Truth};
use altomo_turbulence::{Layer, Profile, VonKarman};

pub const PUPIL: Pupil = Pupil { diameter: 4.0, obscuration: 0.2 };
pub const TURBULENCE: VonKarman = VonKarman { r0: 0.15, outer_scale: 25.0 };
pub const HEIGHTS: [f64; 3] = [0.0, 4100.0, 11_300.0];
pub const NATURAL: f64 = f64::INFINITY;
pub const SODIUM: f64 = 90e3;
/// Three stars, in seconds of arc, with no symmetry that could hide swapped axes or signs.
pub const STARS: [Point; 3] = [[14.0, 3.0], [-9.0, 11.0], [-4.0, -13.0]];

pub fn wavefront(across: usize) -> Sensor {
    Sensor::wavefront(PUPIL, across).blind_to(Modes::Piston)
}

pub fn slopes(across: usize) -> Sensor {
    Sensor::slopes(PUPIL, across)
}

pub fn probe(sensor: Sensor, arcsec: Point, altitude: f64) -> Probe {
    Probe { sensor, source: Source { direction: arcsec.map(|angle| angle * ARCSEC), altitude } }
}

pub fn asterism(sensor: Sensor, altitude: f64) -> Vec<Probe> {
    STARS.map(|star| probe(sensor.clone(), star, altitude)).to_vec()
}

pub fn lasers(across: usize) -> Vec<Probe> {
    asterism(slopes(across).blind_to(Modes::Tilt), SODIUM)
}

pub fn tilt_stars() -> Vec<Probe> {
    [[20.0, -8.0], [-17.0, 5.0]].map(|star| probe(slopes(1), star, NATURAL)).to_vec()
}

pub fn lasers_and_tilt_stars(across: usize) -> Vec<Probe> {
    [lasers(across), tilt_stars()].concat()
}

/// The guides, each with its own noise, and three unequally weighted science directions.
pub fn system(guides: Vec<Probe>) -> System {
    let noise = |(index, guide): (usize, &Probe)| {
        let least = match guide.sensor.kind() {
            Kind::Wavefront => 40e-9,
            Kind::Slopes => 0.05 * ARCSEC,
            Kind::TipTilt => 0.01 * ARCSEC,
        };
        least * (1.0 + 0.2 * index as f64)
    };
    System {
        noise: guides.iter().enumerate().map(noise).collect(),
        guides,
        targets: [[0.0, 0.0], [8.0, 2.0], [-3.0, -16.0]].map(|at| probe(wavefront(9), at, NATURAL)).to_vec(),
        weights: vec![0.5, 0.3, 0.2],
        wavelength: 1.65e-6,
        mirrors: vec![],
        turbulence: TURBULENCE,
        profile: profile(&HEIGHTS, &[0.55, 0.25, 0.2]),
    }
}

pub fn profile(heights: &[f64], strengths: &[f64]) -> Profile {
    Profile::new(heights, strengths).unwrap()
}

pub fn with_noise_times(system: System, factor: f64) -> System {
    System { noise: system.noise.iter().map(|noise| factor * noise).collect(), ..system }
}

/// The same telescope with the wrong heights, fractions, r0, outer scale and noise.
pub fn wrong_model(truth: &System) -> System {
    System {
        profile: profile(&[300.0, 8000.0], &[0.7, 0.3]),
        turbulence: VonKarman { r0: 0.18, outer_scale: 40.0 },
        ..with_noise_times(truth.clone(), 1.5)
    }
}

/// The system with a ground mirror, and then coarser ones above it.
pub fn with_mirrors(system: System, count: usize) -> System {
    let mirror = |(height, across, pitch): (f64, usize, f64)| Mirror {
        height,
        mask: Mask::from_fn(across, |_, _| true),
        pitch,
        influence: Influence::Gaussian(0.3),
        stroke: 1e-6,
        rotation: height * 1e-5,
        shift: [0.03, -0.05],
    };
    let mirrors = [(0.0, 7, 0.7), (4000.0, 6, 1.0), (11_000.0, 6, 1.2)].map(mirror);
    System { mirrors: mirrors[..count].to_vec(), ..system }
}

pub fn whole(height: f64) -> [Layer; 1] {
    [Layer { height, fraction: 1.0 }]
}

pub fn layer_model(system: &System, layering: Layering, form: Form) -> LayerModel<'_> {
    LayerModel::new(system, &system.profile.heights(), layering, form, Context::default()).unwrap()
}

pub fn simulator<'a>(system: &'a System, motion: &Motion) -> Simulator<'a> {
    Simulator::new(system, Truth::Continuous, motion, Random::new(7), Context::default()).unwrap()
}

pub fn draw(system: &System, frames: usize) -> Frames {
    simulator(system, &Motion::Independent).draw(0..frames, Context::default()).unwrap()
}

/// Simulated measurements as the solvers take them.
pub fn whitened_data(system: &System, frames: usize) -> Matrix {
    let mut data = simulator(system, &Motion::Independent).measure(0..frames);
    system.whiten(data.as_mut());
    data
}

pub fn difference(value: &Matrix, expected: &Matrix) -> f64 {
    (value - expected).norm_l2() / expected.norm_l2()
}

pub fn ratio_error(value: f64, expected: f64) -> f64 {
    (value / expected - 1.0).abs()
}

/// The largest relative error in a list, or NaN if there is one.
pub fn worst_ratio_error(values: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(values.len(), expected.len());
    let errors = values.iter().zip(expected).map(|(&value, &expected)| ratio_error(value, expected));
    errors.max_by(f64::total_cmp).unwrap()
}

/// The mean of independent samples, and its standard error.
pub fn mean_and_error(samples: &[f64]) -> (f64, f64) {
    let count = samples.len() as f64;
    let mean = samples.iter().sum::<f64>() / count;
    let squares: f64 = samples.iter().map(|sample| (sample - mean).powi(2)).sum();
    (mean, (squares / (count * (count - 1.0))).sqrt())
}

/// Fails on NaN too. It prints the figure, so that `--nocapture` shows every margin.
#[track_caller]
pub fn assert_below(what: &str, value: f64, bound: f64) {
    println!("{what}: {value:.2e} (bound {bound:.1e})");
    assert!(value <= bound, "{what} is {value:e}, above {bound:e}");
}

/// The covariance of some probes' values among themselves, each divided by its entry in `units`.
pub trait Among {
    fn among(&self, probes: &[Probe], units: &[f64], layers: &[Layer]) -> Matrix;
}

impl Among for Covariance {
    fn among(&self, probes: &[Probe], units: &[f64], layers: &[Layer]) -> Matrix {
        self.whitened(Noise::new(probes, units), layers, Context::default()).unwrap()
    }
}

/// Frozen flow, in which each layer moves by its step in a frame.
pub fn frozen_flow(steps: &[[f64; 2]], frames: usize) -> Motion {
    Motion::Flowing {
        flows: steps.iter().map(|&step| altomo_turbulence::Flow::new(step, 0.0, 0.0)).collect(),
        frames,
    }
}
