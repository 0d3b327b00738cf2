//! A system's turbulence, as the sum of Gaussians from which covariances are computed.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use altomo_geometry::{Age, Lattice, Pupil, Source};
use altomo_turbulence::{Flow, Gaussian, Layer, RadialTable, VonKarman};

use super::Crossing;
use super::tilt::TiltTable;
use crate::probes::seen;
use crate::{Layering, System};

/// Computes the von Kármán covariance of any probes' values under a system's turbulence.
pub struct Covariance {
    turbulence: VonKarman,
    pub(super) gaussians: Vec<Gaussian>,
    table: OnceLock<Arc<RadialTable>>,
    /// Tables of the blurred covariance, by the blur.
    blurred_tables: Tables<1, RadialTable>,
    /// Tables for tip-tilt sensors, by the diameter, the obscuration, the footprint's scale and the blur.
    tilt_tables: Tables<4, TiltTable>,
    /// Any part of the layer grid, if layers are grids.
    pub(super) grid: Option<Lattice>,
    /// The flow at each of the profile's heights; none if all the guides are of one instant.
    flows: Vec<(f64, Flow)>,
}

impl Covariance {
    /// Prepares covariances for layers whose fractions are shares of this system's turbulence. Between sensors of
    /// different [ages](Age), a layer flows as the system's nearest one does.
    pub fn new(system: &System, layering: Layering) -> Self {
        // Grid nodes are a pitch apart, slopes average small scales away, but two rays can pass
        // arbitrarily close. Each of these floors leaves errors below 1e-5 of a pitch's variance.
        let finest = match layering {
            Layering::Grid => 1.0 / 6.0,
            Layering::Continuous if system.measures_points() => 1.0 / 2000.0,
            Layering::Continuous => 1.0 / 30.0,
        };
        let pitch = system.finest().pitch().min(system.targets[0].sensor.pitch());
        let heights = if system.has_no_latency() { vec![] } else { system.profile.heights() };
        let flows = system.profile.flows_at(&heights).unwrap_or_default();
        Self {
            flows: heights.into_iter().zip(flows).collect(),
            turbulence: system.turbulence,
            gaussians: system.turbulence.gaussians(finest * pitch),
            table: OnceLock::new(),
            blurred_tables: Tables(Mutex::default()),
            tilt_tables: Tables(Mutex::default()),
            grid: (layering == Layering::Grid).then(|| system.lattice(seen([], 0.0), 1, 0)),
        }
    }

    /// The von Kármán parameters of the total turbulence.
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
            let layer = Layer { fraction: share * layer.fraction, ..layer };
            Some(Crossing::of(sources, layer)?.lagged(lag, flow))
        };
        ages[0].lags(ages[1]).into_iter().filter_map(at).collect()
    }

    /// The covariance's Gaussians, each averaged over displacements of this standard deviation.
    pub(crate) fn blurred(&self, blur: f64) -> Vec<Gaussian> {
        self.gaussians.iter().map(|term| term.blurred(blur)).collect()
    }

    /// The covariance of two points by their distance, after such a blur.
    pub(super) fn table(&self, blur: f64) -> Arc<RadialTable> {
        if blur == 0.0 {
            return self.table.get_or_init(|| Arc::new(RadialTable::new(self.turbulence))).clone();
        }
        self.blurred_tables.get([blur], || RadialTable::of_gaussians(&self.blurred(blur)))
    }

    pub(super) fn tilt_table(&self, pupil: Pupil, scale: f64, blur: f64) -> Arc<TiltTable> {
        let build = || TiltTable::new(pupil, scale, &self.table(blur));
        self.tilt_tables.get([pupil.diameter, pupil.obscuration, scale, blur], build)
    }

    pub(crate) fn layering(&self) -> Layering {
        if self.grid.is_some() { Layering::Grid } else { Layering::Continuous }
    }
}

/// Tables that many pairs of sensors share, by the numbers that they follow from.
struct Tables<const N: usize, Table>(Mutex<HashMap<[u64; N], Arc<Table>>>);

impl<const N: usize, Table> Tables<N, Table> {
    /// Beyond this many, which is some 30 MB, a table is built each time that it is needed.
    const MAX_KEPT: usize = 400;

    fn get(&self, numbers: [f64; N], build: impl FnOnce() -> Table) -> Arc<Table> {
        let kept = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let key = numbers.map(f64::to_bits);
        if let Some(table) = kept().get(&key) {
            return table.clone();
        }
        let table = Arc::new(build());
        if kept().len() < Self::MAX_KEPT {
            kept().insert(key, table.clone());
        }
        table
    }
}
