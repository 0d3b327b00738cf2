//! What screening and the files themselves show that a user should know before trusting a profile.

use altomo_telemetry::{Ailment, Remark, Spoil};

use super::Verdict::{Doubtful, Good, Unusable};
use super::blame::{Charge, Inquiry};
use super::fit::Fitting;
use super::{Caution, Fit, ProfileResult, Verdict};
use crate::present::counted;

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

pub(super) fn about(fitting: &Fitting, inquiry: &Inquiry, result: &ProfileResult) -> Vec<Caution> {
    let fit = &inquiry.fit;
    let dead = (result.dead_subapertures > 0).then(|| {
        Good.because(format!(
            "{} (constant, or often NaN) {} left out",
            counted(result.dead_subapertures, "dead subaperture"),
            if result.dead_subapertures == 1 { "was" } else { "were" }
        ))
    });
    let excluded = inquiry.excluded.iter().map(|(star, charge)| excluded(star + 1, charge));
    let lone = (!inquiry.excluded.is_empty() && result.resolution_m.is_none() && has_baseline(fitting))
        .then(|| Unusable.because("the stars that remain cannot place turbulence"));
    let singles = [lone, saturation(fit), values(fit), dead, gaps(fitting), airmasses(fitting)];
    remarks(fitting)
        .chain(excluded)
        .chain(frames(fitting, fit))
        .chain(singles.into_iter().flatten())
        .collect()
}

/// Whether the system has sensors of more than tilt in more than one direction.
fn has_baseline(fitting: &Fitting) -> bool {
    let guides = fitting.system.optics.guides.iter().filter(|guide| guide.sees_turbulence());
    let directions: Vec<_> = guides.map(|guide| guide.source.direction).collect();
    directions.iter().any(|direction| *direction != directions[0])
}

fn remarks(fitting: &Fitting) -> impl Iterator<Item = Caution> {
    fitting.record.remarks(&fitting.frames).into_iter().map(|(name, remark)| {
        let verdict = match remark {
            Remark::WrongSign => Unusable,
            Remark::OtherMask(_) | Remark::OtherOffsets(_) | Remark::OtherNumbers(_) | Remark::NoFeedback => {
                Doubtful
            }
            _ => Good,
        };
        verdict.because(format!("{name}: {remark}"))
    })
}

fn excluded(number: usize, charge: &Charge) -> Caution {
    let reason = match charge {
        Charge::Screened(ailment) => ailing(*ailment),
        Charge::EitherTwin(other) => {
            format!(
                "it is a twin of star {}, and the data cannot say which is the copy; check their files or columns",
                other + 1
            )
        }
        Charge::Misread(advice) => format!("it fits the others far better if {}", advice.words),
        Charge::Blind => "it shows none of the turbulence that the others see; check that it is not dark, and its mask and rotation".into(),
        Charge::SpoilsFit => {
            "the fit is poor with it and sound without it; check its position, rotation, mask and timing".into()
        }
    };
    let mends = if let Charge::Misread(advice) = charge { advice.mends.clone() } else { vec![] };
    Caution { mends, ..Doubtful.because(format!("star {number} was left out: {reason}")) }
}

fn ailing(ailment: Ailment) -> String {
    match ailment {
        Ailment::Dead => "it is dead, with values that are all constant or missing".into(),
        Ailment::Spoiled(spoil, share) => {
            format!("{:.0}% of its frames are {}", 100.0 * share, adjective(spoil))
        }
        Ailment::Twin(other) => {
            format!("it is a twin of star {}, whose values it repeats; check its file or column", other + 1)
        }
        Ailment::Late(lag) => format!("it has a lag, {}; check its timing", lag_words(lag)),
        Ailment::ChangesSign => {
            "its sign changes during the record; a negative `scale` mends the part that is flipped".into()
        }
        Ailment::ChangesGain(factor) => {
            format!("its gain changes by a factor of {factor:.1} during the record")
        }
        _ => "it disagrees with the others".into(),
    }
}

pub(super) fn lag_words(lag: isize) -> String {
    format!(
        "about {} {} the others",
        counted(lag.unsigned_abs(), "frame"),
        if lag > 0 { "behind" } else { "ahead of" }
    )
}

fn adjective(spoil: Spoil) -> &'static str {
    match spoil {
        Spoil::Unpaired => "unpaired",
        Spoil::Dropped => "dropped",
        Spoil::Repeated => "repeated",
        Spoil::Wild => "wild",
        Spoil::Dark => "dark",
        _ => "spoiled",
    }
}

fn frames(fitting: &Fitting, fit: &Fit) -> impl Iterator<Item = Caution> {
    let verdict = Verdict::on(1.0 - fit.screen.frames() as f64 / fitting.frames.len() as f64, DOUBTFUL_LOSS);
    fit.screen.rejected().into_iter().map(move |(spoil, count)| {
        let gloss = match spoil {
            Spoil::Unpaired => " (no commands recorded)",
            Spoil::Dropped => " (NaN or all zero)",
            Spoil::Dark => " (noise alone)",
            _ => "",
        };
        let frames = counted(count, &format!("{} frame", adjective(spoil)));
        verdict.because(format!("{frames}{gloss} {} left out", if count == 1 { "was" } else { "were" }))
    })
}

fn values(fit: &Fit) -> Option<Caution> {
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

fn saturation(fit: &Fit) -> Option<Caution> {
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

fn gaps(Fitting { record, frames, .. }: &Fitting) -> Option<Caution> {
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

fn airmasses(Fitting { system, record, frames, .. }: &Fitting) -> Option<Caution> {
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
