//! What the mirrors' commands add to one direction's wavefront.

use std::borrow::Cow;

use altomo_geometry::{Mirror, Probe};
use altomo_numerics::dense::stepwise;
use altomo_numerics::{Context, LinearOperator, Matrix, Result, Sparse, View, ViewMut};

use super::separable::Separable;

/// The mirrors' influence functions in one direction: the optical path that a unit of each command (columns)
/// adds at each science point (rows).
pub struct Paths(Representation);

pub(super) enum Entries<'a> {
    Sparse(Cow<'a, Sparse>),
    Dense(View<'a>),
}

enum Representation {
    Sparse(Sparse),
    Dense(Matrix),
    Separable(Separable),
}

impl From<Sparse> for Paths {
    fn from(paths: Sparse) -> Self {
        Self(Representation::Sparse(paths))
    }
}

impl From<Matrix> for Paths {
    fn from(paths: Matrix) -> Self {
        Self(Representation::Dense(paths))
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
    /// The fast form, if every mirror is Gaussian and aligned with the points. Each comes with its commands' grid
    /// cells.
    pub fn separable(target: &Probe, mirrors: &[(&Mirror, &[[usize; 2]])]) -> Option<Self> {
        Separable::new(target, mirrors).map(|paths| Self(Representation::Separable(paths)))
    }

    /// Adds `factor · SᵀS` to the lower triangle of `out`.
    pub(super) fn add_lower_gram(&self, out: ViewMut, factor: f64, context: Context) -> Result<()> {
        match &self.0 {
            Representation::Sparse(paths) => paths.add_lower_gram(out, factor, context),
            Representation::Dense(paths) => {
                stepwise::add_lower_product(out, paths.transpose(), paths.as_ref(), factor, context)
            }
            Representation::Separable(paths) => paths.add_lower_gram(out, factor, context),
        }
    }

    /// The paths as explicit entries, for products with wide matrices.
    pub(super) fn entries(&self) -> Entries<'_> {
        match &self.0 {
            Representation::Sparse(paths) => Entries::Sparse(Cow::Borrowed(paths)),
            Representation::Dense(paths) => Entries::Dense(paths.as_ref()),
            Representation::Separable(paths) => Entries::Sparse(Cow::Owned(paths.to_sparse())),
        }
    }

    /// The paths as an operator on commands.
    pub(super) fn operator(&self) -> &dyn LinearOperator {
        match &self.0 {
            Representation::Sparse(paths) => paths,
            Representation::Dense(paths) => paths,
            Representation::Separable(paths) => paths,
        }
    }
}
