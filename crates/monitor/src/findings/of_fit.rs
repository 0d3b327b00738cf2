//! What the fit itself shows that a user should know before trusting a profile.

use altomo_io::SystemFile;
use altomo_profiling::{MIN_FRAMES_FOR_BLOCKS, Misregistration, Resolution, Settings};
use altomo_report::significant;
use altomo_turbulence::strength::r0_of_multiple;

use super::Verdict::{Doubtful, Good, Unusable};
use super::of_data::lag_words;
use super::{Code, Finding};
use crate::limits::{
    CLOSED_LOOP_POWER, DOUBTFUL_GAIN, DOUBTFUL_MISALIGNMENT, DOUBTFUL_MISREGISTRATION, NOTABLE_MISALIGNMENT,
    NOTABLE_MISREGISTRATION, NOTABLE_UNRESOLVED, PLAUSIBLE_R0, STRAINED_FACTOR, SURPRISING_R0,
    UNUSABLE_MISFIT, UNUSABLE_UNSHARED, VERY_SHORT_FACTOR, VERY_SHORT_GAIN, VERY_SHORT_SECONDS,
};
use crate::{Diagnosis, ProfileFit, Subject};

pub(crate) fn all(subject: &Subject, diagnosis: &Diagnosis, settings: &Settings) -> Vec<Finding> {
    let fit = &diagnosis.fit;
    if diagnosis.is_dark {
        let words = "the data look like noise alone: check that the stars were lit, and that these are the sensors' values";
        return vec![Code::NoiseAlone.found(Unusable, words)];
    }
    let kept_scale = subject.file.atmosphere.outer_scale_m;
    let outer_scale = (settings.fit_outer_scale && fit.measurement.outer_scale.is_none()).then(|| {
        Code::OuterScale.found(
            Good,
            format!("the data cannot tell the outer scale, so the system's {kept_scale} m is kept"),
        )
    });
    let brevity = short_record(fit);
    let is_very_short =
        fit.measurement.goodness.is_brief || fit.seconds.is_some_and(|seconds| seconds < VERY_SHORT_SECONDS);
    let chance_gain = match (is_very_short, &brevity) {
        (true, _) => VERY_SHORT_GAIN,
        (false, Some(_)) => DOUBTFUL_GAIN,
        (false, None) => 1.0,
    };
    let findings = [
        poor_fit(diagnosis, subject.is_closed_loop()),
        unexplained(diagnosis).filter(|_| diagnosis.convention.is_none()),
        closed_loop(fit, is_very_short, subject.is_closed_loop()).filter(|_| diagnosis.convention.is_none()),
        implausible(subject.file, fit),
        (!fit.measurement.goodness.is_converged)
            .then(|| Code::NotConverged.found(Doubtful, "the fit did not converge")),
        unused_stars(subject.file, diagnosis),
        misalignment(fit),
        brevity.map(|words| Code::ShortRecord.found(Doubtful, words)),
        outer_scale,
        unplaced(fit),
    ];
    findings.into_iter().flatten().chain(odd_gains(subject.file, fit, chance_gain)).collect()
}

fn poor_fit(Diagnosis { fit, convention, .. }: &Diagnosis, is_rebuilt: bool) -> Option<Finding> {
    let misfit = fit.measurement.goodness.misfit;
    let quality = if fit.is_poor() || convention.is_some() { "poor" } else { "strained" };
    let lead = format!("the fit is {quality} (misfit {misfit:.2})");
    let Some(advice) = convention else {
        let advice =
            "check the stars' positions, `order`, the masks, the sensors' timing and the candidate heights";
        // A small sensor does not show a loop in its spectrum, so the misfit is then the only sign.
        let in_loop =
            if fit.is_poor() && !is_rebuilt { "; if the loop was closed, add a [loop] table" } else { "" };
        let words = format!("{lead}: {advice}{in_loop}");
        return fit.is_nearly_poor().then(|| Code::PoorFit.measured(misfit, [0.0, UNUSABLE_MISFIT], words));
    };
    let outcome = if advice.readings.len() > 1 {
        "they cannot tell these apart, and none was applied"
    } else {
        "this was not applied"
    };
    let words = format!("{lead}: the data fit far better if {}; {outcome}", advice.words());
    Some(Code::Convention.found(Unusable, words).fixed_by(advice.fix()))
}

/// What may be wrong with a profile that fits.
fn unexplained(Diagnosis { fit, lag, .. }: &Diagnosis) -> Option<Finding> {
    let unshared = fit.unshared().map(|share| {
        let words = format!(
            "the sensors share only {:.0}% of the turbulence: check their timing, signs and positions; if the \
             turbulence is truly so high, say so in the system's atmosphere",
            100.0 * (1.0 - share)
        );
        Code::Unshared.measured(share, [0.0, UNUSABLE_UNSHARED], words)
    });
    let late = lag.map(|(star, lag)| {
        let words = format!(
            "star {} may have a lag, {}; wind along a baseline can look the same",
            star + 1,
            lag_words(lag)
        );
        Code::PossibleLag.found(Doubtful, words).about(star)
    });
    let words = "parts of the record give very different profiles: the atmosphere, a sensor or the loop changes during it";
    unshared.or(late).or(fit.is_unsteady().then(|| Code::Unsteady.found(Doubtful, words)))
}

fn closed_loop(fit: &ProfileFit, is_very_short: bool, is_rebuilt: bool) -> Option<Finding> {
    let words = if is_rebuilt {
        "the rebuilt open-loop data lack large-scale turbulence: check the loop's interaction matrix, \
         its sign and its units"
    } else {
        "the data look like closed-loop residuals, with little power at large scales; add a [loop] table \
         to rebuild open-loop values"
    };
    let least = CLOSED_LOOP_POWER / if is_very_short { VERY_SHORT_FACTOR } else { 1.0 };
    let least = least * if fit.is_nearly_poor() { STRAINED_FACTOR } else { 1.0 };
    (fit.measurement.goodness.smooth_power < least).then(|| Code::ClosedLoop.found(Unusable, words))
}

fn implausible(file: &SystemFile, fit: &ProfileFit) -> Option<Finding> {
    let stated = file.atmosphere.r0_m;
    let r0 = r0_of_multiple(stated, fit.measurement.strength);
    let is_surprising = (r0 / stated).ln().abs() > SURPRISING_R0.ln();
    (is_surprising && !PLAUSIBLE_R0.contains(&r0)).then(|| {
        Code::ImplausibleR0.found(Unusable, format!(
            "no atmosphere has an r0 of {} m; check `scale`, the arcsec or nm in one stored unit: the system's \
             r0 of {stated} m would need {} times its present value",
            significant(r0, 3),
            significant((r0 / stated).powf(5.0 / 6.0), 2)
        ))
    })
}

fn odd_gains(file: &SystemFile, fit: &ProfileFit, chance_gain: f64) -> Vec<Finding> {
    let stars = fit.stars();
    let found = |&place: &usize| {
        let number = stars[place] + 1;
        let gain = fit.measurement.gains[place];
        let scale = significant(file.stars[stars[place]].scale / gain, 4);
        let words = format!(
            "star {number} gives {} times what the others do; its fitted gain is allowed for, and does not \
             move r0 (scale = {scale} mends it)",
            significant(gain, 3)
        );
        let finding =
            Code::SensorGain.measured(gain.max(gain.recip()), [DOUBTFUL_GAIN, f64::INFINITY], words);
        finding.about(stars[place]).fixed_by(vec![format!("star.{number}.scale={scale}")])
    };
    let is_evident = |place: &&usize| fit.measurement.gains[**place].ln().abs() > chance_gain.ln();
    fit.measurement.odd_gains.iter().filter(is_evident).map(found).collect()
}

fn unused_stars(file: &SystemFile, Diagnosis { fit, excluded, .. }: &Diagnosis) -> Option<Finding> {
    let fitted = fit.stars();
    let is_unused = |star: &usize| {
        file.stars[*star].samples > 1 && !fitted.contains(star) && excluded.iter().all(|(own, _)| own != star)
    };
    let unused: Vec<String> =
        (0..file.stars.len()).filter(is_unused).map(|star| (star + 1).to_string()).collect();
    (!unused.is_empty()).then(|| {
        Code::StarsUnused.found(
            Good,
            format!(
                "these stars took no part, being too coarse or unlike the largest group of sensors: {}",
                unused.join(", ")
            ),
        )
    })
}

fn misalignment(fit: &ProfileFit) -> Option<Finding> {
    let samples = fit.profiler.selection().misalignment;
    (samples > NOTABLE_MISALIGNMENT).then(|| {
        Code::Misaligned.measured(
            samples,
            [DOUBTFUL_MISALIGNMENT, f64::INFINITY],
            format!(
                "the sensors are treated as alike, though their turns move the pupil's edge by up to \
             {samples:.2} samples; this biases the profile"
            ),
        )
    })
}

pub(crate) fn misregistration(found: Option<Misregistration>) -> Option<Finding> {
    let Misregistration { star, samples, .. } =
        found.filter(|found| found.samples > NOTABLE_MISREGISTRATION)?;
    let words = format!(
        "the sensors are misregistered: that of star {} is {samples:.2} samples or more from where the system has it, \
         which misplaces layers",
        star + 1
    );
    Some(Code::Misregistered.measured(samples, [DOUBTFUL_MISREGISTRATION, f64::INFINITY], words).about(star))
}

fn short_record(fit: &ProfileFit) -> Option<String> {
    if fit.frames < MIN_FRAMES_FOR_BLOCKS {
        return Some(format!(
            "with fewer than {MIN_FRAMES_FOR_BLOCKS} frames, static offsets count as turbulence and the \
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
        let least = fit.min_seconds();
        format!("the record lasts {seconds:.2} s; below about {least:.1} s the error bars are too small")
    })
}

/// Given heights can be ambiguous, and default ones can leave turbulence unresolved; never both.
fn unplaced(fit: &ProfileFit) -> Option<Finding> {
    let Some(resolution) = fit.profiler.resolution() else {
        let words = "stars in one direction cannot place turbulence, so the heights and their shares are the system's own";
        return Some(Code::Unplaced.found(Good, words));
    };
    let Resolution { step, top, .. } = resolution;
    let heights = Vec::from_iter(fit.ambiguous_heights().iter().map(|height| format!("{height:.0}")));
    if !heights.is_empty() {
        let words = format!(
            "the stars resolve {step:.0} m, up to {top:.0} m, so these heights cannot be told apart from others: {} m",
            heights.join(", ")
        );
        return Some(Code::Unresolved.found(Good, words));
    }
    let highest = fit
        .measurement
        .layers
        .last()
        .filter(|layer| fit.measurement.has_unresolved && layer.fraction > NOTABLE_UNRESOLVED)?;
    let words = format!(
        "{:.0}% of the turbulence is unresolved, above {top:.0} m: it is put at {:.0} ± {:.0} m, and the error bars allow for that",
        100.0 * highest.fraction,
        highest.height,
        fit.measurement.unresolved_height_error
    );
    Some(Code::Unresolved.measured(highest.fraction, [f64::INFINITY; 2], words))
}
