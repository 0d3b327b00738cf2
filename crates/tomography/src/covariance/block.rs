//! The covariance of two probes, by whichever way suits them.

use altomo_geometry::Probe;
use altomo_numerics::dense::{self, add_scaled};
use altomo_numerics::{Matrix, View, ViewMut};
use altomo_turbulence::Layer;

use super::{Covariance, SeparablePair, scattered};

pub(super) struct Block<'a> {
    covariance: &'a Covariance,
    probes: [&'a Probe; 2],
    separable: Option<SeparablePair<'a>>,
}

impl<'a> Block<'a> {
    pub fn new(covariance: &'a Covariance, first: &'a Probe, second: &'a Probe) -> Self {
        Self { covariance, probes: [first, second], separable: SeparablePair::new(covariance, first, second) }
    }

    /// Overwrites `out` with `scale` times the block, blind modes taken out.
    pub fn fill(&self, mut out: ViewMut, layers: &[Layer], scale: f64) {
        let layers = layers.iter().filter(|layer| layer.fraction != 0.0);
        if let Some(pair) = &self.separable {
            let mut tables = pair.empty_tables();
            layers.for_each(|layer| {
                pair.add(&mut tables, scale * layer.fraction, &pair.factors(self.covariance, layer.height))
            });
            pair.gather(out.as_mut(), &tables);
        } else {
            out.fill(0.0);
            layers.for_each(|layer| {
                scattered::add(
                    out.as_mut(),
                    self.covariance,
                    self.probes,
                    layer.height,
                    scale * layer.fraction,
                )
            });
        }
        hide_both_sides(out, self.probes);
    }

    /// The mean of the diagonal of a probe's block with itself, without storing the block.
    pub fn mean_variance(&self) -> f64 {
        let sensor = &self.probes[0].sensor;
        let Some(pair) = self.separable.as_ref().filter(|pair| pair.is_by_lag() && sensor.channels() == 1)
        else {
            let mut block = Matrix::zeros(sensor.values(), sensor.values());
            self.fill(block.as_mut(), &[Layer { height: 0.0, fraction: 1.0 }], 1.0);
            return (0..sensor.values()).map(|index| block[(index, index)]).sum::<f64>()
                / sensor.values() as f64;
        };
        let mut tables = pair.empty_tables();
        pair.add(&mut tables, 1.0, &pair.factors(self.covariance, 0.0));
        let (map, centre) = (&tables[0], tables[0].len() / 2);
        let places: Vec<usize> = sensor.mask().cells().iter().map(|[x, y]| x + pair.side() * y).collect();
        let power = |mode: &Vec<f64>| {
            let row = |from: usize| {
                places.iter().zip(mode).map(|(to, value)| value * map[centre + to - from]).sum::<f64>()
            };
            places.iter().zip(mode).map(|(&from, value)| value * row(from)).sum::<f64>()
        };
        map[centre] - sensor.blind_basis().iter().map(power).sum::<f64>() / places.len() as f64
    }

    pub fn weigh(self, weights: View<'a>) -> BlockWeights<'a> {
        let tables = self.separable.as_ref().map(|pair| pair.scatter(weights)).unwrap_or_default();
        BlockWeights { block: self, weights, tables }
    }
}

/// A block of weights, ready for its inner product with any layer's block.
pub(super) struct BlockWeights<'a> {
    block: Block<'a>,
    weights: View<'a>,
    tables: Vec<Vec<f64>>,
}

impl BlockWeights<'_> {
    pub fn trace(&self, height: f64) -> f64 {
        let Block { covariance, probes, separable } = &self.block;
        if let Some(pair) = separable {
            return pair.trace(&self.tables, &pair.factors(covariance, height));
        }
        let mut block = Matrix::zeros(self.weights.nrows(), self.weights.ncols());
        scattered::add(block.as_mut(), covariance, *probes, height, 1.0);
        dense::inner(block.as_ref(), self.weights)
    }
}

/// Takes the first probe's blind modes out of every column, and the second's out of every row.
pub(crate) fn hide_both_sides(block: ViewMut, [first, second]: [&Probe; 2]) {
    let (rows, modes) = (block.nrows(), second.sensor.blind_basis());
    let mut columns = dense::columns_mut(block);
    let mut components = vec![vec![0.0; rows]; modes.len()];
    for (index, column) in columns.iter_mut().enumerate() {
        first.sensor.hide(column);
        components
            .iter_mut()
            .zip(modes)
            .for_each(|(component, mode)| add_scaled(component, mode[index], column));
    }
    for (index, column) in columns.iter_mut().enumerate() {
        components
            .iter()
            .zip(modes)
            .for_each(|(component, mode)| add_scaled(column, -mode[index], component));
    }
}
