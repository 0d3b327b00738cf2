//! What the pupil's edge adds to the error of an infinite aperture: turbulence that too few stars cross.
//!
//! A layer can be separated from the others only where two stars cross it. Elsewhere a reconstructor extrapolates.

use std::f64::consts::PI;

use altomo_geometry::{Point, Probe};
use altomo_numerics::{Failure, Result};
use altomo_turbulence::{Flow, Layer, RadialTable};

use crate::System;
use crate::spectrum::spiral;

/// The share of the structure function that is left at a distance from the only star's beam, or else from the second
/// nearest. They are fitted to the full budgets of random systems.
const EXTRAPOLATION: [f64; 2] = [0.26, 0.12];
/// Points of the pupil, along a spiral, over which that is averaged.
const POINTS: usize = 600;
/// The share of the width of its beams that a mirror must span.
const MIN_SPAN: f64 = 0.95;

/// For each direction, the variance from each true layer, as if it held all the turbulence.
///
/// The model's guides have the ages that its matrix allows for, so the wind counts only if it predicts.
pub(super) fn unseen(truth: &System, model: &System) -> Vec<Vec<f64>> {
    let pupil = truth.targets[0].sensor.pupil();
    let points = spiral(pupil, POINTS, PI * (3.0 - 5f64.sqrt()));
    let table = RadialTable::new(truth.turbulence);
    let heights = truth.profile.heights();
    let flows = model.profile.flows_at(&heights).unwrap_or(vec![Default::default(); heights.len()]);
    let is_fine = |guide: &&Probe| 2 * guide.sensor.mask().across() > model.finest().mask().across();
    let mut stars: Vec<Vec<&Probe>> = vec![];
    for guide in model.guides.iter().filter(is_fine) {
        match stars.iter_mut().find(|ages| ages[0].source == guide.source) {
            Some(ages) => ages.push(guide),
            None => stars.push(vec![guide]),
        }
    }
    let rank = usize::from(stars.len() > 1);
    let in_direction = |target: &Probe| {
        let of_layer = |(&Layer { height, .. }, flow): (&Layer, &Flow)| {
            let ring = |Probe { sensor, source }: &Probe| {
                let footprint = source.footprint(height)?;
                let centre = footprint.to_layer(sensor.shift());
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
            let rings_of = |ages: &Vec<&Probe>| Vec::from_iter(ages.iter().copied().filter_map(ring));
            let rings = Vec::from_iter(stars.iter().map(rings_of));
            let left = |&[x, y]: &Point| {
                let beyond = |&([u, v], [inner, outer]): &(Point, [f64; 2])| {
                    let radius = ((x - u).powi(2) + (y - v).powi(2)).sqrt();
                    (radius - outer).max(inner - radius).max(0.0)
                };
                let nearest_two =
                    |[first, second]: [f64; 2], own: f64| [first.min(own), second.min(first.max(own))];
                let distances =
                    rings.iter().map(|ages| ages.iter().map(beyond).fold(f64::INFINITY, f64::min));
                let distance = distances.fold([pupil.diameter; 2], nearest_two)[rank];
                2.0 * (table.at_squared(0.0) - table.at_squared(distance * distance))
            };
            EXTRAPOLATION[rank] * points.iter().map(left).sum::<f64>() / POINTS as f64
        };
        truth.profile.layers().iter().zip(&flows).map(of_layer).collect()
    };
    truth.targets.iter().map(in_direction).collect()
}

/// The largest angle of any science direction from the axis.
pub(super) fn field_radius(field: &System) -> f64 {
    field.directions().iter().map(|[x, y]| x.hypot(*y)).fold(0.0, f64::max)
}

/// Refuses mirrors that do not span the meta-pupil of their field, since the Fourier model's mirrors have no edge.
pub(super) fn check_mirrors(field: &System) -> Result<()> {
    let widest = field_radius(field);
    let diameter = field.targets[0].sensor.pupil().diameter;
    for (number, mirror) in (1..).zip(&field.mirrors) {
        if mirror.mean_pitch() * (mirror.mask.across() as f64)
            < MIN_SPAN * (diameter + 2.0 * widest * mirror.height)
        {
            return Err(Failure::Invalid(format!(
                "mirror {number} does not span the field's beams, which a quick estimate cannot allow for; use the full budget"
            )));
        }
    }
    Ok(())
}
