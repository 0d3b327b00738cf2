//! The problem.

use altomo_numerics::LinearOperator;

use crate::{Clusters, LayerKernels};

/// A layer as values on nodes, for the paper's variants that cannot do without `C⁻¹`.
pub struct NodalLayer<'a> {
    /// `A_l`, from the nodes to the measurements in units of the noise.
    pub projection: Box<dyn LinearOperator + 'a>,
    /// `C⁻¹` among the nodes.
    pub precision: Box<dyn LinearOperator + 'a>,
}

/// Everything in `G` but the data.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub(crate) kernels: &'a dyn LayerKernels,
    pub(crate) clusters: &'a Clusters,
    pub(crate) alpha: f64,
    pub(crate) nodes: Option<&'a [NodalLayer<'a>]>,
}

impl<'a> Problem<'a> {
    /// The problem with regularisation `alpha`; 1 takes the prior at its word.
    pub fn new(kernels: &'a dyn LayerKernels, clusters: &'a Clusters, alpha: f64) -> Self {
        Self { kernels, clusters, alpha, nodes: None }
    }

    /// Offers the layers' nodes to the methods that [need them](crate::Settings::needs_nodes).
    pub fn with_nodes(self, nodes: &'a [NodalLayer<'a>]) -> Self {
        Self { nodes: Some(nodes), ..self }
    }
}
