//! `altomo simulate`: draw an atmosphere, solve, and score against the truth.

mod experiment;
mod options;
mod scores;

use altomo_system::{Result, System, option, require};
use altomo_tomography::{Form, Planner};
use schemars::JsonSchema;
use serde::Serialize;

use self::experiment::Experiment;
pub use self::options::SimulateOptions;
pub use self::scores::{RadialScore, Scores};
use super::joint::Joint;
use super::solve::SolveResult;
use crate::call::Call;
use crate::workspace::Workspace;
use crate::{Job, Outcome};

/// Frames drawn in all.
const MAX_FRAMES: usize = 10_000_000;
/// Where each frame needs its own iterative solve, this many are solved.
const MAX_ITERATIVE_FRAMES: usize = 4;

/// A simulated experiment.
#[derive(Clone, Debug, Serialize, JsonSchema)]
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

/// Draws the system's atmosphere and measurements, solves, and scores the estimate against the truth.
pub fn simulate(system: &System, options: &SimulateOptions, job: &Job) -> Result<Outcome<SimulateResult>> {
    job.run(&Call::new("simulate", system, options), |workspace| {
        let SimulateOptions { frames, realisations, .. } = *options;
        let total = frames.saturating_mul(realisations);
        require((1..=MAX_FRAMES).contains(&total), || {
            option("frames")
                .then(" times ")
                .option("realisations")
                .then(format!(" must be from 1 to {MAX_FRAMES}, not {total}"))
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
        if options.no_solve && !workspace.wants_arrays() {
            workspace.warnings.push("the measurements were not kept; add --out DIR");
        }
        if system.file().loop_keys.commands.is_some() && workspace.wants_arrays() {
            workspace.warnings.push("the measurements are open-loop; read them without the [loop] table");
        }
        let mut experiment = Experiment::new(system, options, solved, sink);
        experiment.run(joint.as_ref(), workspace)?;

        let mut path_scores = experiment.scores();
        let solution = joint.as_ref().map(|joint| experiment.solution(joint, workspace)).transpose()?;
        let scores = if path_scores.len() > 1 { path_scores.last().cloned() } else { path_scores.pop() };
        Ok(SimulateResult { solution, scores, path_scores, realisations, measurements_shape })
    })
}

fn frames_to_solve(system: &System, frames: usize, workspace: &mut Workspace) -> usize {
    let layers = system.candidate_heights().len();
    let columns = frames.min(system.measurements());
    // This choice stays out of the job's plan, which records the solver's own.
    let form = Planner::new(system.optics(), workspace.context.prepaid()).solving(
        layers,
        system.layering(),
        columns,
    );
    if form == Form::Dense || frames <= MAX_ITERATIVE_FRAMES {
        return frames;
    }
    workspace.warnings.push(format!("at this size only the first {MAX_ITERATIVE_FRAMES} frames are solved; --no-solve draws telemetry alone"));
    MAX_ITERATIVE_FRAMES
}
