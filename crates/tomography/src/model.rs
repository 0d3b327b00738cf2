//! Candidate layers, ready for the solvers.

use altomo_geometry::{Lattice, Mask, Probe, Pupil, Sensor, Source};
use altomo_numerics::{Claim, Context, Failure, Result};
use altomo_solvers::LayerKernels;

use crate::kernels::{kernels, values_to_apply_each};
use crate::probes::seen;
use crate::{Form, Layering, NodalModel, System};

/// Candidate layers at given heights, each with the covariance that it would have with all the turbulence.
///
/// The solvers take data that [`System::whiten`] has put in units of the noise.
pub struct LayerModel<'a> {
    pub(crate) system: &'a System,
    pub(crate) heights: Vec<f64>,
    pub(crate) layering: Layering,
    form: Form,
    kernels: Box<dyn LayerKernels + 'a>,
    _claim: Claim,
}

impl<'a> LayerModel<'a> {
    /// Computes the layers' covariances.
    pub fn new(
        system: &'a System,
        heights: &[f64],
        layering: Layering,
        form: Form,
        context: Context,
    ) -> Result<Self> {
        let (kernels, _claim) = kernels(system, heights, layering, form, context)?;
        Ok(Self { system, heights: heights.to_vec(), layering, form, kernels, _claim })
    }

    /// The layers' whitened covariances `K_l` in the measurements.
    pub fn kernels(&self) -> &dyn LayerKernels {
        self.kernels.as_ref()
    }

    /// The memory, in `f64` values, that the first call of [`LayerKernels::apply_each`] will add.
    pub fn values_to_apply_each(&self) -> f64 {
        values_to_apply_each(self.system, self.heights.len(), self.layering)
    }

    /// How the covariances are held.
    pub fn form(&self) -> Form {
        self.form
    }

    /// The layers as values on nodes, with `C⁻¹`, for the paper's variants that need them.
    pub fn nodal(&self, context: Context) -> Result<NodalModel<'a>> {
        if self.layering == Layering::Continuous {
            let cause =
                "this variant needs the inverse covariance of grid layers; set model.layers = \"grid\"";
            return Err(Failure::Invalid(cause.into()));
        }
        NodalModel::new(self.system, &self.heights, context)
    }

    /// A square of the layer grid that holds every footprint at every height, and a probe of its nodes.
    pub fn canvas(&self) -> (Lattice, Probe) {
        let lattice = self.canvas_lattice();
        let across = lattice.shape[0];
        let diameter = lattice.pitch * (across - 1) as f64;
        let sensor = Sensor::wavefront(Pupil { diameter, obscuration: 0.0 }, across)
            .with_mask(Mask::from_fn(across, |_, _| true))
            .misaligned(0.0, lattice.origin.map(|origin| origin + diameter / 2.0));
        (lattice, Probe { sensor, source: Source::natural([0.0; 2]) })
    }

    /// The lattice of [`canvas`](Self::canvas), without the cost of a probe that lists every node.
    pub fn canvas_lattice(&self) -> Lattice {
        let probes = || self.system.guides.iter().chain(&self.system.targets);
        let bounds =
            altomo_geometry::Bounds::union(self.heights.iter().map(|&height| seen(probes(), height)));
        let lattice = self.system.lattice(bounds, 1, 0);
        Lattice { shape: [lattice.shape[0].max(lattice.shape[1]).max(2); 2], ..lattice }
    }
}

self_cell::self_cell!(
    /// Matrix-free, continuous layers that own their system.
    pub(crate) struct OwnedModel {
        owner: System,
        #[covariant]
        dependent: LayerModel,
    }
);

impl OwnedModel {
    pub(crate) fn at(system: System, heights: &[f64], context: Context) -> Result<Self> {
        Self::try_new(system, |system| {
            LayerModel::new(system, heights, Layering::Continuous, Form::MatrixFree, context)
        })
    }

    pub(crate) fn kernels(&self) -> &dyn LayerKernels {
        self.borrow_dependent().kernels()
    }
}
