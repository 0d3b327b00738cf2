//! `altomo reconstructor`: the matrix from measurements to wavefronts or commands.

use std::path::PathBuf;

use altomo_numerics::{Matrix, dense};
use altomo_telemetry::{Record, Storage};
use altomo_tomography::{self as tomography, MirrorFit, Planner, ReconstructorPlan, Scratch};
use serde::{Deserialize, Serialize};

use super::assumed::{Assumed, MODEL_HELP};
use super::matrices::Matrices;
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
    /// Each mirror's actuators.
    pub actuators: Vec<usize>,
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
    /// Mirror after mirror, and each one's actuators row by row.
    pub commands: Vec<f64>,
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
        let actuators = model.mirrors.iter().map(|mirror| mirror.mask.cells().len()).collect::<Vec<_>>();
        let outputs =
            [if options.mean { points } else { points * model.targets.len() }, actuators.iter().sum()];
        let frames = record.as_ref().map(Record::paired_frames);
        let shapes =
            outputs.map(|count| frames.map_or([count, system.measurements()], |frames| [frames, count]));
        let sample = match &record {
            Some(record) => write_wavefronts(system, &assumed, record, options.mean, shapes, workspace)?,
            None => write_matrices(system, &assumed, options.mean, shapes, workspace)?,
        };
        let layout = layout(system, options.mean, record.is_some());
        workspace.write_text("layout.txt", &(layout.join("\n\n") + "\n"))?;
        write_masks(&model, workspace)?;
        let control_shape = (!actuators.is_empty()).then_some(shapes[1]);
        Ok(ReconstructorResult {
            shape: shapes[0],
            control_shape,
            points,
            actuators,
            layout,
            is_applied: record.is_some(),
            is_kept: workspace.wants_arrays(),
            model: model.profile,
            sample,
        })
    })
}

fn write_matrices(
    system: &System,
    assumed: &Assumed,
    mean: bool,
    shapes: [[usize; 2]; 2],
    workspace: &mut Workspace,
) -> Result<Sample> {
    let model = &assumed.optics(system);
    let storage = Storage::with_gains(&system.instrument(), &assumed.gains);
    let middle = storage.place(model.guides[0].sensor.mask().cells().len() * 3 / 8);
    let matrices = Matrices::new(model, storage, workspace.context)?;
    let mut sink = workspace.start("reconstructor", &shapes[0], "nm")?;
    let mut sample = Sample::default();
    matrices.wavefront_rows(mean, |row| {
        if sample.wavefront.len() < model.science_points() {
            sample.wavefront.push(row[middle]);
        }
        sink.write(row)
    })?;
    workspace.finish(sink)?;
    if !model.mirrors.is_empty() {
        let mut sink = workspace.start("control", &shapes[1], "")?;
        sample.commands = vec![0.0; shapes[1][0]];
        matrices.command_rows(&system.commanded_actuators(), |actuator, row| {
            sample.commands[actuator] = row[middle];
            sink.write(row)
        })?;
        workspace.finish(sink)?;
    }
    Ok(sample)
}

fn write_wavefronts(
    system: &System,
    assumed: &Assumed,
    record: &Record,
    mean: bool,
    shapes: [[usize; 2]; 2],
    workspace: &mut Workspace,
) -> Result<Sample> {
    let model = &assumed.optics(system);
    let actuators = system.commanded_actuators();
    let context = workspace.context;
    let points = model.science_points();
    let frames = shapes[0][0];
    let mirrors = (!model.mirrors.is_empty()).then(|| MirrorFit::new(model, context)).transpose()?;
    let mut wavefronts = workspace.start("wavefronts", &shapes[0], "nm")?;
    let mut commands = mirrors.as_ref().map(|_| workspace.start("commands", &shapes[1], "")).transpose()?;
    let most = (WAVEFRONT_VALUES / (points * model.targets.len())).max(1);
    let mut sample = Sample::default();
    let form = Planner::new(model, context).reconstructing(frames);
    let plan = ReconstructorPlan::new(model.clone(), form, context.quiet())?;
    // Cold starts, so that a frame's answer does not depend on those before it.
    let mut scratch = Scratch::default();
    record.read_complete(context, |mut block| {
        for (star, values) in tomography::ranges(&model.guides).into_iter().enumerate() {
            dense::scale(block.subrows_mut(values.start, values.len()), assumed.gain(star).recip());
        }
        for first in (0..block.ncols()).step_by(most) {
            let frames = block.subcols(first, most.min(block.ncols() - first));
            let mut all = plan.wavefronts(frames, &mut scratch, context.quiet())?;
            if let Some((sink, fit)) = commands.as_mut().zip(mirrors.as_ref()) {
                let fitted = fit.fit(all.as_ref());
                let ordered = Matrix::from_fn(actuators.len(), all.ncols(), |place, frame| {
                    fitted[(actuators[place], frame)]
                });
                sink.write_columns(&ordered, -1.0)?;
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
    [Some(wavefronts), commands].into_iter().flatten().try_for_each(|sink| workspace.finish(sink))?;
    Ok(sample)
}

fn write_masks(model: &tomography::System, workspace: &mut Workspace) -> Result<()> {
    let science = ("science_mask".to_owned(), model.targets[0].sensor.mask());
    let mirrors = (1..).zip(&model.mirrors).map(|(number, own)| (format!("mirror_{number}_mask"), &own.mask));
    for (name, mask) in [science].into_iter().chain(mirrors) {
        let mut grid = vec![0.0; mask.across().pow(2)];
        mask.spread(&mut grid, &vec![1.0; mask.cells().len()]);
        workspace.write_array(&name, &[mask.across(); 2], "", &grid)?;
    }
    Ok(())
}

fn layout(system: &System, mean: bool, is_applied: bool) -> Vec<String> {
    let optics = &system.optics;
    let across = system.file.science.samples;
    let ([waves, commands], axis) = if is_applied {
        (["wavefronts", "commands"], "columns")
    } else {
        (["reconstructor", "control"], "rows")
    };
    let directions = if mean {
        "for the weighted mean over the field".into()
    } else if optics.targets.len() == 1 {
        "in the science direction".into()
    } else {
        format!("for each of the {} science directions in turn", optics.targets.len())
    };
    let mut layout = vec![format!(
        "The {axis} of `{waves}` are the wavefront in nm of path, {directions}: the {} lit points of a grid of {across} x {across} from -D/2 to D/2, row by row (see `science_mask`).",
        optics.science_points()
    )];
    let mut masks = system.file.mirrors.iter().filter_map(|mirror| mirror.mask.as_ref());
    let is_indexed = masks.any(|mask| mask.places.is_some());
    let order = if is_indexed { "in the order of its index map, or else row by row" } else { "row by row" };
    layout.extend((!optics.mirrors.is_empty()).then(|| format!("The {axis} of `{commands}` are the commands that cancel the turbulence: mirror after mirror, and each one's actuators {order} (see `mirror_1_mask`).")));
    let spans = tomography::ranges(&optics.guides)
        .into_iter()
        .enumerate()
        .map(|(star, range)| format!("star {} in {} to {}", star + 1, range.start, range.end - 1));
    layout.push(match is_applied {
        true => "The rows are the frames.".into(),
        false => format!("The columns are one flat frame of open-loop data as stored, with `scale`, `order` and the model's gains allowed for: {}.", spans.collect::<Vec<_>>().join(", ")),
    });
    layout
}
