//! What a Kalman filter chose for itself, and how long its frames take.

use std::time::Instant;

use altomo_control::Controller;
use altomo_numerics::Context;
use altomo_numerics::statistics::median;
use altomo_system::Result;
use schemars::JsonSchema;
use serde::Serialize;

/// Frames that are timed, after as many that warm the caches.
const TIMED_FRAMES: usize = 100;

/// A Kalman filter's design.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct FilterSummary {
    /// The subapertures in one period of its layers, along each axis.
    pub grid: usize,
    /// The number of its layers.
    pub layers: usize,
    /// How many of those also have their two strongest aliases as states.
    pub aliased_layers: usize,
    /// The passes in each frame. Each after the first lessens the error at the pupil's edge.
    pub passes: usize,
    /// The noise that it assumes beyond the sensors' own, to be stable, as a share of the turbulence's variance in one value.
    pub noise_floor: f64,
    /// The median time from a frame to its commands, on one core of this machine. Without mirrors there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame_time_us: Option<f64>,
}

impl FilterSummary {
    /// The design of a controller's filter, if it has one.
    pub(super) fn of(controller: &mut Controller, context: Context) -> Result<Option<Self>> {
        let Some(own) = controller.filter_settings(context)? else { return Ok(None) };
        Ok(Some(Self {
            grid: own.grid,
            layers: own.layers,
            aliased_layers: own.aliased_layers,
            passes: own.passes,
            noise_floor: own.noise_floor,
            frame_time_us: controller
                .plant()
                .mirrors()
                .is_some()
                .then(|| frame_time_us(controller, context))
                .transpose()?,
        }))
    }
}

/// The median time of a frame. The filter's work does not depend on the values, so any frame will do.
pub(super) fn frame_time_us(controller: &mut Controller, context: Context) -> Result<f64> {
    let frame = vec![0.0; controller.plant().telescope().measurements()];
    let time = |_| {
        let start = Instant::now();
        controller.step(&frame, context)?;
        Ok(start.elapsed().as_secs_f64() * 1e6)
    };
    let times = (0..2 * TIMED_FRAMES).map(time).collect::<Result<Vec<f64>>>()?.split_off(TIMED_FRAMES);
    controller.reset();
    Ok(median(times).expect("some frames were timed"))
}
