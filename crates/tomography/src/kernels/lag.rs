//! Kernels of identical sensors, whose covariances depend only on the separation (lag) of two subapertures.
//!
//! A product is an FFT, a small matrix at each frequency, and an inverse FFT. No layer's matrix is
//! ever stored: each is a few columns of separable factors.

use std::convert::Infallible;
use std::sync::OnceLock;

use altomo_numerics::dense::{self, column};
use altomo_numerics::{ComplexLanes, Context, Lanes, Matrix, Pool, Result, View, ViewMut, hermitian};
use altomo_solvers::{CholeskySystem, LayerKernels, SystemSolver};
use rayon::prelude::*;

use super::channels::{BATCH, Channels, Spectra};
use super::iterative::IterativeSystem;
use super::preconditioner::PreconditionerPlan;
use crate::covariance::{Covariance, Factors, SeparablePair, lower_blocks};
use crate::noise::whiten_both_sides;
use crate::{Form, System, get_or_try_init};

pub(super) struct LagKernels<'a> {
    system: &'a System,
    channels: Channels<'a>,
    /// Each two guides, the first not before the second, in the order of [`hermitian::positions`].
    pairs: Vec<Pair<'a>>,
    /// Each layer's field of matrices. Newton's method on a large system never needs them.
    layer_fields: Vec<OnceLock<Vec<ComplexLanes>>>,
    /// Present if systems are solved by conjugate gradients.
    plan: Option<PreconditionerPlan<'a>>,
    storage: Pool<Matrix>,
    frames: Pool<Vec<f64>>,
}

struct Pair<'a> {
    separable: SeparablePair<'a>,
    layers: Vec<Factors>,
    /// The two channels that each table is between.
    channels: Vec<(usize, usize)>,
}

impl Pair<'_> {
    fn tables(&self, weights: &[f64]) -> Vec<Vec<f64>> {
        let mut tables = self.separable.empty_tables();
        for (&weight, factors) in weights.iter().zip(&self.layers).filter(|(weight, _)| **weight != 0.0) {
            self.separable.add(&mut tables, weight, factors);
        }
        tables
    }
}

impl<'a> LagKernels<'a> {
    /// The `f64` values in one field of matrices, which has a matrix among the channels at each frequency.
    pub fn field_values(system: &System) -> f64 {
        let entries = hermitian::entries(system.guides.len() * system.finest().channels());
        entries as f64 * (2.2 * system.finest().mask().across() as f64 + 4.0).powi(2)
    }

    /// The peak memory, in `f64` values, of the layers' factors and three fields: `Σ`, its making, and a
    /// periodogram.
    pub fn max_values(system: &System, layers: usize) -> f64 {
        let tables = hermitian::entries(system.guides.len()) * system.finest().channels().pow(2);
        let factors = (tables * layers) as f64 * 200.0 * system.finest().mask().across() as f64;
        factors + 3.0 * Self::field_values(system)
    }

    pub fn new(
        system: &'a System,
        covariance: &Covariance,
        heights: &[f64],
        form: Form,
        context: Context,
    ) -> Result<Self> {
        let guides = &system.guides;
        let per_guide = system.finest().channels();
        let pair = |(row, column): (usize, usize)| {
            let separable =
                SeparablePair::new(covariance, &guides[row], &guides[column]).expect("the sensors are alike");
            let channels = (0..per_guide * per_guide)
                .map(|table| (row * per_guide + table / per_guide, column * per_guide + table % per_guide));
            let factors = |&height: &f64| context.poll().map(|()| separable.factors(covariance, height));
            let layers = heights.iter().map(factors).collect::<Result<_>>()?;
            Ok(Pair { layers, separable, channels: channels.collect() })
        };
        let pairs = Vec::from_iter(hermitian::positions(guides.len()));
        let plan = || PreconditionerPlan::new(system, heights, covariance.layering(), context);
        Ok(Self {
            system,
            channels: Channels::new(system, &(0..guides.len()).collect::<Vec<_>>(), 1.0),
            pairs: pairs.into_par_iter().map(pair).collect::<Result<_>>()?,
            layer_fields: heights.iter().map(|_| OnceLock::new()).collect(),
            plan: (form == Form::MatrixFree).then(plan).transpose()?,
            storage: Pool::default(),
            frames: Pool::default(),
        })
    }

    /// The matrix at each frequency of `Σ_l weight_l C_l`, not whitened, with the inverse FFT's normalisation.
    fn field(&self, weights: &[f64]) -> Vec<ComplexLanes> {
        let scale = (self.channels.layout().pixels() as f64).recip();
        let transform = |pair: &Pair| {
            let tables = pair.tables(weights).into_iter().zip(&pair.channels);
            let spectrum = |(table, &(row, column)): (Vec<f64>, &(usize, usize))| {
                (hermitian::at(row, column), self.channels.plan.forward_lags(&table, scale))
            };
            tables.filter(|(_, (row, column))| row >= column).map(spectrum).collect::<Vec<_>>()
        };
        let spectra: Vec<_> = self.pairs.par_iter().with_max_len(1).flat_map_iter(transform).collect();
        let mut field = self.channels.empty_field();
        field.par_chunks_mut(spectra.len()).enumerate().with_min_len(BATCH).for_each(|(chunk, matrix)| {
            spectra.iter().for_each(|(entry, spectrum)| matrix[*entry] = spectrum[chunk]);
        });
        field
    }

    /// Runs `work` on the spectra of `Wᵀ frame`.
    fn transformed(&self, frame: &[f64], work: impl FnOnce(Spectra)) {
        self.frames.with_copy(frame, |frame| {
            self.system.noise_operator().whiten_adjoint(frame);
            self.channels.transformed(frame, work);
        });
    }

    /// Overwrites each of `outs` with the product of one of `fields`, whitened, and a frame.
    fn multiply(&self, outs: Vec<&mut [f64]>, fields: &[&[ComplexLanes]], frame: &[f64]) {
        self.transformed(frame, |spectra| {
            outs.into_par_iter().zip(fields).for_each(|(out, field)| {
                self.channels.filter(out, field, spectra);
                self.system.noise_operator().whiten(out);
            });
        });
    }

    fn apply_field(&self, out: ViewMut, field: &[ComplexLanes], z: View) {
        dense::map_columns(out, z, |out, frame| self.multiply(vec![out], &[field], frame));
    }

    /// The sum over frames of the channels' cross-spectra.
    fn periodogram(&self, z: View) -> Vec<ComplexLanes> {
        let mut field = self.channels.empty_field();

        for frame in 0..z.ncols() {
            self.transformed(column(z, frame), |spectra| {
                spectra.for_each_chunk(
                    &mut field,
                    #[inline(always)]
                    |matrix, _, vector| hermitian::add_outer(matrix, Lanes::splat(1.0), vector),
                )
            });
        }
        field
    }

    /// A pair's tables of `Σ z_a(r + lag) z_b(r)`, each counted as often as it stands in `Σ`.
    fn correlations(&self, pair: &Pair, periodogram: &[ComplexLanes]) -> Vec<Vec<f64>> {
        let entries = hermitian::entries(self.channels.count());
        let side = pair.separable.side();
        let table = |&(row, column): &(usize, usize)| {
            if row < column {
                return vec![0.0; side * side];
            }
            let mut table =
                self.channels.plan.inverse_lags(&periodogram[hermitian::at(row, column)..], entries, side);
            if row > column {
                table.iter_mut().for_each(|value| *value *= 2.0);
            }
            table
        };
        pair.channels.iter().map(table).collect()
    }

    fn fill_lower(&self, matrix: &mut Matrix, weights: &[f64]) {
        let noise = self.system.noise_operator();
        let blocks = lower_blocks(matrix.as_mut(), noise.probes());
        blocks.into_par_iter().with_max_len(1).for_each(|(row, column, mut block)| {
            let pair = &self.pairs[hermitian::at(row, column)];
            pair.separable.gather(block.as_mut(), &pair.tables(weights));
            whiten_both_sides(block, [(noise, row), (noise, column)]);
        });
    }
}

impl LayerKernels for LagKernels<'_> {
    fn measurements(&self) -> usize {
        self.system.measurements()
    }

    fn layers(&self) -> usize {
        self.layer_fields.len()
    }

    fn apply_each(&self, z: View) -> Vec<Matrix> {
        let field = |layer: usize| {
            let alone = Vec::from_iter((0..self.layers()).map(|other| f64::from(other == layer)));
            get_or_try_init(&self.layer_fields[layer], || Ok::<_, Infallible>(self.field(&alone)))
                .map(Vec::as_slice)
        };
        let Ok(fields) = (0..self.layers()).map(field).collect::<Result<Vec<_>, _>>();
        let mut products = vec![Matrix::zeros(z.nrows(), z.ncols()); self.layers()];
        let mut by_frame: Vec<Vec<&mut [f64]>> = (0..z.ncols()).map(|_| vec![]).collect();
        for product in &mut products {
            let columns = dense::columns_mut(product.as_mut());
            by_frame.iter_mut().zip(columns).for_each(|(outs, out)| outs.push(out));
        }
        let frames = by_frame.into_par_iter().enumerate();
        frames.for_each(|(frame, outs)| self.multiply(outs, &fields, column(z, frame)));
        products
    }

    fn energies(&self, z: View) -> Vec<f64> {
        let periodogram = self.periodogram(z);
        let of_pair = |pair: &Pair| -> Vec<f64> {
            let correlations = self.correlations(pair, &periodogram);
            pair.layers.iter().map(|factors| factors.trace(&correlations)).collect()
        };
        let parts: Vec<Vec<f64>> = self.pairs.par_iter().with_max_len(1).map(of_pair).collect();
        (0..self.layers()).map(|layer| parts.iter().map(|part| part[layer]).sum()).collect()
    }

    fn add_weighted(&self, out: ViewMut, weights: &[f64], z: View) {
        let mut product = Matrix::zeros(z.nrows(), z.ncols());
        self.apply_field(product.as_mut(), &self.field(weights), z);
        dense::add_matrix(out, 1.0, product.as_ref());
    }

    fn system(&self, weights: &[f64], context: Context) -> Result<Box<dyn SystemSolver + '_>> {
        let Some(plan) = &self.plan else {
            return Ok(Box::new(CholeskySystem::new(self, weights, &self.storage, context, |matrix| {
                self.fill_lower(matrix, weights)
            })?));
        };
        let field = self.field(weights);
        let product = move |out: ViewMut, z: View| self.apply_field(out, &field, z);
        Ok(Box::new(IterativeSystem::new(self, product, plan.preconditioner(weights, context)?)))
    }
}
