//! Matrices that predict: a model as the law of `[control]` sees it, and what more frames would gain.

use altomo_control::Law;
use altomo_tomography::{self as tomography, Residual};
use altomo_turbulence::Flow;
use serde::Serialize;

use super::controller::{law, with_some_winds, with_winds_of};
use super::residual::rms_nm;
use crate::System;
use crate::cause::Result;
use crate::workspace::Workspace;

/// The oldest of four frames is the time in which the wind crosses this share of the pupil, or in which
/// the air boils or spreads by this much.
const CROSSED: f64 = 0.2;
const LOST: f64 = 0.5;
/// The newest but one of four frames is this share as old.
const NEWEST: f64 = 0.08;
const MOST_AGE: f64 = 500.0;
/// At 2 a loop runs away, and near that it never forgets a frame.
const MOST_GAIN: f64 = 1.9;

/// The law, if its matrix is to predict.
pub(super) fn predictive_law(system: &System) -> Option<Law> {
    system.file.control.as_ref().filter(|control| control.history_frames.is_some()).map(law)
}

/// How many frames a matrix takes.
pub(super) fn frames_taken(system: &System) -> usize {
    predictive_law(system).map_or(1, |law| law.ages().len())
}

/// A model with its own winds, or else the system's, or else a guess; and a warning unless they are its own.
fn windy(system: &System, model: &tomography::System) -> (tomography::System, Option<String>) {
    let (profile, guess) = with_some_winds(&with_winds_of(&model.profile, &system.optics.profile));
    let borrowed = || "the model has no winds, so the matrix predicts by the system's".into();
    let warning = guess.or_else(|| model.profile.flows().is_none().then(borrowed));
    (tomography::System { profile, ..model.clone() }, warning)
}

fn rate(system: &System) -> f64 {
    system.file.frame_rate_hz().expect("a loop has a frame rate")
}

/// The system whose reconstructor is a model's matrix, and a warning if it predicts by winds that are not the model's.
pub(super) fn predicting(
    system: &System,
    model: &tomography::System,
) -> (tomography::System, Option<String>) {
    let Some(law) = predictive_law(system) else { return (model.clone(), None) };
    let (model, warning) = windy(system, model);
    (law.timed(&model, rate(system)), warning)
}

/// The law of `[control]`, or else the default one, if it is stable.
fn stable_law(system: &System) -> Result<Law> {
    let law = law(&system.file.control.clone().unwrap_or_default());
    let complaint = || {
        system.fault(format!(
            "a loop runs away at a gain of 2, and has no budget above {MOST_GAIN}; lower control.gain"
        ))
    };
    (law.gain() <= MOST_GAIN).then_some(law).ok_or_else(complaint)
}

/// The truth as late and as filtered as any loop has it, and a warning if its winds are a guess.
pub(super) fn in_loop(
    system: &System,
    truth: &tomography::System,
) -> Result<(tomography::System, Option<String>)> {
    if system.file.control.is_none() {
        return Ok((truth.clone(), None));
    }
    let (truth, warning) = windy(system, truth);
    let timed = stable_law(system)?.timed_closely(&truth, rate(system));
    let is_guess = system.optics.profile.flows().is_none() && !timed.is_timeless();
    Ok((timed, warning.filter(|_| is_guess)))
}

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
    let oldest = (rate / crossing.hypot(loss)).min(MOST_AGE) * ((frames - 1) as f64 / 3.0).sqrt();
    let ratio = (NEWEST * 3.0 / (frames - 1) as f64).powf(-1.0 / (frames as f64 - 2.0).max(1.0));
    let mut ages = vec![0];
    for place in 1..frames {
        let age = oldest / ratio.powi((frames - 1 - place) as i32);
        ages.push((age.round() as usize).max(ages[place - 1] + 1));
    }
    ages
}

/// The loop without prediction, and then with each number of frames up to any `most`, by a `residual` of a truth and a model.
pub(super) fn history_choices(
    system: &System,
    truth: &tomography::System,
    model: Option<&tomography::System>,
    most: Option<usize>,
    workspace: &mut Workspace,
    residual: impl Fn(&tomography::System, &tomography::System) -> Result<Residual>,
) -> Result<Vec<HistoryChoice>> {
    let Some(most) = most else { return Ok(vec![]) };
    let rate =
        system.file.frame_rate_hz().ok_or_else(|| system.fault("a history needs sensor.frame_rate_hz"))?;
    let law = stable_law(system)?;
    let (model, warning) = windy(system, &model.unwrap_or(truth).over_whole_pupil());
    let (truth, guess) = windy(system, &truth.over_whole_pupil());
    warning.or(guess).into_iter().for_each(|words| workspace.warn(words));
    let mut choices: Vec<HistoryChoice> = vec![];
    for frames in 0..=most {
        workspace.context.report("histories", frames, most + 1)?;
        let law = law.clone().with_ages(good_ages(&model, rate, frames.max(1)));
        let truth = law.timed_closely(&truth, rate);
        let residual = residual(&truth, &if frames == 0 { model.clone() } else { law.timed(&model, rate) })?;
        let error_nm = rms_nm(residual.under(&truth.profile.fractions()));
        choices.push(HistoryChoice {
            history_frames: law.ages()[..frames].to_vec(),
            variance_gain: choices
                .first()
                .map_or(0.0, |first| 1.0 - (error_nm / first.error_nm.max(1e-30)).powi(2)),
            columns: truth.measurements(),
            error_nm,
        });
    }
    Ok(choices)
}
