//! What a matrix would gain by predicting from more frames.

use altomo_control::{Controller, Servo, good_ages};
use altomo_system::Result;
use altomo_system::plant::{borrowed_winds, guessed_winds};
use altomo_system::units::rms_nm;
use altomo_tomography as tomography;
use schemars::JsonSchema;
use serde::Serialize;

use super::case::Case;
use crate::workspace::Workspace;

/// What a loop leaves with some frames, and what they cost.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct HistoryChoice {
    /// The value for `control.history_frames`. It is empty for the matrix that does not predict.
    pub history_frames: Vec<usize>,
    /// The field's rms error over the whole pupil, lag included.
    pub error_nm: f64,
    /// The share by which its variance is below that with no prediction.
    pub variance_gain: f64,
    /// The matrix's columns. A real-time computer's work is in proportion.
    pub columns: usize,
}

/// The loop without prediction, and then with each number of frames that is asked for.
pub(super) fn history_choices(case: &Case, workspace: &mut Workspace) -> Result<Vec<HistoryChoice>> {
    let Some(max_frames) = case.options.history else { return Ok(vec![]) };
    let context = workspace.context;
    let system = case.system;
    system.require(system.file().frame_rate_hz().is_some(), "a history needs sensor.frame_rate_hz")?;
    let own = system.servo(&system.file().control.clone().unwrap_or_default())?;
    system.require_stable(Some(&own))?;
    let model = case.model.as_ref().unwrap_or(&case.truth).model(system, &case.values);
    let windy =
        tomography::System { profile: case.plant.with_winds(&model.system.profile), ..model.system.clone() };
    let mut choices: Vec<HistoryChoice> = vec![];
    for frames in 0..=max_frames {
        context.report("histories", frames, max_frames + 1)?;
        let ages = good_ages(&windy, own.rate, frames.max(1));
        let law = own.law.clone().with_ages(ages.clone());
        let plant = case.plant.with_servo(Some(Servo { law, predicts: frames > 0, ..own }));
        let warning =
            borrowed_winds(&plant, &model.system.profile).or(guessed_winds(&plant, &case.truth.profile));
        workspace.warnings.extend(warning);
        let budget = case.budget_of(&plant, &case.truth.optics(system), context);
        let error_nm = rms_nm(Controller::new(&plant, model.clone()).errors(&budget, context.quiet())?.mean);
        choices.push(HistoryChoice {
            history_frames: ages[..frames].to_vec(),
            variance_gain: choices
                .first()
                .map_or(0.0, |first| 1.0 - (error_nm / first.error_nm.max(1e-30)).powi(2)),
            columns: ages.len() * system.measurements(),
            error_nm,
        });
    }
    Ok(choices)
}
