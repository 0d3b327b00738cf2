//! A system's turbulence, as the sum of Gaussians from which covariances are computed.

use std::sync::OnceLock;

use altomo_geometry::Lattice;
use altomo_turbulence::{Gaussian, RadialTable, VonKarman};

use crate::probes::seen;
use crate::{Layering, System};

/// The covariance of any probes' values under a system's turbulence, blind modes taken out.
pub struct Covariance {
    turbulence: VonKarman,
    pub(super) gaussians: Vec<Gaussian>,
    table: OnceLock<RadialTable>,
    /// Any part of the layer grid, if layers are grids.
    pub(super) grid: Option<Lattice>,
}

impl Covariance {
    /// Layers' fractions will be shares of this system's turbulence.
    pub fn new(system: &System, layering: Layering) -> Self {
        // Grid nodes are a pitch apart, slopes average small scales away, but two rays can pass
        // arbitrarily close. Each of these floors leaves errors below 1e-5 of a pitch's variance.
        let finest = match layering {
            Layering::Grid => 1.0 / 6.0,
            Layering::Continuous if system.measures_points() => 1.0 / 2000.0,
            Layering::Continuous => 1.0 / 30.0,
        };
        let pitch = system.finest().pitch().min(system.targets[0].sensor.pitch());
        Self {
            turbulence: system.turbulence,
            gaussians: system.turbulence.gaussians(finest * pitch),
            table: OnceLock::new(),
            grid: (layering == Layering::Grid).then(|| system.lattice(seen([], 0.0), 1, 0)),
        }
    }

    pub(crate) fn layering(&self) -> Layering {
        if self.grid.is_some() { Layering::Grid } else { Layering::Continuous }
    }

    pub(crate) fn table(&self) -> &RadialTable {
        self.table.get_or_init(|| RadialTable::new(self.turbulence))
    }
}
