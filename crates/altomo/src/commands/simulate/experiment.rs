//! Realisations drawn, stored, solved and scored, a batch at a time.

use std::ops::Range;

use altomo_eval::Score;
use altomo_numerics::{Context, Matrix, Random};
use altomo_solvers::{Gathering, Solution};
use altomo_system::{Result, System};
use altomo_telemetry::Storage;
use altomo_tomography::{Frames, LayerProjector, Motion, Simulator, Truth};

use super::SimulateOptions;
use super::scores::{Scores, Trial, mean_fit};
use crate::commands::joint::{Fit, Joint};
use crate::commands::solve::{LayerWriter, SolveResult};
use crate::workspace::{ArraySink, Workspace};

/// Frames that are drawn, solved or scored together.
const BATCH: usize = 64;
/// The most measurements and science points in a batch of frames.
const MAX_DRAWN_VALUES: usize = 16 << 20;

pub(super) struct Experiment<'a> {
    system: &'a System,
    options: &'a SimulateOptions,
    /// Frames of each realisation that are solved.
    solved: usize,
    sink: Option<ArraySink>,
    storage: Storage,
    /// For each `alpha`, each realisation.
    trials: Vec<Vec<Trial>>,
    /// The first realisation's last solution, with the estimate of its scored frames.
    first: Option<Solution>,
}

impl<'a> Experiment<'a> {
    pub fn new(
        system: &'a System,
        options: &'a SimulateOptions,
        solved: usize,
        sink: Option<ArraySink>,
    ) -> Self {
        let storage = Storage::new(&system.instrument());
        Self { system, options, solved, sink, storage, trials: vec![], first: None }
    }

    /// The scores for each `alpha`.
    pub fn scores(&self) -> Vec<Scores> {
        self.trials.iter().map(|trials| Scores::new(self.system, trials)).collect()
    }

    pub fn run(&mut self, joint: Option<&Joint>, workspace: &mut Workspace) -> Result<()> {
        let &SimulateOptions { frames, realisations, .. } = self.options;
        let optics = &self.system.optics();
        let context = if realisations > 1 { workspace.context.quiet() } else { workspace.context };
        let projector = joint
            .map(|joint| joint.model.projector(&optics.targets, joint.nodal.as_ref(), context))
            .transpose()?;
        let truth = if self.options.truth_on_grid { Truth::SolverGrid } else { Truth::Continuous };
        let together = if frames == 1 && joint.is_none_or(Joint::batches_well) {
            self.batch(joint.is_some())
        } else {
            1
        };
        for first in (0..realisations).step_by(together) {
            workspace.context.report("realisations", first, realisations)?;
            let count = together.min(realisations - first);
            let random = Random::new(self.options.seed);
            // Single frames are numbered through, so that batching them changes nothing.
            let (random, start) =
                if frames == 1 { (random, first) } else { (random.branch(4).branch(first), 0) };
            let flows = if frames > 1 { self.system.frame_flows(&optics.profile, &random)? } else { None };
            let motion = flows.map_or(Motion::Independent, |flows| Motion::Flowing { flows, frames });
            let simulator = Simulator::new(optics, truth, &motion, random, context)?;
            let gathering = (frames > 1).then(|| self.stream(&simulator, context)).transpose()?;
            let scored = start..start + count * self.solved.clamp(1, BATCH);
            match joint.zip(projector.as_ref()) {
                Some(solver) => self.solve(solver, &simulator, scored, gathering, workspace, context)?,
                None if frames == 1 => self.store(&simulator.measurements(scored, context)?)?,
                None => {}
            }
        }
        self.sink.take().map_or(Ok(()), |sink| workspace.finish(sink))
    }

    /// Frames that are held together, with or without their science wavefronts.
    fn batch(&self, has_science: bool) -> usize {
        let optics = &self.system.optics();
        let science = if has_science { optics.science_points() * optics.targets.len() } else { 0 };
        (MAX_DRAWN_VALUES / (optics.measurements() + science)).clamp(1, BATCH)
    }

    fn store(&mut self, frames: &Matrix) -> Result<()> {
        let Some(sink) = &mut self.sink else { return Ok(()) };
        (0..frames.ncols()).try_for_each(|frame| sink.write(&self.storage.store(frames.col_as_slice(frame))))
    }

    /// Draws a realisation's frames, stores them, and gathers those to be solved.
    fn stream(&mut self, simulator: &Simulator, context: Context) -> Result<Gathering> {
        let mut gathering = Gathering::new(self.system.measurements(), self.solved, context)?;
        let frames = if self.sink.is_some() { self.options.frames } else { self.solved };
        let batch = self.batch(false);
        for first in (0..frames).step_by(batch) {
            context.report("drawing frames", first, frames)?;
            let mut block = simulator.measurements(first..frames.min(first + batch), context)?;
            self.store(&block)?;
            if first < self.solved {
                self.system.optics().whiten(block.as_mut());
                gathering.add(block.subcols(0, block.ncols().min(self.solved - first)), context)?;
            }
        }
        Ok(gathering)
    }

    /// Solves one gathered realisation, or else the `scored` frames as one realisation each.
    fn solve(
        &mut self,
        (joint, projector): (&Joint, &LayerProjector),
        simulator: &Simulator,
        scored: Range<usize>,
        gathering: Option<Gathering>,
        workspace: &mut Workspace,
        context: Context,
    ) -> Result<()> {
        let Frames { mut measurements, science, .. } = simulator.draw(scored, context)?;
        if gathering.is_none() {
            self.store(&measurements)?;
        }
        self.system.optics().whiten(measurements.as_mut());
        let gathered = gathering.map(|gathering| gathering.finish(context)).transpose()?;
        let (data, width) = gathered
            .as_ref()
            .map_or((&measurements, 1), |gathered| (&gathered.columns, gathered.columns.ncols()));
        let path = joint.solve(data.as_ref(), width, workspace, context)?;
        self.trials.resize_with(path.len(), Vec::new);
        let last = path.len() - 1;
        for (step, solutions) in path.into_iter().enumerate() {
            for (index, mut solution) in solutions.into_iter().enumerate() {
                if let Some(gathered) = &gathered {
                    solution.estimate = gathered.estimate_of(&solution.estimate, measurements.as_ref(), 0);
                }
                let scores = self.score(&projector.total(&solution.estimate, context)?, &science, index);
                self.trials[step]
                    .push(Trial { fit: Fit::new(self.options.solve.alpha[step], &solution), scores });
                if step == last {
                    self.first.get_or_insert(solution);
                }
            }
        }
        Ok(())
    }

    /// Scores estimates against the true frames from `first` on.
    fn score(&self, estimates: &Matrix, truth: &Matrix, first: usize) -> Vec<Vec<Score>> {
        let optics = &self.system.optics();
        let of_direction = |points: Range<usize>| {
            let score = |frame| {
                Score::new(
                    &truth.col_as_slice(first + frame)[points.clone()],
                    &estimates.col_as_slice(frame)[points.clone()],
                    optics.wavelength,
                )
            };
            (0..estimates.ncols()).map(score).collect()
        };
        altomo_tomography::ranges(&optics.targets).into_iter().map(of_direction).collect()
    }

    pub fn solution(&mut self, joint: &Joint, workspace: &mut Workspace) -> Result<SolveResult> {
        let mut result =
            SolveResult::new(joint, self.trials.iter().map(|trials| mean_fit(trials)).collect(), self.solved);
        let Some(first) = self.first.take() else { return Ok(result) };
        if workspace.wants_arrays() {
            let canvas = joint.canvas(workspace.context)?;
            let frames = self.solved.min(BATCH);
            let mut writer = LayerWriter::new(joint, &canvas, frames, workspace)?;
            writer.write(frames, workspace.context, |start, count| {
                first.estimate.map(|matrix| matrix.subcols(start, count).to_owned())
            })?;
            result.first_layers = writer.finish(workspace)?;
        }
        result.history = first.history;
        Ok(result)
    }
}
