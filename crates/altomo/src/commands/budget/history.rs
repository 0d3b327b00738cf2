//! What a matrix would gain by predicting from more frames.

use altomo_control::{Controller, Servo};
use altomo_tomography::{self as tomography, Effort};
use altomo_turbulence::Flow;
use serde::Serialize;

use super::case::Case;
use crate::commands::plant::{borrowed_winds, guessed_winds, require_stable, servo};
use crate::commands::residual::rms_nm;
use crate::error::Result;
use crate::workspace::Workspace;

/// The oldest of four frames is the time in which the wind crosses this share of the pupil, or in which
/// the turbulence boils or spreads by this much.
const CROSSED: f64 = 0.2;
const LOST: f64 = 0.5;
/// The newest but one of four frames is this share as old.
const NEWEST: f64 = 0.08;
const MAX_AGE: f64 = 500.0;

/// What a loop leaves with some frames, and what they cost.
#[derive(Clone, Debug, Serialize)]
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

/// Good ages for so many frames. They grow geometrically: new frames beat the lag and the noise, and
/// old ones add angles of view.
fn good_ages(model: &tomography::System, rate: f64, frames: usize) -> Vec<usize> {
    let flows = model.profile.flows().unwrap_or_default();
    let mean = |value: &dyn Fn(&Flow) -> f64| -> f64 {
        model.profile.layers().iter().zip(&flows).map(|(layer, flow)| layer.fraction * value(flow)).sum()
    };
    let sensor = model.finest();
    let crossing = mean(&Flow::rms_speed) / (CROSSED * sensor.pupil().diameter);
    let loss = mean(&|flow| flow.decay + flow.spread / sensor.pitch()) / LOST;
    let oldest = (rate / crossing.hypot(loss)).min(MAX_AGE) * ((frames - 1) as f64 / 3.0).sqrt();
    let ratio = (NEWEST * 3.0 / (frames - 1) as f64).powf(-1.0 / (frames as f64 - 2.0).max(1.0));
    let mut ages = vec![0];
    for place in 1..frames {
        let age = oldest / ratio.powi((frames - 1 - place) as i32);
        ages.push((age.round() as usize).max(ages[place - 1] + 1));
    }
    ages
}

/// The loop without prediction, and then with each number of frames that is asked for.
pub(super) fn history_choices(case: &Case, workspace: &mut Workspace) -> Result<Vec<HistoryChoice>> {
    let Some(most) = case.options.history else { return Ok(vec![]) };
    let context = workspace.context;
    let system = case.system;
    system.file.frame_rate_hz().ok_or_else(|| system.fault("a history needs sensor.frame_rate_hz"))?;
    let own = servo(system, &system.file.control.clone().unwrap_or_default())?;
    require_stable(system, Some(&own))?;
    let model = case.model.as_ref().unwrap_or(&case.truth).model(system, &case.values);
    let windy =
        tomography::System { profile: case.plant.with_winds(&model.system.profile), ..model.system.clone() };
    let mut choices: Vec<HistoryChoice> = vec![];
    for frames in 0..=most {
        context.report("histories", frames, most + 1)?;
        let ages = good_ages(&windy, own.rate, frames.max(1));
        let law = own.law.clone().with_ages(ages.clone());
        let plant = case.plant.with_servo(Some(Servo { law, predicts: frames > 0, ..own }));
        let warning =
            borrowed_winds(&plant, &model.system.profile).or(guessed_winds(&plant, &case.truth.profile));
        warning.into_iter().for_each(|words| workspace.warn(words));
        let is_fourier = case.budget.effort() == Effort::Fourier;
        let budget =
            super::case::budget_of(&plant, &case.truth.optics(system), &case.values, is_fourier, context);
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
