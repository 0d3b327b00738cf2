//! A loop's predicted margins, against the loop itself.

use altomo::{Job, LoopOptions, LoopResult, Overrides, System};
use anyhow::{Context, Result};

use super::Arguments;
use super::findings::{Findings, Statistic, Target};

/// Four lasers with 10 x 10 subapertures and three tip-tilt stars, on 5 m.
const TELESCOPE: &str = r#"
telescope = { diameter_m = 5 }
sensor = { kind = "slopes", samples = 10, noise_arcsec = 0.08, frame_rate_hz = 500 }
science = { directions_arcsec = [[0, 0], [14, 0], [-7, 12], [-7, -12]] }
star = [
    { x_arcsec = 20, y_arcsec = 0, altitude_m = 90000 },
    { x_arcsec = 0, y_arcsec = 20, altitude_m = 90000 },
    { x_arcsec = -20, y_arcsec = 0, altitude_m = 90000 },
    { x_arcsec = 0, y_arcsec = -20, altitude_m = 90000 },
    { x_arcsec = 0, y_arcsec = 18, samples = 1, noise_arcsec = 0.005 },
    { x_arcsec = 16, y_arcsec = -9, samples = 1, noise_arcsec = 0.005 },
    { x_arcsec = -16, y_arcsec = -9, samples = 1, noise_arcsec = 0.005 },
]
atmosphere = { r0_m = 0.15, heights_m = [0, 4000, 10000], fractions = [0.55, 0.2, 0.25], wind_speeds_m_s = [8, 12, 20] }
"#;
const MIRRORS: [&str; 3] = [
    "[[mirror]]\nactuators = 11\n",
    "[[mirror]]\nactuators = 10\nrange_m = 4000\npitch_m = 0.7\n",
    "[[mirror]]\nactuators = 10\nrange_m = 10000\npitch_m = 0.8\n",
];
/// Frames in which a loop must run away to count as diverging. A pole at 1.01 takes some 700.
const FRAMES: usize = 1000;
/// Halvings of the search for the stability limit, from half the predicted margin to twice it.
const HALVINGS: usize = 6;

pub(super) fn system(mirrors: usize, gain: f64, delay: f64, more: &[String]) -> Result<System> {
    let mut overrides = Overrides::default();
    overrides.set = vec![format!("control.gain={gain}"), format!("control.delay_frames={delay}")];
    overrides.set.extend_from_slice(more);
    Ok(System::from_toml(&(TELESCOPE.to_owned() + &MIRRORS[..mirrors].concat()), ".", &overrides)?)
}

pub(super) fn run(system: &System, change: impl FnOnce(&mut LoopOptions)) -> Result<LoopResult> {
    let mut options = LoopOptions::default();
    change(&mut options);
    Ok(altomo::close_loop(system, &options, &Job::default())?.result)
}

/// The multiple of a predicted margin at which the commands run away. No pole is looked at.
fn stability_limit(diverges: impl Fn(f64) -> Result<bool>, halvings: usize) -> Result<f64> {
    let mut bounds = [0.5f64, 2.0];
    for _ in 0..halvings {
        let middle = (bounds[0] * bounds[1]).sqrt();
        bounds[usize::from(diverges(middle)?)] = middle;
    }
    Ok((bounds[0] * bounds[1]).sqrt())
}

/// How far the true stability limits are from those predicted, in the sensors' gain and in shift.
fn margin_errors(system: &System, halvings: usize) -> Result<[f64; 2]> {
    let law = altomo::reconstructor(system, None, &Default::default(), &Job::default())?.result;
    let stability = law.stability.context("a loop has margins")?;
    let diverges = |gain: f64, shift: [f64; 2]| {
        let found = run(system, |options| {
            options.frames = FRAMES;
            options.sensor_gain = gain;
            options.shift_m = shift.to_vec();
        });
        anyhow::Ok(found?.diverged_at_frame.is_some())
    };
    let in_gain = stability_limit(
        |share| diverges(1.0 + share * (stability.sensor_gain_range[1] - 1.0), [0.0; 2]),
        halvings,
    )?;
    let shift = stability.shift_margin_m;
    let in_any_direction = |share: f64| {
        let directions = [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]].into_iter();
        let mut outcomes =
            directions.map(|direction| diverges(1.0, direction.map(|part| part * share * shift)));
        outcomes.find(|outcome| !matches!(outcome, Ok(false))).unwrap_or(Ok(false))
    };
    let in_shift = stability_limit(in_any_direction, halvings)?;
    Ok([in_gain, in_shift].map(|ratio| (ratio - 1.0).abs()))
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let laws = [(1, 0.5, 2.0), (3, 0.3, 2.6), (1, 1.0, 1.0), (3, 0.7, 1.4)];
    let laws = &laws[..arguments.choose(1, laws.len())];
    let errors = laws.iter().map(|&(mirrors, gain, delay)| {
        margin_errors(&system(mirrors, gain, delay, &[])?, arguments.choose(4, HALVINGS))
    });
    let errors: Vec<[f64; 2]> = errors.collect::<Result<_>>()?;
    let worst = |which: usize| Statistic::exact(errors.iter().map(|own| own[which]).fold(0.0, f64::max));
    Ok(Findings::new(format!("Control: {} laws", laws.len()))
        .figure("Relative error of the gain margin, at most", worst(0), Target::AtMost(0.1))
        .figure("Relative error of the shift margin, at most", worst(1), Target::AtMost(0.1)))
}
