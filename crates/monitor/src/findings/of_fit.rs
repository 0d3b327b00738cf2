//! Findings from the fit of the profile.

use altomo_io::SystemFile;
use altomo_profiling::{MIN_FRAMES_FOR_BLOCKS, Misregistration, Resolution, Settings};
use altomo_report::significant;
use altomo_turbulence::Layer;
use altomo_turbulence::strength::r0_of_multiple;

use super::Verdict::{Doubtful, Good, Unusable};
use super::of_data::lag_words;
use super::{Code, Finding};
use crate::fix::Table;
use crate::limits::{self, NONE};
use crate::{Diagnosis, ProfileFit, Subject};

pub(crate) fn all(subject: &Subject, diagnosis: &Diagnosis, settings: &Settings) -> Vec<Finding> {
    let fit = &diagnosis.fit;
    if diagnosis.is_dark {
        let words = "the data look like noise alone: check that the sensors had light, and that these are the sensors' values";
        return vec![Code::NoiseAlone.found(Unusable, words)];
    }
    let kept_scale = subject.file.atmosphere.outer_scale_m;
    let words =
        format!("the data do not constrain the outer scale, so the system file's {kept_scale} m is kept");
    let is_unconstrained = settings.fit_outer_scale && fit.measurement.outer_scale.is_none();
    let brevity = short_record(fit);
    let is_very_short = fit.measurement.goodness.is_brief
        || fit.seconds.is_some_and(|seconds| seconds < limits::VERY_SHORT_SECONDS);
    let chance_gain = match (is_very_short, &brevity) {
        (true, _) => limits::VERY_SHORT_GAIN,
        (false, Some(_)) => limits::DOUBTFUL_GAIN,
        (false, None) => 1.0,
    };
    let findings = [
        poor_fit(diagnosis, subject.is_closed_loop()),
        unexplained(diagnosis).filter(|_| diagnosis.convention.is_none()),
        closed_loop(fit, is_very_short, subject.is_closed_loop()).filter(|_| diagnosis.convention.is_none()),
        implausible(subject.file, fit),
        (!fit.measurement.goodness.is_converged)
            .then(|| Code::NotConverged.found(Doubtful, "the fit of the profile did not converge")),
        unused_stars(subject.file, diagnosis),
        misalignment(fit),
        brevity.map(|words| Code::ShortRecord.found(Doubtful, words)),
        is_unconstrained.then(|| Code::OuterScale.found(Good, words)),
        unplaced(fit),
    ];
    findings.into_iter().flatten().chain(outlying_gains(subject.file, fit, chance_gain)).collect()
}

fn poor_fit(Diagnosis { fit, convention, .. }: &Diagnosis, is_closed_loop: bool) -> Option<Finding> {
    let misfit = fit.measurement.goodness.misfit;
    let quality = if fit.is_poor() || convention.is_some() { "poor" } else { "marginal" };
    let lead = format!("the fit is {quality} (misfit {misfit:.2})");
    let Some(advice) = convention else {
        let advice =
            "check the stars' positions, `order`, the masks, the sensors' timing and the candidate heights";
        // A small sensor does not show a loop in its spectrum, so the misfit is then the only sign.
        let in_loop = if fit.is_poor() && !is_closed_loop {
            "; if the loop was closed, add a [loop] table"
        } else {
            ""
        };
        let words = format!("{lead}: {advice}{in_loop}");
        return fit
            .is_nearly_poor()
            .then(|| Code::PoorFit.measured(misfit, [0.0, limits::UNUSABLE_MISFIT], words));
    };
    let outcome = match advice.conventions.len() {
        1 => "this change was not applied",
        _ => "the data cannot tell these apart, and none was applied",
    };
    let words = format!("{lead}: the data fit far better if {}; {outcome}", advice.words());
    Some(Code::Convention.found(Unusable, words).fixed_by(advice.fix()))
}

/// What may be wrong with a profile that fits.
fn unexplained(Diagnosis { fit, lag, .. }: &Diagnosis) -> Option<Finding> {
    let unshared = fit.unshared().map(|share| {
        let words = format!(
            "the sensors share only {:.0}% of the turbulence, and the rest is uncorrelated between them: check their timing, \
             signs and positions, or if the turbulence really is that high, put it in the system file's atmosphere",
            100.0 * (1.0 - share)
        );
        Code::Unshared.measured(share, [0.0, limits::UNUSABLE_UNSHARED], words)
    });
    let late = lag.map(|(star, lag)| {
        let lag = lag_words(lag);
        let words = format!(
            "star {} may have a lag, and be {lag}; wind along a baseline can look the same",
            star + 1
        );
        Code::PossibleLag.found(Doubtful, words).about(star)
    });
    let words = "parts of the record give very different profiles: the atmosphere, a sensor or the loop changes during it";
    unshared.or(late).or(fit.is_unsteady().then(|| Code::Unsteady.found(Doubtful, words)))
}

fn closed_loop(fit: &ProfileFit, is_very_short: bool, is_closed_loop: bool) -> Option<Finding> {
    let words = if is_closed_loop {
        "the pseudo-open-loop data lack large-scale turbulence: check the loop's interaction matrix, \
         its sign and its units"
    } else {
        "the data look like closed-loop residuals, with little power at large scales; add a [loop] table \
         to compute pseudo-open-loop measurements"
    };
    let min_power = limits::CLOSED_LOOP_POWER / if is_very_short { limits::VERY_SHORT_FACTOR } else { 1.0 };
    let min_power = min_power * if fit.is_nearly_poor() { limits::MARGINAL_FIT_FACTOR } else { 1.0 };
    (fit.measurement.goodness.smooth_power < min_power).then(|| Code::ClosedLoop.found(Unusable, words))
}

fn implausible(file: &SystemFile, fit: &ProfileFit) -> Option<Finding> {
    let stated = file.atmosphere.r0_m;
    let r0 = r0_of_multiple(stated, fit.measurement.strength);
    let is_surprising = (r0 / stated).ln().abs() > limits::SURPRISING_R0.ln();
    let words = format!(
        "the fitted r0 of {} m is implausible; check `scale`, the arcsec or nm in one stored unit, which would have \
         to be {} times its present value to give the system file's r0 of {stated} m",
        significant(r0, 3),
        significant((r0 / stated).powf(5.0 / 6.0), 2)
    );
    (is_surprising && !limits::PLAUSIBLE_R0.contains(&r0)).then(|| Code::ImplausibleR0.found(Unusable, words))
}

fn outlying_gains(file: &SystemFile, fit: &ProfileFit, chance_gain: f64) -> Vec<Finding> {
    let stars = fit.stars();
    let found = |&index: &usize| {
        let number = stars[index] + 1;
        let gain = fit.measurement.gains[index];
        let scale = significant(file.stars[stars[index]].scale / gain, 4);
        let words = format!(
            "star {number} has {} times the gain of the others; the profile and r0 allow for that, and scale = {scale} \
             would correct it",
            significant(gain, 3)
        );
        let finding = Code::SensorGain.measured(gain.max(gain.recip()), [limits::DOUBTFUL_GAIN, NONE], words);
        finding.about(stars[index]).fixed_by(vec![Table::Star(stars[index]).set("scale", scale)])
    };
    let is_evident = |index: &&usize| fit.measurement.gains[**index].ln().abs() > chance_gain.ln();
    fit.measurement.outlying_gains.iter().filter(is_evident).map(found).collect()
}

fn unused_stars(file: &SystemFile, Diagnosis { fit, excluded, .. }: &Diagnosis) -> Option<Finding> {
    let fitted = fit.stars();
    let is_unused = |star: &usize| {
        file.stars[*star].samples > 1 && !fitted.contains(star) && excluded.iter().all(|(own, _)| own != star)
    };
    let unused: Vec<String> =
        (0..file.stars.len()).filter(is_unused).map(|star| (star + 1).to_string()).collect();
    let words = format!(
        "these stars were not used, because their sensors are too coarse or unlike the largest group: {}",
        unused.join(", ")
    );
    (!unused.is_empty()).then(|| Code::StarsUnused.found(Good, words))
}

fn misalignment(fit: &ProfileFit) -> Option<Finding> {
    let samples = fit.profiler.selection().misalignment;
    let words = format!(
        "the fit treats the sensors as aligned, but their relative rotations move the pupil's edge by up to \
         {samples:.2} subapertures, which biases the profile"
    );
    (samples > limits::NOTABLE_MISALIGNMENT)
        .then(|| Code::Misaligned.measured(samples, [limits::DOUBTFUL_MISALIGNMENT, NONE], words))
}

pub(crate) fn misregistration(found: Option<Misregistration>) -> Option<Finding> {
    let Misregistration { star, samples, .. } =
        found.filter(|found| found.samples > limits::NOTABLE_MISREGISTRATION)?;
    let words = format!(
        "the sensor of star {} is misregistered by {samples:.2} subapertures or more, which puts layers at wrong heights",
        star + 1
    );
    Some(Code::Misregistered.measured(samples, [limits::DOUBTFUL_MISREGISTRATION, NONE], words).about(star))
}

fn short_record(fit: &ProfileFit) -> Option<String> {
    if fit.frames < MIN_FRAMES_FOR_BLOCKS {
        return Some(format!(
            "with fewer than {MIN_FRAMES_FOR_BLOCKS} frames, static offsets count as turbulence and the \
             error bars are lower bounds"
        ));
    }
    if fit.measurement.goodness.is_brief {
        let words = "the turbulence hardly changes during the record, so some of it is taken for static offsets: r0 is \
                     too large, and the error bars are too small";
        return Some(words.into());
    }
    let seconds = fit.seconds?;
    let needed = fit.min_seconds();
    let words =
        format!("the record lasts {seconds:.2} s; below about {needed:.1} s the error bars are too small");
    fit.is_short().then_some(words)
}

/// Given heights can be ambiguous, and default ones can leave turbulence unresolved; never both.
fn unplaced(fit: &ProfileFit) -> Option<Finding> {
    let Some(resolution) = fit.profiler.resolution() else {
        let words = "stars in one direction cannot measure heights, so the layers' heights and fractions are the system's own";
        return Some(Code::Unplaced.found(Good, words));
    };
    let Resolution { step, top, .. } = resolution;
    let heights = Vec::from_iter(fit.ambiguous_heights().iter().map(|height| format!("{height:.0}")));
    if !heights.is_empty() {
        let words = format!(
            "the asterism resolves layers {step:.0} m apart, up to {top:.0} m, so turbulence at {} m may really be at another height",
            heights.join(", ")
        );
        return Some(Code::Unresolved.found(Good, words));
    }
    let is_notable =
        |layer: &&Layer| fit.measurement.has_unresolved && layer.fraction > limits::NOTABLE_UNRESOLVED;
    let highest = fit.measurement.layers.last().filter(is_notable)?;
    let words = format!(
        "{:.0}% of the turbulence is unresolved, because it is above {top:.0} m; it is put at {:.0} ± {:.0} m, and the error bars allow for that",
        100.0 * highest.fraction,
        highest.height,
        fit.measurement.unresolved_height_error
    );
    Some(Code::Unresolved.measured(highest.fraction, [NONE; 2], words))
}
