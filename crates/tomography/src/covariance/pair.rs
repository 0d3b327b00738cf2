//! The covariance of two probes, by whichever method suits them.

use altomo_geometry::Probe;
use altomo_numerics::{Context, Matrix, Result, View, ViewMut, dense};
use altomo_turbulence::Layer;

use super::rotated::RotatedPair;
use super::{Covariance, Crossing, SeparablePair, scattered};

/// Crossings of rotated sensors that share a pass over the matrix. Their tables take a quarter of a megabyte each.
const KERNELS_AT_ONCE: usize = 4;

pub(super) struct Pair<'a> {
    covariance: &'a Covariance,
    probes: [&'a Probe; 2],
    separable: Option<SeparablePair<'a>>,
}

impl<'a> Pair<'a> {
    pub fn new(covariance: &'a Covariance, first: &'a Probe, second: &'a Probe) -> Self {
        Self { covariance, probes: [first, second], separable: SeparablePair::new(covariance, first, second) }
    }

    /// The `f64` values in the pair's tables or, without tables, in its matrix.
    pub fn values(&self) -> f64 {
        let matrix = || self.probes.iter().map(|probe| probe.sensor.values() as f64).product();
        self.separable.as_ref().map_or_else(matrix, |pair| pair.values(self.covariance))
    }

    pub fn has_tables(&self) -> bool {
        self.separable.is_some()
    }

    /// Overwrites `out` with the covariance from these layers, blind modes included.
    pub fn fill(&self, out: ViewMut, layers: &[Layer], context: Context) -> Result<()> {
        let sources = self.probes.map(|probe| probe.source);
        let ages = self.probes.map(|probe| probe.sensor.age());
        let crossings = layers.iter().flat_map(|&layer| self.covariance.crossings(sources, ages, layer));
        let crossings = Vec::from_iter(crossings.filter(|crossing| crossing.fraction != 0.0));
        let Some(pair) = &self.separable else {
            return self.fill_without_tables(out, &crossings, context);
        };
        let mut tables = pair.empty_tables();
        for crossing in crossings {
            context.poll()?;
            pair.add(&mut tables, 1.0, &pair.factors_over(self.covariance, crossing));
        }
        pair.gather(out, &tables);
        Ok(())
    }

    fn fill_without_tables(&self, mut out: ViewMut, crossings: &[Crossing], context: Context) -> Result<()> {
        out.fill(0.0);
        let sensors = self.probes.map(|probe| &probe.sensor);
        let rotated = RotatedPair::new(self.covariance, sensors);
        for batch in crossings.chunks(KERNELS_AT_ONCE) {
            let mut kernels = vec![];
            for &crossing in batch {
                context.poll()?;
                match rotated.as_ref().and_then(|pair| pair.kernel(self.covariance, crossing)) {
                    Some(kernel) => kernels.push(kernel),
                    None => scattered::add(out.as_mut(), self.covariance, sensors, crossing, context)?,
                }
            }
            if let Some(pair) = rotated.as_ref().filter(|_| !kernels.is_empty()) {
                pair.add(out.as_mut(), &kernels, context)?;
            }
        }
        Ok(())
    }

    /// Sums weights on the covariance onto the pair's tables, if it has any.
    pub fn weigh(self, weights: View<'a>) -> WeightedPair<'a> {
        let tables = self.separable.as_ref().map(|pair| pair.scatter(weights)).unwrap_or_default();
        WeightedPair { pair: self, weights, tables }
    }
}

/// Weights on two probes' covariance, ready for their inner product with that of any layer.
pub(super) struct WeightedPair<'a> {
    pair: Pair<'a>,
    weights: View<'a>,
    tables: Vec<Vec<f64>>,
}

impl WeightedPair<'_> {
    pub fn trace(&self, height: f64, context: Context) -> Result<f64> {
        context.poll()?;
        if let Some(pair) = &self.pair.separable {
            return Ok(pair.factors(self.pair.covariance, height).trace(&self.tables));
        }
        let mut matrix = Matrix::zeros(self.weights.nrows(), self.weights.ncols());
        self.pair.fill(matrix.as_mut(), &[Layer { height, fraction: 1.0 }], context)?;
        Ok(dense::inner(matrix.as_ref(), self.weights))
    }
}
