//! The commands, failing with an [`Error`](crate::Error).

use std::path::Path;

use crate::{
    BudgetOptions, BudgetResult, Data, Draft, Job, LoopOptions, LoopResult, Outcome, ProfileOptions,
    ProfileResult, ReconstructorOptions, ReconstructorResult, ReduceOptions, ReduceResult, RegisterOptions,
    RegisterResult, Result, RunOptions, RunResult, SimulateOptions, SimulateResult, SolveOptions,
    SolveResult, System, typed,
};

/// Draws the system's atmosphere and measurements, solves, and scores the estimate against the truth.
pub fn simulate(system: &System, options: &SimulateOptions, job: &Job) -> Result<Outcome<SimulateResult>> {
    Ok(typed::simulate(system, options, job)?)
}

/// Estimates the layers, and their fractions, from measurements. To measure the atmosphere, use [`profile`].
pub fn solve(
    system: &System,
    data: &Data,
    options: &SolveOptions,
    job: &Job,
) -> Result<Outcome<SolveResult>> {
    Ok(typed::solve(system, data, options, job)?)
}

/// Measures the turbulence profile, each sensor's noise and their relative gains, from telemetry.
pub fn profile(
    system: &System,
    data: &Data,
    options: &ProfileOptions,
    job: &Job,
) -> Result<Outcome<ProfileResult>> {
    Ok(typed::profile(system, data, options, job)?)
}

/// Fits where the sensors are on the pupil from telemetry, and the mirrors from an interaction matrix.
pub fn register(
    system: &System,
    data: Option<&Data>,
    options: &RegisterOptions,
    job: &Job,
) -> Result<Outcome<RegisterResult>> {
    Ok(typed::register(system, data, options, job)?)
}

/// The expected error of a model's reconstructor under the system's atmosphere.
pub fn budget(system: &System, options: &BudgetOptions, job: &Job) -> Result<Outcome<BudgetResult>> {
    Ok(typed::budget(system, options, job)?)
}

/// Chooses the few layers, and the regularisation, that leave this telescope the least error.
pub fn reduce(system: &System, options: &ReduceOptions, job: &Job) -> Result<Outcome<ReduceResult>> {
    Ok(typed::reduce(system, options, job)?)
}

/// Builds a model's minimum-variance reconstructor, or, given data to `apply` it to, their wavefronts.
pub fn reconstructor(
    system: &System,
    apply: Option<&Data>,
    options: &ReconstructorOptions,
    job: &Job,
) -> Result<Outcome<ReconstructorResult>> {
    Ok(typed::reconstructor(system, apply, options, job)?)
}

/// The command `loop`: closes the system's loop on simulated turbulence.
pub fn close_loop(system: &System, options: &LoopOptions, job: &Job) -> Result<Outcome<LoopResult>> {
    Ok(typed::close_loop(system, options, job)?)
}

/// Measures the profile in window after window, and keeps the best model for it up to date.
///
/// [`typed::run`] says how it resumes, and how it ends when it follows a folder.
pub fn run(system: &System, data: &Data, options: &RunOptions, job: &Job) -> Result<Outcome<RunResult>> {
    Ok(typed::run(system, data, options, job)?)
}

/// A preset's system file, or one converted from a TIPTOP `.ini`, a pyTomoAO `.yaml` or an AOT file.
pub fn init(preset_or_path: impl AsRef<Path>) -> Result<Draft> {
    Ok(typed::init(preset_or_path.as_ref(), None)?)
}
