//! The modes of the atmosphere that the high-order sensors cannot see once their tilt is removed.
//!
//! They are tip and tilt; three modes of plate scale, in which a curvature at altitude is cancelled for those sensors
//! by the opposite one at the ground; and focus, if they are blind to it or the sodium layer falsifies it.

use std::f64::consts::{PI, TAU};

use altomo_geometry::{ARCSEC, Modes, Point, Probe, Source};
use altomo_tomography::System;

use crate::components::Layer;
use crate::roles::{is_high_order, reference};

/// The time, in seconds, in which the focus error of the sodium layer changes by as much as its rms.
const SODIUM_TIME: f64 = 1.0;
/// How far wind shake and tracking errors are taken to move a telescope in a second. Without them, a calm atmosphere would
/// leave tilt with too little bandwidth for any real telescope.
const SHAKE: f64 = 0.08 * ARCSEC;

/// A polynomial of the first or the second degree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Tip,
    Tilt,
    Focus,
    Astigmatism,
    ObliqueAstigmatism,
}

impl Shape {
    pub fn at(self, [x, y]: Point) -> f64 {
        [x, y, x * x + y * y, x * x - y * y, 2.0 * x * y][self as usize]
    }

    /// The radial order of its Zernike polynomial, and its amplitude in one of unit rms on a pupil of this `radius`.
    pub fn zernike(self, radius: f64) -> (i32, f64) {
        match self {
            Self::Tip | Self::Tilt => (1, 2.0 / radius),
            Self::Focus => (2, 12f64.sqrt() / (radius * radius)),
            _ => (2, 6f64.sqrt() / (radius * radius)),
        }
    }
}

/// One mode, and how it varies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct NullMode {
    pub shape: Shape,
    /// The heights at which it has that shape, each with its amplitude there.
    pub parts: [(f64, f64); 2],
    pub variance: f64,
    /// The variance that it gains in one frame, as a random walk.
    pub diffusion: f64,
}

impl NullMode {
    pub fn is_plate_scale(&self) -> bool {
        self.parts[0].0 > 0.0
    }

    /// The path that the mode adds to a source's ray through a point of the pupil.
    pub fn path(&self, source: Source, point: Point) -> f64 {
        let part = |&(height, amplitude): &(f64, f64)| {
            source
                .footprint(height)
                .map_or(0.0, |footprint| amplitude * self.shape.at(footprint.to_layer(point)))
        };
        self.parts.iter().map(part).sum()
    }

    /// What the mode adds to each of a probe's values.
    pub fn seen_by(&self, Probe { sensor, source }: &Probe) -> Vec<f64> {
        let outline = sensor.outline();
        let paths =
            Vec::from_iter(outline.points.iter().map(|&point| self.path(*source, sensor.to_pupil(point))));
        outline
            .rows
            .iter()
            .map(|row| row.iter().map(|&(point, weight)| weight * paths[point]).sum())
            .collect()
    }
}

/// The null modes under a model's `layers`. Their random walks match the turbulence over so many `frames`, at this `rate`.
pub(crate) fn null_modes(model: &System, layers: &[Layer], frames: f64, rate: f64) -> Vec<NullMode> {
    let Probe { sensor, source } = reference(model);
    let radius = sensor.pupil().diameter / 2.0;
    let mode = |shape: Shape, parts, share: &dyn Fn(&Layer) -> f64| {
        let (order, amplitude) = shape.zernike(radius);
        let mut mode = NullMode { shape, parts, variance: 0.0, diffusion: 0.0 };
        for layer in layers {
            let [variance, change] = zernike_statistics(model, layer, order, radius, frames / rate);
            mode.variance += share(layer) * amplitude * amplitude * variance;
            mode.diffusion += share(layer) * amplitude * amplitude * change / frames;
        }
        mode
    };
    let at_ground = |shape| mode(shape, [(0.0, 1.0), (0.0, 0.0)], &|layer| layer.fraction);
    let shaken = |mode: NullMode| NullMode {
        variance: mode.variance + SHAKE * SHAKE,
        diffusion: mode.diffusion + SHAKE * SHAKE / rate,
        ..mode
    };
    let mut modes = Vec::from([Shape::Tip, Shape::Tilt].map(at_ground).map(shaken));
    let moment =
        |power: i32| layers.iter().map(|layer| layer.fraction * layer.height.powi(power)).sum::<f64>();
    if moment(1) > 0.0 {
        let [mean, height] = [moment(1) / moment(0), moment(2) / moment(1)];
        let parts = [(height, 1.0), (0.0, -(1.0 - height / source.altitude).powi(2))];
        let share = |layer: &Layer| layer.fraction * ((layer.height - mean) / height).powi(2);
        let shapes = [Shape::Focus, Shape::Astigmatism, Shape::ObliqueAstigmatism];
        modes.extend(shapes.map(|shape| mode(shape, parts, &share)));
    }
    let sensors = || model.guides.iter().filter(|guide| is_high_order(guide)).map(|guide| &guide.sensor);
    let variance = sensors().map(|sensor| (sensor.false_curvature() / 2.0).powi(2)).fold(0.0, f64::max);
    let focus = at_ground(Shape::Focus);
    modes.push(match sensors().all(|sensor| sensor.blind() == Modes::Focus) {
        true => focus,
        false => NullMode { variance, diffusion: variance / (SODIUM_TIME * rate), ..focus },
    });
    modes.retain(|mode| mode.variance > 0.0);
    modes
}

/// If all the turbulence were in this layer: the variance of a Zernike coefficient, and of its change in so many `seconds`.
fn zernike_statistics(model: &System, layer: &Layer, order: i32, radius: f64, seconds: f64) -> [f64; 2] {
    const STEP: f64 = 0.05;
    let spectrum = model.turbulence.spectrum();
    let mut sums = [0.0; 2];
    for x in (-120..100).map(|index| (f64::from(index) * STEP).exp()) {
        let frequency = x / (TAU * radius);
        let filter = f64::from(order + 1) * (2.0 * libm::jn(order + 1, x) / x).powi(2);
        let variance = 2.0 * PI * frequency * frequency * STEP * spectrum(frequency * frequency) * filter;
        let travel = TAU * frequency * layer.flow.rms_speed() * seconds;
        sums[0] += variance;
        sums[1] += 2.0 * variance * (1.0 - libm::j0(travel) * (-layer.flow.decay * seconds).exp());
    }
    sums
}
