//! The exact likelihood, for any mix of a few thousand measurements.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::Range;

use altomo_geometry::{Kind, Probe, rotate};
use altomo_numerics::dense::{self, Cholesky, inner, product};
use altomo_numerics::{Claim, Context, Matrix, Random, Result, View};
use altomo_tomography::{System, ranges};
use altomo_turbulence::Layer;
use rayon::prelude::*;

use crate::components::{Component, Parameters};
use crate::likelihood::{Detail, Evaluation, Likelihood, evening_factor};

/// Fisher's matrix is sampled with random vectors that hold about this many values in all.
///
/// It is then good to a few percent. The gradient is exact, so the answer is too.
const PROBE_VALUES: usize = 50_000;
/// The smoothest modes are waves of this many cycles across the pupil, in this many directions.
const WAVE_CYCLES: f64 = 0.8;
const WAVE_DIRECTIONS: usize = 4;

/// Statistics are symmetric matrices, of which only the lower triangle is kept up.
pub(crate) struct Dense {
    terms: Vec<Matrix>,
    sensors: Vec<Range<usize>>,
    /// Each sensor's values less its blind modes.
    freedoms: Vec<f64>,
    /// The projector onto the blind modes. Adding it makes `Σ` invertible at any noise.
    blind: Matrix,
    long_waves: Matrix,
    _claim: Claim,
}

impl Dense {
    /// The matrices that a fit of this many components holds.
    pub fn matrices(components: usize) -> usize {
        components + 30
    }

    pub fn new(system: &System, components: &[Component], context: Context) -> Result<Self> {
        let size = system.measurements();
        let sensors = ranges(&system.guides);
        let what = format!("a profile of {size} measurements from unlike sensors");
        context.reserve(&what, Self::matrices(components.len()) as f64 * (size * size) as f64)?;
        let _claim = context.claim(&what, components.len() as f64 * (size * size) as f64)?;
        let mut blind = Matrix::zeros(size, size);
        for (star, range) in sensors.iter().enumerate() {
            for mode in system.noise_operator().blind_basis(star) {
                let mode = dense::view(mode, mode.len());
                dense::add_product(blind.get_mut(range.clone(), range.clone()), mode, mode.transpose(), 1.0);
            }
        }
        let matrix = |(index, &component): (usize, &Component)| {
            context.report("covariances", index, components.len())?;
            let sensor_of = |value: usize| sensors.partition_point(|range| range.end <= value);
            if let Component::Noise(sensor) = component {
                return Ok(Matrix::from_fn(size, size, |a, b| {
                    f64::from(sensor_of(a) == sensor) * (f64::from(a == b) - blind[(a, b)])
                }));
            }
            let layer = Layer { height: component.height_between(0, 0).unwrap_or_default(), fraction: 1.0 };
            let mut matrix = whitened(system, component, &[layer], context)?;
            for (first, second) in (0..sensors.len()).flat_map(|a| (0..sensors.len()).map(move |b| (a, b))) {
                if component.height_between(first, second).is_none() {
                    matrix.as_mut().get_mut(sensors[first].clone(), sensors[second].clone()).fill(0.0);
                }
            }
            Ok(matrix)
        };
        let terms: Vec<Matrix> = components.iter().enumerate().map(matrix).collect::<Result<_>>()?;
        let freedom = |Probe { sensor, .. }: &Probe| (sensor.values() - sensor.blind_basis().len()) as f64;
        let freedoms = system.guides.iter().map(freedom).collect();
        Ok(Self { long_waves: long_waves(system, &terms[0]), terms, freedoms, sensors, blind, _claim })
    }

    /// The full symmetric matrix of a statistic, with the sensors' gains taken out.
    fn without_gains(&self, statistic: &Matrix, log_gains: &[f64]) -> Matrix {
        let sensors = self.sensors.iter().zip(log_gains);
        let factors = Vec::from_iter(sensors.flat_map(|(range, gain)| vec![(-gain).exp(); range.len()]));
        let mut full =
            Matrix::from_fn(factors.len(), factors.len(), |a, b| statistic[(a, b)] * factors[a] * factors[b]);
        dense::mirror_lower(&mut full);
        full
    }

    /// The factor of a `model`, which is made invertible in the blind modes.
    fn factor(&self, model: &Matrix) -> Result<Cholesky> {
        let mut invertible = model.clone();
        self.add(&mut invertible, 1.0, &self.blind);
        Cholesky::new(invertible)
    }

    /// A sensor's rows of a matrix, with zeros in the others.
    fn own_rows(&self, sensor: usize, matrix: &Matrix) -> Matrix {
        Matrix::from_fn(matrix.nrows(), matrix.ncols(), |row, column| {
            if self.sensors[sensor].contains(&row) { matrix[(row, column)] } else { 0.0 }
        })
    }

    /// Fisher's matrix, from `W (∂Σ/∂p) Wᵀ` applied to some probes.
    fn fisher(&self, terms: &[&Matrix], model: &Matrix, factor: &Cholesky) -> Matrix {
        let size = model.nrows();
        let count = PROBE_VALUES.div_ceil(model.nrows());
        let mut probes = Matrix::identity(size, size);
        if count < size {
            let mut random = Random::new(0);
            probes = Matrix::from_fn(size, count, |_, _| random.normal().signum() / (count as f64).sqrt());
        }
        factor.solve_upper(probes.as_mut());
        let spread = product(model.as_ref(), probes.as_ref());
        let of_gain = |sensor: usize| {
            let mut change = self.own_rows(sensor, &spread);
            dense::add_product(change.as_mut(), model.as_ref(), self.own_rows(sensor, &probes).as_ref(), 1.0);
            change
        };
        let of_strengths = terms.iter().map(|term| product(term.as_ref(), probes.as_ref()));
        let mut columns = vec![];
        for mut change in of_strengths.chain((0..self.sensors.len()).map(of_gain)) {
            factor.solve_lower(change.as_mut());
            (0..change.ncols()).for_each(|probe| columns.extend_from_slice(change.col_as_slice(probe)));
        }
        dense::gram(dense::view(&columns, size * probes.ncols()))
    }
}

/// The whitened covariance of some `layers` that have a component's outer scale.
fn whitened(system: &System, component: Component, layers: &[Layer], context: Context) -> Result<Matrix> {
    component.covariance(system).whitened(system.noise_operator(), layers, context.prepaid())
}

/// What long waves at the ground give the sensors. Under `turbulence` each sensor's part has the
/// same variance, so that none outweighs the others.
fn long_waves(system: &System, turbulence: &Matrix) -> Matrix {
    let mut waves = Matrix::zeros(system.measurements(), 2 * WAVE_DIRECTIONS);
    for (index, wave) in dense::columns_mut(waves.as_mut()).into_iter().enumerate() {
        let bearing = (index / 2) as f64 * PI / WAVE_DIRECTIONS as f64;
        let phase = (index % 2) as f64 * FRAC_PI_2;
        for (guide, range) in system.guides.iter().zip(ranges(&system.guides)) {
            let sensor = &guide.sensor;
            let cells = guide.sensor.mask().cells();
            let vector =
                rotate([TAU * WAVE_CYCLES / sensor.pupil().diameter, 0.0], bearing - sensor.rotation());
            let value = |index: usize| {
                let angle = phase + dense::dot(&vector, &sensor.centre(cells[index % cells.len()]));
                match sensor.kind() {
                    Kind::Wavefront => angle.sin(),
                    _ => vector[index / cells.len()] * angle.cos(),
                }
            };
            let own: Vec<f64> = (0..range.len()).map(value).collect();
            let column = dense::view(&own, own.len());
            let block = turbulence.get(range.clone(), range.clone());
            let variance = inner(column, product(block, column).as_ref());
            let scale = if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
            dense::add_scaled(&mut wave[range], scale, &own);
        }
    }
    waves
}

impl Likelihood for Dense {
    type Statistic = Matrix;

    fn rebuilt(&self, system: &System, components: &[Component], context: Context) -> Result<Self> {
        Self::new(system, components, context)
    }

    fn terms(&self) -> &[Matrix] {
        &self.terms
    }

    fn zero(&self) -> Matrix {
        Matrix::zeros(self.blind.nrows(), self.blind.nrows())
    }

    fn add_frames(&self, sum: &mut Matrix, weight: f64, frames: View) {
        dense::add_lower_product(sum.as_mut(), frames, frames.transpose(), weight);
    }

    fn add(&self, sum: &mut Matrix, factor: f64, other: &Matrix) {
        dense::map_columns(sum.as_mut(), other.as_ref(), |sum, other| dense::add_scaled(sum, factor, other));
    }

    fn even_out(&self, statistic: &mut Matrix, weights: &Matrix, _even: &Matrix) {
        for column in 0..statistic.ncols() {
            let below = statistic.col_as_slice_mut(column).iter_mut().zip(weights.col_as_slice(column));
            below.skip(column + 1).for_each(|(product, &share)| *product *= evening_factor(share));
        }
    }

    fn powers(&self, statistic: &Matrix) -> Vec<f64> {
        let trace = |values: &Range<usize>| values.clone().map(|value| statistic[(value, value)]).sum();
        self.sensors.iter().map(trace).collect()
    }

    fn smooth_power(&self, statistic: &Matrix) -> f64 {
        let full = self.without_gains(statistic, &vec![0.0; self.sensors.len()]);
        inner(self.long_waves.as_ref(), product(full.as_ref(), self.long_waves.as_ref()).as_ref())
    }

    fn order(&self) -> usize {
        self.size(Detail::Full) as usize
    }

    fn size(&self, _detail: Detail) -> f64 {
        self.freedoms.iter().sum()
    }

    fn of_layers(&self, system: &System, layers: &[Layer], context: Context) -> Result<Matrix> {
        whitened(system, Component::Layer(0.0), layers, context)
    }

    fn disagreements(&self, parameters: &Parameters, frames: View) -> Result<Vec<f64>> {
        let precision = self.factor(&self.expected(parameters))?.inverse();
        let full = product(precision.as_ref(), frames);
        let mut within = Matrix::zeros(frames.nrows(), frames.ncols());
        for own in &self.sensors {
            let block = precision.get(own.clone(), own.clone());
            dense::add_product(within.get_mut(own.clone(), ..), block, frames.get(own.clone(), ..), 1.0);
        }
        let form = |pulls: &Matrix, frame: usize| {
            dense::dot(dense::column(frames, frame), pulls.col_as_slice(frame))
        };
        Ok((0..frames.ncols()).map(|frame| form(&full, frame) / form(&within, frame)).collect())
    }

    fn evaluate_parts(
        &self,
        terms: &[&Matrix],
        parameters: &Parameters,
        statistics: &[&Matrix],
        _detail: Detail,
    ) -> Result<Vec<Evaluation>> {
        let model = self.combination(terms.iter().copied().zip(parameters.strengths.iter().copied()));
        let count = parameters.count();
        let factor = self.factor(&model)?;
        let mut products = Matrix::zeros(count + statistics.len(), count + statistics.len());
        products.submatrix_mut(0, 0, count, count).copy_from(self.fisher(terms, &model, &factor));

        let inverse = factor.inverse();
        let mut residuals = Vec::<Matrix>::new();
        let mut values = vec![];
        let constant = factor.log_determinant()
            + self.size(Detail::Full)
            + 2.0 * dense::dot(&self.freedoms, &parameters.log_gains);
        for (index, statistic) in statistics.iter().enumerate() {
            // The whitened residual is similar to Σ⁻¹(S − Σ), which has the same traces.
            let mut excess = self.without_gains(statistic, &parameters.log_gains);
            self.add(&mut excess, -1.0, &model);
            let residual = product(inverse.as_ref(), excess.as_ref());
            let pull = product(residual.as_ref(), inverse.as_ref());
            let of_strengths: Vec<f64> =
                terms.par_iter().map(|term| inner(term.as_ref(), pull.as_ref())).collect();
            let of_gains = self.powers(&residual).into_iter().map(|power| 2.0 * power);
            let transposed = residual.transpose().to_owned();
            values.push(constant + self.power(&residual));
            residuals.push(residual);
            let of_residuals = residuals.iter().map(|other| inner(other.as_ref(), transposed.as_ref()));
            for (column, value) in of_strengths.into_iter().chain(of_gains).chain(of_residuals).enumerate() {
                products[(count + index, column)] = value;
            }
        }
        Ok(vec![Evaluation { values, products }])
    }
}
