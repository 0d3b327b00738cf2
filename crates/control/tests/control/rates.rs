//! Stars with frame rates, readout delays and gains of their own.

use altomo_control::{Cadence, Law, Loop, SimulatedLoop, TrueResponse};
use altomo_numerics::{Context, Failure, Matrix, Result};

use crate::fixtures::{RATE, assert_near, telescope};

const SLOW: Cadence = Cadence { period: 4, readout: 2, gain: Some(0.9) };

fn law(delay: f64) -> Law {
    Law::new(0.4, delay).with_cadences(&telescope(), &[Cadence::EVERY_FRAME, SLOW])
}

/// A loop whose first command answers the fast star's first value, and whose second the slow star's last.
fn two_channels(law: Law, sensor_gain: f64) -> Result<Loop> {
    let values = telescope().measurements();
    let assumed = Matrix::from_fn(values, 2, |value, command| f64::from(value == [0, values - 1][command]));
    let truth = TrueResponse { interaction: sensor_gain * &assumed, delay: law.delay() };
    Loop::new(law, -assumed.transpose(), assumed.as_ref(), truth, Context::default())
}

#[test]
fn each_star_follows_a_step_at_its_own_rate_and_gain() {
    let step = Matrix::ones(telescope().measurements(), 30);
    let commands = two_channels(law(1.0), 1.0).unwrap().advance(step).commands;
    for frame in 0..30 {
        // Exposures end with frames 3, 7, ..., and arrive two frames later.
        let readouts = (frame as i32 - 1).max(0) / 4;
        assert_near(commands[(0, frame)], 0.6f64.powi(frame as i32 + 1) - 1.0, 1e-14);
        assert_near(commands[(1, frame)], 0.1f64.powi(readouts) - 1.0, 1e-14);
    }
}

#[test]
fn a_slow_sensor_holds_the_mean_of_its_last_exposure() {
    let values = telescope().measurements();
    let ramp = Matrix::from_fn(values, 14, |_, frame| frame as f64);
    let seen = two_channels(law(1.0), 0.0).unwrap().advance(ramp).measurements;
    let held = [0.0, 0.0, 0.0, 0.0, 0.0, 1.5, 1.5, 1.5, 1.5, 5.5, 5.5, 5.5, 5.5, 9.5];
    assert_eq!(Vec::from_iter(seen.row(values - 1).iter().copied()), held);
    assert_eq!(seen[(0, 13)], 13.0);
}

#[test]
fn a_slow_star_has_the_pole_of_a_loop_in_its_own_frames() {
    // With no readout and one frame of delay, each exposure sees only the last command: z⁴ = 1 − 0.9 · 2.4.
    let slow = Cadence { readout: 0, ..SLOW };
    let law = Law::new(0.4, 1.0).with_cadences(&telescope(), &[Cadence::EVERY_FRAME, slow]);
    let radius = two_channels(law, 2.4).unwrap().pole_radius(Context::default()).unwrap();
    assert_near(radius, 1.16f64.powf(0.25), 1e-3);
}

#[test]
fn a_slow_stars_noise_and_lag_are_filtered_at_its_own_gain() {
    let system = telescope();
    let timed = law(1.0).timed(&system, RATE);
    assert_near((timed.noise[1] / system.noise[1]).powi(2), 0.9 / 1.1, 1e-7);
    // The delay and readout, half an exposure and the filter, and then the hold, in the mean square.
    let lag = |held: i32| 3.0 + 1.5 + 4.0 * 0.1 / 0.9 + f64::from(held);
    let rms = ((0..4).map(|held| lag(held).powi(2)).sum::<f64>() / 4.0).sqrt();
    assert_near(timed.guides[1].sensor.age().mean() * RATE, rms, 1e-6);
    assert_eq!(law(1.0).at_loop_rate(&system).noise, [system.noise[0], 2.0 * system.noise[1]]);
}

#[test]
fn several_rates_with_less_than_a_frame_of_delay_are_refused() {
    let refused = two_channels(law(0.5), 1.1);
    assert!(matches!(refused, Err(Failure::Invalid(cause)) if cause.contains("a frame or more")));
}
