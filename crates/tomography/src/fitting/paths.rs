//! What the mirrors' commands add to one direction's wavefront.

use std::borrow::Cow;

use altomo_geometry::{Mirror, Probe};
use altomo_numerics::dense::{self, map_columns, stepwise};
use altomo_numerics::{Context, LinearOperator, Matrix, Result, Sparse, View, ViewMut};

use super::separable::Separable;

/// The path that a unit of each command (columns) adds at each science point (rows).
pub struct Paths(Storage);

#[derive(Clone)]
pub(super) enum Entries<'a> {
    Sparse(Cow<'a, Sparse>),
    Dense(View<'a>),
}

enum Storage {
    Sparse(Sparse),
    Dense(Matrix),
    Separable(Separable),
}

impl From<Sparse> for Paths {
    fn from(paths: Sparse) -> Self {
        Self(Storage::Sparse(paths))
    }
}

impl From<Matrix> for Paths {
    fn from(paths: Matrix) -> Self {
        Self(Storage::Dense(paths))
    }
}

impl Entries<'_> {
    /// Adds `factor · left · S` to `out`.
    pub fn add_product_after(&self, out: ViewMut, left: View, factor: f64, context: Context) -> Result<()> {
        match self {
            Self::Sparse(paths) => paths.add_product_after(out, left, factor, context),
            Self::Dense(paths) => stepwise::add_product(out, left, *paths, factor, context),
        }
    }

    /// Adds `left · Sᵀ` to `out`.
    pub fn add_adjoint_product_after(&self, out: ViewMut, left: View, context: Context) -> Result<()> {
        match self {
            Self::Sparse(paths) => paths.add_adjoint_product_after(out, left, context),
            Self::Dense(paths) => stepwise::add_product(out, left, paths.transpose(), 1.0, context),
        }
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
            Storage::Dense(paths) => {
                stepwise::add_lower_product(out, paths.transpose(), paths.as_ref(), factor, context)
            }
            Storage::Separable(paths) => paths.add_lower_gram(out, factor, context),
        }
    }

    /// Their entries, for products with wide matrices.
    pub(super) fn entries(&self) -> Entries<'_> {
        match &self.0 {
            Storage::Sparse(paths) => Entries::Sparse(Cow::Borrowed(paths)),
            Storage::Dense(paths) => Entries::Dense(paths.as_ref()),
            Storage::Separable(paths) => Entries::Sparse(Cow::Owned(paths.to_sparse())),
        }
    }
}

impl LinearOperator for Paths {
    fn shape(&self) -> (usize, usize) {
        match &self.0 {
            Storage::Sparse(paths) => paths.shape(),
            Storage::Dense(paths) => paths.shape(),
            Storage::Separable(paths) => paths.shape(),
        }
    }

    fn apply(&self, out: ViewMut, commands: View) {
        match &self.0 {
            Storage::Sparse(paths) => paths.apply(out, commands),
            Storage::Dense(paths) => overwrite(out, paths.as_ref(), commands),
            Storage::Separable(paths) => map_columns(out, commands, |out, own| paths.multiply(out, own)),
        }
    }

    fn apply_adjoint(&self, out: ViewMut, sums: View) {
        match &self.0 {
            Storage::Sparse(paths) => paths.apply_adjoint(out, sums),
            Storage::Dense(paths) => overwrite(out, paths.transpose(), sums),
            Storage::Separable(paths) => map_columns(out, sums, |out, own| paths.multiply_adjoint(out, own)),
        }
    }
}

fn overwrite(mut out: ViewMut, left: View, right: View) {
    out.fill(0.0);
    dense::add_product(out, left, right, 1.0);
}
