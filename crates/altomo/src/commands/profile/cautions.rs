//! What a user should know before trusting a profile.

use altomo_profiling::{LEAST_FRAMES_FOR_BLOCKS, Measurement, Profiler};

use super::{ProfileOptions, ProfileResult};
use crate::System;
use crate::data::Survey;

/// Shorter records have too few independent parts for the error bars.
const LEAST_SECONDS: f64 = 1.9;
/// Less than this share of the smoothest modes' expected power is taken for a closed loop's work.
const CLOSED_LOOP_POWER: f64 = 0.25;
/// In a shorter record, large scales are lost with the static offsets, or weak by chance. Its power
/// must be lower by this factor.
const GLIMPSE_SECONDS: f64 = 0.4;
const GLIMPSE_FACTOR: f64 = 5.0;
const NOTABLE_UNRESOLVED: f64 = 0.05;
/// Turns that move the pupil's edge by fewer samples leave no bias that could be measured.
const NOTABLE_MISALIGNMENT: f64 = 0.05;

pub(super) fn about(
    system: &System,
    survey: &Survey,
    profiler: &Profiler,
    measurement: &Measurement,
    result: &ProfileResult,
    (options, is_closed_loop): (&ProfileOptions, bool),
) -> Vec<String> {
    let outer_scale = (options.fit_outer_scale && measurement.outer_scale.is_none()).then(|| {
        format!("the data cannot tell the outer scale, so the system's {} m is kept", result.outer_scale_m)
    });
    let count = |count: usize, what: &str| (count > 0).then(|| format!("{count} {what} were left out"));
    let seconds = system.frame_rate().map(|rate| result.frames as f64 / rate);
    let warnings = [
        poor_fit(result),
        closed_loop(measurement, seconds, is_closed_loop).filter(|_| result.better_convention.is_none()),
        count(result.dropped_frames, "dropped frames (NaN or all zero)"),
        count(result.dead_subapertures, "dead subapertures (constant, or often NaN)"),
        unused_stars(system, survey, profiler),
        misalignment(profiler),
        short_record(measurement, result.frames, seconds),
        outer_scale,
        unplaced(result),
    ];
    warnings.into_iter().flatten().collect()
}

fn poor_fit(result: &ProfileResult) -> Option<String> {
    let advice = match &result.better_convention {
        Some(reading) => format!("the data fit far better if {reading}; this was not applied"),
        None if result.goodness_of_fit.is_poor => {
            "check the stars' positions, `order`, the masks, the candidate heights and the outer scale".into()
        }
        None => return None,
    };
    Some(format!("the fit is poor (misfit {:.2}): {advice}", result.goodness_of_fit.misfit))
}

fn closed_loop(measurement: &Measurement, seconds: Option<f64>, is_rebuilt: bool) -> Option<String> {
    let warning = if is_rebuilt {
        "the rebuilt open-loop data lack large-scale turbulence: check the loop's interaction matrix, \
         its sign and its units"
    } else {
        "the data look like closed-loop residuals, with little power at large scales; add a [loop] table \
         to rebuild open-loop values"
    };
    let is_glimpse =
        measurement.goodness.is_brief || seconds.is_some_and(|seconds| seconds < GLIMPSE_SECONDS);
    let least = CLOSED_LOOP_POWER / if is_glimpse { GLIMPSE_FACTOR } else { 1.0 };
    (measurement.goodness.smooth_power < least).then(|| warning.into())
}

fn unused_stars(system: &System, survey: &Survey, profiler: &Profiler) -> Option<String> {
    let is_used = |star: usize| profiler.selection().stars.iter().any(|&live| survey.stars[live] == star);
    let stars = &system.file.stars;
    let unused = (0..stars.len()).filter(|&star| stars[star].samples > 1 && !is_used(star));
    let unused = unused.map(|star| (star + 1).to_string()).collect::<Vec<_>>().join(", ");
    (!unused.is_empty()).then(|| {
        format!(
            "these stars took no part, being dead, too coarse or unlike the largest group of sensors: {unused}"
        )
    })
}

fn misalignment(profiler: &Profiler) -> Option<String> {
    let samples = profiler.selection().misalignment;
    (samples > NOTABLE_MISALIGNMENT).then(|| {
        format!(
            "the sensors are treated as alike, though their turns move the pupil's edge by up to \
             {samples:.2} samples; this biases the profile"
        )
    })
}

fn short_record(measurement: &Measurement, frames: usize, seconds: Option<f64>) -> Option<String> {
    if frames < LEAST_FRAMES_FOR_BLOCKS {
        return Some(format!(
            "with fewer than {LEAST_FRAMES_FOR_BLOCKS} frames, static offsets count as turbulence and the \
             error bars are lower bounds"
        ));
    }
    if measurement.goodness.is_brief {
        return Some(
            "the air hardly changes during the record, so some of it is taken for static offsets: r0 is \
             too large, and the error bars are too small"
                .into(),
        );
    }
    let seconds = seconds?;
    (seconds < LEAST_SECONDS).then(|| {
        format!("the record lasts {seconds:.2} s; below about two seconds the error bars are too small")
    })
}

/// Given heights can be ambiguous, and default ones can leave turbulence unresolved; never both.
fn unplaced(result: &ProfileResult) -> Option<String> {
    let Some((step, top)) = result.resolution_m.zip(result.resolved_up_to_m) else {
        return Some(
            "stars in one direction cannot place turbulence: only r0 and the noise are measured, and the \
             heights mean nothing"
                .into(),
        );
    };
    if !result.ambiguous_heights_m.is_empty() {
        let heights: Vec<_> =
            result.ambiguous_heights_m.iter().map(|height| format!("{height:.0}")).collect();
        return Some(format!(
            "the stars resolve {step:.0} m, up to {top:.0} m, so these heights cannot be told apart from \
             others: {} m",
            heights.join(", ")
        ));
    }
    (result.unresolved_fraction > NOTABLE_UNRESOLVED).then(|| {
        format!(
            "{:.0}% of the turbulence is unresolved, above {top:.0} m: the last layer's height is nominal, \
             and so the isoplanatic angle is uncertain",
            100.0 * result.unresolved_fraction
        )
    })
}
