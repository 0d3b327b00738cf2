//! `altomo reconstructor`: the matrix from measurements to wavefronts or commands.

use std::path::PathBuf;

use altomo_control::{Controller, Estimator, GainScan, Mirrors, Plant, Sky};
use altomo_formats::array::Precision;
use altomo_numerics::Matrix;
use altomo_system::law::objection;
use altomo_system::plant::{borrowed_winds, guessed_winds};
use altomo_system::units::NANOMETRE;
use altomo_system::{Assumptions, Error, Flaws, Result, StoredController, System, law};
use altomo_telemetry::Record;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::filter::FilterSummary;
use super::layout::layout;
use super::mirrors::MirrorSummary;
use super::stability::Stability;
use crate::call::{Call, MODEL_HELP};
use crate::workspace::{BATCH_VALUES, Workspace};
use crate::{Data, Job, Outcome};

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
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ReconstructorResult {
    /// The shape of `reconstructor`, or of `wavefronts`.
    pub shape: [usize; 2],
    /// The shape of `control`, or of `commands`, if there are mirrors.
    pub control_shape: Option<[usize; 2]>,
    /// Science points inside the pupil, in each direction.
    pub points: usize,
    /// Each mirror's commands: its actuators, or its modes.
    pub actuators: Vec<usize>,
    /// With `[control]`: the loop's margins and best gain.
    pub stability: Option<Stability>,
    /// With `[control]`: each mirror's stroke and conditioning.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub mirrors: Vec<MirrorSummary>,
    /// The Kalman filter's design, if that is the reconstructor. It has no matrices, so only `--apply` gives arrays.
    pub filter: Option<FilterSummary>,
    /// The stars and the values that the model found faulty. Their columns are zero.
    #[serde(flatten)]
    pub flaws: Flaws,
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
    pub(crate) preview: Preview,
}

/// What comes of the first frame, or of one unit of a value in the middle of the first sensor.
#[derive(Clone, Debug, Default)]
pub(crate) struct Preview {
    /// The first wavefront, in nm.
    pub wavefront: Vec<f64>,
    /// The commands, mirror after mirror.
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
        let assumed = Assumptions::read(system, options.model.as_deref(), &mut workspace.warnings)?;
        let model = &system.optics();
        let points = model.science_points();
        workspace.precision = if options.single { Precision::Single } else { Precision::Double };
        let plant = system.plant(&mut workspace.warnings, workspace.context)?;
        system.require_mirror(&plant)?;
        workspace.warnings.extend(borrowed_winds(&plant, &assumed.profile));
        let values = assumed.values(system)?;
        let flaws = Flaws::leaving(&values, &model.guides);
        let mut controller = Controller::new(&plant, assumed.model(system, &values));
        let filter = FilterSummary::of(&mut controller, workspace.context)?;
        let mirrors = plant.mirrors();
        let devices = mirrors.map_or(&[][..], Mirrors::devices);
        let actuators: Vec<usize> = devices.iter().map(|device| device.commands()).collect();
        let frames = record.as_ref().map(Record::paired_frames);
        let shape = |count| frames.map_or([count, controller.columns()], |frames| [frames, count]);
        let mut result = ReconstructorResult {
            shape: shape(if options.mean { points } else { points * model.targets.len() }),
            control_shape: mirrors.map(|mirrors| shape(mirrors.commands())),
            points,
            actuators,
            stability: None,
            mirrors: vec![],
            layout: layout(system, &flaws, mirrors.is_some(), options.mean, record.is_some()),
            filter,
            flaws,
            is_applied: record.is_some(),
            is_kept: workspace.wants_arrays(),
            model: assumed.profile.clone(),
            preview: Preview {
                positions: devices.iter().map(|device| device.positions()).collect(),
                ..Preview::default()
            },
        };
        let subject = Subject { system, options, assumed: &assumed, plant: &plant, controller: &controller };
        match &record {
            Some(record) => write_wavefronts(subject, record, &mut result, workspace)?,
            None if plant.has_filter() => judge_filter(subject, &mut result, workspace)?,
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
    assumed: &'a Assumptions,
    plant: &'a Plant,
    controller: &'a Controller<'a>,
    options: &'a ReconstructorOptions,
}

fn write_matrices(
    subject: Subject,
    result: &mut ReconstructorResult,
    workspace: &mut Workspace,
) -> Result<()> {
    let Subject { system, plant, controller, options, .. } = subject;
    let context = workspace.context;
    let stored = StoredController::new(system, controller);
    let middle = stored.column(
        controller.model().values[controller.predictor().guides[0].sensor.mask().cells().len() * 3 / 8],
    );
    // The fit is the first thing that may not fit in memory.
    plant.fit(context)?;
    let matrices = stored.matrices(result.shape[0] + plant.commands(), options.single, context)?;
    let mut sink = workspace.start("reconstructor", &result.shape, "nm")?;
    stored.wavefront_rows(&matrices, options.mean, None, |row| {
        if result.preview.wavefront.len() < result.points {
            result.preview.wavefront.push(row[middle]);
        }
        sink.write(row)
    })?;
    workspace.finish(sink)?;
    let Some(shape) = result.control_shape else { return Ok(()) };
    matrices.solve_control(&mut |_| None)?;
    drop(matrices);
    let keywords = plant.servo().map(law::keywords).unwrap_or_default();
    let mut sink = workspace.start_with_header("control", &shape, "", keywords.clone())?;
    for row in stored.control_rows(context)? {
        result.preview.commands.push(row[middle]);
        sink.write(&row)?;
    }
    workspace.finish(sink)?;
    if plant.servo().is_some() {
        for ((name, matrix), header) in stored.loop_matrices(context)?.into_iter().zip([vec![], keywords]) {
            workspace.write_matrix(name, matrix.as_ref(), header)?;
        }
    }
    judge_loop(subject, result, workspace)
}

/// Adds the margins of a Kalman filter's loop to the result, and says how to use the filter.
fn judge_filter(
    Subject { plant, controller, .. }: Subject,
    result: &mut ReconstructorResult,
    workspace: &mut Workspace,
) -> Result<()> {
    result.layout = vec![
        "The Kalman filter has no matrix to write. `--apply DATA` runs it through a record, and `altomo.Controller` runs it in your own loop, in Python or in Rust.".into(),
    ];
    if let Some(servo) = plant.servo().filter(|_| plant.mirrors().is_some()) {
        let margins = controller.margins(workspace.context)?;
        workspace.warnings.extend(objection(servo, &margins));
        result.stability = Some(Stability::new(margins, None, servo.law.gain()));
    }
    Ok(())
}

/// Adds any loop's law, margins, best gain and strokes to the result.
fn judge_loop(subject: Subject, result: &mut ReconstructorResult, workspace: &mut Workspace) -> Result<()> {
    let Subject { system, assumed, plant, controller, .. } = subject;
    let Some(servo) = plant.servo().filter(|_| plant.mirrors().is_some()) else { return Ok(()) };
    let context = workspace.context;
    result.layout.extend(law::layout(servo, system));
    let margins = controller.margins(context)?;
    workspace.warnings.extend(objection(servo, &margins));
    // The gain is optimised under the model's atmosphere, unless a profile is given too.
    let mut truth = if system.extras().has_profile || subject.options.model.is_none() {
        Assumptions::of(system)
    } else {
        assumed.clone()
    };
    truth.profile = truth.profile.or_winds_of(&assumed.profile);
    result
        .layout
        .extend(guessed_winds(plant, &truth.profile).map(|words| format!("For the best gain, {words}.")));
    let sky = Sky::new(plant, &truth.optics(system), 0, context)?;
    let scan = GainScan::new(controller.control(context)?, &servo.law, sky, context)?;
    result.stability = Some(Stability::new(margins, Some(&scan), servo.law.gain()));
    result.mirrors = MirrorSummary::of_each(system, plant, &scan.command_rms, context)?;
    Ok(())
}

fn write_wavefronts(
    Subject { system, assumed, controller, options, .. }: Subject,
    record: &Record,
    result: &mut ReconstructorResult,
    workspace: &mut Workspace,
) -> Result<()> {
    let model = &system.optics();
    let context = workspace.context;
    let points = model.science_points();
    let mut estimator = Estimator::new(controller, result.shape[0], context)?;
    let mut wavefronts = workspace.start("wavefronts", &result.shape, "nm")?;
    let mut commands =
        result.control_shape.map(|shape| workspace.start("commands", &shape, "")).transpose()?;
    let batch = (BATCH_VALUES / estimator.values()).max(1);
    let preview = &mut result.preview;
    // The Kalman filter does without any values that are missing.
    let needed = if controller.plant().has_filter() { &[][..] } else { &controller.model().values };
    record.read_complete(needed, context, |mut block, numbers| {
        assumed.remove_gains(system, &mut block);
        for first in (0..block.ncols()).step_by(batch) {
            let frames = block.subcols(first, batch.min(block.ncols() - first));
            let (mut all, fitted) = estimator.advance(frames, &numbers[first..], context)?;
            if let Some((sink, fitted)) = commands.as_mut().zip(fitted) {
                sink.write_columns(&fitted, 1.0)?;
                if preview.commands.is_empty() {
                    preview.commands = fitted.col_as_slice(0).to_vec();
                }
            }
            if options.mean {
                let weighted = |point: usize, frame| {
                    let directions = model.weights.iter().enumerate();
                    directions
                        .map(|(direction, weight)| weight * all[(direction * points + point, frame)])
                        .sum()
                };
                all = Matrix::from_fn(points, all.ncols(), weighted);
            }
            if preview.wavefront.is_empty() {
                preview.wavefront =
                    all.col_as_slice(0)[..points].iter().map(|value| value / NANOMETRE).collect();
            }
            wavefronts.write_columns(&all, NANOMETRE.recip())?;
        }
        Ok::<(), Error>(())
    })?;
    [Some(wavefronts), commands].into_iter().flatten().try_for_each(|sink| workspace.finish(sink))
}

fn write_masks(system: &System, workspace: &mut Workspace) -> Result<()> {
    let science = ("science_mask".to_owned(), system.optics().targets[0].sensor.mask().clone());
    let mirrors =
        (1..).zip(system.mirror_masks()).map(|(number, mask)| (format!("mirror_{number}_mask"), mask));
    for (name, mask) in [science].into_iter().chain(mirrors) {
        let mut grid = vec![0.0; mask.across().pow(2)];
        mask.spread(&mut grid, &vec![1.0; mask.cells().len()]);
        workspace.write_array(&name, &[mask.across(); 2], "", &grid)?;
    }
    Ok(())
}
