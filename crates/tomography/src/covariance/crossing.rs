//! Where two sensors' light crosses one layer.

use altomo_geometry::{Footprint, Source};
use altomo_turbulence::{Flow, Layer};

/// Two footprints on a layer, and how much of the turbulence they share.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Crossing {
    /// The first sensor's and the second's.
    pub footprints: [Footprint; 2],
    /// The share of the whole turbulence.
    pub fraction: f64,
    /// How uncertain the distance between the footprints is, along each axis.
    pub blur: f64,
}

impl Crossing {
    /// Any two footprints, shifted or magnified, on a layer with this share of the turbulence.
    pub fn new(footprints: [Footprint; 2], fraction: f64) -> Self {
        assert!(footprints.iter().all(|footprint| footprint.scale > 0.0), "a footprint has a size");
        Self { footprints, fraction, blur: 0.0 }
    }

    /// That of two sources' light at one instant, if both are above the layer.
    pub fn of(sources: [Source; 2], layer: Layer) -> Option<Self> {
        let [first, second] = sources.map(|source| source.footprint(layer.height));
        Some(Self::new([first?, second?], layer.fraction))
    }

    /// The same if the first footprint was there `lag` seconds before the second.
    pub fn lagged(self, lag: f64, flow: Flow) -> Self {
        let [first, second] = self.footprints;
        Self {
            footprints: [first.blown(flow.wind.map(|wind| -wind * lag)), second],
            fraction: self.fraction * (-flow.decay * lag.abs()).exp(),
            blur: self.blur.hypot(flow.spread * lag),
        }
    }
}
