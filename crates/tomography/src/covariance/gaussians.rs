//! A system's turbulence, as the sum of Gaussians from which covariances are computed.

use std::sync::OnceLock;

use altomo_geometry::{Age, Lattice, Source};
use altomo_turbulence::{Flow, Gaussian, Layer, RadialTable, VonKarman};

use super::Crossing;
use crate::probes::seen;
use crate::{Layering, System};

/// The covariance of any probes' values under a system's turbulence, blind modes taken out.
pub struct Covariance {
    turbulence: VonKarman,
    pub(super) gaussians: Vec<Gaussian>,
    table: OnceLock<RadialTable>,
    /// Any part of the layer grid, if layers are grids.
    pub(super) grid: Option<Lattice>,
    /// The flow at each of the profile's heights; none if all the guides are of one instant.
    flows: Vec<(f64, Flow)>,
}

impl Covariance {
    /// Layers' fractions will be shares of this system's turbulence. Between sensors of different
    /// [ages](Age), a layer flows as the system's nearest one does.
    pub fn new(system: &System, layering: Layering) -> Self {
        // Grid nodes are a pitch apart, slopes average small scales away, but two rays can pass
        // arbitrarily close. Each of these floors leaves errors below 1e-5 of a pitch's variance.
        let finest = match layering {
            Layering::Grid => 1.0 / 6.0,
            Layering::Continuous if system.measures_points() => 1.0 / 2000.0,
            Layering::Continuous => 1.0 / 30.0,
        };
        let pitch = system.finest().pitch().min(system.targets[0].sensor.pitch());
        let heights = if system.is_timeless() { vec![] } else { system.profile.heights() };
        let flows = system.profile.flows_at(&heights).unwrap_or_default();
        Self {
            flows: heights.into_iter().zip(flows).collect(),
            turbulence: system.turbulence,
            gaussians: system.turbulence.gaussians(finest * pitch),
            table: OnceLock::new(),
            grid: (layering == Layering::Grid).then(|| system.lattice(seen([], 0.0), 1, 0)),
        }
    }

    /// The turbulence that it is of.
    pub fn turbulence(&self) -> VonKarman {
        self.turbulence
    }

    pub(crate) fn flow_at(&self, height: f64) -> Flow {
        let nearest = self.flows.iter().min_by(|a, b| (a.0 - height).abs().total_cmp(&(b.0 - height).abs()));
        nearest.map(|(_, flow)| *flow).unwrap_or_default()
    }

    /// Where the light of two sources, seen at these ages, crosses a layer.
    pub fn crossings(&self, sources: [Source; 2], ages: [Age; 2], layer: Layer) -> Vec<Crossing> {
        let flow = self.flow_at(layer.height);
        let at = |(lag, share): (f64, f64)| {
            Some(
                Crossing::of(sources, Layer { fraction: share * layer.fraction, ..layer })?.lagged(lag, flow),
            )
        };
        ages[0].lags(ages[1]).into_iter().filter_map(at).collect()
    }

    /// Its Gaussians, each averaged over displacements of this standard deviation.
    pub(crate) fn blurred(&self, blur: f64) -> Vec<Gaussian> {
        self.gaussians.iter().map(|term| term.blurred(blur)).collect()
    }

    pub(crate) fn layering(&self) -> Layering {
        if self.grid.is_some() { Layering::Grid } else { Layering::Continuous }
    }

    pub(crate) fn table(&self) -> &RadialTable {
        self.table.get_or_init(|| RadialTable::new(self.turbulence))
    }
}
