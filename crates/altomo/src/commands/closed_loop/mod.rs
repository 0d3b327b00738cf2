//! `altomo loop`: the loop on simulated turbulence.

mod options;
mod result;
mod wiring;

use altomo_control::{Controller, Performance, Plant, Sky};
use altomo_numerics::{Matrix, View};
use altomo_system::plant::{borrowed_winds, guessed_winds};
use altomo_system::{Assumptions, Error, Result, System, given_controller, true_system};

pub use self::options::LoopOptions;
pub use self::result::LoopResult;
use self::wiring::{Truth, Wired};
use super::filter::FilterSummary;
use super::mirrors::MirrorSummary;
use crate::call::Call;
use crate::workspace::Workspace;
use crate::{Job, Outcome};

/// Closes the loop of `[control]`, or else the default one, on simulated turbulence.
pub fn close_loop(system: &System, options: &LoopOptions, job: &Job) -> Result<Outcome<LoopResult>> {
    let truth = options.truth.as_deref().map(|path| true_system::load(path, system)).transpose()?;
    let call = Call::new("loop", system, options)
        .with_file(&options.model)
        .with_file(&options.matrix)
        .with_system(truth.as_ref());
    job.run(&call, |workspace| {
        let system = &system.controlled()?;
        let context = workspace.context;
        let own = system.plant(&mut workspace.warnings, context)?;
        let needs = || system.fault("a loop needs a [[mirror]], or a measured `interaction` matrix; for one at the ground, set mirror.1.actuators");
        let servo = own.servo().filter(|_| own.mirrors().is_some()).ok_or_else(needs)?;
        let other = truth
            .as_ref()
            .map(|truth| true_system::plant(truth, &own, &mut workspace.warnings, context))
            .transpose()?;
        let (real, real_plant) = truth.as_ref().zip(other.as_ref()).unwrap_or((system, &own));
        let delay = real_plant.servo().unwrap_or(servo).law.delay();
        let shift = options.checked(servo, delay)?;
        let mut controller = controller(system, &own, options, workspace)?;
        let filter = FilterSummary::of(&mut controller, context)?;
        let atmosphere = Assumptions::announced(real, &mut workspace.warnings);
        let truth = Truth { system: real, plant: real_plant, gains: &atmosphere.gains, delay, shift };
        let mut wired = Wired::new(system, &controller, truth, options, workspace)?;
        let sky = sky(real_plant, &atmosphere.optics(real), options.seed, workspace)?;
        let found = run(&mut wired, sky, options.frames, workspace)?;
        let summaries = MirrorSummary::of_each(real, real_plant, &found.command_rms, context)?;
        let closed = &*wired.closed;
        let result = LoopResult {
            filter,
            ..LoopResult::new(real, delay, closed, closed.pole_radius(context)?, &found, summaries)
        };
        workspace.write_array("residual", &[options.frames], "nm", &result.by_frame_nm)?;
        workspace.warnings.extend(result.warning());
        Ok(result)
    })
}

/// The model's controller, or that of a given matrix.
fn controller<'a>(
    system: &System,
    plant: &'a Plant,
    options: &LoopOptions,
    workspace: &mut Workspace,
) -> Result<Controller<'a>> {
    let assumed = Assumptions::read(system, options.model.as_deref(), &mut workspace.warnings)?;
    if let Some(path) = &options.matrix {
        return given_controller(system, plant, path, &assumed, &mut workspace.warnings, workspace.context);
    }
    workspace.warnings.extend(borrowed_winds(plant, &assumed.profile));
    Ok(Controller::new(plant, assumed.model(system, &assumed.values(system)?)))
}

/// The turbulence to simulate, with warnings about its winds.
fn sky<'a>(
    plant: &'a Plant,
    truth: &altomo_tomography::System,
    seed: u64,
    workspace: &mut Workspace,
) -> Result<Sky<'a>> {
    let sky = Sky::new(plant, truth, seed, workspace.context)?;
    let servo = plant.servo().expect("a loop has a law");
    // A law with no memory needs no winds, and fresh turbulence in each frame then gives a better mean.
    if truth.profile.flows().is_none() && servo.law.settling_frames() == 0 && !servo.is_kalman {
        return Ok(sky.without_flow());
    }
    if truth.profile.lacks_directions() && servo.predicts && !servo.is_kalman {
        workspace.warnings.push("the winds have no directions, so each seed draws its own, and a reconstructor that predicts for others does harm; give atmosphere.wind_directions_deg");
    }
    workspace.warnings.extend(guessed_winds(plant, &truth.profile));
    Ok(sky)
}

/// Runs the loop, and writes its telemetry.
fn run(wired: &mut Wired, sky: Sky, frames: usize, workspace: &mut Workspace) -> Result<Performance> {
    let Wired { closed, storage, sensor_gain } = wired;
    let mut measurements = workspace.start("measurements", &[frames, storage.width()], "")?;
    let mut commands = workspace.start("commands", &[frames, closed.commands()], "")?;
    let is_kept = workspace.wants_arrays();
    // A matrix acts on stored frames, and the filter's loop converts them itself.
    let takes_stored = closed.control().is_some();
    let store = |frames: View| storage.store_columns(frames) * *sensor_gain;
    let input = |frames: Matrix| if takes_stored { store(frames.as_ref()) } else { frames };
    let found =
        Performance::new::<Error>(&mut **closed, sky, frames, input, workspace.context, |telemetry| {
            let converted = (!takes_stored && is_kept).then(|| store(telemetry.measurements.as_ref()));
            measurements.write_columns(converted.as_ref().unwrap_or(&telemetry.measurements), 1.0)?;
            commands.write_columns(&telemetry.commands, 1.0)
        })?;
    [measurements, commands].into_iter().try_for_each(|sink| workspace.finish(sink))?;
    Ok(found)
}
