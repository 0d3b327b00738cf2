//! Estimated layers, as seen from other directions.

use altomo_geometry::Probe;
use altomo_numerics::dense::stepwise;
use altomo_numerics::{Context, Matrix, Result, View, dense};
use altomo_solvers::Estimate;
use altomo_turbulence::Layer;

use crate::covariance::Covariance;
use crate::kernels::{LayerGrids, Side, numbered};
use crate::planner::CrossUse;
use crate::probes::{count, remove_blind_modes};
use crate::{Form, LayerModel, NodalModel, Planner};

/// Turns an [`Estimate`] of the layers into what some probes would measure of it, in metres, one column a frame.
pub struct LayerProjector<'a> {
    model: &'a LayerModel<'a>,
    targets: &'a [Probe],
    nodal: Option<&'a NodalModel<'a>>,
    cross: CrossCovariance<'a>,
}

enum CrossCovariance<'a> {
    Dense(Covariance),
    Grids(LayerGrids<'a>),
}

impl LayerModel<'_> {
    /// Prepares to project estimates of these layers onto other probes. Nodal estimates need the `nodal` model.
    pub fn projector<'a>(
        &'a self,
        targets: &'a [Probe],
        nodal: Option<&'a NodalModel>,
        context: Context,
    ) -> Result<LayerProjector<'a>> {
        let Self { system, ref heights, layering, .. } = *self;
        let cross = match Planner::new(system, context).cross_covariance(targets, CrossUse::Layers(layering))
        {
            Form::Dense => CrossCovariance::Dense(Covariance::new(system, layering)),
            Form::MatrixFree => {
                CrossCovariance::Grids(LayerGrids::new(system, targets, heights, layering, context)?)
            }
        };
        Ok(LayerProjector { model: self, targets, nodal, cross })
    }
}

impl LayerProjector<'_> {
    /// What the probes measure of one estimated layer.
    pub fn layer(&self, estimate: &Estimate, layer: usize, context: Context) -> Result<Matrix> {
        let values = estimate.layer(layer);
        let (Estimate::Nodal(_), Some(nodal), CrossCovariance::Grids(grids)) =
            (estimate, self.nodal, &self.cross)
        else {
            return self.weighted(&[(layer, 1.0)], values.as_ref(), context);
        };
        context.poll()?;
        let mut out = context.zeros("the view of a layer", count(self.targets), values.ncols())?;
        let (positions, sources) = nodal.sources(layer, values.as_ref());
        dense::map_columns(out.as_mut(), sources.as_ref(), |out, sources| {
            grids.with_field(layer, |layer, field| {
                for (position, &source) in positions.iter().zip(sources) {
                    let [x, y] = [0, 1].map(|axis| {
                        ((position[axis] - layer.lattice.origin[axis]) / layer.lattice.pitch).round() as usize
                    });
                    field[y * layer.lattice.shape[0] + x] = source;
                }
                layer.correlate(field);
                layer.targets.add_view(out, field);
            });
            remove_blind_modes(self.targets, out);
        });
        Ok(out)
    }

    /// What the probes measure through all the estimated layers.
    pub fn total(&self, estimate: &Estimate, context: Context) -> Result<Matrix> {
        if let Estimate::Shared { z, weights } = estimate {
            return self.weighted(&numbered(weights), z.as_ref(), context);
        }
        let mut total = self.layer(estimate, 0, context)?;
        for layer in 1..self.model.heights.len() {
            dense::add_matrix(total.as_mut(), 1.0, self.layer(estimate, layer, context)?.as_ref());
        }
        Ok(total)
    }

    /// `Σ weight · C_sy · z` over the given `(layer, weight)`.
    fn weighted(&self, layers: &[(usize, f64)], z: View, context: Context) -> Result<Matrix> {
        let covariance = match &self.cross {
            CrossCovariance::Grids(grids) => {
                return grids.product(layers, Side::Guides, z, Side::Targets, context);
            }
            CrossCovariance::Dense(covariance) => covariance,
        };
        let layers: Vec<Layer> = layers
            .iter()
            .map(|&(layer, fraction)| Layer { height: self.model.heights[layer], fraction })
            .collect();
        let mut sources = z.to_owned();
        self.model.system.noise_operator().whiten_columns_adjoint(sources.as_mut());
        let cross = covariance.between(self.targets, &self.model.system.guides, &layers, context)?;
        stepwise::product(cross.as_ref(), sources.as_ref(), context)
    }
}
