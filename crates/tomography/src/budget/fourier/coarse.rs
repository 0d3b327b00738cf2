//! The error in tilt and focus, from the dense covariances of the same telescope with few subapertures.
//!
//! An infinite aperture knows nothing of modes that its sensors are blind to, or of tip-tilt stars.

use std::f64::consts::PI;

use altomo_geometry::{Kind, Mask, Modes, Probe, Pupil, Sensor, Source};
use altomo_numerics::dense::{self, add_scaled, dot, inner};
use altomo_numerics::{Context, Matrix, Result};
use altomo_turbulence::Layer;
use rayon::prelude::*;

use super::edge::field_radius;
use crate::budget::Residual;
use crate::budget::exact::noise_passed;
use crate::covariance::Covariance;
use crate::{Layering, Noise, Reconstructor, System};

/// Subapertures across the pupil.
const SAMPLES: usize = 6;

/// The modes that the Fourier model cannot give, if any of them count.
pub(super) fn low_modes(truth: &System) -> Option<Modes> {
    let has_natural = |kind| {
        truth.guides.iter().any(|guide| guide.sensor.kind() == kind && guide.source.altitude.is_infinite())
    };
    let is_focus_shared = truth.sodium_focus().is_some() && has_natural(Kind::Slopes);
    let shared = [(has_natural(Kind::TipTilt), Modes::Tilt), (is_focus_shared, Modes::Focus)];
    let modes =
        shared.into_iter().filter(|own| own.0).map(|own| own.1).fold(truth.finest().blind(), Modes::max);
    (modes > truth.targets[0].sensor.blind().max(Modes::Piston)).then_some(modes)
}

/// The residual of a model in these low `modes`, with the mirrors of any `field`.
pub(super) fn residual(
    truth: &System,
    model: &System,
    field: Option<&System>,
    modes: Modes,
    context: Context,
) -> Result<Residual> {
    let context = context.quiet();
    let mode_sensor = ModeSensor::new(&truth.targets[0].sensor, modes);
    let [truth, model] = [truth, model].map(coarse);
    let reconstructor = Reconstructor::new(&model, context)?;
    let estimate = |source: Source| {
        let cross = reconstructor.cross(&mode_sensor.probes(source), context)?;
        reconstructor.solved(mode_sensor.in_modes(&cross), context)
    };
    let edge = field.map(field_radius);
    let rows: Vec<Matrix> = match field {
        // One mirror gives the whole field the same modes.
        Some(field) if field.mirrors.len() == 1 => {
            let mut mean = Matrix::zeros(model.measurements(), mode_sensor.weights.ncols());
            for (target, &weight) in field.targets.iter().zip(&field.weights) {
                dense::add_matrix(mean.as_mut(), weight, estimate(target.source)?.as_ref());
            }
            vec![mean; truth.targets.len()]
        }
        _ => {
            let own = |target: &Probe| estimate(within(edge, target.source));
            truth.targets.par_iter().map(own).collect::<Result<_>>()?
        }
    };

    let covariance = Covariance::new(&truth, Layering::Continuous);
    let on_axis = mode_sensor.probes(Source::natural([0.0; 2]));
    let own = covariance.between(&on_axis, &on_axis, &[Layer { height: 0.0, fraction: 1.0 }], context)?;
    let uncorrected = inner(mode_sensor.weights.as_ref(), mode_sensor.in_modes(&own).as_ref());
    let of_layer = |layer: &Layer| -> Result<Vec<f64>> {
        let alone = [Layer { fraction: 1.0, ..*layer }];
        let among = covariance.whitened(Noise::unit(&truth.guides), &alone, context)?;
        let in_direction = |(target, rows): (&Probe, &Matrix)| {
            let cross =
                covariance.between(&truth.guides, &mode_sensor.probes(target.source), &alone, context)?;
            let passed = inner(rows.as_ref(), dense::product(among.as_ref(), rows.as_ref()).as_ref());
            Ok(uncorrected + passed - 2.0 * inner(rows.as_ref(), mode_sensor.in_modes(&cross).as_ref()))
        };
        truth.targets.iter().zip(&rows).map(in_direction).collect()
    };
    let by_layer: Vec<Vec<f64>> = truth.profile.layers().par_iter().map(of_layer).collect::<Result<_>>()?;

    let mut residual = Residual::empty(&truth, uncorrected);
    residual.noise_by_direction = rows.iter().map(|rows| noise_passed(&truth, rows.as_ref())).collect();
    residual.noise = dot(&residual.noise_by_direction, &truth.weights);
    residual.by_direction = residual.noise_by_direction.clone();
    residual.by_height = by_layer.iter().map(|variances| dot(variances, &truth.weights)).collect();
    for (variances, layer) in by_layer.iter().zip(truth.profile.layers()) {
        add_scaled(&mut residual.by_direction, layer.fraction, variances);
    }
    Ok(residual)
}

/// The direction whose low modes several mirrors give to `source`: itself, or the nearest within the fitted field.
fn within(edge: Option<f64>, source: Source) -> Source {
    let [x, y] = source.direction;
    let share = edge.map_or(1.0, |edge| (edge / x.hypot(y).max(f64::MIN_POSITIVE)).min(1.0));
    Source::natural(source.direction.map(|part| share * part))
}

/// Slopes that measure a science wavefront's lowest modes. Unlike its points, they feel little of the finer scales.
struct ModeSensor {
    sensors: Vec<Sensor>,
    /// The weight of each slope (rows) in each mode (columns). A mode's square is its variance over the pupil.
    weights: Matrix,
}

impl ModeSensor {
    /// Measures the modes up to `last` that these science `points` are not blind to.
    fn new(points: &Sensor, last: Modes) -> Self {
        let pupil = points.pupil();
        let radius = pupil.diameter / 2.0;
        let hole = pupil.obscuration.powi(2);
        let tilts = if points.blind() < Modes::Tilt { 2 } else { 0 };
        let mut sensors = Vec::from_iter((tilts > 0).then(|| one_square(pupil)));
        let mut of_focus = vec![];
        if last >= Modes::Focus {
            // Zernike's focus is the mean radial slope, weighted towards the middle.
            let fine = Sensor::slopes(pupil, SAMPLES);
            let centres = Vec::from_iter(fine.mask().cells().iter().map(|&cell| fine.centre(cell)));
            let weight = |centre: &[f64; 2]| 1.0 - dot(centre, centre) / (radius * radius);
            let total: f64 = centres.iter().map(|centre| weight(centre) * dot(centre, centre)).sum();
            let size = radius * radius * (1.0 - hole) / 48f64.sqrt() / total;
            for axis in 0..2 {
                of_focus.extend(centres.iter().map(|centre| size * weight(centre) * centre[axis]));
            }
            sensors.push(fine);
        }
        let weight = |value: usize, mode: usize| match (value.checked_sub(tilts), mode < tilts) {
            (None, true) if value == mode => radius * (1.0 + hole).sqrt() / 2.0,
            (Some(value), false) => of_focus[value],
            _ => 0.0,
        };
        let modes = tilts + usize::from(last >= Modes::Focus);
        Self { weights: Matrix::from_fn(tilts + of_focus.len(), modes, weight), sensors }
    }

    /// Turns a covariance with the slopes into that with the modes.
    fn in_modes(&self, covariance: &Matrix) -> Matrix {
        dense::product(covariance.as_ref(), self.weights.as_ref())
    }

    fn probes(&self, source: Source) -> Vec<Probe> {
        self.sensors.iter().map(|sensor| Probe { sensor: sensor.clone(), source }).collect()
    }
}

/// One square subaperture of the pupil's outer area. It stands for a tip-tilt sensor, and its covariances are closed forms.
fn one_square(pupil: Pupil) -> Sensor {
    let side = pupil.diameter * PI.sqrt() / 2.0;
    let four = Sensor::slopes(Pupil { diameter: 2.0 * side, obscuration: 0.0 }, 2);
    four.with_mask(Mask::from_fn(2, |x, y| x + y == 0)).misaligned(0.0, [side / 2.0; 2])
}

/// The telescope with at most [`SAMPLES`] subapertures across each sensor, and the same noise over the whole pupil.
fn coarse(system: &System) -> System {
    let mut coarse = system.clone();
    for (star, Probe { sensor, .. }) in coarse.guides.iter_mut().enumerate() {
        let own = match sensor.kind() {
            Kind::TipTilt => one_square(sensor.pupil()),
            _ if sensor.mask().across() <= SAMPLES => continue,
            Kind::Wavefront => Sensor::wavefront(sensor.pupil(), SAMPLES).blind_to(sensor.blind()),
            _ => Sensor::slopes(sensor.pupil(), SAMPLES).blind_to(sensor.blind()),
        };
        let share = own.values() as f64 / sensor.values() as f64;
        coarse.noise[star] = system.noise_operator().level(star) * share.sqrt();
        *sensor = own.aged(sensor.age()).with_false_curvature(sensor.false_curvature());
    }
    coarse
}
