//! Which wavefront sensors may be treated as identical.

use std::f64::consts::TAU;

use altomo_geometry::{Kind, Probe};

use crate::probes::has_pitches;
use crate::{Layering, System};

/// The height, in metres, at which two stars' cones are compared.
const CONE_HEIGHT: f64 = 1e4;
/// The most measurements in the low-order sensors that are eliminated as a border. Each costs a solve.
const MAX_BORDER_VALUES: usize = 100;

/// How far two sensors of one kind may differ in grid, rotation, magnification and cone, and count as identical.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Likeness {
    /// The sensors' covariance depends exactly on the separation of two subapertures alone.
    Exact,
    /// A fit of the sensors' cross-spectra loses less than a dense fit is worth.
    Close,
    /// A fit of the sensors' cross-spectra is better than leaving them out.
    Near,
    /// The sensors have nearly the same cone, at any rotation, and the leader has the coarser grid.
    Rotated,
    /// The sensors' common spectrum preconditions conjugate gradients more than it misleads them.
    Preconditioned,
    /// The sensors' common spectrum can guide a search, or give a quick estimate.
    Rough,
}

/// The signed angle from one direction to another, in radians between −π and π.
pub fn angle_between(from: f64, to: f64) -> f64 {
    to - from - TAU * ((to - from) / TAU).round()
}

impl Likeness {
    /// Whether `other` is like `leader`. Tip-tilt sensors have no spectrum, and are like none.
    pub fn holds(self, leader: &Probe, other: &Probe) -> bool {
        let [first, second] = [&leader.sensor, &other.sensor];
        let across = first.mask().across();
        let size = second.pupil().diameter / first.pupil().diameter;
        let magnification =
            (size - 1.0).abs().max((size * second.anamorphosis() / first.anamorphosis() - 1.0).abs());
        let mismatch = angle_between(first.rotation(), second.rotation()).hypot(magnification);
        let samples_at_rim = mismatch * across as f64 / 2.0;
        let cone = (CONE_HEIGHT / leader.source.altitude - CONE_HEIGHT / other.source.altitude).abs();
        let is_same_grid = second.mask().across() == across;
        let is_within_tolerance = match self {
            Self::Exact => {
                is_same_grid
                    && has_pitches(first, second.pitches())
                    && first.rotation() == second.rotation()
                    && leader.source.altitude == other.source.altitude
            }
            Self::Close => is_same_grid && samples_at_rim <= 0.05 && cone == 0.0,
            Self::Near => is_same_grid && mismatch <= 0.1 && cone <= 0.02,
            Self::Rotated => second.mask().across() >= across && cone <= 0.02,
            Self::Preconditioned => is_same_grid && samples_at_rim < 2.0 && cone < 0.02,
            Self::Rough => 2 * second.mask().across() > across,
        };
        first.kind() == second.kind() && first.kind() != Kind::TipTilt && is_within_tolerance
    }

    /// The indices of the probes that are like `leader`.
    pub fn group(self, leader: &Probe, probes: &[Probe]) -> Vec<usize> {
        (0..probes.len()).filter(|&index| self.holds(leader, &probes[index])).collect()
    }

    /// The probes' indices, each in the first group whose leader it is like. Tip-tilt sensors are in none.
    pub(crate) fn groups(self, probes: &[Probe]) -> Vec<Vec<usize>> {
        let mut groups: Vec<Vec<usize>> = vec![];
        for (index, probe) in probes.iter().enumerate().filter(|(_, probe)| self.holds(probe, probe)) {
            match groups.iter_mut().find(|group| self.holds(&probes[group[0]], probe)) {
                Some(group) => group.push(index),
                None => groups.push(vec![index]),
            }
        }
        groups
    }
}

/// Whether all covariances among the guides are covariance maps, which depend on the separation (lag) alone. Grid
/// layers must also line up with the sensors at every height.
pub(crate) fn is_stationary(system: &System, layering: Layering) -> bool {
    let first = &system.guides[0];
    let is_on_grid = first.sensor.rotation() == 0.0
        && first.sensor.anamorphosis() == 1.0
        && first.source.altitude.is_infinite();
    system.guides.iter().all(|guide| Likeness::Exact.holds(first, guide))
        && (layering == Layering::Continuous || is_on_grid)
}

/// The guides that are exactly like the finest, and the others, if there are others and they have few values.
pub(crate) fn split_off_border(system: &System) -> Option<[Vec<usize>; 2]> {
    let leader = system.guides.iter().find(|guide| guide.sensor == *system.finest())?;
    let (body, border): (Vec<usize>, Vec<usize>) =
        (0..system.guides.len()).partition(|&guide| Likeness::Exact.holds(leader, &system.guides[guide]));
    let values: usize = border.iter().map(|&guide| system.guides[guide].sensor.values()).sum();
    (!body.is_empty() && (1..=MAX_BORDER_VALUES).contains(&values)).then_some([body, border])
}
