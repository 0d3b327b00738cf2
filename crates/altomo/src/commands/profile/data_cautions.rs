//! What screening and the files themselves show that a user should know before trusting a profile.

use std::ops::Range;

use altomo_telemetry::{Defect, Diagnosis, Exclusion, ProfileFit, Record, Remark, SensorFault};

use super::Verdict::{Doubtful, Good, Unusable};
use super::{Caution, ProfileResult, Verdict};
use crate::System;
use crate::words::{counted, were};

/// Shares of a sensor's values at the end of its range: worth a word, and the most for a good and a
/// doubtful profile. Each percent that is clipped makes r0 a percent too large, or more.
const NOTABLE_SATURATION: f64 = 0.005;
const SATURATION: [f64; 2] = [0.02, 0.08];
/// If a larger share of the frames or values was left out, the rest may not be as sound as they look.
const DOUBTFUL_LOSS: [f64; 2] = [0.5, f64::INFINITY];
/// Chance alone makes a smaller share of the values look wild, or be exactly zero.
const NOTABLE_VALUES: f64 = 1e-5;
/// Files whose airmasses differ by a larger share put one layer at plainly different heights.
const DOUBTFUL_AIRMASS: f64 = 0.03;

pub(super) fn all(
    system: &System,
    record: &Record,
    frames: &Range<usize>,
    diagnosis: &Diagnosis,
    result: &ProfileResult,
) -> Vec<Caution> {
    let fit = &diagnosis.fit;
    let dead = (result.dead_subapertures > 0).then(|| {
        let dead = counted(result.dead_subapertures, "dead subaperture");
        Good.because(format!("{dead} (constant, or often NaN) {} left out", were(result.dead_subapertures)))
    });
    let remarks = record.remarks(frames).into_iter().map(|(name, remark)| remarked(&name, &remark));
    let excluded = diagnosis.excluded.iter().map(|(star, exclusion)| excluded(star + 1, exclusion));
    let lone = (!diagnosis.excluded.is_empty() && result.resolution_m.is_none() && has_baseline(system))
        .then(|| Unusable.because("the stars that remain cannot place turbulence"));
    let singles =
        [lone, saturation(fit), values(fit), dead, gaps(record, frames), airmasses(system, record, frames)];
    remarks
        .chain(excluded)
        .chain(lost_frames(fit, frames.len()))
        .chain(singles.into_iter().flatten())
        .collect()
}

/// Whether the system has sensors of more than tilt in more than one direction.
fn has_baseline(system: &System) -> bool {
    let guides = system.optics.guides.iter().filter(|guide| guide.sees_turbulence());
    let directions: Vec<_> = guides.map(|guide| guide.source.direction).collect();
    directions.iter().any(|direction| *direction != directions[0])
}

fn remarked(name: &str, remark: &Remark) -> Caution {
    let verdict = match remark {
        Remark::WrongSign => Unusable,
        Remark::OtherMask(_) | Remark::OtherOffsets(_) | Remark::OtherNumbers(_) | Remark::NoFeedback => {
            Doubtful
        }
        _ => Good,
    };
    verdict.because(format!("{name}: {remark}"))
}

fn excluded(number: usize, exclusion: &Exclusion) -> Caution {
    let reason = match exclusion {
        Exclusion::Screened(fault) => sensor_fault(*fault),
        Exclusion::EitherTwin(other) => format!(
            "it is a twin of star {}, and the data cannot say which is the copy; check their files or columns",
            other + 1
        ),
        Exclusion::Misread(advice) => format!("it fits the others far better if {}", advice.words),
        Exclusion::Blind => "it shows none of the turbulence that the others see; check that it is not dark, and its mask, or try `altomo register`".into(),
        Exclusion::PoorFit => {
            "the fit is poor with it and sound without it; check its position, mask and timing, or try `altomo register`".into()
        }
        _ => "it disagrees with the others".into(),
    };
    let mends = if let Exclusion::Misread(advice) = exclusion { advice.mends.clone() } else { vec![] };
    Caution { mends, ..Doubtful.because(format!("star {number} was left out: {reason}")) }
}

fn sensor_fault(fault: SensorFault) -> String {
    match fault {
        SensorFault::Dead => "it is dead, with values that are all constant or missing".into(),
        SensorFault::Spoiled(defect, share) => {
            format!("{:.0}% of its frames are {}", 100.0 * share, adjective(defect))
        }
        SensorFault::Twin(other) => {
            format!("it is a twin of star {}, whose values it repeats; check its file or column", other + 1)
        }
        SensorFault::Late(lag) => format!(
            "it has a lag, {}; a shift along the wind looks the same, so check its timing, or try `altomo register`",
            lag_words(lag)
        ),
        SensorFault::ChangesSign => {
            "its sign changes during the record; a negative `scale` mends the part that is flipped".into()
        }
        SensorFault::ChangesGain(factor) => {
            format!("its gain changes by a factor of {factor:.1} during the record")
        }
        _ => "it disagrees with the others".into(),
    }
}

pub(super) fn lag_words(lag: isize) -> String {
    let side = if lag > 0 { "behind" } else { "ahead of" };
    format!("about {} {side} the others", counted(lag.unsigned_abs(), "frame"))
}

fn adjective(defect: Defect) -> &'static str {
    match defect {
        Defect::Unpaired => "unpaired",
        Defect::Dropped => "dropped",
        Defect::Repeated => "repeated",
        Defect::Wild => "wild",
        Defect::Dark => "dark",
        _ => "spoiled",
    }
}

fn lost_frames(fit: &ProfileFit, all: usize) -> impl Iterator<Item = Caution> {
    let verdict = Verdict::on(1.0 - fit.screen.frames() as f64 / all as f64, DOUBTFUL_LOSS);
    fit.screen.rejected().into_iter().map(move |(defect, count)| {
        let gloss = match defect {
            Defect::Unpaired => " (no commands recorded)",
            Defect::Dropped => " (NaN or all zero)",
            Defect::Dark => " (noise alone)",
            _ => "",
        };
        let frames = counted(count, &format!("{} frame", adjective(defect)));
        verdict.because(format!("{frames}{gloss} {} left out", were(count)))
    })
}

fn values(fit: &ProfileFit) -> Option<Caution> {
    let missing: usize = fit.counts.iter().map(|counts| counts.missing).sum();
    let wild: usize = fit.counts.iter().map(|counts| counts.wild).sum();
    let share = (missing + wild) as f64 / (fit.live.values.len() * fit.screen.frames()) as f64;
    (share > NOTABLE_VALUES).then(|| {
        Verdict::on(share, DOUBTFUL_LOSS).because(format!(
            "{} (NaN or zero) and {} were left out, {}% of all",
            counted(missing, "missing value"),
            counted(wild, "wild one"),
            altomo_report::significant(100.0 * share, 2)
        ))
    })
}

fn saturation(fit: &ProfileFit) -> Option<Caution> {
    let fitted = fit.stars();
    let shares = fit.live.stars.iter().zip(fit.screen.saturated_shares());
    let saturated: Vec<(&usize, f64)> =
        shares.filter(|(star, share)| fitted.contains(star) && *share > NOTABLE_SATURATION).collect();
    let worst = saturated.iter().map(|(_, share)| *share).reduce(f64::max)?;
    let stars: Vec<String> = saturated.iter().map(|(star, _)| (*star + 1).to_string()).collect();
    Some(Verdict::on(worst, SATURATION).because(format!(
        "saturation: up to {:.1}% of the values are at the end of their range, which makes r0 too large (stars: {})",
        100.0 * worst,
        stars.join(", ")
    )))
}

fn gaps(record: &Record, frames: &Range<usize>) -> Option<Caution> {
    let gaps = record.gaps(frames);
    let &(first, _) = gaps.first()?;
    let lost =
        gaps.iter().map(|(_, lost)| lost.max(&0).unsigned_abs() as usize).fold(0, usize::saturating_add);
    let backwards = if gaps.iter().any(|(_, lost)| *lost < 0) {
        "; it also steps back, so check the files' order"
    } else {
        ""
    };
    Some(Good.because(format!(
        "{}: the clock has {}, the first before frame {first}, with {} lost{backwards}",
        record.name(first),
        counted(gaps.len(), "gap"),
        counted(lost, "frame")
    )))
}

fn airmasses(system: &System, record: &Record, frames: &Range<usize>) -> Option<Caution> {
    let angles = record.zenith_angles_deg(frames);
    let [least, most] = [f64::min, f64::max].map(|end| angles.iter().map(|(angle, _)| *angle).reduce(end));
    let (least, most) = least.zip(most).filter(|_| !system.extras.is_pointed)?;
    (least.to_radians().cos() > (1.0 + DOUBTFUL_AIRMASS) * most.to_radians().cos()).then(|| {
        Doubtful.because(format!(
            "the files' zenith angles run from {least:.1} to {most:.1} degrees, and one profile uses their mean; \
             measure them apart, or use `run`"
        ))
    })
}
