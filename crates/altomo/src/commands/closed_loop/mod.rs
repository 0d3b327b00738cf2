//! `altomo loop`: the loop on simulated turbulence.

mod options;
mod result;

use altomo_control::{Controller, Loop, Performance, Plant, Sky, TrueResponse};
use altomo_io::Control;
use altomo_numerics::{Matrix, View};
use altomo_system::plant::{borrowed_winds, guessed_winds};
use altomo_system::{
    Assumptions, Error, Result, StoredController, System, given_controller, law, true_system,
};
use altomo_telemetry::Storage;

pub use self::options::LoopOptions;
pub use self::result::LoopResult;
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
        let system = &controlled(system)?;
        let context = workspace.context;
        let own = system.plant(&mut workspace.warnings, context)?;
        let needs = || system.fault("a loop needs a [[mirror]], or a measured `interaction` matrix");
        let servo = own.servo().filter(|_| own.mirrors().is_some()).ok_or_else(needs)?;
        let other = truth
            .as_ref()
            .map(|truth| true_system::plant(truth, &own, &mut workspace.warnings, context))
            .transpose()?;
        let (real, real_plant) = truth.as_ref().zip(other.as_ref()).unwrap_or((system, &own));
        let delay = real_plant.servo().unwrap_or(servo).law.delay();
        let shift = options.checked(&servo.law.clone().with_delay(delay.max(servo.law.delay())))?;
        let controller = controller(system, &own, options, workspace)?;
        let stored = StoredController::new(system, &controller);
        let control = stored.control(context)?;
        let assumed = stored.interaction(controller.interaction(context)?.as_ref());
        // A given matrix may have been made for another law.
        let keywords = if options.matrix.is_none() { law::keywords(servo) } else { vec![] };
        workspace.write_matrix("control", control.as_ref(), keywords)?;
        workspace.write_matrix("interaction", assumed.as_ref(), vec![])?;
        workspace.write_text("layout.txt", &law::layout_file(servo, system))?;

        let atmosphere = Assumptions::announced(real, &mut workspace.warnings);
        let storage = Storage::with_gains(&real.instrument(), &atmosphere.gains);
        let store = |frames: View| storage.store_columns(frames) * options.sensor_gain;
        let interaction =
            store(real_plant.interaction(shift.map(|shift| -shift), &atmosphere.gains, context)?.as_ref());
        let mut closed = Loop::new(
            controller.law(),
            control,
            assumed.as_ref(),
            TrueResponse { interaction, delay },
            context,
        )?;
        let sky = sky(real_plant, &atmosphere.optics(real), options.seed, workspace)?;
        let found = run(&mut closed, sky, options.frames, store, workspace)?;
        let summaries = MirrorSummary::of_each(
            real,
            real_plant.mirrors().ok_or_else(needs)?,
            &found.command_rms,
            context,
        )?;
        let result = LoopResult::new(real, delay, &closed, closed.pole_radius(context)?, &found, summaries);
        workspace.write_array("residual", &[options.frames], "nm", &result.by_frame_nm)?;
        workspace.warnings.extend(result.warning());
        Ok(result)
    })
}

/// The system with a `[control]` table, if only the default one.
fn controlled(system: &System) -> Result<System> {
    system.changed(|file| {
        let mut default = Control::default();
        default.interaction = file.loop_keys.interaction.clone();
        default.delay_frames = file.loop_keys.delay_frames.unwrap_or(default.delay_frames);
        file.control.get_or_insert(default);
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
    if truth.profile.flows().is_none() && servo.law.settling_frames() == 0 {
        return Ok(sky.without_flow());
    }
    if truth.profile.lacks_directions() && servo.predicts {
        workspace.warnings.push("the winds have no directions, so each seed draws its own, and a matrix that predicts for others does harm; give atmosphere.wind_directions_deg");
    }
    workspace.warnings.extend(guessed_winds(plant, &truth.profile));
    Ok(sky)
}

/// Runs the loop, and writes its telemetry.
fn run(
    closed: &mut Loop,
    sky: Sky,
    frames: usize,
    store: impl Fn(View) -> Matrix,
    workspace: &mut Workspace,
) -> Result<Performance> {
    let commands = closed.control().nrows();
    let values = closed.control().ncols() / closed.law().ages().len();
    let mut measurements = workspace.start("measurements", &[frames, values], "")?;
    let mut commands = workspace.start("commands", &[frames, commands], "")?;
    let found = Performance::new::<Error>(closed, sky, frames, store, workspace.context, |telemetry| {
        measurements.write_columns(&telemetry.measurements, 1.0)?;
        commands.write_columns(&telemetry.commands, 1.0)
    })?;
    [measurements, commands].into_iter().try_for_each(|sink| workspace.finish(sink))?;
    Ok(found)
}
