//! The covariance of two sensors, by whichever way suits them.

use altomo_geometry::{Probe, Sensor, Source};
use altomo_numerics::{Context, Matrix, Result, View, ViewMut, dense};
use altomo_turbulence::Layer;

use super::separable::Scales;
use super::turned::TurnedPair;
use super::{Covariance, Crossing, SeparablePair, scattered};

/// Crossings of turned sensors that share a pass over the matrix. Their tables take a quarter of a megabyte each.
const KERNELS_AT_ONCE: usize = 4;

pub(super) struct Pair<'a> {
    covariance: &'a Covariance,
    sensors: [&'a Sensor; 2],
    separable: Option<SeparablePair<'a>>,
}

impl<'a> Pair<'a> {
    /// For the crossings of two probes' light with layers at any height.
    pub fn new(covariance: &'a Covariance, first: &'a Probe, second: &'a Probe) -> Self {
        let separable = SeparablePair::new(covariance, first, second);
        Self { covariance, sensors: [&first.sensor, &second.sensor], separable }
    }

    /// For these crossings.
    pub fn across(covariance: &'a Covariance, sensors: [&'a Sensor; 2], crossings: &[Crossing]) -> Self {
        let scales = crossings.iter().map(|crossing| Scales::of(crossing.footprints)).max();
        let separable = SeparablePair::of_sensors(covariance, sensors, scales.unwrap_or(Scales::One));
        Self { covariance, sensors, separable }
    }

    /// Values that its tables take; without tables, those of its matrix.
    pub fn values(&self) -> f64 {
        let whole = || self.sensors.iter().map(|sensor| sensor.values() as f64).product();
        self.separable.as_ref().map_or_else(whole, |pair| pair.values(self.covariance))
    }

    pub fn has_tables(&self) -> bool {
        self.separable.is_some()
    }

    /// Overwrites `out` with the covariance, blind modes included.
    pub fn fill(
        &self,
        out: ViewMut,
        crossings: impl Iterator<Item = Crossing>,
        context: Context,
    ) -> Result<()> {
        let crossings = crossings.filter(|crossing| crossing.fraction != 0.0);
        let Some(pair) = &self.separable else {
            return self.fill_without_tables(out, crossings, context);
        };
        let mut tables = pair.empty_tables();
        for crossing in crossings {
            context.poll()?;
            pair.add(&mut tables, 1.0, &pair.factors_over(self.covariance, crossing));
        }
        pair.gather(out, &tables);
        Ok(())
    }

    fn fill_without_tables(
        &self,
        mut out: ViewMut,
        crossings: impl Iterator<Item = Crossing>,
        context: Context,
    ) -> Result<()> {
        out.fill(0.0);
        let turned = TurnedPair::new(self.covariance, self.sensors);
        for batch in Vec::from_iter(crossings).chunks(KERNELS_AT_ONCE) {
            let mut kernels = vec![];
            for &crossing in batch {
                context.poll()?;
                match turned.as_ref().and_then(|pair| pair.kernel(self.covariance, crossing)) {
                    Some(kernel) => kernels.push(kernel),
                    None => scattered::add(out.as_mut(), self.covariance, self.sensors, crossing, context)?,
                }
            }
            if let Some(pair) = turned.as_ref().filter(|_| !kernels.is_empty()) {
                pair.add(out.as_mut(), &kernels, context)?;
            }
        }
        Ok(())
    }

    pub fn weigh(self, sources: [Source; 2], weights: View<'a>) -> WeighedPair<'a> {
        let tables = self.separable.as_ref().map(|pair| pair.scatter(weights)).unwrap_or_default();
        WeighedPair { pair: self, sources, weights, tables }
    }
}

/// Weights on two probes' covariance, ready for their inner product with that of any layer.
pub(super) struct WeighedPair<'a> {
    pair: Pair<'a>,
    sources: [Source; 2],
    weights: View<'a>,
    tables: Vec<Vec<f64>>,
}

impl WeighedPair<'_> {
    pub fn trace(&self, height: f64, context: Context) -> Result<f64> {
        context.poll()?;
        let Pair { covariance, sensors, separable } = &self.pair;
        if let Some(pair) = separable {
            return Ok(pair.factors(covariance, height).trace(&self.tables));
        }
        let crossings =
            covariance.crossings(self.sources, sensors.map(Sensor::age), Layer { height, fraction: 1.0 });
        let mut matrix = Matrix::zeros(self.weights.nrows(), self.weights.ncols());
        self.pair.fill(matrix.as_mut(), crossings.into_iter(), context)?;
        Ok(dense::inner(matrix.as_ref(), self.weights))
    }
}
