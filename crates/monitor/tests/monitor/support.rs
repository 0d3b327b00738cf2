//! Four seconds of four sensors' slopes, and their examination.

use std::ops::Range;
use std::path::Path;
use std::sync::LazyLock;

use altomo::{Job, SimulateOptions, System};
use altomo_monitor::{Code, Examination, Finding, Fitter, Subject};
use altomo_numerics::Context;
use altomo_profiling::Settings;
use altomo_telemetry::{Piece, Record};

pub const SYSTEM: &str = "
telescope = { diameter_m = 4 }
atmosphere = { r0_m = 0.13, heights_m = [0, 4500, 11000], fractions = [0.55, 0.25, 0.2], wind_speeds_m_s = [9, 13, 21], wind_directions_deg = [30, 140, 250] }
sensor = { kind = 'slopes', samples = 8, noise_arcsec = 0.05, frame_rate_hz = 500 }
star = [{ x_arcsec = 18, y_arcsec = 4 }, { x_arcsec = -4, y_arcsec = 18 }, { x_arcsec = -18, y_arcsec = -4 }, { x_arcsec = 4, y_arcsec = -18 }]
";
pub const FRAMES: usize = 2000;
/// Values of one sensor: 52 x slopes, then 52 y slopes.
pub const SENSOR: usize = 104;
pub const VALUES: usize = 4 * SENSOR;
const SECOND_SENSOR: Range<usize> = SENSOR..2 * SENSOR;

pub fn system(toml: &str) -> System {
    System::from_toml(toml, Path::new(env!("CARGO_TARGET_TMPDIR")), &Default::default()).unwrap()
}

/// A system's slopes in arcseconds, frame after frame.
pub fn simulated(system: &System) -> Vec<f64> {
    let mut options = SimulateOptions::default();
    options.frames = FRAMES;
    options.no_solve = true;
    let mut job = Job::default();
    job.keep_arrays = true;
    altomo::simulate(system, &options, &job).unwrap().arrays.remove(0).values
}

/// Slopes with no fault, and with an rms of 0.2 arcsec.
pub static SOUND: LazyLock<Vec<f64>> = LazyLock::new(|| simulated(&system(SYSTEM)));

/// The sound slopes, each changed by a function of its frame, its index and itself.
pub fn changed(mut change: impl FnMut(usize, usize, f64) -> f64) -> Vec<f64> {
    SOUND.iter().enumerate().map(|(index, &value)| change(index / VALUES, index % VALUES, value)).collect()
}

pub fn with_second_sensor(change: impl Fn(usize, usize, f64) -> f64) -> Vec<f64> {
    changed(
        |frame, index, value| {
            if SECOND_SENSOR.contains(&index) { change(frame, index, value) } else { value }
        },
    )
}

pub fn examine(slopes: &[f64]) -> Examination {
    examine_with(&system(SYSTEM), slopes, false)
}

pub fn examine_with(system: &System, slopes: &[f64], wants_winds: bool) -> Examination {
    let context = Context::default();
    let pieces = [Piece::Memory(slopes, vec![slopes.len() / VALUES, VALUES])];
    let record = Record::open(system.instrument(), &pieces, context).unwrap();
    let subject = Subject {
        file: system.file(),
        optics: system.optics(),
        is_pointed: false,
        record: &record,
        frames: record.frames(),
    };
    let found = Examination::new(&mut Fitter::new(Settings::default()), &subject, true, wants_winds, context)
        .unwrap();
    println!("strength {}", found.diagnosis.fit.measurement.strength);
    found.findings.iter().for_each(|finding| println!("{:?}: {}", finding.code, finding.message));
    found
}

#[track_caller]
pub fn finding(found: &Examination, code: Code) -> &Finding {
    found.findings.iter().find(|finding| finding.code == code).expect("there is a finding with this code")
}

/// The number that a finding's only override sets for a `key`.
#[track_caller]
pub fn fixed_value(finding: &Finding, key: &str) -> f64 {
    let [fix] = &finding.fix[..] else { panic!("{:?} is not one override", finding.fix) };
    let fix = fix.to_string();
    fix.strip_prefix(&format!("{key}=")).expect(&fix).parse().unwrap()
}

/// Checks that the turbulence has the simulated strength, to about the error bar of a record of four seconds.
#[track_caller]
pub fn assert_true_strength(found: &Examination) {
    assert_close(found.diagnosis.fit.measurement.strength, 1.0, 0.07);
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected} ± {tolerance}");
}
