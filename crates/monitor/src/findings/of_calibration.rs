//! Findings about the effects that were fitted and corrected. The profile allows for each of them, so it is doubtful
//! only where a control matrix would not.

use altomo_geometry::ARCSEC;
use altomo_profiling::{Calibration, Measurement, OuterScale};
use altomo_report::{counted, significant};

use super::Verdict::{Doubtful, Good};
use super::of_data::lag_words;
use super::{Code, Finding};
use crate::fix::{Fix, Table, rounded};
use crate::limits::{self, NONE};
use crate::{ProfileFit, Subject};

/// A fitted field rotation of this many degrees has reached the fit's bound.
const MAX_ROTATION_DEG: f64 = 14.9;

pub(crate) fn all(subject: &Subject, fit: &ProfileFit) -> Vec<Finding> {
    let measured = &fit.measurement;
    let singles = [
        field_rotation(subject, measured),
        outer_scales(subject, measured),
        dome(measured),
        still_ground(measured),
        vibrations(subject, fit),
        saturation(fit),
        rim(fit),
        inconsistent_frames(fit),
        unexplained_response(fit),
    ];
    singles.into_iter().flatten().chain(lags(fit)).collect()
}

/// The findings about the loop, which hold whatever the sensors' conventions are.
pub(crate) fn of_loop(subject: &Subject, fit: &ProfileFit) -> Vec<Finding> {
    interaction(subject, fit).into_iter().chain(delay(subject, fit)).collect()
}

/// Overrides for a key of the loop, in `[control]` too if the system has that.
fn loop_fix(subject: &Subject, key: &str, [of_loop, of_control]: [Option<f64>; 2]) -> Vec<Fix> {
    let tables =
        [(Table::Loop, of_loop), (Table::Control, of_control.filter(|_| subject.file.control.is_some()))];
    tables.into_iter().filter_map(|(table, value)| Some(table.set(key, value?))).collect()
}

fn interaction(subject: &Subject, fit: &ProfileFit) -> Option<Finding> {
    let Calibration { value, error, .. } = fit.interaction_gain().filter(|own| own.is_applied)?;
    let file = subject.file;
    let drives = file.control.as_ref().is_some_and(|control| {
        control.interaction.is_some() && control.interaction == file.loop_keys.interaction
    });
    let total = significant(value * file.loop_keys.interaction_gain.unwrap_or(1.0), 3).parse().ok();
    let sign = if value < 0.0 { ", so its sign is wrong" } else { "" };
    let words = format!(
        "the gain of the loop's interaction matrix is off: the mirrors' effect on the sensors is {value:.2} ± {error:.2} times \
         what it predicts{sign}. This profile allows for that, but a control matrix needs the right `interaction_gain`. If the \
         cause is the sensors' optical gain on sky, the true r0 is {:.2} times the one given here",
        value.abs().powf(1.2)
    );
    let factor = if value > 0.0 { value.max(value.recip()) } else { 2.0 - value };
    let limit = if file.control.is_some() { limits::DOUBTFUL_INTERACTION } else { NONE };
    let fix = loop_fix(subject, "interaction_gain", [total, total.filter(|_| drives)]);
    Some(Code::InteractionGain.measured(factor, [limit, NONE], words).fixed_by(fix))
}

fn delay(subject: &Subject, fit: &ProfileFit) -> Option<Finding> {
    let found = fit.corrections.response.filter(|own| own.extra_delay.is_applied)?;
    let stated = subject.record.delay_frames(subject.frames.start)?;
    let recorded = rounded(stated + found.extra_delay.value, 2);
    let offset = (found.answer as f64 - stated).trunc();
    let cause = format!(
        ", because the recorded commands are {} frames out of step with the measurements",
        offset.abs()
    );
    let step = if offset == 0.0 { "" } else { &cause };
    let words = format!(
        "the loop's delay is {recorded} ± {:.2} frames, not {stated}{step}. This profile allows for that, but a control law needs the right `delay_frames`",
        found.extra_delay.error
    );
    let (off, limit) = subject.file.control.as_ref().map_or((found.extra_delay.value, NONE), |own| {
        (recorded + offset - own.delay_frames, limits::DOUBTFUL_DELAY)
    });
    let of_control = Some(rounded(recorded + offset, 2)).filter(|_| off != 0.0);
    let fix = loop_fix(subject, "delay_frames", [Some(recorded).filter(|&own| own >= 0.0), of_control]);
    Some(Code::Delay.measured(off.abs(), [limit, NONE], words).fixed_by(fix))
}

fn unexplained_response(fit: &ProfileFit) -> Option<Finding> {
    let response =
        fit.corrections.response.filter(|own| own.gain.is_applied || own.extra_delay.is_applied)?;
    let words = "no single delay and gain explain the closed-loop spectra, so the fitted ones may be wrong; check that the \
                 sensors are synchronised with each other";
    (!response.is_explained).then(|| Code::PossibleLag.found(Doubtful, words))
}

fn field_rotation(subject: &Subject, measured: &Measurement) -> Option<Finding> {
    let Calibration { value, error, .. } = measured.field_rotation.filter(|own| own.is_applied)?;
    let [angle, error] = [value, error].map(f64::to_degrees);
    if angle.abs() >= MAX_ROTATION_DEG {
        let words = format!(
            "the asterism is rotated by {angle:.0} degrees or more relative to the sensors, which is too far for the profile to allow for"
        );
        return Some(Code::Misregistered.found(Doubtful, words));
    }
    let words = format!(
        "the asterism is rotated by {angle:.1} ± {error:.1} degrees relative to the sensors. This profile allows for that, \
         but a control matrix needs the right `field_rotation_deg`"
    );
    let total = rounded(subject.file.telescope.field_rotation_deg + angle, 2);
    let finding = Code::FieldRotation.measured(angle.abs(), [limits::DOUBTFUL_ROTATION_DEG, NONE], words);
    Some(finding.fixed_by(vec![Table::Telescope.set("field_rotation_deg", total)]))
}

fn outer_scales(subject: &Subject, measured: &Measurement) -> Option<Finding> {
    let stated = subject.file.atmosphere.outer_scale_m;
    let is_other = |scale: &OuterScale| (scale.value / stated).ln().abs() > 2.0 * scale.error_factor.ln();
    let metres = |scale: OuterScale| significant(scale.value, 2);
    let found = match (measured.ground_outer_scale, measured.outer_scale) {
        (Some(ground), Some(aloft)) => {
            format!("{} m at the ground and {} m above it", metres(ground), metres(aloft))
        }
        (Some(ground), None) => format!("{} m at the ground", metres(ground)),
        (None, scale) => format!("{} m", metres(scale.filter(is_other)?)),
    };
    let words = format!(
        "the outer scale is {found}, not the system file's {stated} m; this profile uses the fitted scale"
    );
    Some(Code::OuterScale.found(Good, words))
}

fn dome(measured: &Measurement) -> Option<Finding> {
    let share = Some(measured.dome_strength / measured.strength).filter(|_| measured.has_dome)?;
    let words = format!(
        "dome turbulence, with a small outer scale, has {:.0}% as much Cn² as the atmosphere; it is left out of the profile, of r0, and of the errors and Strehl ratios that follow from them",
        100.0 * share
    );
    Some(Code::Dome.measured(share, [NONE; 2], words))
}

fn still_ground(measured: &Measurement) -> Option<Finding> {
    let share = Some(measured.static_ground_strength / measured.strength)
        .filter(|&share| share > limits::STILL_GROUND[0])?;
    let words = format!(
        "the sensors share a static pattern that may be a ground layer with no wind, and would add {:.0}% to the turbulence; \
         the error bars include that possibility",
        100.0 * share
    );
    Some(Code::StillGround.measured(share, [limits::STILL_GROUND[1], NONE], words))
}

fn vibrations(subject: &Subject, fit: &ProfileFit) -> Option<Finding> {
    let (rate, unit) =
        subject.record.frame_rate(subject.frames.start).map_or((1.0, "cycles a frame"), |rate| (rate, "Hz"));
    let lines =
        Vec::from_iter(fit.corrections.vibration_frequencies().iter().map(|own| significant(own * rate, 3)));
    let words = format!("vibrations at {} {unit} were filtered out of the frames", lines.join(", "));
    (!lines.is_empty()).then(|| Code::Vibration.found(Good, words))
}

fn saturation(fit: &ProfileFit) -> Option<Finding> {
    let found = fit.corrections.saturation.as_ref()?;
    let words = format!(
        "the sensors' response is nonlinear and saturates at {} arcsec, which removes {:.0}% of the slope variance; this profile allows for that",
        significant(found.limit? / ARCSEC, 2),
        100.0 * found.loss
    );
    Some(Code::SoftSaturation.measured(found.loss, [NONE; 2], words))
}

fn rim(fit: &ProfileFit) -> Option<Finding> {
    let Calibration { value, error, .. } = fit.corrections.rim_gain().filter(|own| own.is_applied)?;
    let words = format!(
        "the subapertures at the pupil's edge have {value:.2} ± {error:.2} times the gain of the others; this profile allows for that"
    );
    Some(Code::RimGain.measured(value, [NONE; 2], words))
}

fn inconsistent_frames(fit: &ProfileFit) -> Option<Finding> {
    let runs = Vec::from_iter(
        fit.corrections.inconsistent.iter().map(|run| format!("{} to {}", run.start, run.end - 1)),
    );
    let lost = fit.screen.frames() - fit.frames;
    let words = format!(
        "the sensors correlate far less with each other in frames {} than in the rest, so {} were left out; check the commands and the sensors' order there",
        runs.join(" and "),
        counted(lost, "frame")
    );
    let share = lost as f64 / fit.screen.frames() as f64;
    (!runs.is_empty()).then(|| Code::ForeignStretch.measured(share, limits::DOUBTFUL_LOSS, words))
}

fn lags(fit: &ProfileFit) -> impl Iterator<Item = Finding> {
    fit.stars().into_iter().filter(|&star| fit.lag(star) != 0).map(|star| {
        let lag = fit.lag(star);
        let words = format!(
            "star {} has a lag: it is {}. This profile allows for that, but check its timing",
            star + 1,
            lag_words(lag)
        );
        Code::SensorLag.measured(lag.unsigned_abs() as f64, [limits::MAX_LAG as f64, NONE], words).about(star)
    })
}
