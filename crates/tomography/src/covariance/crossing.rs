//! Where two sensors' light crosses one layer.

use altomo_geometry::{Footprint, Source};
use altomo_turbulence::Layer;

/// Two footprints on a layer, and that layer's share of the turbulence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Crossing {
    pub(super) footprints: [Footprint; 2],
    pub(super) fraction: f64,
}

impl Crossing {
    /// Any two footprints: [blown](Footprint::blown) along by the wind, shifted or magnified.
    pub fn new(footprints: [Footprint; 2], fraction: f64) -> Self {
        assert!(footprints.iter().all(|footprint| footprint.scale > 0.0), "a footprint has a size");
        Self { footprints, fraction }
    }

    /// That of two sources' light at one instant, if both are above the layer.
    pub fn of(sources: [Source; 2], layer: Layer) -> Option<Self> {
        let [first, second] = sources.map(|source| source.footprint(layer.height));
        Some(Self::new([first?, second?], layer.fraction))
    }
}
