//! What the fit itself shows that a user should know before trusting a profile.

use altomo_profiling::{LEAST_FRAMES_FOR_BLOCKS, Misregistration, Settings};
use altomo_report::significant;
use altomo_telemetry::{Diagnosis, ProfileFit};

use super::Verdict::{Doubtful, Good, Unusable};
use super::data_cautions::lag_words;
use super::{Caution, Doubt, ProfileResult, Verdict};
use crate::System;

/// Less than this share of the smoothest modes' expected power is taken for a closed loop's work.
const CLOSED_LOOP_POWER: f64 = 0.25;
/// A tomographic loop leaves more, since it does not try to null its sensors. It also strains the fit.
const STRAINED_FACTOR: f64 = 2.0;
/// In a shorter record, large scales are lost with the static offsets, or weak by chance. Its power
/// must be lower by this factor.
const VERY_SHORT_SECONDS: f64 = 0.4;
const VERY_SHORT_FACTOR: f64 = 5.0;
const NOTABLE_UNRESOLVED: f64 = 0.05;
/// Turns that move the pupil's edge by fewer samples leave no bias that could be measured.
const NOTABLE_MISALIGNMENT: f64 = 0.05;
const DOUBTFUL_MISALIGNMENT: f64 = 0.25;
/// A sensor that is out of place by fewer samples moves no layer by a tenth of what the stars resolve.
const NOTABLE_MISREGISTRATION: f64 = 0.1;
const DOUBTFUL_MISREGISTRATION: f64 = 0.15;
/// A poor fit with a larger misfit is of some other telescope.
const UNUSABLE_MISFIT: f64 = 0.5;
/// Sensors that leave more of the turbulence unshared are not seeing the same turbulence.
const UNUSABLE_UNSHARED: f64 = 0.75;
/// No site has an r0 beyond these, in metres. A bench may, so it must also be this far from the system's.
const PLAUSIBLE_R0: std::ops::Range<f64> = 0.015..1.5;
const SURPRISING_R0: f64 = 3.0;
/// A sensor whose gain is odd by a larger factor has the wrong `scale`.
const DOUBTFUL_GAIN: f64 = 1.25;
/// In so short a record, the turbulence may be stronger towards one star than another by this factor.
const VERY_SHORT_GAIN: f64 = 2.0;

/// The frames were taken in closed loop if their open-loop values are `rebuilt`.
pub(super) fn all(
    system: &System,
    diagnosis: &Diagnosis,
    result: &ProfileResult,
    settings: &Settings,
    rebuilt: bool,
) -> Vec<Caution> {
    let fit = &diagnosis.fit;
    if diagnosis.is_dark {
        let words = "the data look like noise alone: check that the stars were lit, and that these are the sensors' values";
        return vec![Unusable.because(words)];
    }
    let kept_scale = result.outer_scale_m;
    let outer_scale = (settings.fit_outer_scale && fit.measurement.outer_scale.is_none()).then(|| {
        Good.because(format!("the data cannot tell the outer scale, so the system's {kept_scale} m is kept"))
    });
    let brevity = short_record(fit, result.frames);
    let is_very_short =
        fit.measurement.goodness.is_brief || fit.seconds.is_some_and(|seconds| seconds < VERY_SHORT_SECONDS);
    let chance_gain = match (is_very_short, &brevity) {
        (true, _) => VERY_SHORT_GAIN,
        (false, Some(_)) => DOUBTFUL_GAIN,
        (false, None) => 1.0,
    };
    let cautions = [
        poor_fit(diagnosis, rebuilt).map(|caution| caution.on(Doubt::Unexplained)),
        unexplained(diagnosis).filter(|_| diagnosis.convention.is_none()),
        closed_loop(fit, is_very_short, rebuilt).filter(|_| diagnosis.convention.is_none()),
        implausible(system, result.r0_m),
        (!result.scoring_converged).then(|| Doubtful.because("the fit did not converge")),
        unused_stars(system, result),
        misalignment(fit),
        brevity.map(|words| Doubtful.because(words).on(Doubt::Brevity)),
        outer_scale,
        unplaced(result).map(|words| {
            Good.because(words).on(result.resolution_m.map_or(Doubt::Other, |_| Doubt::Binning))
        }),
    ];
    cautions.into_iter().flatten().chain(odd_gains(system, fit, chance_gain)).collect()
}

fn poor_fit(Diagnosis { fit, convention, .. }: &Diagnosis, is_rebuilt: bool) -> Option<Caution> {
    let misfit = fit.measurement.goodness.misfit;
    let quality = if fit.is_poor() || convention.is_some() { "poor" } else { "strained" };
    let lead = format!("the fit is {quality} (misfit {misfit:.2})");
    let Some(advice) = convention else {
        let advice = "check the stars' positions, `order`, the masks, the sensors' timing, the candidate heights and the outer scale, or try `altomo register`";
        // A small sensor does not show a loop in its spectrum, so the misfit is then the only sign.
        let in_loop =
            if fit.is_poor() && !is_rebuilt { "; if the loop was closed, add a [loop] table" } else { "" };
        return fit.is_nearly_poor().then(|| {
            Verdict::on(misfit, [0.0, UNUSABLE_MISFIT]).because(format!("{lead}: {advice}{in_loop}"))
        });
    };
    let words = format!("{lead}: the data fit far better if {}; this was not applied", advice.words);
    Some(Caution { mends: advice.mends.clone(), ..Unusable.because(words) })
}

/// What may be wrong with a profile that fits.
fn unexplained(Diagnosis { fit, lag, .. }: &Diagnosis) -> Option<Caution> {
    let unshared = fit.unshared().map(|share| {
        Verdict::on(share, [0.0, UNUSABLE_UNSHARED]).because(format!(
            "the sensors share only {:.0}% of the turbulence: check their timing, signs and positions, or try `altomo register`; if the \
             air is truly so high, say so in the system's atmosphere",
            100.0 * (1.0 - share)
        ))
    });
    let late = lag.map(|(star, lag)| {
        Doubtful.because(format!(
            "star {} may have a lag, {}; wind along a baseline can look the same",
            star + 1,
            lag_words(lag)
        ))
    });
    let unsteady = fit.is_unsteady().then(|| {
        Doubtful.because("parts of the record give very different profiles: the air, a sensor or the loop changes during it")
    });
    unshared.or(late).or(unsteady).map(|caution| caution.on(Doubt::Unexplained))
}

fn closed_loop(fit: &ProfileFit, is_very_short: bool, is_rebuilt: bool) -> Option<Caution> {
    let words = if is_rebuilt {
        "the rebuilt open-loop data lack large-scale turbulence: check the loop's interaction matrix, \
         its sign and its units"
    } else {
        "the data look like closed-loop residuals, with little power at large scales; add a [loop] table \
         to rebuild open-loop values"
    };
    let least = CLOSED_LOOP_POWER / if is_very_short { VERY_SHORT_FACTOR } else { 1.0 };
    let least = least * if fit.is_nearly_poor() { STRAINED_FACTOR } else { 1.0 };
    (fit.measurement.goodness.smooth_power < least).then(|| Unusable.because(words))
}

fn implausible(system: &System, r0: f64) -> Option<Caution> {
    let stated = system.file.atmosphere.r0_m;
    let is_surprising = (r0 / stated).ln().abs() > SURPRISING_R0.ln();
    (is_surprising && !PLAUSIBLE_R0.contains(&r0)).then(|| {
        Unusable.because(format!(
            "no atmosphere has an r0 of {} m; check `scale`, the arcsec or nm in one stored unit: the system's \
             r0 of {stated} m would need {} times its present value",
            significant(r0, 3),
            significant((r0 / stated).powf(5.0 / 6.0), 2)
        ))
    })
}

fn odd_gains(system: &System, fit: &ProfileFit, chance_gain: f64) -> Vec<Caution> {
    let stars = fit.stars();
    let caution = |&place: &usize| {
        let number = stars[place] + 1;
        let gain = fit.measurement.gains[place];
        let scale = significant(system.file.stars[stars[place]].scale / gain, 4);
        let words = format!(
            "star {number} gives {} times what the others do; its fitted gain is allowed for, and does not \
             move r0 (scale = {scale} mends it)",
            significant(gain, 3)
        );
        let verdict = Verdict::on(gain.max(gain.recip()), [DOUBTFUL_GAIN, f64::INFINITY]);
        Caution { mends: vec![format!("star.{number}.scale={scale}")], ..verdict.because(words) }
    };
    let is_evident = |place: &&usize| fit.measurement.gains[**place].ln().abs() > chance_gain.ln();
    fit.measurement.odd_gains.iter().filter(is_evident).map(caution).collect()
}

fn unused_stars(system: &System, result: &ProfileResult) -> Option<Caution> {
    let is_unused =
        |star: &&usize| system.file.stars[*star - 1].samples > 1 && !result.excluded_stars.contains(star);
    let unused: Vec<String> = result.unfitted_stars.iter().filter(is_unused).map(usize::to_string).collect();
    (!unused.is_empty()).then(|| {
        Good.because(format!(
            "these stars took no part, being too coarse or unlike the largest group of sensors: {}",
            unused.join(", ")
        ))
    })
}

fn misalignment(fit: &ProfileFit) -> Option<Caution> {
    let samples = fit.profiler.selection().misalignment;
    (samples > NOTABLE_MISALIGNMENT).then(|| {
        Verdict::on(samples, [DOUBTFUL_MISALIGNMENT, f64::INFINITY]).because(format!(
            "the sensors are treated as alike, though their turns move the pupil's edge by up to \
             {samples:.2} samples; this biases the profile"
        ))
    })
}

pub(super) fn misregistration(found: Option<Misregistration>) -> Option<Caution> {
    let Misregistration { star, samples, .. } =
        found.filter(|found| found.samples > NOTABLE_MISREGISTRATION)?;
    let words = format!(
        "the sensors are misregistered: that of star {} is {samples:.2} samples or more from where the system has it, \
         which misplaces layers; `altomo register` measures this and mends the file",
        star + 1
    );
    Some(
        Verdict::on(samples, [DOUBTFUL_MISREGISTRATION, f64::INFINITY]).because(words).on(Doubt::Unexplained),
    )
}

fn short_record(fit: &ProfileFit, frames: usize) -> Option<String> {
    if frames < LEAST_FRAMES_FOR_BLOCKS {
        return Some(format!(
            "with fewer than {LEAST_FRAMES_FOR_BLOCKS} frames, static offsets count as turbulence and the \
             error bars are lower bounds"
        ));
    }
    if fit.measurement.goodness.is_brief {
        return Some(
            "the air hardly changes during the record, so some of it is taken for static offsets: r0 is \
             too large, and the error bars are too small"
                .into(),
        );
    }
    let seconds = fit.seconds?;
    fit.is_short().then(|| {
        let least = fit.least_seconds();
        format!("the record lasts {seconds:.2} s; below about {least:.1} s the error bars are too small")
    })
}

/// Given heights can be ambiguous, and default ones can leave turbulence unresolved; never both.
fn unplaced(result: &ProfileResult) -> Option<String> {
    let Some((step, top)) = result.resolution_m.zip(result.resolved_up_to_m) else {
        return Some("stars in one direction cannot place turbulence, so the heights and their shares are the system's own".into());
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
