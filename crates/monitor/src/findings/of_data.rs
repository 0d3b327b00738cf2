//! Findings from screening, and from what the files state.

use altomo_report::{counted, significant, were};
use altomo_telemetry::{Defect, Remark, SensorFault};

use super::Verdict::{Doubtful, Good, Unusable};
use super::{Code, Finding};
use crate::{Diagnosis, Exclusion, ProfileFit, Subject, limits};

pub(crate) fn all(subject: &Subject, diagnosis: &Diagnosis) -> Vec<Finding> {
    let Subject { record, frames, .. } = subject;
    let fit = &diagnosis.fit;
    let remarks =
        record.remarks(frames).into_iter().filter_map(|(name, remark)| remarked(&name, &remark, fit));
    let excluded = diagnosis.excluded.iter().map(|(star, exclusion)| excluded(*star, exclusion));
    let singles = [
        no_baseline(subject, diagnosis),
        saturation(fit),
        values(fit),
        dead(fit),
        gaps(subject),
        airmasses(subject),
    ];
    let lost = lost_frames(fit, frames.len());
    remarks.chain(excluded).chain(lost).chain(singles.into_iter().flatten()).collect()
}

/// The system has high-order sensors in several directions, but those that were not left out share one.
fn no_baseline(subject: &Subject, Diagnosis { fit, excluded, .. }: &Diagnosis) -> Option<Finding> {
    let guides = subject.optics.guides.iter().filter(|guide| guide.sees_turbulence());
    let directions: Vec<_> = guides.map(|guide| guide.source.direction).collect();
    let had_baseline = directions.iter().any(|direction| *direction != directions[0]);
    let words = "the stars that remain are all in one direction, so they cannot measure the heights of the turbulence";
    (had_baseline && !excluded.is_empty() && fit.profiler.resolution().is_none())
        .then(|| Code::NoBaseline.found(Unusable, words))
}

fn dead(fit: &ProfileFit) -> Option<Finding> {
    let count = fit.screen.dead_subapertures();
    let words =
        format!("{} (constant, or often NaN) {} left out", counted(count, "dead subaperture"), were(count));
    (count > 0).then(|| Code::DeadSubapertures.found(Good, words))
}

/// A remark on the loop falls away once its delay or its sign has been fitted.
fn remarked(name: &str, remark: &Remark, fit: &ProfileFit) -> Option<Finding> {
    let is_retimed = fit.corrections.response.is_some_and(|own| own.extra_delay.is_applied);
    let is_negated = fit.corrections.gain() < 0.0;
    let (code, severity) = match remark {
        Remark::WrongSign | Remark::NoFeedback if is_retimed || is_negated => return None,
        Remark::WrongSign => (Code::LoopSign, Unusable),
        Remark::NoFeedback => (Code::NoFeedback, Doubtful),
        Remark::OtherMask(_) | Remark::OtherOffsets(_) | Remark::OtherNumbers(_) => {
            (Code::FileMismatch, Doubtful)
        }
        _ => (Code::FileRemark, Good),
    };
    Some(code.found(severity, format!("{name}: {remark}")))
}

fn excluded(star: usize, exclusion: &Exclusion) -> Finding {
    let reason = match exclusion {
        Exclusion::Screened(fault) => sensor_fault(*fault),
        Exclusion::EitherDuplicate(other) => format!(
            "it is a duplicate of star {}, and the data cannot say which is the copy; check their files or columns",
            other + 1
        ),
        Exclusion::Misread(advice) => format!("it fits the others far better if {}", advice.words()),
        Exclusion::Blind => {
            "it shows none of the turbulence that the others see; check that it is not dark, and check its mask".into()
        }
        Exclusion::PoorFit => {
            "the fit is poor with it and good without it; check its position, mask and timing".into()
        }
    };
    let fix = if let Exclusion::Misread(advice) = exclusion { advice.fix() } else { vec![] };
    let words = format!("star {} was left out: {reason}", star + 1);
    Code::StarExcluded.found(Doubtful, words).about(star).fixed_by(fix)
}

fn sensor_fault(fault: SensorFault) -> String {
    match fault {
        SensorFault::Dead => "its sensor is dead, with values that are all constant or missing".into(),
        SensorFault::Corrupted(defect, share) => {
            format!("{:.0}% of its frames are {}", 100.0 * share, described(defect).0)
        }
        SensorFault::Duplicate(other) => {
            format!("it is a duplicate of star {}; check its file or column", other + 1)
        }
        SensorFault::Late(lag) => format!(
            "it has a lag, and is {}; check its timing, though a pupil shift along the wind looks the same",
            lag_words(lag)
        ),
        SensorFault::ChangesSign => {
            "its sign changes during the record; read the flipped part with a negative `scale`".into()
        }
        SensorFault::ChangesGain(factor) => {
            format!("its gain changes by a factor of {factor:.1} during the record")
        }
        _ => "its measurements correlate poorly with those of the others".into(),
    }
}

pub(super) fn lag_words(lag: isize) -> String {
    let side = if lag > 0 { "behind" } else { "ahead of" };
    format!("about {} {side} the others", counted(lag.unsigned_abs(), "frame"))
}

/// The adjective for frames with a defect, and an explanation to follow the noun.
fn described(defect: Defect) -> (&'static str, &'static str) {
    match defect {
        Defect::Unpaired => ("unpaired", " (no commands recorded)"),
        Defect::Dropped => ("dropped", " (NaN or all zero)"),
        Defect::Repeated => ("repeated", ""),
        Defect::Outlier => ("outlying", " (several times the usual rms)"),
        Defect::Dark => ("dark", " (noise alone)"),
        _ => ("corrupted", ""),
    }
}

fn lost_frames(fit: &ProfileFit, all: usize) -> impl Iterator<Item = Finding> {
    let share = 1.0 - fit.screen.frames() as f64 / all as f64;
    fit.screen.rejected().into_iter().map(move |(defect, count)| {
        let (adjective, gloss) = described(defect);
        let frames = counted(count, &format!("{adjective} frame"));
        Code::LostFrames.measured(
            share,
            limits::DOUBTFUL_LOSS,
            format!("{frames}{gloss} {} left out", were(count)),
        )
    })
}

fn values(fit: &ProfileFit) -> Option<Finding> {
    let missing: usize = fit.counts.iter().map(|counts| counts.missing).sum();
    let outliers: usize = fit.counts.iter().map(|counts| counts.outliers).sum();
    let share = (missing + outliers) as f64 / (fit.live.values.len() * fit.screen.frames()) as f64;
    let words = format!(
        "{} (NaN or zero) and {} were left out, which is {}% of all values",
        counted(missing, "missing value"),
        counted(outliers, "outlier"),
        significant(100.0 * share, 2)
    );
    (share > limits::NOTABLE_VALUES).then(|| Code::LostValues.measured(share, limits::DOUBTFUL_LOSS, words))
}

fn saturation(fit: &ProfileFit) -> Option<Finding> {
    let fitted = fit.stars();
    let shares = fit.live.stars.iter().zip(fit.screen.saturated_shares());
    let saturated: Vec<(&usize, f64)> =
        shares.filter(|(star, share)| fitted.contains(star) && *share > limits::NOTABLE_SATURATION).collect();
    let worst = saturated.iter().map(|(_, share)| *share).reduce(f64::max)?;
    let stars: Vec<String> = saturated.iter().map(|(star, _)| (*star + 1).to_string()).collect();
    let words = format!(
        "saturation clips up to {:.1}% of a sensor's values, so r0 rests on an estimate of what was lost (stars: {})",
        100.0 * worst,
        stars.join(", ")
    );
    Some(Code::Clipping.measured(worst, limits::SATURATION, words))
}

fn gaps(Subject { record, frames, .. }: &Subject) -> Option<Finding> {
    let gaps = record.gaps(frames);
    let &(first, _) = gaps.first()?;
    let lost =
        gaps.iter().map(|(_, lost)| lost.max(&0).unsigned_abs() as usize).fold(0, usize::saturating_add);
    let steps_back = gaps.iter().any(|(_, lost)| *lost < 0);
    let backwards = if steps_back { "; it also steps back, so check the files' order" } else { "" };
    let gaps = counted(gaps.len(), "gap");
    let lost = counted(lost, "frame");
    let name = record.name(first);
    let words = format!(
        "{name}: the frame counter has {gaps}, the first before frame {first}, with {lost} lost{backwards}"
    );
    Some(Code::ClockGaps.found(Good, words))
}

fn airmasses(Subject { record, frames, is_pointed, .. }: &Subject) -> Option<Finding> {
    let angles = record.zenith_angles_deg(frames);
    let [min, max] = [f64::min, f64::max].map(|end| angles.iter().map(|(angle, _)| *angle).reduce(end));
    let (min, max) = min.zip(max).filter(|_| !is_pointed)?;
    let words = format!(
        "the files' zenith angles run from {min:.1} to {max:.1} degrees, but one profile uses their mean; \
         profile them separately, or use `altomo run`"
    );
    (min.to_radians().cos() > (1.0 + limits::DOUBTFUL_AIRMASS) * max.to_radians().cos())
        .then(|| Code::Airmass.found(Doubtful, words))
}
