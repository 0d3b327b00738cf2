//! Kernels of any mix of sensors, through layer grids.

use std::convert::Infallible;

use altomo_numerics::dense::{self, column};
use altomo_numerics::{Context, Matrix, Result, View, ViewMut};
use altomo_solvers::{LayerKernels, SystemSolver};
use rayon::prelude::*;

use super::iterative::IterativeSystem;
use super::layer_grids::{LayerGrids, Side, numbered};
use super::preconditioner::PreconditionerPlan;
use crate::{Layering, System};

pub(crate) struct GridKernels<'a> {
    grids: LayerGrids<'a>,
    plan: PreconditionerPlan<'a>,
}

impl<'a> GridKernels<'a> {
    pub fn new(system: &'a System, heights: &[f64], layering: Layering, context: Context) -> Result<Self> {
        Ok(Self {
            grids: LayerGrids::new(system, &[], heights, layering, context)?,
            plan: PreconditionerPlan::new(system, heights, layering, context)?,
        })
    }

    /// Overwrites `out` with `Σ weight · K_layer · z`.
    fn multiply(&self, out: ViewMut, layers: &[(usize, f64)], z: View) {
        let Ok(()) =
            self.grids.multiply(out, layers, Side::Guides, z, Side::Guides, || Ok::<_, Infallible>(()));
    }

    fn product(&self, layers: &[(usize, f64)], z: View) -> Matrix {
        let mut product = Matrix::zeros(z.nrows(), z.ncols());
        self.multiply(product.as_mut(), layers, z);
        product
    }
}

impl LayerKernels for GridKernels<'_> {
    fn measurements(&self) -> usize {
        self.grids.system.measurements()
    }

    fn layers(&self) -> usize {
        self.grids.layers.len()
    }

    fn apply_each(&self, z: View) -> Vec<Matrix> {
        (0..self.layers()).into_par_iter().map(|layer| self.product(&[(layer, 1.0)], z)).collect()
    }

    fn energies(&self, z: View) -> Vec<f64> {
        let mut frames = z.to_owned();
        self.grids.system.noise_operator().whiten_columns_adjoint(frames.as_mut());
        let energy = |layer: usize, frame: usize| {
            let frame = column(frames.as_ref(), frame);
            let resolved = self.grids.with_field(layer, |layer, field| {
                layer.guides.add_back(field, frame);
                layer.energy(field)
            });
            resolved + self.grids.unresolved.energy(layer, frame)
        };
        (0..self.layers())
            .into_par_iter()
            .map(|layer| (0..z.ncols()).map(|frame| energy(layer, frame)).sum())
            .collect()
    }

    fn add_weighted(&self, out: ViewMut, weights: &[f64], z: View) {
        dense::add_matrix(out, 1.0, self.product(&numbered(weights), z).as_ref());
    }

    fn system(&self, weights: &[f64], context: Context) -> Result<Box<dyn SystemSolver + '_>> {
        let preconditioner = self.plan.preconditioner(weights, context)?;
        let weights = numbered(weights);
        let product = move |out: ViewMut, z: View| self.multiply(out, &weights, z);
        Ok(Box::new(IterativeSystem::new(self, product, preconditioner)))
    }
}
