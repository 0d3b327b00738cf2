//! What the mirrors' commands add to one direction's wavefront.

use std::borrow::Cow;

use altomo_geometry::{Mirror, Probe};
use altomo_numerics::dense::map_columns;
use altomo_numerics::{Context, LinearOperator, Result, Sparse, View, ViewMut};

use super::separable::Separable;

/// The path that a unit of each command (columns) adds at each science point (rows).
pub struct Paths(Storage);

enum Storage {
    Sparse(Sparse),
    Separable(Separable),
}

impl From<Sparse> for Paths {
    fn from(paths: Sparse) -> Self {
        Self(Storage::Sparse(paths))
    }
}

impl Paths {
    /// The quick form, if every mirror is Gaussian and in line with the points. Each comes with the cell of each command.
    pub fn separable(target: &Probe, mirrors: &[(&Mirror, &[[usize; 2]])]) -> Option<Self> {
        Separable::new(target, mirrors).map(|paths| Self(Storage::Separable(paths)))
    }

    /// Adds `factor · SᵀS` to the lower triangle of `out`.
    pub(super) fn add_lower_gram(&self, out: ViewMut, factor: f64, context: Context) -> Result<()> {
        match &self.0 {
            Storage::Sparse(paths) => paths.add_lower_gram(out, factor, context),
            Storage::Separable(paths) => paths.add_lower_gram(out, factor, context),
        }
    }

    /// Their entries, for products with wide matrices.
    pub(super) fn sparse(&self) -> Cow<'_, Sparse> {
        match &self.0 {
            Storage::Sparse(paths) => Cow::Borrowed(paths),
            Storage::Separable(paths) => Cow::Owned(paths.to_sparse()),
        }
    }
}

impl LinearOperator for Paths {
    fn shape(&self) -> (usize, usize) {
        match &self.0 {
            Storage::Sparse(paths) => paths.shape(),
            Storage::Separable(paths) => paths.shape(),
        }
    }

    fn apply(&self, out: ViewMut, commands: View) {
        match &self.0 {
            Storage::Sparse(paths) => paths.apply(out, commands),
            Storage::Separable(paths) => map_columns(out, commands, |out, own| paths.multiply(out, own)),
        }
    }

    fn apply_adjoint(&self, out: ViewMut, sums: View) {
        match &self.0 {
            Storage::Sparse(paths) => paths.apply_adjoint(out, sums),
            Storage::Separable(paths) => map_columns(out, sums, |out, own| paths.multiply_adjoint(out, own)),
        }
    }
}
