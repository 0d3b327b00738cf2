//! `altomo loop`: the loop on simulated turbulence.

mod options;
mod result;

use altomo_control::{Loop, Mirrors, Performance, Sky};
use altomo_io::Control;
use altomo_numerics::{Matrix, View, dense};
use altomo_telemetry::Storage;

pub use self::options::LoopOptions;
pub use self::result::LoopResult;
use super::assumed::Assumed;
use super::controller::{self, law, moving, stored_interaction};
use super::matrices::{Matrices, Order, read_matrix};
use super::mirrors::{MirrorSummary, fit, mirrors};
use super::prediction::{frames_taken, predicting};
use super::true_system;
use crate::call::Call;
use crate::cause::{Cause, Result};
use crate::workspace::Workspace;
use crate::{Job, Outcome, System};

/// Closes the loop of `[control]`, or else the default one, on simulated turbulence.
pub fn close_loop(system: &System, options: &LoopOptions, job: &Job) -> Result<Outcome<LoopResult>> {
    let truth = options.truth.as_deref().map(|path| true_system::load(path, system)).transpose()?;
    let call = Call::new("loop", system, options)
        .with_file(&options.model)
        .with_file(&options.matrix)
        .with_system(truth.as_ref());
    job.run(&call, |workspace| {
        let system = &controlled(system)?;
        let control = system.file.control.clone().unwrap_or_default();
        let shift = options.checked(&control)?;
        let context = workspace.context;
        let assumed_mirrors = needed_mirrors(system, workspace)?;
        let (matrix, assumed) = matrices(system, &control, &assumed_mirrors, options, workspace)?;
        // A given matrix may have been made for another law.
        let keywords = if options.matrix.is_none() { controller::keywords(&control) } else { vec![] };
        workspace.write_matrix("control", matrix.as_ref(), keywords)?;
        workspace.write_matrix("interaction", assumed.as_ref(), vec![])?;
        workspace.write_text("layout.txt", &(controller::layout(&control).join("\n\n") + "\n"))?;

        let (real, mirrors) = match &truth {
            Some(truth) => (truth, true_mirrors(truth, &assumed_mirrors, workspace)?),
            None => (system, assumed_mirrors),
        };
        let atmosphere = Assumed::announced(real, workspace);
        let optics = atmosphere.optics(real).over_whole_pupil();
        let storage = Storage::with_gains(&real.instrument(), &atmosphere.gains);
        let store = |frames: View| scaled(storage.store_columns(frames), options.sensor_gain);
        let physical = mirrors.interaction(&optics, shift.map(|shift| -shift), context)?;
        let actual = stored_interaction(real, &control, &mirrors, physical.as_ref(), &atmosphere.gains);
        let mut closed = Loop::new(law(&control), matrix, assumed.as_ref(), scaled(actual, options.sensor_gain), context)?;

        let flows = flows(system, &control, &optics.profile, options.seed, workspace)?;
        let shapes = fit(system, &mirrors, &optics, context)?;
        let sky = Sky::new(&optics, &shapes, flows.as_deref(), options.seed);
        let found = run(&mut closed, sky, options.frames, store, workspace)?;
        let summaries = MirrorSummary::of_each(real, &mirrors, physical.as_ref(), &found.command_rms)?;
        let result = LoopResult::new(real, control, &closed, closed.pole_radius(context)?, &found, summaries);
        workspace.write_array("residual", &[options.frames], "nm", &result.by_frame_nm)?;
        if !result.is_stable {
            workspace.warn(format!("the loop is unstable, with a pole at {:.3}, so its errors only say how far it had diverged; lower control.gain, or mend the interaction matrix", result.pole_radius));
        }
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

fn needed_mirrors(system: &System, workspace: &mut Workspace) -> Result<Mirrors> {
    mirrors(system, workspace)?
        .ok_or_else(|| system.fault("a loop needs a [[mirror]], or a measured `interaction` matrix"))
}

fn true_mirrors(truth: &System, assumed: &Mirrors, workspace: &mut Workspace) -> Result<Mirrors> {
    truth.warnings.iter().for_each(|warning| workspace.warn(warning));
    let mirrors = needed_mirrors(truth, workspace)?;
    true_system::check_mirrors(truth, [Some(&mirrors), Some(assumed)])?;
    Ok(mirrors)
}

/// The law's `control` and `interaction`, in stored units.
fn matrices(
    system: &System,
    control: &Control,
    mirrors: &Mirrors,
    options: &LoopOptions,
    workspace: &mut Workspace,
) -> Result<(Matrix, Matrix)> {
    let context = workspace.context;
    let assumed = Assumed::read(system, options.model.as_deref(), workspace)?;
    let model = assumed.optics(system);
    let physical = mirrors.interaction(&model, [0.0; 2], context)?;
    let interaction = stored_interaction(system, control, mirrors, physical.as_ref(), &assumed.gains);
    if let Some(path) = &options.matrix {
        return Ok((
            read_matrix(path, [mirrors.commands(), frames_taken(system) * system.measurements()])?,
            interaction,
        ));
    }
    let (predictor, guess) = predicting(system, &model);
    guess.into_iter().for_each(|words| workspace.warn(words));
    let storage = Storage::with_gains(&system.instrument(), &assumed.gains);
    let matrices = Matrices::new(
        system,
        &predictor,
        storage,
        Order { rows: mirrors.commands(), is_single: false },
        context,
    )?;
    Ok((matrices.for_stored(&matrices.control(&fit(system, mirrors, &model, context)?, None)?), interaction))
}

fn scaled(mut matrix: Matrix, factor: f64) -> Matrix {
    dense::scale(matrix.as_mut(), factor);
    matrix
}

/// A law with no memory needs no winds, and fresh turbulence in each frame then gives a better mean.
fn flows(
    system: &System,
    control: &Control,
    profile: &altomo_turbulence::Profile,
    seed: u64,
    workspace: &mut Workspace,
) -> Result<Option<Vec<altomo_turbulence::Flow>>> {
    if profile.flows().is_none() && law(control).settling_frames() == 0 {
        return Ok(None);
    }
    if profile.lacks_directions() && control.history_frames.is_some() {
        workspace.warn("the winds have no directions, so each seed draws its own, and a matrix that predicts for others does harm; give atmosphere.wind_directions_deg");
    }
    let (flows, guess) = moving(system, profile, seed)?;
    guess.into_iter().for_each(|words| workspace.warn(words));
    Ok(Some(flows))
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
    let found = Performance::new::<Cause>(closed, sky, frames, store, workspace.context, |telemetry| {
        measurements.write_columns(&telemetry.measurements, 1.0)?;
        commands.write_columns(&telemetry.commands, 1.0)
    })?;
    [measurements, commands].into_iter().try_for_each(|sink| workspace.finish(sink))?;
    Ok(found)
}
