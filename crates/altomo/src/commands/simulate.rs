//! `altomo simulate`: draw an atmosphere, solve, and score against the truth.

use std::f64::consts::TAU;
use std::ops::Range;

use altomo_eval::{Mean, Score, by_radius, nearest_to_centre, weighted_mean};
use altomo_geometry::rotate;
use altomo_numerics::{Context, Matrix, Random};
use altomo_solvers::Solution;
use altomo_tomography::{Form, Frames, LayerModel, Motion, Simulator, Truth, Viewer};
use serde::{Deserialize, Serialize};

use super::joint::{Fit, Gathering, Joint, SolveOptions};
use super::solve::{LayerWriter, SolveResult};
use crate::data::Storage;
use crate::error::require;
use crate::job::{ArraySink, Call, Workspace};
use crate::system::NANOMETRE;
use crate::{Job, Outcome, Result, System};

/// Frames drawn in all.
const MOST_FRAMES: usize = 10_000_000;
/// Frames that are drawn, solved or scored together.
const BATCH: usize = 64;
/// Where each frame needs its own iterative solve, this many are solved.
const MOST_ITERATIVE_FRAMES: usize = 4;

/// The options of [`simulate`].
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SimulateOptions {
    /// The seed of the atmosphere and the noise
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
    /// Frames that share one set of fractions: frozen flow if the atmosphere has winds, else independent
    #[arg(long, default_value_t = 1)]
    pub frames: usize,
    /// Times to repeat the whole experiment
    #[arg(long, default_value_t = 1)]
    pub realisations: usize,
    /// Draws the truth on the solver's own grid, which flatters the solver
    #[arg(long)]
    pub truth_on_grid: bool,
    /// Only draws the measurements, as telemetry for the other commands
    #[arg(long)]
    pub no_solve: bool,
    /// How to solve.
    #[command(flatten)]
    #[serde(flatten)]
    pub solve: SolveOptions,
}

impl Default for SimulateOptions {
    fn default() -> Self {
        super::defaults()
    }
}

/// A simulated experiment.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SimulateResult {
    /// The solution, unless none was asked for. Over several realisations the fractions and the
    /// objective are means, and the gap and the iterations are the worst.
    #[serde(flatten)]
    pub solution: Option<SolveResult>,
    /// How good that solution is.
    #[serde(flatten)]
    pub scores: Option<Scores>,
    /// The scores for each `alpha`, if there were several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub path_scores: Vec<Scores>,
    /// Realisations drawn.
    pub realisations: usize,
    /// The shape of the array `measurements`: every realisation's frames, as a data file holds them.
    pub measurements_shape: [usize; 2],
}

/// Estimates against the truth, as means over frames and realisations.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Scores {
    /// The Strehl ratio in the direction nearest the axis.
    pub strehl_centre: f64,
    /// Its weighted mean over the field.
    pub strehl_mean: f64,
    /// The standard error of that mean, given several realisations.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strehl_mean_error: Option<f64>,
    /// The weighted mean of `|estimate − truth| / |truth|`.
    pub relative_error: f64,
    /// The same in the direction nearest the axis.
    pub relative_error_centre: f64,
    /// The paper's measure, `(|truth| − |estimate|) / |truth|`, which a wrong estimate can make zero.
    pub relative_error_paper: f64,
    /// The weighted rms of the residual over the field.
    pub error_nm: f64,
    /// The Strehl ratio in each direction.
    pub strehl: Vec<f64>,
    /// Means over the directions at each distance from the axis.
    pub radial: Vec<RadialScore>,
}

/// The scores at one distance from the axis.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct RadialScore {
    /// That distance.
    pub radius_arcsec: f64,
    /// The mean Strehl ratio.
    pub strehl: f64,
    /// The mean relative error.
    pub relative_error: f64,
}

/// Draws the system's atmosphere and measurements, solves, and scores the estimate against the truth.
pub fn simulate(system: &System, options: &SimulateOptions, job: &Job) -> Result<Outcome<SimulateResult>> {
    job.run(Call { command: "simulate", system, options, data: vec![], inputs: vec![] }, |workspace| {
        let SimulateOptions { frames, realisations, .. } = *options;
        let total = frames.saturating_mul(realisations);
        require((1..=MOST_FRAMES).contains(&total), || {
            format!("--frames times --realisations must be from 1 to {MOST_FRAMES}, not {total}")
        })?;
        let measurements_shape = [total, system.measurements()];
        let solved = if options.no_solve { 0 } else { frames_to_solve(system, frames, workspace) };
        let joint = (solved > 0)
            .then(|| Joint::new(system, &options.solve, solved, workspace.context))
            .transpose()?;
        let sink = workspace
            .wants_arrays()
            .then(|| workspace.start("measurements", &measurements_shape, ""))
            .transpose()?;
        let mut experiment = Experiment {
            system,
            options,
            solved,
            sink,
            storage: Storage::new(system),
            trials: vec![],
            first: None,
        };
        experiment.run(joint.as_ref(), workspace)?;
        experiment.sink.take().map(|sink| workspace.finish(sink)).transpose()?;

        let mut path_scores: Vec<Scores> =
            experiment.trials.iter().map(|trials| Scores::new(system, trials)).collect();
        let solution = joint.as_ref().map(|joint| experiment.solution(joint, workspace)).transpose()?;
        let scores = if path_scores.len() > 1 { path_scores.last().cloned() } else { path_scores.pop() };
        Ok(SimulateResult { solution, scores, path_scores, realisations, measurements_shape })
    })
}

fn frames_to_solve(system: &System, frames: usize, workspace: &mut Workspace) -> usize {
    let (layers, columns) = (system.candidate_heights().len(), frames.min(system.measurements()));
    let form = LayerModel::best_form(&system.optics, layers, system.layering(), columns, workspace.context);
    if form == Form::Dense || frames <= MOST_ITERATIVE_FRAMES {
        return frames;
    }
    workspace.warn(format!("at this size only the first {MOST_ITERATIVE_FRAMES} frames are solved; --no-solve draws telemetry alone"));
    MOST_ITERATIVE_FRAMES
}

/// Frozen flow, if there are winds and frames to blow through. Directions not given are drawn.
fn motion(system: &System, frames: usize, random: &Random) -> Result<Motion> {
    let air = &system.file.atmosphere;
    let Some(speeds) = air.wind_speeds_m_s.as_ref().filter(|_| frames > 1) else {
        return Ok(Motion::Independent);
    };
    let rate = system.frame_rate().ok_or_else(|| {
        system.fault("winds need sensor.frame_rate_hz, to say how far they blow in a frame")
    })?;
    let step = |(layer, speed): (usize, &f64)| {
        let drawn = || random.branch(3).branch(layer).uniform(0.0, TAU);
        rotate(
            [speed / rate, 0.0],
            air.wind_directions_deg.as_ref().map_or_else(drawn, |degrees| degrees[layer].to_radians()),
        )
    };
    Ok(Motion::Frozen { steps: speeds.iter().enumerate().map(step).collect(), frames })
}

/// One realisation at one `alpha`.
struct Trial {
    fit: Fit,
    /// For each direction, each scored frame.
    scores: Vec<Vec<Score>>,
}

struct Experiment<'a> {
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

impl Experiment<'_> {
    fn run(&mut self, joint: Option<&Joint>, workspace: &mut Workspace) -> Result<()> {
        let (&SimulateOptions { frames, realisations, .. }, optics) = (self.options, &self.system.optics);
        let context = if realisations > 1 { workspace.context.quiet() } else { workspace.context };
        let viewer = joint
            .map(|joint| joint.model.viewer(&optics.targets, joint.nodal.as_ref(), context))
            .transpose()?;
        let truth = if self.options.truth_on_grid { Truth::SolverGrid } else { Truth::Continuous };
        let together = if frames == 1 && joint.is_none_or(Joint::batches_well) { BATCH } else { 1 };
        for first in (0..realisations).step_by(together) {
            workspace.context.report("realisations", first, realisations)?;
            let (count, random) = (together.min(realisations - first), Random::new(self.options.seed));
            // Single frames are numbered through, so that batching them changes nothing.
            let (random, start) =
                if frames == 1 { (random, first) } else { (random.branch(4).branch(first), 0) };
            let simulator =
                Simulator::new(optics, truth, &motion(self.system, frames, &random)?, random, context)?;
            let gathering = (frames > 1).then(|| self.stream(&simulator, context)).transpose()?;
            let scored = start..start + count * self.solved.clamp(1, BATCH);
            match joint.zip(viewer.as_ref()) {
                Some(solver) => self.solve(solver, &simulator, scored, gathering, workspace, context)?,
                None if frames == 1 => self.store(&simulator.measure(scored))?,
                None => {}
            }
        }
        Ok(())
    }

    fn store(&mut self, frames: &Matrix) -> Result<()> {
        let Some(sink) = &mut self.sink else { return Ok(()) };
        (0..frames.ncols()).try_for_each(|frame| sink.write(&self.storage.store(frames.col_as_slice(frame))))
    }

    /// Draws a realisation's frames, stores them, and gathers those to be solved.
    fn stream(&mut self, simulator: &Simulator, context: Context) -> Result<Gathering> {
        let mut gathering = Gathering::new(self.system.measurements(), self.solved);
        let frames = if self.sink.is_some() { self.options.frames } else { self.solved };
        for first in (0..frames).step_by(BATCH) {
            context.report("drawing frames", first, frames)?;
            let mut block = simulator.measure(first..frames.min(first + BATCH));
            self.store(&block)?;
            if first < self.solved {
                self.system.optics.whiten(block.as_mut());
                gathering.add(block.subcols(0, block.ncols().min(self.solved - first)));
            }
        }
        Ok(gathering)
    }

    /// Solves one gathered realisation, or else the `scored` frames as one realisation each.
    fn solve(
        &mut self,
        (joint, viewer): (&Joint, &Viewer),
        simulator: &Simulator,
        scored: Range<usize>,
        gathering: Option<Gathering>,
        workspace: &mut Workspace,
        context: Context,
    ) -> Result<()> {
        let Frames { mut measurements, science, .. } = simulator.draw(scored);
        if gathering.is_none() {
            self.store(&measurements)?;
        }
        self.system.optics.whiten(measurements.as_mut());
        let gathered = gathering.map(Gathering::finish).transpose()?;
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
                let scores = self.score(&viewer.total(&solution.estimate), &science, index);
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
        let optics = &self.system.optics;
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

    fn solution(&mut self, joint: &Joint, workspace: &mut Workspace) -> Result<SolveResult> {
        let mut result =
            SolveResult::new(joint, self.trials.iter().map(|trials| mean_fit(trials)).collect(), self.solved);
        let Some(first) = self.first.take() else { return Ok(result) };
        if workspace.wants_arrays() {
            let (canvas, frames) = ([joint.model.canvas().1], self.solved.min(BATCH));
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

fn mean_fit(trials: &[Trial]) -> Fit {
    let fits = || trials.iter().map(|trial| &trial.fit);
    let mean = |value: &dyn Fn(&Fit) -> f64| fits().map(value).collect::<Mean>().value;
    Fit {
        alpha: trials[0].fit.alpha,
        fractions: (0..trials[0].fit.fractions.len())
            .map(|layer| mean(&|fit| fit.fractions[layer]))
            .collect(),
        objective: mean(&|fit| fit.objective),
        gap: fits().map(|fit| fit.gap).fold(0.0, f64::max),
        iterations: fits().map(|fit| fit.iterations).max().unwrap_or(0),
        converged: fits().all(|fit| fit.converged),
    }
}

impl Scores {
    fn new(system: &System, trials: &[Trial]) -> Self {
        let (directions, weights) = (&system.file.science.directions_arcsec, &system.optics.weights);
        let by_direction = |trials: &[Trial], value: fn(&Score) -> f64| -> Vec<f64> {
            let mean = |direction: usize| {
                trials.iter().flat_map(|trial| &trial.scores[direction]).map(value).collect::<Mean>().value
            };
            (0..directions.len()).map(mean).collect()
        };
        let over_field = |trials: &[Trial], value| weighted_mean(by_direction(trials, value), weights);
        let (strehl, errors) =
            (by_direction(trials, |score| score.strehl), by_direction(trials, |score| score.relative_error));
        let mean: Mean = trials.chunks(1).map(|trial| over_field(trial, |score| score.strehl)).collect();
        let centre = nearest_to_centre(directions).unwrap_or(0);
        let radial = |ring: &altomo_eval::Ring| RadialScore {
            radius_arcsec: ring.radius,
            strehl: ring.mean(&strehl, weights),
            relative_error: ring.mean(&errors, weights),
        };
        Self {
            strehl_centre: strehl[centre],
            strehl_mean: mean.value,
            strehl_mean_error: mean.standard_error,
            relative_error: over_field(trials, |score| score.relative_error),
            relative_error_centre: errors[centre],
            relative_error_paper: over_field(trials, |score| score.norm_shortfall),
            error_nm: over_field(trials, |score| score.error.powi(2)).sqrt() / NANOMETRE,
            radial: by_radius(directions).iter().map(radial).collect(),
            strehl,
        }
    }
}
