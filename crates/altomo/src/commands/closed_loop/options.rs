//! What can be asked of `loop`.

use std::path::PathBuf;

use altomo_control::{FilterLoop, Servo};
use altomo_system::{Result, option, require};
use serde::{Deserialize, Serialize};

use crate::call::{MODEL_HELP, TRUTH_HELP};

const MAX_FRAMES: usize = 1_000_000;
/// The fewest frames that are scored, after the loop has settled.
const MIN_SCORED: usize = 2;

/// The options of [`close_loop`](crate::close_loop).
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LoopOptions {
    /// The layers to assume; by default the system's atmosphere.
    #[arg(long, value_name = "FILE", help = MODEL_HELP)]
    pub model: Option<PathBuf>,
    /// Anyone's control matrix, commands by stored values, in place of the model's
    #[arg(long, value_name = "FILE")]
    pub matrix: Option<PathBuf>,
    /// Frames to run
    #[arg(long, default_value_t = 500)]
    pub frames: usize,
    /// The seed of the atmosphere and the noise
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
    /// The telescope and the atmosphere as they truly are.
    #[arg(long, value_name = "SYSTEM", help = TRUTH_HELP)]
    pub truth: Option<PathBuf>,
    /// Makes all sensors truly give so many times what they should
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, allow_hyphen_values = true)]
    pub sensor_gain: f64,
    /// Truly shifts the mirrors' image across all sensors, by so many metres of the pupil
    #[arg(long, value_name = "X,Y", value_delimiter = ',', allow_hyphen_values = true)]
    pub shift_m: Vec<f64>,
}

impl Default for LoopOptions {
    fn default() -> Self {
        crate::call::defaults()
    }
}

impl LoopOptions {
    /// The shift, if the options are valid for this loop with its true `delay`.
    pub(super) fn checked(&self, servo: &Servo, delay: f64) -> Result<[f64; 2]> {
        require(self.matrix.is_none() || !servo.is_kalman, || {
            option("matrix")
                .then(" takes the place of the Kalman filter; set control.reconstructor to \"matrix\"")
        })?;
        let law = servo.law.clone().with_delay(delay.max(servo.law.delay()));
        let min = MIN_SCORED
            + if servo.is_kalman { FilterLoop::settling_frames_of(&law)[0] } else { law.settling_frames() };
        require((min..=MAX_FRAMES).contains(&self.frames), || {
            option("frames")
                .then(format!(" must be from {min}, which this loop needs to settle, to {MAX_FRAMES}"))
        })?;
        require(self.model.is_none() || self.matrix.is_none(), || {
            option("matrix").then(" needs no ").option("model").then("; give one or the other")
        })?;
        require(self.sensor_gain.abs() <= 1e3, || option("sensor_gain").then(" must be from -1000 to 1000"))?;
        match self.shift_m[..] {
            [] => Ok([0.0; 2]),
            [x, y] if x.hypot(y) <= 1e3 => Ok([x, y]),
            _ => Err(option("shift_m").then(" must be two numbers of metres, as in 0.1,0").into()),
        }
    }
}
