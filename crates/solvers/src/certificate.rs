//! The duality gap, which certifies any method.

use altomo_numerics::View;
use altomo_numerics::dense::inner;

use crate::Problem;
use crate::conjugate::ratio;

impl Problem<'_> {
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
