//! Grid layers as the paper holds them: values on the nodes that the stars' rays touch.

use std::f64::consts::TAU;

use altomo_geometry::{Interpolation, Point, StackedProjection};
use altomo_numerics::dense::map_columns;
use altomo_numerics::{Claim, Context, LinearOperator, Matrix, Result, Sparse, View, ViewMut, dense};
use altomo_solvers::NodalLayer;
use altomo_turbulence::{CovarianceFactor, RadialTable};

use crate::probes::seen;
use crate::{Noise, System};

/// Grid layers as values on nodes: each layer's nodes, its projection onto the sensors, and its `C⁻¹`.
///
/// Nodes hold radians of phase at the science wavelength. That choice matters only to the heuristic
/// that leaves `C` out of a step, and so takes it for one square radian.
pub struct NodalModel<'a> {
    system: &'a System,
    layers: Vec<Nodes>,
    _claim: Claim,
}

struct Nodes {
    positions: Vec<Point>,
    projection: Sparse,
    precision: Matrix,
}

impl<'a> NodalModel<'a> {
    pub(crate) fn new(system: &'a System, heights: &[f64], context: Context) -> Result<Self> {
        let lattices: Vec<_> =
            heights.iter().map(|&height| system.lattice(seen(&system.guides, height), 1, 0)).collect();
        // A value touches up to nine nodes, and each entry is kept with its index.
        let projections = 18.0 * (heights.len() + 2) as f64 * system.measurements() as f64;
        let squares = lattices.iter().map(|lattice| (lattice.nodes() as f64).powi(2));
        let _claim = context.claim(
            "the layers' inverse covariances",
            squares.clone().sum::<f64>() + 2.0 * squares.fold(0.0, f64::max) + projections,
        )?;
        let table = RadialTable::new(system.turbulence);
        let unit = system.wavelength / TAU;
        let layer = |index: usize| {
            context.report("inverse covariances", index, heights.len())?;
            let height = heights[index];
            let projection =
                StackedProjection::new(&system.guides, height, lattices[index], Interpolation::Linear);
            let mut rows = projection.rows();
            rows.iter_mut().for_each(|row| row.retain(|(_, weight)| weight.abs() > 1e-9));
            let mut nodes: Vec<usize> = rows.iter().flatten().map(|&(node, _)| node).collect();
            nodes.sort_unstable();
            nodes.dedup();
            for (node, weight) in rows.iter_mut().flatten() {
                *node = nodes.partition_point(|other| other < node);
                *weight *= unit;
            }
            let positions: Vec<Point> = nodes.iter().map(|&node| lattices[index].node(node)).collect();
            let mut precision = CovarianceFactor::new(&table, &positions, context)?.precision(context)?;
            dense::scale(precision.as_mut(), unit * unit);
            Ok(Nodes { projection: Sparse::new(nodes.len(), rows), positions, precision })
        };
        Ok(Self { system, layers: (0..heights.len()).map(layer).collect::<Result<_>>()?, _claim })
    }

    /// The layers for a solver.
    pub fn layers(&self) -> Vec<NodalLayer<'_>> {
        self.layers.iter().map(|nodes| self.with_precision(nodes, &nodes.precision)).collect()
    }

    /// The layers with a sparse `C⁻¹`, and the share of its entries that are kept.
    ///
    /// Entries below `threshold` times the largest are dropped, and added to the diagonal instead.
    /// That keeps each row's sum, on which the weak penalty on the largest scales depends.
    pub fn thresholded(&self, threshold: f64) -> (Vec<NodalLayer<'_>>, f64) {
        let mut kept = 0;
        let mut all = 0;
        let sparse = |nodes: &Nodes| {
            let size = nodes.positions.len();
            let floor = threshold * nodes.precision.norm_max();
            let row = |index: usize| {
                let entries = nodes.precision.col_as_slice(index).iter().copied().enumerate();
                let (mut large, small): (Vec<_>, Vec<_>) =
                    entries.partition(|&(other, value)| other != index && value.abs() >= floor);
                large.push((index, small.iter().map(|(_, value)| value).sum()));
                large
            };
            Sparse::new(size, (0..size).map(row))
        };
        let layer = |nodes| {
            let precision = sparse(nodes);
            kept += precision.entries();
            all += nodes.positions.len().pow(2);
            self.with_precision(nodes, precision)
        };
        (self.layers.iter().map(layer).collect(), kept as f64 / all as f64)
    }

    fn with_precision<'b>(&'b self, nodes: &'b Nodes, precision: impl LinearOperator + 'b) -> NodalLayer<'b> {
        let projection = Whitened { noise: self.system.noise_operator(), projection: &nodes.projection };
        NodalLayer { projection: Box::new(projection), precision: Box::new(precision) }
    }

    /// A layer's nodes, and the `w` on them for which `C w` is `values` in metres of path.
    ///
    /// `C w` is also the layer's likeliest continuation to where no star looks.
    pub(crate) fn sources(&self, layer: usize, values: View) -> (&[Point], Matrix) {
        let mut sources = self.layers[layer].precision.times(values);
        dense::scale(sources.as_mut(), TAU / self.system.wavelength);
        (&self.layers[layer].positions, sources)
    }
}

/// A projection that ends in units of the noise, without the blind modes.
struct Whitened<'a> {
    noise: Noise<'a>,
    projection: &'a Sparse,
}

impl LinearOperator for Whitened<'_> {
    fn shape(&self) -> (usize, usize) {
        self.projection.shape()
    }

    fn apply(&self, out: ViewMut, x: View) {
        map_columns(out, x, |out, x| {
            self.projection.multiply(out, x);
            self.noise.whiten(out);
        });
    }

    fn apply_adjoint(&self, out: ViewMut, y: View) {
        map_columns(out, y, |out, y| {
            let mut frame = y.to_vec();
            self.noise.whiten_adjoint(&mut frame);
            self.projection.multiply_adjoint(out, &frame);
        });
    }
}
