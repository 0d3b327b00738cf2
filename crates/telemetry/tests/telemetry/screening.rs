//! Screening finds faults of known kind and size in simulated slopes, and nothing in sound ones.

use std::ops::Range;
use std::sync::LazyLock;

use altomo::{Job, SimulateOptions, System};
use altomo_geometry::ARCSEC;
use altomo_numerics::{Context, Random};
use altomo_telemetry::{Counts, Defect, Fault, Piece, Screen, SensorFault, Survey};

use crate::support::{Rows, open};

const SYSTEM: &str = "
telescope = { diameter_m = 4 }
atmosphere = { r0_m = 0.13, heights_m = [0, 4500, 11000], fractions = [0.55, 0.25, 0.2], wind_speeds_m_s = [9, 13, 21], wind_directions_deg = [30, 140, 250] }
sensor = { kind = 'slopes', samples = 8, noise_arcsec = 0.05, frame_rate_hz = 500 }
star = [{ x_arcsec = 18, y_arcsec = 4 }, { x_arcsec = -4, y_arcsec = 18 }, { x_arcsec = -18, y_arcsec = -4 }, { x_arcsec = 4, y_arcsec = -18 }]
";
const FRAMES: usize = 2000;
const VALUES: usize = 416;
const SECOND_SENSOR: Range<usize> = 104..208;
const STARS: [usize; 4] = [0, 1, 2, 3];

fn system() -> System {
    System::from_toml(SYSTEM, ".", &Default::default()).unwrap()
}

/// Slopes in arcseconds, with an rms of 0.2.
static SOUND: LazyLock<Rows> = LazyLock::new(|| {
    let mut options = SimulateOptions::default();
    options.frames = FRAMES;
    options.no_solve = true;
    let mut job = Job::default();
    job.keep_arrays = true;
    let values = altomo::simulate(&system(), &options, &job).unwrap().arrays.remove(0).values;
    values.chunks(VALUES).map(<[_]>::to_vec).collect()
});

struct Screened {
    survey: Survey,
    screen: Screen,
    counts: Vec<Counts>,
    /// The clean frames in arcseconds, and their indices in the record.
    frames: Rows,
    indices: Vec<usize>,
}

/// Screens a record in which each value is a function of its frame, its index and its sound value.
fn screened(mut change: impl FnMut(usize, usize, f64) -> f64) -> Screened {
    let sound = SOUND.concat().into_iter().enumerate();
    let values = Vec::from_iter(sound.map(|(index, value)| change(index / VALUES, index % VALUES, value)));
    let record = open(&system(), &[Piece::Memory(&values, vec![FRAMES, VALUES])]).unwrap();
    let survey = Survey::new(&record, record.frames(), Context::default()).unwrap();
    let screen = survey.screen(&[]).unwrap();
    let mut counts = vec![Counts::default(); screen.stars().len()];
    let mut frames: Rows = vec![];
    let mut indices = vec![];
    let read = record.read(record.frames(), Context::default(), |block| {
        let clean = screen.clean(&block, &mut counts);
        frames
            .extend(clean.frames.col_iter().map(|frame| frame.iter().map(|value| value / ARCSEC).collect()));
        indices.extend(clean.indices);
        Ok::<(), Fault>(())
    });
    read.unwrap();
    Screened { survey, screen, counts, frames, indices }
}

fn with_second_sensor(change: impl Fn(usize, usize, f64) -> f64) -> Screened {
    screened(
        |frame, index, value| {
            if SECOND_SENSOR.contains(&index) { change(frame, index, value) } else { value }
        },
    )
}

#[test]
fn sound_frames_pass_unchanged() {
    let Screened { survey, screen, frames, .. } = screened(|_, _, value| value);
    crate::support::assert_same(&frames, &SOUND);
    assert_eq!(screen.stars(), STARS);
    assert!(!survey.is_dark() && survey.faulty(&STARS).is_none());
}

#[test]
fn dropped_repeated_and_outlying_frames_are_left_out_exactly() {
    let found = screened(|frame, index, value| match frame {
        100 => 50.0 * value,
        300..310 => f64::NAN,
        500..520 => SOUND[499][index],
        _ => value,
    });
    assert_eq!(
        found.screen.rejected(),
        [(Defect::Dropped, 10), (Defect::Repeated, 20), (Defect::Outlier, 1)]
    );
    assert_eq!(found.indices, Vec::from_iter((0..100).chain(101..300).chain(310..500).chain(520..FRAMES)));
}

#[test]
fn dark_frames_are_left_out_even_if_their_rms_is_the_usual_one() {
    let mut random = Random::new(1);
    let dark = 900..1300;
    let found = screened(|frame, _, value| if dark.contains(&frame) { 0.2 * random.normal() } else { value });
    assert!(found.indices.iter().all(|frame| !dark.contains(frame)));
    assert!(
        matches!(found.screen.rejected()[..], [(Defect::Dark, 400..440)]),
        "{:?}",
        found.screen.rejected()
    );
}

#[test]
fn a_stuck_subaperture_and_a_spike_are_left_out_of_their_sensors() {
    let found = screened(|frame, index, value| match (frame, index) {
        (_, 7) => 0.1,
        (700, 300) => 30.0,
        _ => value,
    });
    // The subaperture's y slope goes with its x slope.
    assert_eq!(found.screen.values(), Vec::from_iter((0..VALUES).filter(|index| ![7, 59].contains(index))));
    assert_eq!(Vec::from_iter(found.counts.iter().map(|counts| counts.outliers)), [0, 0, 1, 0]);
    assert!(found.frames[700].iter().all(|value| value.abs() < 2.0));
}

#[test]
fn missing_values_do_not_bias_the_covariance_between_sensors() {
    let mut random = Random::new(2);
    let mut lost = 0;
    let found = screened(|_, _, value| {
        let is_lost = random.uniform(0.0, 1.0) < 0.2;
        lost += usize::from(is_lost);
        if is_lost { f64::NAN } else { value }
    });
    assert_eq!(found.counts.iter().map(|counts| counts.missing).sum::<usize>(), lost);
    let covariance = |frames: &Rows| -> f64 {
        frames
            .iter()
            .map(|frame| SECOND_SENSOR.map(|index| frame[index] * frame[index - 104]).sum::<f64>())
            .sum()
    };
    // Filling the gaps with zeros would leave 0.8² of the covariance.
    let ratio = covariance(&found.frames) / covariance(&SOUND);
    assert!((ratio - 1.0).abs() < 0.02, "{ratio}");
}

#[test]
fn a_dead_sensor_is_left_out_and_costs_no_frames() {
    let Screened { screen, .. } = with_second_sensor(|_, _, _| 0.0);
    assert_eq!((screen.stars(), screen.frames()), (vec![0, 2, 3], FRAMES));
    assert_eq!(Vec::from_iter(screen.findings().iter().map(|own| own.star)), [1]);
}

#[test]
fn a_copied_flipped_or_amplified_sensor_is_named() {
    let fault = |change: fn(usize, usize, f64) -> f64| {
        let faulty = with_second_sensor(change).survey.faulty(&STARS).unwrap();
        assert_eq!(faulty.star, 1);
        faulty.fault
    };
    assert_eq!(fault(|frame, index, _| SOUND[frame][index - 104]), SensorFault::Duplicate(0));
    assert_eq!(fault(|frame, _, value| if frame < 1000 { value } else { -value }), SensorFault::ChangesSign);
    let stepped = fault(|frame, _, value| if frame < 1000 { value } else { 2.0 * value });
    assert!(matches!(stepped, SensorFault::ChangesGain(1.9..2.1)), "{stepped:?}");
}

#[test]
fn a_late_sensor_is_suspected_with_its_lag() {
    let late = with_second_sensor(|frame, index, _| SOUND[frame.saturating_sub(6)][index]);
    let suspects = late.survey.suspects(&STARS);
    assert!(suspects.iter().any(|own| own.star == 1 && own.fault == SensorFault::Late(6)), "{suspects:?}");
}
