//! The numerical forms that the planner chose for a job's tasks, and why iterations stopped.

use altomo_numerics::{Account, Decision};
use altomo_solvers::Status;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A task, and the numerical form that the planner chose for it.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct PlanStep {
    task: String,
    form: String,
}

/// The planner's choices since the last call, and a warning for each that lack of memory forced.
pub fn take_plan(account: &Account) -> (Vec<PlanStep>, Vec<String>) {
    let decisions = account.take_decisions();
    let step = |own: &Decision| PlanStep { task: own.task.into(), form: own.form.into() };
    let warning = |Decision { task, form, .. }: &Decision| {
        format!("the exact, dense {task} would not fit in memory, so its `{form}` form was used")
    };
    (
        decisions.iter().map(step).collect(),
        decisions.iter().filter(|own| own.is_for_memory).map(warning).collect(),
    )
}

/// Why an iteration stopped, as results say it: `converged`, `iteration_limit` or `stalled`.
pub fn status_name(status: Status) -> &'static str {
    match status {
        Status::Converged => "converged",
        Status::IterationLimit => "iteration_limit",
        _ => "stalled",
    }
}
