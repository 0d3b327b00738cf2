//! A true atmosphere, ready to be simulated above a plant's loop.

use altomo_control::{Plant, Sky};
use altomo_numerics::{Context, Random};
use altomo_tomography as tomography;
use altomo_turbulence::Flow;

use crate::error::Result;
use crate::system::frame_flows;

/// A true atmosphere, ready to be simulated above a plant's loop.
pub struct SimulatedSky<'a> {
    plant: &'a Plant,
    system: tomography::System,
    flows: Option<Vec<Flow>>,
    seed: u64,
}

impl<'a> SimulatedSky<'a> {
    /// The `plant` must have a loop and mirrors. Winds with no direction get one from the `seed`.
    pub fn new(plant: &'a Plant, truth: &tomography::System, seed: u64) -> Self {
        let servo = plant.servo().expect("a simulated loop has a law");
        let flows = frame_flows(&plant.with_winds(&truth.profile), servo.rate, &Random::new(seed));
        Self { plant, system: servo.law.at_loop_rate(&plant.over_whole_pupil(truth)), flows, seed }
    }

    /// Makes the turbulence independent from frame to frame.
    pub fn without_flow(self) -> Self {
        Self { flows: None, ..self }
    }

    /// The source of frames for the loop.
    pub fn sky(&self, context: Context) -> Result<Sky<'_>> {
        let fit = self.plant.fit(context)?.expect("a simulated loop has mirrors");
        Ok(Sky::new(&self.system, fit, self.flows.as_deref(), self.seed))
    }
}
