//! The ages of the past frames from which a control law predicts.

use altomo_tomography::System;
use altomo_turbulence::Flow;

/// With four frames, the oldest age is the time in which the wind crosses this share of the pupil.
const CROSSED: f64 = 0.2;
/// That age is also limited to the time in which boiling and wind spread decorrelate the turbulence by this much.
const DECORRELATED: f64 = 0.5;
/// With four frames, the smallest age above zero is this share of the oldest.
const NEWEST: f64 = 0.08;
const MAX_AGE: f64 = 500.0;

/// Good ages for a predictive law that takes so many `frames`, in a loop at this `rate` in hertz.
///
/// They grow geometrically: recent frames reduce the servo lag and the noise, and old ones add lines of sight.
pub fn good_ages(model: &System, rate: f64, frames: usize) -> Vec<usize> {
    let flows = model.profile.flows().unwrap_or_default();
    let mean = |value: &dyn Fn(&Flow) -> f64| -> f64 {
        model.profile.layers().iter().zip(&flows).map(|(layer, flow)| layer.fraction * value(flow)).sum()
    };
    let sensor = model.finest();
    let crossing = mean(&Flow::rms_speed) / (CROSSED * sensor.pupil().diameter);
    let loss = mean(&|flow| flow.decay + flow.spread / sensor.pitch()) / DECORRELATED;
    let oldest = (rate / crossing.hypot(loss)).min(MAX_AGE) * ((frames - 1) as f64 / 3.0).sqrt();
    let ratio = (NEWEST * 3.0 / (frames - 1) as f64).powf(-1.0 / (frames as f64 - 2.0).max(1.0));
    let mut ages = vec![0];
    for index in 1..frames {
        let age = oldest / ratio.powi((frames - 1 - index) as i32);
        ages.push((age.round() as usize).max(ages[index - 1] + 1));
    }
    ages
}
