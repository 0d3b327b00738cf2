//! A correction of low rank, for a preconditioner that is far too large in a few hundred directions.
//!
//! The Fourier (infinite-aperture) inverse is too large for smooth wavefronts, which it takes to drop to zero at
//! the pupil's edge. Those directions are found once, from random vectors, and then serve every solve.

use altomo_numerics::dense::{self, Cholesky, SingleMatrix, stepwise};
use altomo_numerics::{Claim, Context, Matrix, Random, Result, View, ViewMut};

/// Directions in which the preconditioner is less than so many times too large are left alone.
const MIN_EXCESS: f64 = 1.5;
/// The correction cancels the excess. Up to this one, single precision leaves a percent of what remains.
const MAX_SINGLE_EXCESS: f64 = 1e5;
/// The share of the largest below which a direction only repeats the others, but for rounding.
const INDEPENDENT: f64 = 1e-13;
/// Vectors that go through an operator between two polls.
const STEP: usize = 16;

/// A low-rank correction `U` to a preconditioner `M`: `M − U Uᵀ` inverts `Σ` on a subspace, and stays positive
/// definite.
pub struct Deflation {
    factor: Factor,
    _claim: Claim,
}

enum Factor {
    Single(SingleMatrix),
    Double(Matrix),
}

impl Deflation {
    /// Finds at most `rank` directions to correct, among vectors of this `size`, for a system and its
    /// preconditioner.
    pub fn new(
        system: impl Fn(ViewMut, View),
        precondition: impl Fn(ViewMut, View),
        [size, rank]: [usize; 2],
        context: Context,
    ) -> Result<Self> {
        context.reserve("the deflation", 3.0 * (size * rank) as f64)?;
        let _claim = context.claim("the deflation", (size * rank) as f64)?;
        let through = |operator: &dyn Fn(ViewMut, View), mut vectors: Matrix| {
            for block in dense::blocks(vectors.ncols(), STEP) {
                context.report("preparing conjugate gradients", block.start, rank)?;
                let own = vectors.get_mut(.., block);
                let input = own.to_owned();
                operator(own, input.as_ref());
            }
            Ok(vectors)
        };
        let mut random = Random::new(0);
        let smooth = through(&system, Matrix::from_fn(size, rank, |_, _| random.uniform(-1.0, 1.0)))?;
        let trials = through(&precondition, smooth.clone())?;
        let as_assumed = symmetric_product(trials.as_ref(), smooth.as_ref(), context)?;
        drop(smooth);
        let images = through(&system, trials.clone())?;
        let (mixtures, max_excess) =
            ritz_vectors(&symmetric_product(trials.as_ref(), images.as_ref(), context)?, &as_assumed)?;

        // The symmetric update of low rank: (MW − V) (Wᵀ(MW − V))⁻¹ (MW − V)ᵀ, with W = ΣV.
        let mut excess = through(&precondition, images.clone())?;
        excess -= trials;
        let overlaps = symmetric_product(images.as_ref(), excess.as_ref(), context)?;
        drop(images);
        let overlaps = congruence(&overlaps, &mixtures);
        let mut mixtures = mixtures.transpose().to_owned();
        match Cholesky::new(overlaps) {
            Ok(factor) => factor.solve_lower(mixtures.as_mut()),
            // Rounding has swamped the smaller directions, so the preconditioner stays as it is.
            Err(_) => mixtures = Matrix::zeros(0, rank),
        }
        let factor = stepwise::product(excess.as_ref(), mixtures.transpose(), context)?;
        let factor = match max_excess <= MAX_SINGLE_EXCESS {
            true => Factor::Single(SingleMatrix::new(factor.as_ref())),
            false => Factor::Double(factor),
        };
        Ok(Self { factor, _claim })
    }

    /// Turns `out = M x` into `(M − U Uᵀ) x`.
    pub fn correct(&self, out: ViewMut, x: View) {
        match &self.factor {
            Factor::Single(factor) => factor.subtract_outer_product(out, x),
            Factor::Double(factor) => {
                let shares = dense::product(factor.transpose(), x);
                dense::add_product(out, factor.as_ref(), shares.as_ref(), -1.0);
            }
        }
    }
}

/// `leftᵀ right`, which must be symmetric.
fn symmetric_product(left: View, right: View, context: Context) -> Result<Matrix> {
    let mut product = Matrix::zeros(left.ncols(), right.ncols());
    stepwise::add_lower_product(product.as_mut(), left.transpose(), right, 1.0, context)?;
    dense::mirror_lower(&mut product);
    Ok(product)
}

/// `basisᵀ · matrix · basis`.
fn congruence(matrix: &Matrix, basis: &Matrix) -> Matrix {
    dense::product(basis.transpose(), dense::product(matrix.as_ref(), basis.as_ref()).as_ref())
}

/// The mixtures of some vectors whose energy in the true system is well above that which the preconditioner assumes,
/// and the greatest ratio of the two.
///
/// Keeping only those is what keeps the corrected preconditioner positive definite.
fn ritz_vectors(as_true: &Matrix, as_assumed: &Matrix) -> Result<(Matrix, f64)> {
    let (energies, vectors) = dense::eigen(as_assumed.as_ref())?;
    let first = energies.partition_point(|&energy| energy <= INDEPENDENT * energies[energies.len() - 1]);
    let basis = Matrix::from_fn(vectors.nrows(), energies.len() - first, |row, column| {
        vectors[(row, first + column)] / energies[first + column].sqrt()
    });
    let (excesses, vectors) = dense::eigen(congruence(as_true, &basis).as_ref())?;
    let first = excesses.partition_point(|&excess| excess < MIN_EXCESS);
    Ok((dense::product(basis.as_ref(), vectors.get(.., first..)), excesses.last().copied().unwrap_or(0.0)))
}
