//! The layers as the gradient and shrinkage methods hold them.
//!
//! Steps that contain `C` never leave the form `Φ_l = C A_lᵀ u_l`. Holding the `u_l`, both
//! `A_l Φ_l = K_l u_l` and `|C^(-1/2) Φ_l|² = u_lᵀ K_l u_l` come without `C⁻¹`. Other steps hold `Φ_l`
//! itself, on nodes. Either way the products are carried along, so a step needs only its own.

use altomo_numerics::dense::{self, add_scaled, dot};
use altomo_numerics::{Context, Matrix, Result, View};
use rayon::prelude::*;

use crate::{Estimate, NodalLayer, Problem, Solution};

/// One number for each realisation.
pub(crate) type Scalars = Vec<f64>;

/// A layer, or a direction in which to move it.
#[derive(Clone)]
pub(crate) struct Layer {
    /// `u_l`, or `Φ_l` on nodes.
    pub values: Matrix,
    /// `A_l Φ_l`.
    pub image: Matrix,
    /// `C⁻¹ Φ_l` on nodes, where it is up to date.
    pub sources: Option<Matrix>,
}

impl Layer {
    /// A layer on nodes, without its sources.
    pub fn on_nodes(nodes: &NodalLayer, values: Matrix) -> Self {
        Self { image: nodes.projection.times(values.as_ref()), values, sources: None }
    }

    /// Works out the sources, which is the costly part of a step on nodes.
    pub fn find_sources(&mut self, nodes: &NodalLayer) {
        self.sources = Some(nodes.precision.times(self.values.as_ref()));
    }

    /// `|C^(-1/2) Φ_l|²` of each realisation. On nodes, the sources must be up to date.
    pub fn squared_norms(&self, frames: usize) -> Scalars {
        let mut squares = inner_products(&self.values, self.sources.as_ref().unwrap_or(&self.image), frames);
        squares.iter_mut().filter(|square| **square < 0.0).for_each(|square| *square = 0.0);
        squares
    }

    /// Multiplies each realisation by its factor.
    pub fn scale(&mut self, factors: &[f64]) {
        for matrix in [&mut self.values, &mut self.image].into_iter().chain(&mut self.sources) {
            scale(matrix, factors);
        }
    }

    /// Adds each realisation's multiple of `other`.
    pub fn add(&mut self, factors: &[f64], other: &Self) {
        add(&mut self.values, factors, &other.values);
        add(&mut self.image, factors, &other.image);
        match (&mut self.sources, &other.sources) {
            (Some(sources), Some(others)) => add(sources, factors, others),
            (stale, _) => *stale = None,
        }
    }
}

/// Each realisation's `tr(leftᵀ right)`.
pub(crate) fn inner_products(left: &Matrix, right: &Matrix, frames: usize) -> Scalars {
    let product = |index: usize| dot(left.col_as_slice(index), right.col_as_slice(index));
    (0..left.ncols()).step_by(frames).map(|first| (first..first + frames).map(product).sum()).collect()
}

/// Multiplies each realisation's columns by its factor.
pub(crate) fn scale(matrix: &mut Matrix, factors: &[f64]) {
    let frames = matrix.ncols() / factors.len();
    for (realisation, &factor) in factors.iter().enumerate() {
        dense::scale(matrix.subcols_mut(realisation * frames, frames), factor);
    }
}

/// Adds each realisation's multiple of `other`.
pub(crate) fn add(matrix: &mut Matrix, factors: &[f64], other: &Matrix) {
    let frames = matrix.ncols() / factors.len();
    for index in 0..matrix.ncols() {
        add_scaled(matrix.col_as_slice_mut(index), factors[index / frames], other.col_as_slice(index));
    }
}

/// `AΦ`: the sum of the layers' images.
pub(crate) fn total_image(layers: &[Layer]) -> Matrix {
    let mut total = layers[0].image.clone();
    layers[1..].iter().for_each(|layer| add(&mut total, &[1.0], &layer.image));
    total
}

/// The present layers of every realisation.
pub(crate) struct Iterate<'a> {
    pub problem: Problem<'a>,
    pub data: View<'a>,
    /// Columns in one realisation.
    pub frames: usize,
    /// Present if the layers are held on nodes.
    pub nodes: Option<&'a [NodalLayer<'a>]>,
    pub layers: Vec<Layer>,
    pub context: Context<'a>,
}

impl<'a> Iterate<'a> {
    /// Layers of zeros, or those of `warm` where they are in the right form.
    pub fn new(
        problem: Problem<'a>,
        data: View<'a>,
        frames: usize,
        on_nodes: bool,
        warm: Option<&Solution>,
        context: Context<'a>,
    ) -> Result<Self> {
        let nodes = problem.nodes.filter(|_| on_nodes);
        let zeros = |rows| Matrix::zeros(rows, data.ncols());
        let layer = |index: usize| match (nodes, warm.map(|warm| &warm.estimate)) {
            (Some(nodes), warm) => {
                let mut values = zeros(nodes[index].projection.shape().1);
                if let Some(Estimate::Nodal(layers)) =
                    warm.filter(|warm| warm.layer(index).shape() == values.shape())
                {
                    values.copy_from(&layers[index]);
                }
                let mut layer = Layer::on_nodes(&nodes[index], values);
                layer.find_sources(&nodes[index]);
                layer
            }
            (None, Some(Estimate::Sources(sources))) if sources[index].shape() == data.shape() => {
                let image = problem.kernels.apply_each(sources[index].as_ref()).swap_remove(index);
                Layer { values: sources[index].clone(), image, sources: None }
            }
            (None, _) => Layer { values: zeros(data.nrows()), image: zeros(data.nrows()), sources: None },
        };
        let layers = (0..problem.kernels.layers()).map(|index| context.poll().map(|()| layer(index)));
        Ok(Self { problem, data, frames, nodes, layers: layers.collect::<Result<_, _>>()?, context })
    }

    pub fn realisations(&self) -> usize {
        self.data.ncols() / self.frames
    }

    /// `y − AΦ`.
    pub fn residual(&self) -> Matrix {
        let mut residual = self.data.to_owned();
        self.layers.iter().for_each(|layer| add(&mut residual, &[-1.0], &layer.image));
        residual
    }

    /// `C A_lᵀ r` for every layer, or `A_lᵀ r` on nodes.
    pub fn pull_back(&self, residual: &Matrix) -> Vec<Layer> {
        let Some(nodes) = self.nodes else {
            let layer = |image| Layer { values: residual.clone(), image, sources: None };
            return self.problem.kernels.apply_each(residual.as_ref()).into_iter().map(layer).collect();
        };
        let layer =
            |nodes: &NodalLayer| Layer::on_nodes(nodes, nodes.projection.adjoint_times(residual.as_ref()));
        nodes.par_iter().map(layer).collect()
    }

    /// Moves each layer along its direction, by each realisation's step length.
    pub fn advance(&mut self, lengths: &[f64], directions: &[Layer]) {
        self.layers.iter_mut().zip(directions).for_each(|(layer, direction)| layer.add(lengths, direction));
    }

    /// For each realisation, each layer's `|C^(-1/2) Φ_l|`.
    pub fn norms(&self) -> Vec<Vec<f64>> {
        let squares: Vec<Scalars> =
            self.layers.iter().map(|layer| layer.squared_norms(self.frames)).collect();
        let norms = |index: usize| squares.iter().map(|layer| layer[index].sqrt()).collect();
        (0..self.realisations()).map(norms).collect()
    }

    /// For each realisation, the fractions that suit its layers best.
    pub fn fractions(&self) -> Vec<Vec<f64>> {
        self.norms().iter().map(|norms| self.problem.clusters.fractions(norms)).collect()
    }

    pub fn objectives(&self) -> Scalars {
        let residual = self.residual();
        let misfits = inner_products(&residual, &residual, self.frames);
        let objective = |(misfit, norms): (f64, Vec<f64>)| self.problem.objective(misfit, &norms);
        misfits.into_iter().zip(self.norms()).map(objective).collect()
    }

    /// The gaps, with the residual as the dual variable: at the minimum that is exact.
    pub fn gaps(&self) -> Scalars {
        let residual = self.residual();
        let gap = |(index, objective): (usize, f64)| {
            let first = index * self.frames;
            let data = self.data.subcols(first, self.frames);
            let z = residual.subcols(first, self.frames);
            self.problem.gap(objective, data, z, &self.problem.kernels.energies(z))
        };
        self.objectives().into_par_iter().enumerate().map(gap).collect()
    }

    /// Each realisation's layers.
    pub fn estimates(&self) -> impl Iterator<Item = Estimate> {
        (0..self.realisations()).map(|index| {
            let own = |layer: &Layer| layer.values.subcols(index * self.frames, self.frames).to_owned();
            let layers = self.layers.iter().map(own).collect();
            if self.nodes.is_some() { Estimate::Nodal(layers) } else { Estimate::Sources(layers) }
        })
    }
}
