//! The covariance of two probes, by whichever way suits them.

use altomo_geometry::{Mask, Probe};
use altomo_numerics::dense::{self, add_scaled};
use altomo_numerics::{ComplexLanes, Context, Failure, Fft2, Matrix, View, ViewMut, fast_length};
use altomo_turbulence::Layer;

use super::{Covariance, SeparablePair, scattered};
use crate::uncancelled;

pub(super) struct Block<'a> {
    covariance: &'a Covariance,
    probes: [&'a Probe; 2],
    separable: Option<SeparablePair<'a>>,
}

impl<'a> Block<'a> {
    pub fn new(covariance: &'a Covariance, first: &'a Probe, second: &'a Probe) -> Self {
        Self { covariance, probes: [first, second], separable: SeparablePair::new(covariance, first, second) }
    }

    /// Values that its tables take; without tables, those of the block itself.
    pub fn values(&self) -> f64 {
        let whole = || self.probes.iter().map(|probe| probe.sensor.values() as f64).product();
        self.separable.as_ref().map_or_else(whole, |pair| pair.values(self.covariance))
    }

    pub fn has_tables(&self) -> bool {
        self.separable.is_some()
    }

    /// Overwrites `out` with `scale` times the block, blind modes taken out.
    pub fn fill(
        &self,
        mut out: ViewMut,
        layers: &[Layer],
        scale: f64,
        context: Context,
    ) -> Result<(), Failure> {
        let layers = layers.iter().filter(|layer| layer.fraction != 0.0);
        if let Some(pair) = &self.separable {
            let mut tables = pair.empty_tables();
            for layer in layers {
                context.poll()?;
                pair.add(&mut tables, scale * layer.fraction, &pair.factors(self.covariance, layer.height));
            }
            pair.gather(out.as_mut(), &tables);
        } else {
            out.fill(0.0);
            for &Layer { height, fraction } in layers {
                scattered::add(
                    out.as_mut(),
                    self.covariance,
                    self.probes,
                    height,
                    scale * fraction,
                    context,
                )?;
            }
        }
        hide_both_sides(out, self.probes);
        Ok(())
    }

    /// The mean of the diagonal of a probe's block with itself, without storing the block.
    pub fn mean_variance(&self) -> f64 {
        let sensor = &self.probes[0].sensor;
        let Some(pair) = self.separable.as_ref().filter(|pair| pair.is_by_lag() && sensor.channels() == 1)
        else {
            let mut block = Matrix::zeros(sensor.values(), sensor.values());
            let whole = [Layer { height: 0.0, fraction: 1.0 }];
            uncancelled(self.fill(block.as_mut(), &whole, 1.0, Context::default()));
            return (0..sensor.values()).map(|index| block[(index, index)]).sum::<f64>()
                / sensor.values() as f64;
        };
        let mut tables = pair.empty_tables();
        pair.add(&mut tables, 1.0, &pair.factors(self.covariance, 0.0));
        let map = &tables[0];
        let power = |mode: &Vec<f64>| dense::dot(map, &autocorrelation(sensor.mask(), mode));
        map[map.len() / 2] - sensor.blind_basis().iter().map(power).sum::<f64>() / sensor.values() as f64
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
    pub fn trace(&self, height: f64, context: Context) -> Result<f64, Failure> {
        context.poll()?;
        let Block { covariance, probes, separable } = &self.block;
        if let Some(pair) = separable {
            return Ok(pair.trace(&self.tables, &pair.factors(covariance, height)));
        }
        let mut block = Matrix::zeros(self.weights.nrows(), self.weights.ncols());
        scattered::add(block.as_mut(), covariance, *probes, height, 1.0, context)?;
        Ok(dense::inner(block.as_ref(), self.weights))
    }
}

/// `Σ v(r + lag) v(r)` for values `v` on a mask, as a table of lags.
fn autocorrelation(mask: &Mask, values: &[f64]) -> Vec<f64> {
    let across = mask.across();
    let period = fast_length(2 * across - 1);
    let plan = Fft2::new([period; 2]);
    let mut image = vec![0.0; across * across];
    mask.spread(&mut image, values);
    let mut spectrum = plan.spectrum();
    plan.forward(&mut spectrum, &image, across);
    for value in &mut spectrum {
        *value =
            ComplexLanes { re: value.dot(*value) * (1.0 / (period * period) as f64), ..ComplexLanes::ZERO };
    }
    let mut wrapped = vec![0.0; period * period];
    plan.inverse(&mut wrapped, period, &spectrum, 1);
    let places = || (period + 1 - across..period).chain(0..across);
    places().flat_map(|y| places().map(move |x| y * period + x)).map(|place| wrapped[place]).collect()
}

/// Takes the first probe's blind modes out of every column, and the second's out of every row.
pub(crate) fn hide_both_sides(block: ViewMut, [first, second]: [&Probe; 2]) {
    let rows = block.nrows();
    let modes = second.sensor.blind_basis();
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
