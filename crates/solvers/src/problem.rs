//! The minimisation problem, and the duality gap that certifies any method's answer.

use altomo_numerics::dense::inner;
use altomo_numerics::{LinearOperator, View};

use crate::conjugate::ratio;
use crate::{Clusters, LayerKernels};

/// A layer as values on nodes, for the paper's variants that cannot do without `C⁻¹`.
pub struct NodalLayer<'a> {
    /// `A_l`, from the nodes to the measurements in units of the noise.
    pub projection: Box<dyn LinearOperator + 'a>,
    /// `C⁻¹` among the nodes.
    pub precision: Box<dyn LinearOperator + 'a>,
}

/// The kernels, clusters and regularisation: everything in the objective `G` but the data.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub(crate) kernels: &'a dyn LayerKernels,
    pub(crate) clusters: &'a Clusters,
    pub(crate) alpha: f64,
    pub(crate) nodes: Option<&'a [NodalLayer<'a>]>,
}

impl<'a> Problem<'a> {
    /// The problem with regularisation `alpha`. At 1, the prior has exactly its stated strength.
    pub fn new(kernels: &'a dyn LayerKernels, clusters: &'a Clusters, alpha: f64) -> Self {
        Self { kernels, clusters, alpha, nodes: None }
    }

    /// Offers the layers' nodes to the methods that [need them](crate::Settings::needs_nodes).
    pub fn with_nodes(self, nodes: &'a [NodalLayer<'a>]) -> Self {
        Self { nodes: Some(nodes), ..self }
    }

    /// `G` from the misfit `|AΦ − y|²` and the norms `|C^(-1/2) Φ_l|`.
    pub(crate) fn objective(&self, misfit: f64, norms: &[f64]) -> f64 {
        misfit + self.alpha * self.clusters.penalty(norms)
    }

    /// The relative gap between an objective and the bound that any `z`, with its energies, gives:
    ///
    /// `D(z) = 2 yᵀz − zᵀz − Σ_i d_i max_l zᵀ K_l z / α ≤ min G`.
    ///
    /// The best multiple of `z` is used, so the bound is never negative and the gap never above one.
    pub(crate) fn gap(&self, objective: f64, data: View, z: View, energies: &[f64]) -> f64 {
        let alignment = inner(data, z);
        let bound =
            alignment * ratio(alignment, inner(z, z) + self.clusters.strongest(energies) / self.alpha);
        ratio(objective - bound, objective).max(0.0)
    }
}
