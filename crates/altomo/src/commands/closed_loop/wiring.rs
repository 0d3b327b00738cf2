//! A controller, connected to the true telescope.

use altomo_control::{Controller, FilterLoop, Loop, Plant, SimulatedLoop, TrueMirrors, TrueResponse};
use altomo_geometry::Point;
use altomo_system::{Result, StoredController, System, law};
use altomo_telemetry::Storage;

use super::LoopOptions;
use crate::workspace::Workspace;

/// The telescope as it truly is.
#[derive(Clone, Copy)]
pub(super) struct Truth<'a> {
    pub system: &'a System,
    pub plant: &'a Plant,
    /// Its sensors' optical gains, its delay in frames, and the shift of its mirrors in metres.
    pub gains: &'a [f64],
    pub delay: f64,
    pub shift: Point,
}

pub(super) struct Wired {
    pub closed: Box<dyn SimulatedLoop>,
    /// How the true sensors' frames are stored, and the factor on all their values.
    pub storage: Storage,
    pub sensor_gain: f64,
}

impl Wired {
    /// Closes the loop of a `controller` that was designed for the `system`, and writes any matrices that it has.
    pub fn new(
        system: &System,
        controller: &Controller,
        truth: Truth,
        options: &LoopOptions,
        workspace: &mut Workspace,
    ) -> Result<Self> {
        let context = workspace.context;
        let servo = controller.plant().servo().expect("a loop has a law");
        let storage = Storage::with_gains(&truth.system.instrument(), truth.gains);
        let sensor_gain = options.sensor_gain;
        let shift = truth.shift.map(|shift| -shift);
        if servo.is_kalman {
            let is_causal = truth.delay >= 1.0 || !servo.is_closed;
            truth.system.require(
                is_causal,
                "the Kalman filter needs a delay of at least one frame in a closed loop",
            )?;
            let wiring =
                Storage::with_gains(&system.instrument(), &controller.model().gains).wiring_from(&storage);
            let mirrors = TrueMirrors::new(truth.plant, shift, truth.gains, context)?
                .wired(wiring)
                .with_gain(sensor_gain);
            return Ok(Self {
                closed: Box::new(FilterLoop::new(controller, mirrors, context)?.for_record(options.frames)),
                storage,
                sensor_gain,
            });
        }
        let stored = StoredController::new(system, controller);
        let control = stored.control(context)?;
        let assumed = stored.interaction(controller.interaction(context)?.as_ref());
        // A given matrix may have been made for another law.
        let keywords = if options.matrix.is_none() { law::keywords(servo) } else { vec![] };
        workspace.write_matrix("control", control.as_ref(), keywords)?;
        workspace.write_matrix("interaction", assumed.as_ref(), vec![])?;
        workspace.write_text("layout.txt", &law::layout_file(servo, system))?;
        let interaction = storage
            .store_columns(truth.plant.interaction(shift, truth.gains, context)?.as_ref())
            * sensor_gain;
        let response = TrueResponse { interaction, delay: truth.delay };
        let limits = controller.plant().mirrors().map(|mirrors| mirrors.stroke_limits()).unwrap_or_default();
        let closed = Loop::new(controller.law(), control, assumed.as_ref(), response, context)?
            .with_stroke_limits(limits);
        Ok(Self { closed: Box::new(closed), storage, sensor_gain })
    }
}
