//! `altomo solve`: the joint estimate of layers and fractions.

use altomo_geometry::{Lattice, Probe};
use altomo_numerics::{Context, Matrix};
use altomo_solvers::{Checkpoint, Estimate, Gathering};
use altomo_system::units::NANOMETRE;
use altomo_system::{Result, System, about, require};
use altomo_tomography::LayerProjector;
use schemars::JsonSchema;
use serde::Serialize;

use super::joint::{Fit, Joint, SolveOptions};
use crate::call::Call;
use crate::workspace::{ArraySink, BATCH_VALUES, Workspace};
use crate::{Data, Job, Outcome};

/// The layers' fractions, and how near the minimum they are.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SolveResult {
    /// The candidate layers' heights.
    pub heights_m: Vec<f64>,
    /// The answer for the last `alpha`.
    #[serde(flatten)]
    pub fit: Fit,
    /// The answer for each `alpha`, if there were several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub path: Vec<Fit>,
    /// Frames that share the fractions.
    pub frames: usize,
    /// Where the nodes of the array `layers` are. It is indexed by frame, layer, y and x, and is in nm.
    pub layer_grid: LayerGrid,
    #[serde(skip)]
    pub(crate) history: Vec<Checkpoint>,
    /// The first frame's layers, in nm, if anybody will see them.
    #[serde(skip)]
    pub(crate) first_layers: Vec<Vec<f64>>,
}

/// A square lattice in the plane of the layers, with the telescope's axis at zero.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct LayerGrid {
    /// The x and y of the first node.
    pub origin_m: [f64; 2],
    /// The distance between nodes.
    pub pitch_m: f64,
    /// Nodes along each side.
    pub nodes: usize,
}

/// Estimates the layers, and their fractions, from measurements.
///
/// The fractions say which layers to model. To measure the atmosphere, use [`profile`](crate::profile).
pub fn solve(
    system: &System,
    data: &Data,
    options: &SolveOptions,
    job: &Job,
) -> Result<Outcome<SolveResult>> {
    job.run(&Call::new("solve", system, options).with_data(Some(data)), |workspace| {
        let (record, system) = &data.open_whole(system, workspace)?;
        let context = workspace.context;
        let frames = record.paired_frames();
        let joint = Joint::new(system, options, frames, context)?;
        let each_block = |visit: &mut dyn FnMut(&Matrix) -> Result<()>| {
            record.read_complete(&Vec::from_iter(0..system.measurements()), context, |mut block, _| {
                system.optics().whiten(block.as_mut());
                visit(&block)
            })
        };

        let mut gathering = Gathering::new(system.measurements(), frames, context)?;
        each_block(&mut |block| Ok(gathering.add(block.as_ref(), context)?))?;
        let gathered = gathering.finish(context)?;
        require(gathered.columns.squared_norm_l2() > 0.0, || {
            about(record.name(0), "every value is zero, so there is nothing to estimate")
        })?;
        let mut path =
            joint.solve(gathered.columns.as_ref(), gathered.columns.ncols(), workspace, context)?.concat();
        let fits = options.alpha.iter().zip(&path).map(|(&alpha, solution)| Fit::new(alpha, solution));
        let mut result = SolveResult::new(&joint, fits.collect(), frames);
        let last = path.swap_remove(path.len() - 1);
        result.history = last.history;

        if workspace.wants_arrays() {
            let canvas = joint.canvas(context)?;
            let mut writer = LayerWriter::new(&joint, &canvas, frames, workspace)?;
            let mut first = 0;
            each_block(&mut |block| {
                writer.write(block.ncols(), context, |start, count| {
                    gathered.estimate_of(&last.estimate, block.subcols(start, count), first + start)
                })?;
                first += block.ncols();
                Ok(())
            })?;
            result.first_layers = writer.finish(workspace)?;
        }
        Ok(result)
    })
}

impl SolveResult {
    pub(super) fn new(joint: &Joint, path: Vec<Fit>, frames: usize) -> Self {
        let Lattice { origin, pitch, shape, .. } = joint.model.canvas_lattice();
        Self {
            heights_m: joint.heights.clone(),
            fit: path[path.len() - 1].clone(),
            path: if path.len() > 1 { path } else { vec![] },
            frames,
            layer_grid: LayerGrid { origin_m: origin, pitch_m: pitch, nodes: shape[0] },
            history: vec![],
            first_layers: vec![],
        }
    }
}

/// Writes the array `layers`, a few frames at a time.
pub(super) struct LayerWriter<'a> {
    projector: LayerProjector<'a>,
    layers: usize,
    nodes: usize,
    sink: ArraySink,
    first: Vec<Vec<f64>>,
}

impl<'a> LayerWriter<'a> {
    pub fn new(
        joint: &'a Joint,
        canvas: &'a [Probe; 1],
        frames: usize,
        workspace: &mut Workspace,
    ) -> Result<Self> {
        let layers = joint.heights.len();
        let across = canvas[0].sensor.mask().across();
        let projector = joint.model.projector(canvas, joint.nodal.as_ref(), workspace.context)?;
        let sink = workspace.start("layers", &[frames, layers, across, across], "nm")?;
        Ok(Self { projector, layers, nodes: across * across, sink, first: vec![] })
    }

    /// Writes the next `frames`. `estimate(start, count)` gives the estimate of some of them.
    pub fn write(
        &mut self,
        frames: usize,
        context: Context,
        estimate: impl Fn(usize, usize) -> Estimate,
    ) -> Result<()> {
        let batch = (BATCH_VALUES / (self.layers * self.nodes)).max(1);
        for start in (0..frames).step_by(batch) {
            context.poll()?;
            let estimate = estimate(start, batch.min(frames - start));
            let layers: Vec<Matrix> = (0..self.layers)
                .map(|layer| self.projector.layer(&estimate, layer, context))
                .collect::<std::result::Result<_, _>>()?;
            for frame in 0..layers[0].ncols() {
                for layer in &layers {
                    let values: Vec<f64> =
                        layer.col_as_slice(frame).iter().map(|value| value / NANOMETRE).collect();
                    self.sink.write(&values)?;
                    if self.first.len() < self.layers {
                        self.first.push(values);
                    }
                }
            }
        }
        Ok(())
    }

    /// Closes the array, and gives back the first frame's layers.
    pub fn finish(self, workspace: &mut Workspace) -> Result<Vec<Vec<f64>>> {
        workspace.finish(self.sink)?;
        Ok(self.first)
    }
}
