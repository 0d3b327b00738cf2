//! Profiles of frames drawn from phase screens, which share no covariance with the fit.

use altomo_geometry::{ARCSEC, Kind, Modes, Probe, Pupil, Sensor, Source};
use altomo_numerics::{Context, Failure, Matrix, Random, View, dense};
use altomo_profiling::{Measurement, Method, Profiler, Settings};
use altomo_tomography::{Motion, Simulator, System, Truth, ranges};
use altomo_turbulence::{Profile, VonKarman};

const PUPIL: Pupil = Pupil { diameter: 4.0, obscuration: 0.0 };
const CANDIDATES: [f64; 5] = [0.0, 3000.0, 6000.0, 9000.0, 12_000.0];
const FRACTIONS: [f64; 5] = [0.5, 0.0, 0.3, 0.0, 0.2];
const FRAMES: usize = 200;
const NATURAL: f64 = f64::INFINITY;

fn system(sensors: [(Sensor, f64); 3]) -> System {
    let guide = |((sensor, altitude), direction): ((Sensor, f64), [f64; 2])| Probe {
        sensor,
        source: Source { direction: direction.map(|angle| angle * ARCSEC), altitude },
    };
    let guides: Vec<Probe> =
        sensors.into_iter().zip([[20.0, 3.0], [-12.0, 17.0], [-6.0, -21.0]]).map(guide).collect();
    let noise = |guide: &Probe| if guide.sensor.kind() == Kind::Wavefront { 80e-9 } else { 0.08 * ARCSEC };
    System {
        noise: guides.iter().map(noise).collect(),
        guides,
        targets: vec![Probe { sensor: Sensor::wavefront(PUPIL, 5), source: Source::natural([0.0; 2]) }],
        weights: vec![1.0],
        wavelength: 1e-6,
        mirrors: vec![],
        turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
        profile: Profile::new(&CANDIDATES, &FRACTIONS).unwrap(),
    }
}

fn alike(sensor: Sensor, altitude: f64) -> System {
    system(std::array::from_fn(|_| (sensor.clone(), altitude)))
}

fn lasers() -> System {
    alike(Sensor::slopes(PUPIL, 8), 9e4)
}

fn unlike() -> System {
    let rotated = Sensor::wavefront(PUPIL, 9).misaligned(0.4, [0.1, 0.0]);
    system([(Sensor::slopes(PUPIL, 8), 9e4), (Sensor::slopes(PUPIL, 8), 9e4), (rotated, NATURAL)])
}

fn draw(system: &System) -> Matrix {
    let simulator =
        Simulator::new(system, Truth::Continuous, &Motion::Independent, Random::new(1), Context::default());
    simulator.unwrap().measure(0..FRAMES)
}

fn given_heights() -> Settings {
    let mut settings = Settings::default();
    settings.heights = Some(CANDIDATES.to_vec());
    settings
}

fn measure_in_blocks(system: &System, settings: &Settings, frames: &Matrix, block: usize) -> Measurement {
    let read = |add: &mut dyn FnMut(View)| {
        (0..FRAMES).step_by(block).for_each(|first| add(frames.subcols(first, block.min(FRAMES - first))));
        Ok::<(), Failure>(())
    };
    let profiler = Profiler::new(system, settings, Context::default()).unwrap();
    profiler.measure(FRAMES, read, Context::default()).unwrap()
}

fn measure(system: &System, settings: &Settings, frames: &Matrix) -> Measurement {
    measure_in_blocks(system, settings, frames, FRAMES)
}

fn fractions(measured: &Measurement) -> Vec<f64> {
    measured.layers.iter().map(|layer| layer.fraction).collect()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_near =
        found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(is_near, "{found:?} is not within {tolerance} of {expected:?}");
}

/// So many independent frames leave about 0.007 in a fraction and 0.01 in the total.
#[track_caller]
fn assert_recovered(measured: &Measurement) {
    assert_near(&fractions(measured), &FRACTIONS, 0.025);
    assert_near(&[measured.strength], &[1.0], 0.04);
}

#[test]
fn both_forms_recover_layers_noise_and_gains() {
    let wavefronts = alike(Sensor::wavefront(PUPIL, 11), NATURAL);
    for (system, is_spectral) in [(lasers(), true), (wavefronts, true), (unlike(), false)] {
        let profiler = Profiler::new(&system, &given_heights(), Context::default()).unwrap();
        assert_eq!(profiler.selection().is_spectral, is_spectral);
        let mut frames = draw(&system);
        let gains = [1.25, 1.0, 0.8];
        for (range, gain) in ranges(&system.guides).into_iter().zip(gains) {
            dense::scale(frames.subrows_mut(range.start, range.len()), gain);
        }
        let measured = measure(&system, &given_heights(), &frames);
        assert_recovered(&measured);
        assert_near(&measured.gains, &gains, 0.04);
        assert_near(&measured.noise, &gains, 0.15);
        assert_near(&[measured.goodness.reduced_chi_square, measured.goodness.smooth_power], &[1.0; 2], 0.3);
        // The ground's error bar also allows for a dome and for an outer scale of its own.
        let (ground, aloft) = measured.fraction_errors.split_first().unwrap();
        assert!((1e-3..0.06).contains(ground) && aloft.iter().all(|error| (1e-3..0.03).contains(error)));
    }
}

#[test]
fn least_squares_agrees_less_closely() {
    let system = lasers();
    let mut settings = given_heights();
    settings.method = Method::Slodar;
    assert_near(&fractions(&measure(&system, &settings, &draw(&system))), &FRACTIONS, 0.05);
}

#[test]
fn offsets_vibration_focus_and_block_size_change_nothing() {
    let system = lasers();
    let mut random = Random::new(2);
    let clean = draw(&system);
    let offsets = random.normal_matrix(system.measurements(), 1);
    let mut corrupted = clean.clone();
    for frame in dense::columns_mut(corrupted.as_mut()) {
        dense::add_scaled(frame, ARCSEC, offsets.col_as_slice(0));
        for (guide, range) in system.guides.iter().zip(ranges(&system.guides)) {
            for mode in guide.sensor.clone().blind_to(Modes::Focus).blind_basis() {
                dense::add_scaled(&mut frame[range.clone()], 10.0 * ARCSEC * random.normal(), mode);
            }
        }
    }
    let expected = measure(&system, &given_heights(), &clean);
    let found = measure_in_blocks(&system, &given_heights(), &corrupted, 7);
    assert_near(&fractions(&found), &fractions(&expected), 1e-6);
    assert_near(&found.fraction_errors, &expected.fraction_errors, 1e-5);
}

#[test]
fn default_heights_place_one_layer_and_report_another_as_unresolved() {
    let profile = Profile::new(&[4100.0, 40_000.0], &[0.6, 0.4]).unwrap();
    let system = System { profile, ..alike(Sensor::slopes(PUPIL, 8), NATURAL) };
    let measured = measure(&system, &Settings::default(), &draw(&system));
    let (unresolved, placed) = measured.layers.split_last().unwrap();
    let strongest = placed.iter().max_by(|a, b| a.fraction.total_cmp(&b.fraction)).unwrap();
    assert!(measured.has_unresolved && measured.layers.is_sorted_by(|a, b| a.height < b.height));
    assert_near(&[strongest.height], &[4100.0], 400.0);
    assert_near(&[unresolved.fraction], &[0.4], 0.08);
}

#[test]
fn a_small_outer_scale_is_found() {
    let system = lasers();
    let mut settings = given_heights();
    settings.fit_outer_scale = true;
    let truth = System { turbulence: VonKarman { outer_scale: 6.0, ..system.turbulence }, ..lasers() };
    let measured = measure(&system, &settings, &draw(&truth));
    assert_near(&[measured.outer_scale.unwrap().value], &[6.0], 0.7);
    assert_near(&[measured.strength], &[1.0], 0.05);
}

#[test]
fn turbulence_in_the_dome_stays_out_of_the_profile() {
    let system = lasers();
    let mut settings = given_heights();
    settings.dome = true;
    let dome = System {
        turbulence: VonKarman { outer_scale: 1.0, ..system.turbulence },
        profile: Profile::new(&[0.0, 1.0], &[0.0, 1.0]).unwrap(),
        noise: vec![1e-15; 3],
        ..lasers()
    };
    let mut frames = draw(&system);
    dense::add_matrix(frames.as_mut(), 1.0, draw(&dome).as_ref());
    let measured = measure(&system, &settings, &frames);
    assert_near(&fractions(&measured), &FRACTIONS, 0.04);
    assert_near(&[measured.dome_strength], &[1.0], 0.25);
}

#[test]
fn short_of_memory_the_like_sensors_are_used() {
    let context = Context::default().with_memory(8e6);
    let profiler = Profiler::new(&unlike(), &given_heights(), context).unwrap();
    assert_eq!(profiler.selection().stars, [0, 1]);
}
