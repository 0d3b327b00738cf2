//! What the pupil's edge adds to the error of an infinite aperture: turbulence that no star crosses.
//!
//! A reconstructor must extrapolate to it, from the nearest part of the same layer that a sensor has seen.

use std::f64::consts::PI;

use altomo_geometry::{Point, Probe, rotate};
use altomo_numerics::{Failure, Result};
use altomo_turbulence::{Layer, RadialTable};

use crate::System;

/// The share of the structure function over a distance that extrapolation so far leaves.
const EXTRAPOLATION: f64 = 1.0;
/// The share of the width of its beams that a mirror must span.
const MIN_SPAN: f64 = 0.95;
/// Points of the pupil, along a spiral, over which that is averaged.
const POINTS: usize = 600;

/// For each direction, the variance from a whole atmosphere at each of the true heights.
///
/// The model's guides have the ages that its matrix allows for, so the wind counts only if it predicts.
pub(super) fn unseen(truth: &System, model: &System) -> Vec<Vec<f64>> {
    let pupil = truth.targets[0].sensor.pupil();
    let point = |index: usize| {
        let inner = pupil.obscuration.powi(2);
        let area = inner + (1.0 - inner) * (index as f64 + 0.5) / POINTS as f64;
        rotate([area.sqrt() * pupil.diameter / 2.0, 0.0], PI * (3.0 - 5f64.sqrt()) * index as f64)
    };
    let points = Vec::from_iter((0..POINTS).map(point));
    let table = RadialTable::new(truth.turbulence);
    let heights = truth.profile.heights();
    let flows = model.profile.flows_at(&heights).unwrap_or(vec![Default::default(); heights.len()]);
    let is_fine = |guide: &&Probe| 2 * guide.sensor.mask().across() > model.finest().mask().across();
    let in_direction = |target: &Probe| {
        let of_layer = |(&Layer { height, .. }, flow): (&Layer, &altomo_turbulence::Flow)| {
            let ring = |Probe { sensor, source }: &Probe| {
                let footprint = source.footprint(height)?;
                let centre = footprint.place(sensor.shift());
                let offset = |axis: usize| {
                    centre[axis] + flow.wind[axis] * sensor.age().mean()
                        - target.source.direction[axis] * height
                };
                // The outermost samples are centred about half a pitch within the rims.
                let radius = sensor.pupil().diameter / 2.0;
                let hole = pupil.obscuration * radius;
                let radii = [hole + hole.min(sensor.pitch() / 2.0), radius - sensor.pitch() / 2.0];
                Some(([0, 1].map(offset), radii.map(|radius| footprint.scale * radius)))
            };
            let rings: Vec<(Point, [f64; 2])> =
                model.guides.iter().filter(is_fine).filter_map(ring).collect();
            let left = |&[x, y]: &Point| {
                let beyond = |&([u, v], [inner, outer]): &(Point, [f64; 2])| {
                    let radius = ((x - u).powi(2) + (y - v).powi(2)).sqrt();
                    (radius - outer).max(inner - radius).max(0.0)
                };
                let distance = rings.iter().map(beyond).fold(pupil.diameter, f64::min);
                2.0 * (table.at_squared(0.0) - table.at_squared(distance * distance))
            };
            EXTRAPOLATION * points.iter().map(left).sum::<f64>() / POINTS as f64
        };
        truth.profile.layers().iter().zip(&flows).map(of_layer).collect()
    };
    truth.targets.iter().map(in_direction).collect()
}

/// Refuses mirrors that do not span the beams of the field in which they are fitted. The model's have no edge.
pub(super) fn check_mirrors(field: &System) -> Result<()> {
    let radius = |target: &Probe| target.source.direction[0].hypot(target.source.direction[1]);
    let widest = field.targets.iter().map(radius).fold(0.0, f64::max);
    let diameter = field.targets[0].sensor.pupil().diameter;
    for (number, mirror) in (1..).zip(&field.mirrors) {
        if mirror.pitch * (mirror.mask.across() as f64) < MIN_SPAN * (diameter + 2.0 * widest * mirror.height)
        {
            return Err(Failure::Invalid(format!(
                "mirror {number} does not span the field's beams, which a quick estimate cannot allow for; use the full budget"
            )));
        }
    }
    Ok(())
}
