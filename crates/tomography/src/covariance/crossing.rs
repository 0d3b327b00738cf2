//! Where two sensors' light crosses one layer.

use altomo_geometry::{Footprint, Source};
use altomo_turbulence::{Flow, Layer};

/// Two sensors' footprints on a layer, and how much of the turbulence they share.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Crossing {
    /// The first sensor's footprint and the second's.
    pub footprints: [Footprint; 2],
    /// The layer's share of the total turbulence.
    pub fraction: f64,
    /// The standard deviation of the distance between the footprints along each axis, in metres, from a wind's
    /// spread.
    pub blur: f64,
}

impl Crossing {
    /// Where two sources' light crosses a layer at one instant; `None` unless both are above the layer.
    pub fn of(sources: [Source; 2], layer: Layer) -> Option<Self> {
        let [first, second] = sources.map(|source| source.footprint(layer.height));
        Some(Self { footprints: [first?, second?], fraction: layer.fraction, blur: 0.0 })
    }

    /// The crossing under a `flow`, if the first sensor looked `lag` seconds before the second.
    pub fn lagged(self, lag: f64, flow: Flow) -> Self {
        let [first, second] = self.footprints;
        Self {
            footprints: [first.blown(flow.wind.map(|wind| -wind * lag)), second],
            fraction: self.fraction * (-flow.decay * lag.abs()).exp(),
            blur: self.blur.hypot(flow.spread * lag),
        }
    }
}
