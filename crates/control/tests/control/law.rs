//! The simulated loop against the closed forms of a scalar one.

use altomo_control::{Law, Loop, SimulatedLoop, TrueResponse};
use altomo_numerics::{Complex, Context, Failure, Matrix, Random};

use crate::fixtures::{RATE, assert_near, scalar_loops, telescope};

#[test]
fn the_residual_of_a_step_decays_by_one_less_the_gain_after_the_delay() {
    for (gain, delay) in [(0.3, 0), (0.5, 2), (1.4, 3)] {
        let mut closed = scalar_loops(1, Law::new(gain, delay as f64), 1.0, delay as f64);
        let found = closed.advance(Matrix::ones(1, 20));
        let left = |steps: usize| (1.0 - gain).powi(steps as i32);
        for frame in 0..20 {
            assert_near(found.commands[(0, frame)], left(frame + 1) - 1.0, 1e-14);
            assert_near(found.measurements[(0, frame)], left((frame + 1).saturating_sub(delay)), 1e-14);
        }
    }
}

#[test]
fn a_sinusoid_is_rejected_as_the_transfer_function_says() {
    const GAIN: f64 = 0.4;
    const FRAMES: usize = 400;
    // The assumed delay, the true one, and the sensor's gain. Below one frame a command acts on itself.
    let cases = [
        [2.0, 2.0, 1.0],
        [2.3, 2.3, 1.3],
        [1.0, 2.6, 0.8],
        [0.4, 0.4, 1.5],
        [0.0, 1.2, 1.0],
        [1.5, 0.0, 1.2],
    ];
    for [assumed, actual, sensor_gain] in cases {
        for frequency in [0.05, 0.7, 2.9] {
            let delay = |frames: f64| {
                let whole = Complex::cis(-frequency * frames.floor());
                whole * (1.0 - frames.fract() + frames.fract() * Complex::cis(-frequency))
            };
            let plant = sensor_gain * delay(actual);
            let expected =
                1.0 - GAIN * plant / (1.0 - (1.0 - GAIN) * delay(1.0) + GAIN * (plant - delay(assumed)));

            // Two channels carry the real and the imaginary part.
            let wave = |frame: usize| Complex::cis(frequency * frame as f64);
            let input = Matrix::from_fn(2, FRAMES, |part, frame| [wave(frame).re, wave(frame).im][part]);
            let output =
                scalar_loops(2, Law::new(GAIN, assumed), sensor_gain, actual).advance(input).measurements;
            let found = Complex::new(output[(0, FRAMES - 1)], output[(1, FRAMES - 1)]) / wave(FRAMES - 1);
            assert_near((found - expected).norm(), 0.0, 1e-10);
        }
    }
}

#[test]
fn noise_gain_and_servo_lag_are_those_of_a_first_order_filter() {
    for (gain, delay) in [(0.3, 2.0), (0.8, 1.25), (1.0, 0.5f64)] {
        // Interpolation averages two commands, whose correlation is 1 − gain.
        let noise_gain = gain / (2.0 - gain) * (1.0 - 2.0 * delay.fract() * (1.0 - delay.fract()) * gain);
        let law = Law::new(gain, delay);
        let impulse = Matrix::from_fn(1, 200, |_, frame| f64::from(frame == 0));
        let response = scalar_loops(1, law.clone(), 1.0, delay).advance(impulse).applied;
        assert_near(response.squared_norm_l2(), noise_gain, 1e-12);

        // The budget's model of the loop cuts the filter's tail at 1e-9.
        let timed = law.timed(&telescope(), RATE);
        assert_near((timed.noise[0] / telescope().noise[0]).powi(2), noise_gain, 1e-7);
        assert_near(timed.guides[0].sensor.age().mean() * RATE, delay + (1.0 - gain) / gain, 1e-6);
    }
}

#[test]
fn coupled_commands_satisfy_the_law_with_less_than_a_frame_of_delay() {
    let mut random = Random::new(3);
    // Large enough errors that the solve has to pivot.
    let [control, assumed, interaction] = [(); 3].map(|()| random.normal_matrix(6, 6));
    let truth = TrueResponse { interaction, delay: 0.25 };
    let mut closed =
        Loop::new(Law::new(0.7, 0.25), control.clone(), assumed.as_ref(), truth, Context::default()).unwrap();
    let found = closed.advance(random.normal_matrix(6, 4));
    for frame in 1..4 {
        let [before, now] = [frame - 1, frame].map(|frame| found.commands.col(frame));
        let open = found.measurements.col(frame) - &assumed * (0.75 * now + 0.25 * before);
        assert_near((0.3 * before + 0.7 * (&control * open) - now).norm_max(), 0.0, 1e-10);
    }
}

#[test]
fn a_command_that_cancels_its_own_effect_is_refused() {
    // With no delay and a blind sensor, the law reads c = c − data.
    let one = Matrix::ones(1, 1);
    let truth = TrueResponse { interaction: Matrix::zeros(1, 1), delay: 0.0 };
    let refused = Loop::new(Law::new(1.0, 0.0), -&one, one.as_ref(), truth, Context::default());
    assert!(matches!(refused, Err(Failure::Invalid(cause)) if cause.contains("lengthen the delay")));
}

#[test]
fn the_pole_of_one_frame_of_delay_is_one_less_the_true_loop_gain() {
    for sensor_gain in [0.5, 3.0, 4.4] {
        let mut closed = scalar_loops(1, Law::new(0.5, 1.0), sensor_gain, 1.0);
        assert_near(closed.pole_radius(Context::default()).unwrap(), (1.0 - 0.5 * sensor_gain).abs(), 1e-9);
        let commands = closed.advance(Matrix::ones(1, 5000)).commands;
        assert_eq!(closed.diverged_at().is_some(), sensor_gain > 4.0);
        assert!(commands.is_all_finite());
    }
}
