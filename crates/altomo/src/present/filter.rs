//! The Kalman filter's design, for people.

use super::summary::Summary;
use crate::FilterSummary;

impl Summary {
    /// Adds the figures of a filter, if there is one.
    pub(super) fn filter(self, filter: Option<FilterSummary>) -> Self {
        let Some(FilterSummary { grid, layers, aliased_layers, passes, frame_time_us, .. }) = filter else {
            return self;
        };
        self.figure(
            "Layers in the filter",
            layers.to_string(),
            &format!("({aliased_layers} with their aliases)"),
        )
        .figure("Grid", format!("{grid} x {grid}"), "subapertures")
        .figure("Passes in a frame", passes.to_string(), "")
        .number(
            "Time of a frame",
            frame_time_us,
            0,
            "µs, from slopes to commands, on one core of this machine",
        )
    }
}
