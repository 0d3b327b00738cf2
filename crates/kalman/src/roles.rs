//! Which sensors the filter on the layers takes, which serve its low orders, and which it cannot use.

use altomo_geometry::{Kind, Probe};
use altomo_numerics::{Failure, Result};
use altomo_tomography::System;

use crate::Exposures;
use crate::grid::Grid;
use crate::plane::ROWS_AT_ONCE;

/// The fewest samples across a high-order sensor.
const MIN_ACROSS: usize = 5;
/// High-order stars' altitudes may differ by this share. It moves a ray at the pupil's edge by a hundredth of a
/// subaperture or so.
const ALTITUDE_TOLERANCE: f64 = 0.005;
/// The height up to which the stars' footprints must fit in one period, in metres, or else this share of the lasers'.
const CLEAR_HEIGHT: [f64; 2] = [14e3, 0.5];
/// Samples between those footprints and their next period, in which a layer closes on itself.
const GUARD: f64 = 12.0;

/// Whether a star's values go to the filter on the layers. The others serve only tilt, focus and plate scale.
pub(crate) fn is_high_order(guide: &Probe) -> bool {
    guide.sensor.kind() != Kind::TipTilt && guide.sensor.mask().across() >= MIN_ACROSS
}

/// The first of the high-order stars with the finest sensor.
pub(crate) fn reference(system: &System) -> &Probe {
    let guides = system.guides.iter().filter(|guide| is_high_order(guide));
    guides.min_by(|a, b| a.sensor.pitch().total_cmp(&b.sensor.pitch())).expect("the system has been checked")
}

/// Refuses a telescope that the filter cannot serve, with the reason. Stars are numbered from 1.
pub fn check(system: &System, exposures: &[Exposures]) -> Result<()> {
    let refuse = |cause: String| Err(Failure::Invalid(format!("the Kalman filter {cause}")));
    let mut high = (1..).zip(system.guides.iter().zip(exposures)).filter(|(_, own)| is_high_order(own.0));
    let Some((first, (reference, _))) = high.clone().next() else {
        return refuse(format!("needs a sensor with at least {MIN_ACROSS} samples across"));
    };
    let is_level = |guide: &Probe| {
        let [own, other] = [guide, reference].map(|guide| guide.source.altitude.recip());
        (own - other).abs() <= ALTITUDE_TOLERANCE * other
    };
    if let Some((star, _)) = high.clone().find(|(_, own)| !is_level(own.0)) {
        return refuse(format!(
            "needs all stars with {MIN_ACROSS} or more samples across at one altitude, but stars {first} and {star} differ"
        ));
    }
    let is_useless =
        |guide: &Probe| guide.sensor.kind() == Kind::Wavefront || !guide.sensor.blind_basis().is_empty();
    if let Some((star, _)) = (1..).zip(&system.guides).find(|(_, own)| !is_high_order(own) && is_useless(own))
    {
        return refuse(format!(
            "uses a sensor with fewer than {MIN_ACROSS} samples across only if it gives slopes and sees tilt, which star {star}'s does not"
        ));
    }
    match high.find(|(_, own)| *own.1 != Exposures::EVERY_FRAME) {
        Some((star, _)) => refuse(format!(
            "needs all stars with {MIN_ACROSS} or more samples across at the loop's own rate and delay, but star {star} is slower"
        )),
        None => Ok(()),
    }
}

/// The grid for a telescope. It does not depend on the atmosphere, so one model can take over another's state.
pub(crate) fn grid(system: &System) -> Grid {
    let Probe { sensor, source } = reference(system);
    let height = CLEAR_HEIGHT[0].min(CLEAR_HEIGHT[1] * source.altitude);
    let lever = height / (1.0 - height / source.altitude);
    let extent = |axis: usize| {
        let guides = system.guides.iter().filter(|guide| is_high_order(guide));
        let offsets = guides.map(|guide| guide.source.direction[axis] * lever);
        offsets.clone().fold(f64::MIN, f64::max) - offsets.fold(f64::MAX, f64::min)
    };
    let diameter = sensor.pupil().diameter;
    let spread = extent(0).max(extent(1)).min(2.0 * diameter);
    let pitch = sensor.pitch();
    let samples = (diameter + spread) / pitch + GUARD;
    let half = (samples / 2.0).ceil() as usize;
    Grid { half: half.next_multiple_of(ROWS_AT_ONCE), pitch }
}
