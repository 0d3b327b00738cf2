//! Covariances of any mix of sensors, through layer grids with `C` applied by FFT.
//!
//! For the paper's grid layers this is exact. A continuous layer is stood in for by a finer grid
//! with cubic interpolation, and what that [loses](super::unresolved) is put back.

use std::collections::HashMap;
use std::sync::Arc;

use altomo_geometry::{Interpolation, Lattice, Probe, StackedProjection};
use altomo_numerics::dense::{self, column, column_mut};
use altomo_numerics::{Context, Failure, Matrix, Pool, View, ViewMut};
use altomo_solvers::{LayerKernels, SystemSolver};
use altomo_turbulence::{LatticeCovariance, RadialTable};
use rayon::prelude::*;

use super::iterative::IterativeSystem;
use super::preconditioner::Approximation;
use super::unresolved::Unresolved;
use crate::system::{count, hide, seen};
use crate::{Layering, System};

/// Nodes to each step of the finest sensor, where a grid stands in for a continuous layer.
const REFINEMENT: usize = 3;
/// Nodes across the pupil at least: tip-tilt sensors alone would leave it with three.
const LEAST_NODES_ACROSS: usize = 20;

/// Layers as the guide stars, and some other probes, see them.
pub(crate) struct ThroughGrids<'a> {
    system: &'a System,
    targets: &'a [Probe],
    pub layers: Vec<GridLayer<'a>>,
    unresolved: Unresolved,
    fields: Pool<Vec<f64>>,
}

pub(crate) struct GridLayer<'a> {
    pub lattice: Lattice,
    pub guides: StackedProjection<'a>,
    pub targets: StackedProjection<'a>,
    covariance: Arc<LatticeCovariance>,
}

impl GridLayer<'_> {
    /// Replaces a field by `C` times it.
    pub fn correlate(&self, field: &mut [f64]) {
        self.covariance.apply(field, self.lattice.shape[0]);
    }

    /// `fieldᵀ C field`.
    pub fn energy(&self, field: &[f64]) -> f64 {
        self.covariance.energy(field, self.lattice.shape[0])
    }
}

impl<'a> ThroughGrids<'a> {
    pub fn new(
        system: &'a System,
        targets: &'a [Probe],
        heights: &[f64],
        layering: Layering,
        context: Context,
    ) -> Result<Self, Failure> {
        let (refinement, method) = match layering {
            Layering::Grid => (1, Interpolation::Linear),
            Layering::Continuous => (
                REFINEMENT.max(LEAST_NODES_ACROSS.div_ceil(system.finest().mask().across())),
                Interpolation::Cubic,
            ),
        };
        let lattice = |&height: &f64| {
            system.lattice(seen(system.guides.iter().chain(targets), height), refinement, method.margin())
        };
        let lattices: Vec<Lattice> = heights.iter().map(lattice).collect();
        context
            .reserve("the layer grids", lattices.iter().map(|lattice| 16.0 * lattice.nodes() as f64).sum())?;
        let (table, mut plans) = (RadialTable::new(system.turbulence), HashMap::new());
        let mut plan = |lattice: &Lattice| {
            let period = LatticeCovariance::period_for(lattice.shape);
            Arc::clone(
                plans
                    .entry(period)
                    .or_insert_with(|| Arc::new(LatticeCovariance::new(&table, lattice.pitch, period))),
            )
        };
        let covariances: Vec<_> = lattices.iter().map(&mut plan).collect();
        let unresolved = match layering {
            Layering::Grid => Unresolved::none(),
            Layering::Continuous => Unresolved::new(system, &table, heights, &lattices),
        };
        let layer = |(&height, lattice, covariance)| GridLayer {
            guides: StackedProjection::new(&system.guides, height, lattice, method),
            targets: StackedProjection::new(targets, height, lattice, method),
            lattice,
            covariance,
        };
        let layers = (heights, lattices, covariances).into_par_iter().map(layer).collect();
        Ok(Self { system, targets, layers, unresolved, fields: Pool::default() })
    }

    /// Runs `work` on a layer and a field of zeros on its lattice.
    pub fn with_field<R>(&self, layer: usize, work: impl FnOnce(&GridLayer, &mut [f64]) -> R) -> R {
        self.fields.with(Vec::new, |field| {
            field.clear();
            field.resize(self.layers[layer].lattice.nodes(), 0.0);
            work(&self.layers[layer], field)
        })
    }

    /// What one layer gives on the side `to` for `frame` on the side `from`, both as measured.
    fn transfer(&self, layer: usize, from: Side, frame: &[f64], to: Side) -> Vec<f64> {
        let mut values = vec![0.0; self.size(to)];
        self.with_field(layer, |layer, field| {
            from.of(layer).add_back(field, frame);
            layer.correlate(field);
            to.of(layer).add_view(&mut values, field);
        });
        if (from, to) == (Side::Guides, Side::Guides) {
            self.unresolved.add_product(&mut values, layer, frame);
        }
        values
    }

    /// What a layer's grid lacks of the variance of the guides' values, summed with these `weights`.
    pub fn unresolved_energy(&self, layer: usize, weights: &[f64]) -> f64 {
        self.unresolved.energy(layer, weights)
    }

    fn size(&self, side: Side) -> usize {
        count(if side == Side::Guides { &self.system.guides } else { self.targets })
    }

    /// The symmetric map between a side's values as measured and as the covariances take them.
    fn present(&self, side: Side, frame: &mut [f64]) {
        match side {
            Side::Guides => self.system.whiten_frame(frame),
            Side::Targets => hide(self.targets, frame),
        }
    }

    /// `Σ weight · covariance(to, from) · frames`, over the given `(layer, weight)`.
    pub fn product(&self, layers: &[(usize, f64)], from: Side, frames: View, to: Side) -> Matrix {
        let mut out = Matrix::zeros(self.size(to), frames.ncols());
        dense::map_columns(out.as_mut(), frames, |out, frame| {
            let mut frame = frame.to_vec();
            self.present(from, &mut frame);
            let occupied: Vec<_> = layers.iter().filter(|(_, weight)| *weight != 0.0).collect();
            let transfer =
                |&&(layer, weight): &&(usize, f64)| (weight, self.transfer(layer, from, &frame, to));
            let parts: Vec<_> = occupied.par_iter().with_max_len(1).map(transfer).collect();
            parts.iter().for_each(|(weight, part)| dense::add_scaled(out, *weight, part));
            self.present(to, out);
        });
        out
    }
}

/// The probes on one side of a covariance. Guides' values are in units of their noise.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    Guides,
    Targets,
}

impl Side {
    fn of<'layer, 'a>(self, layer: &'layer GridLayer<'a>) -> &'layer StackedProjection<'a> {
        if self == Self::Guides { &layer.guides } else { &layer.targets }
    }
}

/// Kernels through layer grids.
pub(crate) struct GridKernels<'a> {
    grids: ThroughGrids<'a>,
    approximation: Approximation<'a>,
}

impl<'a> GridKernels<'a> {
    pub fn new(
        system: &'a System,
        heights: &[f64],
        layering: Layering,
        context: Context,
    ) -> Result<Self, Failure> {
        Ok(Self {
            grids: ThroughGrids::new(system, &[], heights, layering, context)?,
            approximation: Approximation::new(system, heights, layering),
        })
    }

    fn weighted(&self, weights: &[f64], z: View) -> Matrix {
        self.grids.product(
            &weights.iter().copied().enumerate().collect::<Vec<_>>(),
            Side::Guides,
            z,
            Side::Guides,
        )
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
        (0..self.layers())
            .into_par_iter()
            .map(|layer| self.grids.product(&[(layer, 1.0)], Side::Guides, z, Side::Guides))
            .collect()
    }

    fn energies(&self, z: View) -> Vec<f64> {
        let mut frames = z.to_owned();
        (0..z.ncols()).for_each(|frame| self.grids.present(Side::Guides, column_mut(frames.as_mut(), frame)));
        let energy = |layer: usize, frame: usize| {
            let frame = column(frames.as_ref(), frame);
            let resolved = self.grids.with_field(layer, |layer, field| {
                layer.guides.add_back(field, frame);
                layer.energy(field)
            });
            resolved + self.grids.unresolved_energy(layer, frame)
        };
        (0..self.layers())
            .into_par_iter()
            .map(|layer| (0..z.ncols()).map(|frame| energy(layer, frame)).sum())
            .collect()
    }

    fn add_weighted(&self, out: ViewMut, weights: &[f64], z: View) {
        dense::add_matrix(out, 1.0, self.weighted(weights, z).as_ref());
    }

    fn system(&self, weights: &[f64]) -> Result<Box<dyn SystemSolver + '_>, Failure> {
        let (preconditioner, weights) = (self.approximation.preconditioner(weights)?, weights.to_vec());
        let product = move |mut out: ViewMut, z: View| out.copy_from(self.weighted(&weights, z));
        Ok(Box::new(IterativeSystem::new(self, product, preconditioner)))
    }
}
