//! `altomo reconstructor`: the matrix from measurements to wavefronts or commands.

use std::path::PathBuf;

use altomo_control::{DelayLine, Margins, Mirrors, Sky};
use altomo_formats::array::Precision;
use altomo_numerics::{Matrix, dense};
use altomo_telemetry::{Record, Storage};
use altomo_tomography::{self as tomography, Planner, ReconstructorPlan, Scratch};
use serde::{Deserialize, Serialize};

use super::assumed::{Assumed, MODEL_HELP};
use super::controller::{self, feedback, in_loop, law, moving, objection, stored_interaction, with_winds_of};
use super::layout::layout;
use super::matrices::{Matrices, Order};
use super::mirrors::{MirrorSummary, fit, mirrors};
use super::prediction::{frames_taken, predicting, predictive_law};
use super::stability::Stability;
use crate::call::Call;
use crate::cause::{Cause, Result};
use crate::system::NANOMETRE;
use crate::workspace::Workspace;
use crate::{Data, Job, Outcome, System};

/// Values of the wavefronts that are held at a time.
const WAVEFRONT_VALUES: usize = 8 << 20;

/// The options of [`reconstructor`].
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReconstructorOptions {
    /// The layers to assume; by default the system's atmosphere.
    #[arg(long, value_name = "FILE", help = MODEL_HELP)]
    pub model: Option<PathBuf>,
    /// Gives one wavefront, the weighted mean over the field, as for ground-layer correction
    #[arg(long)]
    pub mean: bool,
    /// Writes the arrays as float32, and works in it where that is safe
    #[arg(long)]
    pub single: bool,
}

/// The layout of the arrays `reconstructor` and `control`, or of `wavefronts` and `commands`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ReconstructorResult {
    /// The shape of `reconstructor`, or of `wavefronts`.
    pub shape: [usize; 2],
    /// The shape of `control`, or of `commands`, if there are mirrors.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub control_shape: Option<[usize; 2]>,
    /// Lit science points in each direction.
    pub points: usize,
    /// Each mirror's commands: its actuators, or its modes.
    pub actuators: Vec<usize>,
    /// With `[control]`: the loop's margins and best gain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stability: Option<Stability>,
    /// With `[control]`: each mirror's stroke and conditioning.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub mirrors: Vec<MirrorSummary>,
    /// What the rows and columns are, in words.
    pub layout: Vec<String>,
    #[serde(skip)]
    pub(crate) is_applied: bool,
    /// Whether the arrays went anywhere.
    #[serde(skip)]
    pub(crate) is_kept: bool,
    #[serde(skip)]
    pub(crate) model: altomo_turbulence::Profile,
    #[serde(skip)]
    pub(crate) sample: Sample,
}

/// What comes of the first frame, or of one unit of a value in the middle of the first sensor.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sample {
    /// The first wavefront, in nm.
    pub wavefront: Vec<f64>,
    /// Mirror after mirror.
    pub commands: Vec<f64>,
    /// Each mirror's actuators, if they are on a grid.
    pub positions: Vec<Option<Vec<altomo_geometry::Point>>>,
}

/// Builds a model's minimum-variance reconstructor, or, given data to `apply` it to, their wavefronts.
pub fn reconstructor(
    system: &System,
    apply: Option<&Data>,
    options: &ReconstructorOptions,
    job: &Job,
) -> Result<Outcome<ReconstructorResult>> {
    let call = Call::new("reconstructor", system, options).with_data(apply).with_file(&options.model);
    job.run(&call, |workspace| {
        let (record, pointed) = apply.map(|data| data.open_whole(system, workspace)).transpose()?.unzip();
        let system = pointed.as_ref().unwrap_or(system);
        let assumed = Assumed::read(system, options.model.as_deref(), workspace)?;
        let model = assumed.optics(system);
        let points = model.science_points();
        workspace.precision = if options.single { Precision::Single } else { Precision::Double };
        let mirrors = mirrors(system, workspace)?;
        let devices = mirrors.as_ref().map_or(&[][..], Mirrors::devices);
        let actuators: Vec<usize> = devices.iter().map(|device| device.commands()).collect();
        let frames = record.as_ref().map(Record::paired_frames);
        let shape = |count| {
            frames.map_or([count, frames_taken(system) * system.measurements()], |frames| [frames, count])
        };
        let mut result = ReconstructorResult {
            shape: shape(if options.mean { points } else { points * model.targets.len() }),
            control_shape: mirrors.as_ref().map(|mirrors| shape(mirrors.commands())),
            points,
            actuators,
            stability: None,
            mirrors: vec![],
            layout: layout(system, mirrors.is_some(), options.mean, record.is_some()),
            is_applied: record.is_some(),
            is_kept: workspace.wants_arrays(),
            model: model.profile,
            sample: Sample {
                positions: devices.iter().map(|device| device.positions()).collect(),
                ..Sample::default()
            },
        };
        let subject = Subject { system, assumed: &assumed, mirrors: mirrors.as_ref(), mean: options.mean };
        match &record {
            Some(record) => write_wavefronts(subject, record, &mut result, workspace)?,
            None => write_matrices(subject, &mut result, workspace)?,
        }
        workspace.write_text("layout.txt", &(result.layout.join("\n\n") + "\n"))?;
        write_masks(system, workspace)?;
        Ok(result)
    })
}

/// What is reconstructed, and under which model.
#[derive(Clone, Copy)]
struct Subject<'a> {
    system: &'a System,
    assumed: &'a Assumed,
    mirrors: Option<&'a Mirrors>,
    mean: bool,
}

fn write_matrices(
    Subject { system, assumed, mirrors, mean }: Subject,
    result: &mut ReconstructorResult,
    workspace: &mut Workspace,
) -> Result<()> {
    let context = workspace.context;
    let model = &assumed.optics(system);
    let storage = Storage::with_gains(&system.instrument(), &assumed.gains);
    let middle = storage.place(model.guides[0].sensor.mask().cells().len() * 3 / 8);
    let (predictor, guess) = predicting(system, model);
    guess.into_iter().for_each(|words| workspace.warn(words));
    let rows = result.shape[0] + mirrors.map_or(0, Mirrors::commands);
    let order = Order { rows, is_single: workspace.precision == Precision::Single };
    let matrices = Matrices::new(system, &predictor, storage, order, context)?;
    let mut sink = workspace.start("reconstructor", &result.shape, "nm")?;
    matrices.wavefront_rows(mean, None, |row| {
        if result.sample.wavefront.len() < model.science_points() {
            result.sample.wavefront.push(row[middle]);
        }
        sink.write(row)
    })?;
    workspace.finish(sink)?;
    let Some(mirrors) = mirrors else { return Ok(()) };
    let fit = fit(system, mirrors, model, context)?;
    let keywords = system.file.control.as_ref().map(controller::keywords).unwrap_or_default();
    let mut sink = workspace.start_with_header(
        "control",
        &[mirrors.commands(), result.shape[1]],
        "",
        keywords.clone(),
    )?;
    let rows = matrices.control_rows(&fit, None, |row| {
        result.sample.commands.push(row[middle]);
        sink.write(row)
    })?;
    workspace.finish(sink)?;

    let Some(control) = &system.file.control else { return Ok(()) };
    context.reserve("the law's matrices", 2.0 * rows.nrows() as f64 * rows.ncols() as f64)?;
    let matrix = rows.transpose().to_owned();
    drop(rows);
    let stored = matrices.for_stored(&matrix);
    drop(matrices);
    let physical = mirrors.interaction(model, [0.0; 2], context)?;
    let interaction = stored_interaction(system, control, mirrors, physical.as_ref(), &assumed.gains);
    workspace.write_matrix("interaction", interaction.as_ref(), vec![])?;
    workspace.write_matrix(
        "feedback",
        feedback(&law(control), stored.as_ref(), interaction.as_ref(), context)?.as_ref(),
        keywords,
    )?;
    result.layout.extend(controller::layout(control));

    let margins = Margins::new(&law(control), matrix.as_ref(), model, in_loop(control, mirrors), context)?;
    objection(control, &margins).into_iter().for_each(|words| workspace.warn(words));
    let truth = Assumed::of(system).optics(system).over_whole_pupil();
    let fit = mirrors.driven_by(fit, &truth, context)?;
    let (flows, guess) = moving(system, &with_winds_of(&truth.profile, &model.profile), 0)?;
    result.layout.extend(guess.map(|words| format!("For the best gain, {words}.")));
    let sky = Sky::new(&truth, &fit, Some(&flows), 0);
    let (stability, command_rms) = Stability::new(control, margins, matrix.as_ref(), sky, context)?;
    result.stability = Some(stability);
    result.mirrors = MirrorSummary::of_each(system, mirrors, physical.as_ref(), &command_rms)?;
    Ok(())
}

fn write_wavefronts(
    Subject { system, assumed, mirrors, mean }: Subject,
    record: &Record,
    result: &mut ReconstructorResult,
    workspace: &mut Workspace,
) -> Result<()> {
    let (model, guess) = &predicting(system, &assumed.optics(system));
    guess.iter().for_each(|words| workspace.warn(words));
    let mut history = predictive_law(system).map(|law| (DelayLine::new(&law, system.measurements()), law));
    let context = workspace.context;
    let points = model.science_points();
    let frames = result.shape[0];
    let mirrors = mirrors.map(|mirrors| fit(system, mirrors, model, context)).transpose()?;
    let mut wavefronts = workspace.start("wavefronts", &result.shape, "nm")?;
    let mut commands =
        result.control_shape.map(|shape| workspace.start("commands", &shape, "")).transpose()?;
    let most = (WAVEFRONT_VALUES / (points * model.targets.len())).max(1);
    let sample = &mut result.sample;
    let form = Planner::new(model, context).reconstructing(frames);
    let plan = ReconstructorPlan::new(model.clone(), form, context.quiet())?;
    // A loop fits its mirrors at points of its own.
    let fitted_model = mirrors.as_ref().map(|fit| fit.as_fitted(model)).filter(|fitted| fitted != model);
    let for_mirrors =
        fitted_model.map(|model| ReconstructorPlan::new(model, form, context.quiet())).transpose()?;
    // Cold starts, so that a frame's answer does not depend on those before it.
    let mut scratch = Scratch::default();
    record.read_complete(context, |mut block| {
        for (star, values) in tomography::ranges(&system.optics.guides).into_iter().enumerate() {
            dense::scale(block.subrows_mut(values.start, values.len()), assumed.gain(star).recip());
        }
        if let Some((line, law)) = &mut history {
            block = line.stacked(block.as_ref());
            law.to_spans(&mut block);
        }
        for first in (0..block.ncols()).step_by(most) {
            let frames = block.subcols(first, most.min(block.ncols() - first));
            let mut all = plan.wavefronts(frames, &mut scratch, context.quiet())?;
            if let Some((sink, fit)) = commands.as_mut().zip(mirrors.as_ref()) {
                let own = for_mirrors
                    .as_ref()
                    .map(|plan| plan.wavefronts(frames, &mut scratch, context.quiet()))
                    .transpose()?;
                let fitted = fit.fit(own.as_ref().unwrap_or(&all).as_ref());
                sink.write_columns(&fitted, -1.0)?;
                if sample.commands.is_empty() {
                    sample.commands = fitted.col_as_slice(0).iter().map(|command| -command).collect();
                }
            }
            if mean {
                let weighted = |point: usize, frame| {
                    let directions = model.weights.iter().enumerate();
                    directions
                        .map(|(direction, weight)| weight * all[(direction * points + point, frame)])
                        .sum()
                };
                all = Matrix::from_fn(points, all.ncols(), weighted);
            }
            if sample.wavefront.is_empty() {
                sample.wavefront =
                    all.col_as_slice(0)[..points].iter().map(|value| value / NANOMETRE).collect();
            }
            wavefronts.write_columns(&all, NANOMETRE.recip())?;
        }
        Ok::<(), Cause>(())
    })?;
    [Some(wavefronts), commands].into_iter().flatten().try_for_each(|sink| workspace.finish(sink))
}

fn write_masks(system: &System, workspace: &mut Workspace) -> Result<()> {
    let science = ("science_mask".to_owned(), system.optics.targets[0].sensor.mask().clone());
    let mirrors =
        (1..).zip(system.mirror_masks()).map(|(number, mask)| (format!("mirror_{number}_mask"), mask));
    for (name, mask) in [science].into_iter().chain(mirrors) {
        let mut grid = vec![0.0; mask.across().pow(2)];
        mask.spread(&mut grid, &vec![1.0; mask.cells().len()]);
        workspace.write_array(&name, &[mask.across(); 2], "", &grid)?;
    }
    Ok(())
}
