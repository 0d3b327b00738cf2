//! A telescope as it truly is, beside the one that a matrix was made for.

use std::path::Path;

use altomo_control::{Plant, Servo};
use altomo_io::Control;
use altomo_numerics::Context;
use altomo_telemetry::Storage;

use crate::error::Result;
use crate::{Overrides, System, Warnings};

/// Loads a true system, which must look in the `assumed` one's directions and give as many values.
pub fn load(path: &Path, assumed: &System) -> Result<System> {
    let truth = System::load(path, &Overrides::default())?;
    let complaint = "the true system has other science directions than the assumed one; give both the same";
    truth
        .require(truth.file.science.directions_arcsec == assumed.file.science.directions_arcsec, complaint)?;
    same_count(&truth, "values", [truth.measurements(), assumed.measurements()])?;
    Ok(truth)
}

/// The true telescope in the `assumed` one's loop, with the delay and the frame rate that it states itself.
pub fn plant(truth: &System, assumed: &Plant, warnings: &mut Warnings, context: Context) -> Result<Plant> {
    warnings.extend(&truth.warnings);
    let own = truth.plant(warnings, context)?;
    same_count(truth, "commands", [own.commands(), assumed.commands()])?;
    same_count(truth, "stars", [&own, assumed].map(|plant| plant.telescope().guides.len()))?;
    assumed.servo().map(|servo| check_cadences(truth, servo)).transpose()?;
    let delay = own.servo().map(|servo| servo.law.delay()).or(truth.file.loop_keys.delay_frames);
    let timed = |servo: &Servo| Servo {
        law: servo.law.clone().with_delay(delay.unwrap_or(servo.law.delay())),
        rate: truth.max_frame_rate().unwrap_or(servo.rate),
        ..*servo
    };
    Ok(own.with_servo(assumed.servo().map(timed)))
}

/// Refuses true stars that are not read when the law expects them.
fn check_cadences(truth: &System, assumed: &Servo) -> Result<()> {
    if truth.file.frame_rate_hz().is_none() {
        return Ok(());
    }
    let mut control = Control::default();
    control.delay_frames = assumed.law.delay();
    let own = truth.servo(truth.file.control.as_ref().unwrap_or(&control))?;
    let timing =
        |servo: &Servo, star: usize| (servo.law.cadence(star).period, servo.law.cadence(star).readout);
    match (0..truth.file.stars.len()).find(|&star| timing(&own, star) != timing(assumed, star)) {
        Some(star) => Err(truth.fault(format!(
            "star {} has another frame_rate_hz or loop_delay_frames, against the other stars, than the law expects; give both systems the same",
            star + 1
        ))),
        None => Ok(()),
    }
}

fn same_count(truth: &System, what: &str, [own, assumed]: [usize; 2]) -> Result<()> {
    let complaint = format!(
        "the true system has {own} {what}, but the assumed one has {assumed}; give both the same masks"
    );
    truth.require(own == assumed, complaint)
}

/// Refuses systems whose values do not mean the same, for work that never stores a frame.
pub fn check_values(truth: &System, assumed: &System) -> Result<()> {
    let stored = |system: &System| {
        Storage::new(&system.instrument())
            .store(&(1..=system.measurements()).map(|value| value as f64).collect::<Vec<_>>())
    };
    let points = |system: &System| system.optics.targets[0].sensor.clone();
    let complaint =
        "the true system has another pupil or other science points than the assumed one; give both the same";
    truth.require(points(truth) == points(assumed), complaint)?;
    let complaint = "the true system has another `order`, `axes`, `flip` or `scale` than the assumed one; `altomo loop --truth` shows what that does";
    truth.require(stored(truth) == stored(assumed), complaint)
}
