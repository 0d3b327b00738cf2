//! What a controller assumes.

use altomo_tomography::System;

/// The atmosphere, noise and valid measurements that a controller assumes.
#[derive(Clone, Debug)]
pub struct Model {
    /// The plant's whole telescope, under the atmosphere and with the noise to assume.
    pub system: System,
    /// The indices of the valid measurements in a frame, in ascending order. The matrices ignore the others.
    pub values: Vec<usize>,
    /// Each sensor's optical gain; empty if none was measured. Callers divide the frames by these.
    pub gains: Vec<f64>,
}

impl From<System> for Model {
    /// A model in which every measurement is valid, at unit gain.
    fn from(system: System) -> Self {
        Self { values: (0..system.measurements()).collect(), system, gains: vec![] }
    }
}
