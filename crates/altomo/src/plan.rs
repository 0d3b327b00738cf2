//! The forms that a job's tasks were done in.

use altomo_numerics::{Account, Decision};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Step {
    task: String,
    form: String,
}

/// What was decided since this was last asked, and a warning for each form that memory forced: the
/// same job would give another answer on a larger machine.
pub(crate) fn take_plan(account: &Account) -> (Vec<Step>, Vec<String>) {
    let decisions = account.take_decisions();
    let step = |own: &Decision| Step { task: own.task.into(), form: own.form.into() };
    let warning = |Decision { task, form, .. }: &Decision| {
        format!("the exact, dense {task} would not fit in memory, so its `{form}` form was used")
    };
    (
        decisions.iter().map(step).collect(),
        decisions.iter().filter(|own| own.is_for_memory).map(warning).collect(),
    )
}
