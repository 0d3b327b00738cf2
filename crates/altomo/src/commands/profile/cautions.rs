//! What a user should know before trusting a profile.

use altomo_profiling::{LEAST_FRAMES_FOR_BLOCKS, Measurement, Profiler};

use super::{ProfileOptions, ProfileResult};
use crate::System;
use crate::data::Survey;

/// Shorter records have too few independent parts for the error bars.
const LEAST_SECONDS: f64 = 1.9;
/// Less than this share of the smoothest modes' expected power is taken for a closed loop's work.
const CLOSED_LOOP_POWER: f64 = 0.25;
const NOTABLE_UNRESOLVED: f64 = 0.05;

pub(super) fn about(
    system: &System,
    survey: &Survey,
    profiler: &Profiler,
    measurement: &Measurement,
    result: &ProfileResult,
    (options, is_closed_loop): (&ProfileOptions, bool),
) -> Vec<String> {
    let mut warnings = vec![];
    let mut warn = |applies: bool, warning: String| warnings.extend(applies.then_some(warning));
    let (fit, selection) = (result.goodness_of_fit, profiler.selection());
    let advice = result
        .better_convention
        .as_ref()
        .map(|reading| format!("the data fit far better if {reading}; this was not applied"));
    let usual = "check the stars' positions, `order`, the masks, the candidate heights and the outer scale";
    warn(
        fit.is_poor || advice.is_some(),
        format!("the fit is poor (misfit {:.2}): {}", fit.misfit, advice.as_deref().unwrap_or(usual)),
    );
    warn(
        measurement.goodness.smooth_power < CLOSED_LOOP_POWER && result.better_convention.is_none(),
        match is_closed_loop {
            true => "the rebuilt open-loop data lack large-scale turbulence: check the loop's interaction matrix, its sign and its units".into(),
            false => "the data look like closed-loop residuals, with little power at large scales; add a [loop] table to rebuild open-loop values".into(),
        },
    );

    warn(
        result.dropped_frames > 0,
        format!("{} dropped frames (NaN or all zero) were left out", result.dropped_frames),
    );
    warn(
        result.dead_subapertures > 0,
        format!("{} dead subapertures (constant, or often NaN) were left out", result.dead_subapertures),
    );
    let is_used = |star: &usize| selection.stars.iter().any(|&live| survey.stars[live] == *star);
    let unused =
        (0..system.file.stars.len()).filter(|star| system.file.stars[*star].samples > 1 && !is_used(star));
    let unused: Vec<String> = unused.map(|star| (star + 1).to_string()).collect();
    warn(
        !unused.is_empty(),
        format!(
            "these stars took no part, being dead, too coarse or unlike the largest group of sensors: {}",
            unused.join(", ")
        ),
    );
    warn(
        selection.misalignment > 0.05,
        format!(
            "the sensors are treated as alike, though their turns move the pupil's edge by up to {:.2} samples; this biases the profile",
            selection.misalignment
        ),
    );

    let seconds = system
        .frame_rate()
        .map(|rate| result.frames as f64 / rate)
        .filter(|&seconds| seconds < LEAST_SECONDS);
    match result.frames < LEAST_FRAMES_FOR_BLOCKS {
        true => warn(
            true,
            format!(
                "with fewer than {LEAST_FRAMES_FOR_BLOCKS} frames, static offsets count as turbulence and the error bars are lower bounds"
            ),
        ),
        false => warn(
            seconds.is_some(),
            format!(
                "the record lasts {:.2} s; below about two seconds the error bars are too small",
                seconds.unwrap_or(0.0)
            ),
        ),
    }
    warn(
        options.fit_outer_scale && measurement.outer_scale.is_none(),
        format!("the data cannot tell the outer scale, so the system's {} m is kept", result.outer_scale_m),
    );

    let Some((step, top)) = result.resolution_m.zip(result.resolved_up_to_m) else {
        warn(true, "stars in one direction cannot place turbulence: only r0 and the noise are measured, and the heights mean nothing".into());
        return warnings;
    };
    let ambiguous: Vec<String> =
        result.ambiguous_heights_m.iter().map(|height| format!("{height:.0}")).collect();
    warn(
        !ambiguous.is_empty(),
        format!(
            "the stars resolve {step:.0} m, up to {top:.0} m, so these heights cannot be told apart from others: {} m",
            ambiguous.join(", ")
        ),
    );
    warn(
        result.unresolved_fraction > NOTABLE_UNRESOLVED,
        format!(
            "{:.0}% of the turbulence is unresolved, above {top:.0} m: the last layer's height is nominal, and so the isoplanatic angle is uncertain",
            100.0 * result.unresolved_fraction
        ),
    );
    warnings
}
