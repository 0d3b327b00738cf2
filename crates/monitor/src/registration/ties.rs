//! Rotations and mirror images of all the grids, which the telemetry cannot tell apart or has no say in.

use altomo_system::{Result, System};

use super::interaction::Interaction;
use super::revision::Revision;
use crate::diagnosis::Conventions;
use crate::fix::{Fix, arguments};
use crate::{Code, ConventionFix, Verdict};

/// The matrix rules a convention out if its mirrors explain so much less of it than under another.
const MIN_EXPLAINED_DIFFERENCE: f64 = 0.05;

/// The convention to adopt in place of the present one, if any, and what is to be said of the `others` that fit as well.
///
/// A mirror aloft shows where the stars are. Failing that, the lowest mirror as it is described decides, but only against a
/// system file that is known to be wrong. If the stars resolve heights, it is refused when nothing decides for such a file,
/// and when the stated convention and the mirror disagree.
pub(super) fn decide(
    revision: &mut Revision,
    others: Vec<ConventionFix>,
    matrix: Option<&Interaction>,
    resolves_heights: bool,
) -> Result<Option<ConventionFix>> {
    if others.is_empty() {
        return Ok(None);
    }
    let mut rivals = vec![];
    for convention in [ConventionFix::default()].into_iter().chain(others) {
        let mut revised = revision.conventions_alone()?;
        revised.adopt(&convention)?;
        let agreement = matrix.map(|matrix| matrix.agreement(&revised.system)).transpose()?;
        rivals.push((convention, revised.fixes, agreement));
    }
    let best = rivals.iter().filter_map(|(.., own)| Some(own.as_ref()?.explained)).fold(f64::MIN, f64::max);
    rivals.retain(|(.., own)| {
        own.is_none_or(|own| own.explained.max(f64::MIN) >= best - MIN_EXPLAINED_DIFFERENCE)
    });
    let is_trusted = !revision.has_other_convention() && rivals[0].0.fix.is_empty();
    let as_described = rivals.iter().position(|(.., own)| own.is_some_and(|own| own.is_as_described));
    let chosen = if is_trusted { 0 } else { as_described.unwrap_or(0) };
    let name = |fixes: &[Fix]| {
        if fixes.is_empty() { "as stated".into() } else { format!("[{}]", arguments(fixes).join(" ")) }
    };
    if rivals.len() > 1 && !is_trusted && as_described.is_none() && resolves_heights {
        return Err(revision.stated.fault(format!(
            "the data are not stored as this file says, and cannot decide between these conventions, which differ in where \
             they put the sky; state the right one, or give an interaction matrix with its mirror: {}",
            Vec::from_iter(rivals.iter().map(|(_, fixes, _)| name(fixes))).join("; or ")
        )));
    }
    if let Some(index) = as_described.filter(|&index| index != chosen && resolves_heights) {
        return Err(revision.stated.fault(format!(
            "the data cannot decide whether the sensors or the mirror are not as this file says, which changes where the \
             sky is. If the mirror is right, the sensors need {}. If the sensors are right, state the mirror's `rotation_deg` \
             and `flip`, which `register` finds from the interaction matrix alone",
            name(&rivals[index].1)
        )));
    }
    let (convention, ..) = rivals.remove(chosen);
    if !rivals.is_empty() {
        let (severity, reason) = match (as_described, is_trusted) {
            (Some(index), _) if index == chosen => (Verdict::Good, "the mirror is then as described"),
            (None, true) => (Verdict::Good, "it is the stated one"),
            (Some(_), _) => (
                Verdict::Doubtful,
                "it is the stated one, though another would leave the mirror as described",
            ),
            (None, false) => (Verdict::Doubtful, "it is the simplest"),
        };
        let words = format!(
            "other conventions fit as well, but put the sky elsewhere. This one is kept because {reason}. The others are {}",
            Vec::from_iter(rivals.iter().map(|(_, fixes, _)| name(fixes))).join("; or ")
        );
        revision.findings.push(Code::AmbiguousReading.found(severity, words));
    }
    Ok(Some(convention).filter(|convention| !convention.fix.is_empty()))
}

/// Says so if the grids have been rotated or mirrored, and the stars' data in another order would look the same.
///
/// That is so for a symmetric asterism. It is refused unless the mirror, or another fault of the file, favours the grids.
pub(super) fn check_star_order(
    revision: &mut Revision,
    matrix: Option<&Interaction>,
    is_flat: bool,
) -> Result<()> {
    let grids = |system: &System| Vec::from_iter(system.file().stars.iter().map(|star| star.mask_axes));
    let instrument = revision.system.instrument();
    for convention in
        Conventions::new(&instrument, is_flat).like_star_orders(&revision.system.optics().guides)
    {
        let mut reordered = revision.conventions_alone()?;
        reordered.adopt(&convention)?;
        if grids(&reordered.system) != grids(revision.stated) {
            continue;
        }
        let mut negated = reordered.clone();
        negated.adopt(&Conventions::new(&reordered.system.instrument(), is_flat).negated(None))?;
        let is_as_simple = reordered.fixes.is_empty() || negated.fixes.is_empty();
        let suits_mirror = |own: &System| {
            matrix.map_or(Ok(false), |matrix| matrix.agreement(own).map(|own| own.is_as_described))
        };
        let is_decided = suits_mirror(&revision.system)?;
        if !is_decided && (is_as_simple || suits_mirror(&reordered.system)?) {
            return Err(revision.stated.fault(format!(
                "the data are not stored as this file says, and cannot decide how: the stars' data may be in another order than \
                 the file lists them, or else they need [{}]; check the stars' order, and state those keys if it is right",
                arguments(&revision.conventions_alone()?.fixes).join(" ")
            )));
        }
        let (severity, reason) = match is_decided {
            true => (Verdict::Good, "the mirror is then as described"),
            false => (Verdict::Doubtful, "it is the simpler; check the stars' order"),
        };
        let words = format!(
            "the asterism is symmetric, so the stars' data in another order would look like these `mask_axes`. The new `mask_axes` were chosen because {reason}"
        );
        revision.findings.push(Code::AmbiguousReading.found(severity, words));
    }
    Ok(())
}
