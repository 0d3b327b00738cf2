//! The parts of the filter's state: each layer's spectrum, and the aliases of the strongest layers.
//!
//! A layer is kept in the high-order stars' coordinates: its own, divided by their cone's magnification at its
//! height. Each of those stars then sees it only shifted.

use std::f64::consts::{PI, TAU};

use altomo_geometry::{Point, Probe};
use altomo_numerics::Complex;
use altomo_tomography::System;
use altomo_turbulence::{Flow, VonKarman};

use crate::grid::{Band, Grid};
use crate::roles::reference;

/// The most layers. The design's work grows with the cube of their number.
const MAX_LAYERS: usize = 40;
/// A layer in which the lasers' cone is narrower than this share of the pupil is left out.
pub(crate) const MIN_CONE: f64 = 0.1;
/// The time, in seconds, after which layers' winds count for as much as their heights when they are merged.
const MEMORY: f64 = 0.02;
/// Every layer is forgotten at this rate, in 1/s, and at this share of the rate at which its wind crosses the pupil.
const MIN_DECAY: f64 = 0.2;
const RENEWAL: f64 = 0.5;
/// A layer that is said to be calmer than this, in m/s, gets a spread that makes up the difference. A filter that took it
/// to stand still would hardly follow it once it moved.
const MIN_SPEED: f64 = 4.0;

/// A layer as the filter models it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Layer {
    pub height: f64,
    pub fraction: f64,
    /// The magnification of the high-order stars' cone.
    pub cone: f64,
    pub flow: Flow,
}

/// One band of one layer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Component {
    pub layer: Layer,
    pub band: Band,
}

impl Layer {
    /// A layer under high-order stars at this `altitude`.
    pub fn new(height: f64, fraction: f64, flow: Flow, altitude: f64) -> Self {
        Self { height, fraction, cone: 1.0 - height / altitude, flow }
    }

    /// The shift with which a high-order star's sensor sees the layer.
    pub fn shift(&self, Probe { sensor, source }: &Probe) -> Point {
        [0, 1].map(|axis| sensor.shift()[axis] + source.direction[axis] * self.height / self.cone)
    }

    /// The mean square of the layer's coefficient at a frequency of the grid.
    pub fn power(self, grid: Grid, turbulence: VonKarman) -> impl Fn(Point) -> f64 + use<> {
        let spectrum = turbulence.spectrum();
        // A coefficient is the amplitude of a real wave, which stands for its opposite frequency too.
        let scale = 4.0 * self.fraction * (grid.resolution() / self.cone).powi(2);
        move |[x, y]| scale * spectrum((x * x + y * y) / (self.cone * self.cone))
    }

    /// The correlation of a coefficient with its value so many `seconds` before.
    pub fn correlation(&self, [x, y]: Point, seconds: f64) -> Complex {
        let Flow { wind, spread, decay, .. } = self.flow;
        let blur = PI * x.hypot(y) / self.cone * spread * seconds;
        Complex::from_polar(
            (-decay * seconds - 2.0 * blur * blur).exp(),
            -TAU * (x * wind[0] + y * wind[1]) / self.cone * seconds,
        )
    }

    /// What the filter multiplies a coefficient by in a frame of so many `seconds`, in a pupil of this `diameter`.
    ///
    /// The wind brings in turbulence that no sensor has seen, so even a frozen layer must be forgotten. A spread of the
    /// wind becomes the decay that loses about as much correlation over the time for which that lasts.
    pub fn change(&self, [x, y]: Point, seconds: f64, diameter: f64) -> Complex {
        let Flow { wind, spread, decay, .. } = self.flow;
        let spread = spread.max(((MIN_SPEED.powi(2) - self.flow.speed().powi(2)).max(0.0) / 2.0).sqrt());
        let renewal = MIN_DECAY + RENEWAL * self.flow.rms_speed() / diameter;
        let rate = decay + renewal + PI * x.hypot(y) / self.cone * spread;
        Complex::from_polar((-rate * seconds).exp(), -TAU * (x * wind[0] + y * wind[1]) / self.cone * seconds)
    }
}

/// The layers of a model that hold any turbulence. If there are too many, those that are most alike are merged.
pub(crate) fn layers(model: &System) -> Vec<Layer> {
    let altitude = reference(model).source.altitude;
    let flows = model.profile.flows().unwrap_or_else(|| vec![Flow::default(); model.profile.layers().len()]);
    let layer =
        |(own, flow): (&altomo_turbulence::Layer, Flow)| Layer::new(own.height, own.fraction, flow, altitude);
    let all = model.profile.layers().iter().zip(flows).map(layer);
    let layers = Vec::from_iter(all.filter(|layer| layer.fraction > 0.0 && layer.cone >= MIN_CONE));
    groups(&layers, MAX_LAYERS, model).iter().map(|group| merged(group, altitude)).collect()
}

/// One layer that stands for several, under stars at this `altitude`.
pub(crate) fn merged(group: &[Layer], altitude: f64) -> Layer {
    if let [only] = group {
        return *only;
    }
    let fraction: f64 = group.iter().map(|layer| layer.fraction).sum();
    let height = group.iter().map(|layer| layer.fraction * layer.height).sum::<f64>() / fraction;
    let flows = Vec::from_iter(group.iter().map(|layer| (layer.fraction, layer.flow)));
    Layer::new(height, fraction, Flow::merged(&flows), altitude)
}

/// At most so many groups of the layers, by Ward's clustering of their heights and winds.
pub(crate) fn groups(layers: &[Layer], count: usize, model: &System) -> Vec<Vec<Layer>> {
    let field = field_radius(model);
    let mut groups = Vec::from_iter(layers.iter().map(|&layer| (layer, vec![layer])));
    while groups.len() > count {
        let cost = |&[first, second]: &[usize; 2]| {
            let [a, b] = [&groups[first].0, &groups[second].0];
            a.fraction * b.fraction / (a.fraction + b.fraction) * distance(a, b, field)
        };
        let pairs = (0..groups.len()).flat_map(|second| (0..second).map(move |first| [first, second]));
        let [first, second] = pairs.min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("there are two groups");
        let (_, members) = groups.remove(second);
        groups[first].1.extend(members);
        groups[first].0 = merged(&groups[first].1, f64::INFINITY);
    }
    groups.into_iter().map(|(_, members)| members).collect()
}

/// The greatest angle between a high-order star's ray and a science direction's, in metres for each metre of height.
pub(crate) fn field_radius(model: &System) -> f64 {
    let Probe { sensor, source } = reference(model);
    let off_axis = |probe: &Probe| probe.source.direction[0].hypot(probe.source.direction[1]);
    let widest = model.guides.iter().chain(&model.targets).map(off_axis).fold(0.0, f64::max);
    widest.max(sensor.pupil().diameter / 2.0 / source.altitude)
}

/// The square of how far apart two layers' patterns come to be, across a `field` and in time.
pub(crate) fn distance(first: &Layer, second: &Layer, field: f64) -> f64 {
    let apart = |axis: usize| MEMORY * (first.flow.wind[axis] - second.flow.wind[axis]);
    (field * (first.height - second.height)).powi(2) + apart(0).powi(2) + apart(1).powi(2)
}

/// Every layer's base band, and then each aliased band of the so many strongest layers.
pub(crate) fn components(layers: &[Layer], aliased: usize) -> Vec<Component> {
    let mut strongest = layers.to_vec();
    strongest.sort_by(|a, b| b.fraction.total_cmp(&a.fraction));
    strongest.truncate(aliased);
    let of_band = |band| {
        let own = if band == Band::Base { layers } else { &strongest };
        own.iter().map(move |&layer| Component { layer, band })
    };
    Band::ALL.into_iter().flat_map(of_band).collect()
}
