//! The few modes that hold much of a laser system's error, and that a Monte Carlo error sums exactly.
//!
//! Random signs would need hundreds of draws to find the variance of a single mode.

use std::ops::Range;

use altomo_geometry::{Modes, Probe, orthonormalise};
use altomo_numerics::{Matrix, dense};

use crate::System;

/// The highest mode that is not sampled, because it is summed exactly or is left out of the error.
pub(super) fn last_summed(truth: &System) -> Modes {
    let last = if truth.sodium_focus().is_some() { Modes::Focus } else { truth.finest().blind() };
    last.max(truth.targets[0].sensor.blind())
}

/// Orthonormal columns over the points of some directions, of which each has these `sizes` in the error.
///
/// They are the tilt and its gradients over the field if the finest sensors are blind to it, and the focus
/// if those are blind to it or feel the sodium altitude.
pub(super) fn low_modes(truth: &System, group: Range<usize>, sizes: &[f64]) -> Matrix {
    let points = &truth.targets[0].sensor;
    let modes_up_to = |modes: Modes| points.clone().blind_to(modes.max(points.blind()));
    let [piston, tilt, focus] = [Modes::Piston, Modes::Tilt, Modes::Focus].map(modes_up_to);
    let tilts = tilt.blind_basis()[piston.blind_basis().len()..]
        .iter()
        .filter(|_| truth.finest().blind() >= Modes::Tilt);
    let has_focus = last_summed(truth) >= Modes::Focus;
    let focuses = focus.blind_basis()[tilt.blind_basis().len()..].iter().filter(|_| has_focus);
    let over_field = field_basis(&truth.targets[group], sizes);
    let products = tilts.flat_map(|mode| over_field.iter().map(move |shares| (mode, shares)));
    let products = products.chain(focuses.map(|mode| (mode, &over_field[0])));
    let values = products.flat_map(|(mode, shares)| {
        shares.iter().flat_map(move |share| mode.iter().map(move |value| share * value))
    });
    dense::view(&values.collect::<Vec<_>>(), sizes.len() * points.values()).to_owned()
}

/// An orthonormal basis, over the directions, of a constant and the x and y field gradients, weighted by `sizes`.
fn field_basis(targets: &[Probe], sizes: &[f64]) -> Vec<Vec<f64>> {
    let gradient = |axis: usize| {
        targets.iter().zip(sizes).map(|(target, size)| size * target.source.direction[axis]).collect()
    };
    orthonormalise([sizes.to_vec(), gradient(0), gradient(1)].into_iter())
}
