//! The dense algebra that altomo takes from faer.
//!
//! faer is generic, so each crate that called it would compile its kernels afresh. These plain
//! functions compile them once, and decide in one place when threads are worth their cost.

mod single;
pub mod stepwise;

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::matmul::triangular::BlockStructure;
use faer::linalg::{matmul, triangular_solve};
use faer::reborrow::ReborrowMut;
use faer::traits::RealField;
use faer::traits::math_utils::{from_f64, is_finite};
use faer::{Accum, MatMut, MatRef, Par, Side};
use rayon::prelude::*;

pub use self::single::{SingleCholesky, SingleMatrix};
use crate::{Context, Failure, Matrix, Result, View, ViewMut};

/// Multiplications below which waking another thread costs more than it saves.
const PARALLEL_WORK: usize = 1 << 21;

fn threads_for(work: usize) -> Par {
    if work < PARALLEL_WORK || rayon::current_num_threads() == 1 { Par::Seq } else { Par::rayon(0) }
}

#[inline(never)]
fn multiply<T: RealField>(out: MatMut<T>, left: MatRef<T>, right: MatRef<T>, factor: f64, threads: Par) {
    matmul::matmul(out, Accum::Add, left, right, from_f64(factor), threads);
}

/// Views column-major values as a matrix with this many rows.
pub fn view(values: &[f64], rows: usize) -> View<'_> {
    View::from_column_major_slice(values, rows, values.len() / rows.max(1))
}

/// Views column-major values as a mutable matrix with this many rows.
pub fn view_mut(values: &mut [f64], rows: usize) -> ViewMut<'_> {
    let columns = values.len() / rows.max(1);
    ViewMut::from_column_major_slice_mut(values, rows, columns)
}

/// `left · right`.
pub fn product(left: View, right: View) -> Matrix {
    let mut out = Matrix::zeros(left.nrows(), right.ncols());
    add_product(out.as_mut(), left, right, 1.0);
    out
}

/// Adds `factor · left · right` to `out`.
pub fn add_product(out: ViewMut, left: View, right: View, factor: f64) {
    let threads = threads_for(left.nrows() * left.ncols() * right.ncols());
    multiply(out, left, right, factor, threads);
}

/// [`add_product`] on the calling thread, for loops that are parallel already.
pub fn add_product_serial(out: ViewMut, left: View, right: View, factor: f64) {
    multiply(out, left, right, factor, Par::Seq);
}

/// Adds `factor · left · right` to the lower triangle of `out`.
pub fn add_lower_product(out: ViewMut, left: View, right: View, factor: f64) {
    multiply_lower(out, left, right, factor, threads_for(left.nrows() * left.ncols() * right.ncols() / 2));
}

/// Adds `left · right` to the lower triangle of `out`, on the calling thread.
pub fn add_lower_product_serial(out: ViewMut, left: View, right: View) {
    multiply_lower(out, left, right, 1.0, Par::Seq);
}

#[inline(never)]
fn multiply_lower<T: RealField>(
    out: MatMut<T>,
    left: MatRef<T>,
    right: MatRef<T>,
    factor: f64,
    threads: Par,
) {
    let lower = BlockStructure::TriangularLower;
    let full = BlockStructure::Rectangular;
    matmul::triangular::matmul(out, lower, Accum::Add, left, full, right, full, from_f64(factor), threads);
}

/// Adds `value` to each entry of a square matrix's diagonal.
pub fn add_diagonal(matrix: &mut Matrix, value: f64) {
    (0..matrix.nrows()).for_each(|index| matrix[(index, index)] += value);
}

/// Consecutive ranges of at most `width` indices that cover `0..count`.
pub fn blocks(count: usize, width: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count).step_by(width).map(move |first| first..count.min(first.saturating_add(width)))
}

/// `columnsᵀ · columns`.
pub fn gram(columns: View) -> Matrix {
    let mut out = Matrix::zeros(columns.ncols(), columns.ncols());
    add_lower_product(out.as_mut(), columns.transpose(), columns, 1.0);
    mirror_lower(&mut out);
    out
}

/// Copies the lower triangle onto the upper.
pub fn mirror_lower(matrix: &mut Matrix) {
    const TILE: usize = 32;
    let size = matrix.nrows();
    assert_eq!(matrix.ncols(), size);
    for left in (0..size).step_by(TILE) {
        for top in (left..size).step_by(TILE) {
            for column in left..size.min(left + TILE) {
                for row in top.max(column + 1)..size.min(top + TILE) {
                    matrix[(column, row)] = matrix[(row, column)];
                }
            }
        }
    }
}

/// One column of a column-major view.
#[inline]
pub fn column(matrix: View<'_>, index: usize) -> &[f64] {
    matrix.col(index).try_as_col_major().expect("columns are contiguous").as_slice()
}

/// One column of a column-major view, to write.
#[inline]
pub fn column_mut(matrix: ViewMut<'_>, index: usize) -> &mut [f64] {
    matrix.col_mut(index).try_as_col_major_mut().expect("columns are contiguous").as_slice_mut()
}

/// At most `max_count` evenly spaced columns of a matrix, in order.
pub fn spread_columns(matrix: View, max_count: usize) -> Matrix {
    let count = max_count.min(matrix.ncols());
    Matrix::from_fn(matrix.nrows(), count, |row, column| matrix[(row, column * matrix.ncols() / count)])
}

/// Every column of a column-major view, to write at the same time.
pub fn columns_mut(matrix: ViewMut<'_>) -> Vec<&mut [f64]> {
    let contiguous = |column| faer::ColMut::try_as_col_major_mut(column).expect("columns are contiguous");
    matrix.col_iter_mut().map(|column| contiguous(column).as_slice_mut()).collect()
}

/// Splits a matrix into blocks of rows with these `heights`, which can be written in parallel.
#[doc(hidden)]
pub fn row_blocks_mut(matrix: ViewMut<'_>, heights: impl Iterator<Item = usize>) -> Vec<ViewMut<'_>> {
    let mut rest = matrix;
    let mut blocks = vec![];
    for height in heights {
        let block;
        (block, rest) = rest.split_at_row_mut(height);
        blocks.push(block);
    }
    blocks
}

/// Runs `work(out column, input column)` on all columns, in parallel.
pub fn map_columns(out: ViewMut, input: View, work: impl Fn(&mut [f64], &[f64]) + Sync) {
    assert_eq!(out.ncols(), input.ncols());
    columns_mut(out).into_par_iter().enumerate().for_each(|(index, out)| work(out, column(input, index)));
}

/// The inner product of two vectors.
#[inline(always)]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    assert!(left.len() == right.len(), "an inner product needs vectors of one length");
    // Separate sums let the compiler use vector instructions.
    let (left_chunks, left_rest) = left.as_chunks::<8>();
    let (right_chunks, right_rest) = right.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (left, right) in left_chunks.iter().zip(right_chunks) {
        for lane in 0..8 {
            sums[lane] += left[lane] * right[lane];
        }
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// Adds `factor · values` to `out`, as far as the shorter goes.
#[inline(always)]
pub fn add_scaled(out: &mut [f64], factor: f64, values: &[f64]) {
    // A plain loop: the compiler may leave an iterator's `for_each` outside `vectorised`.
    for (out, value) in out.iter_mut().zip(values) {
        *out += factor * value;
    }
}

/// Adds `factor · values` to `out`.
pub fn add_matrix(mut out: ViewMut, factor: f64, values: View) {
    assert_eq!(out.shape(), values.shape());
    for index in 0..values.ncols() {
        add_scaled(column_mut(out.rb_mut(), index), factor, column(values, index));
    }
}

/// Multiplies every entry by `factor`.
pub fn scale(matrix: ViewMut, factor: f64) {
    columns_mut(matrix).into_iter().flatten().for_each(|value| *value *= factor);
}

/// `tr(leftᵀ right)`.
pub fn inner(left: View, right: View) -> f64 {
    assert_eq!(left.shape(), right.shape());
    (0..left.ncols()).map(|index| dot(column(left, index), column(right, index))).sum()
}

/// Eigenvalues, ascending, and eigenvectors of a symmetric matrix given by its lower triangle.
#[inline(never)]
pub fn eigen(matrix: View) -> Result<(Vec<f64>, Matrix)> {
    let (scaled, scale) = normalised(matrix);
    let decomposition = scaled.self_adjoint_eigen(Side::Lower).map_err(|_| Failure::Singular)?;
    let values = decomposition.S().column_vector().iter().map(|value| value * scale).collect();
    Ok((values, decomposition.U().to_owned()))
}

/// A matrix over its largest entry, and that entry. faer's eigensolvers lose digits on matrices of tiny entries.
fn normalised(matrix: View) -> (Matrix, f64) {
    let scale = matrix.norm_max().max(f64::MIN_POSITIVE);
    (Matrix::from_fn(matrix.nrows(), matrix.ncols(), |row, column| matrix[(row, column)] / scale), scale)
}

/// The eigenvalues of any square matrix.
#[inline(never)]
pub fn eigenvalues(matrix: View) -> Result<Vec<crate::Complex>> {
    if matrix.norm_max() == 0.0 {
        return Ok(vec![crate::Complex::ZERO; matrix.nrows()]);
    }
    let (scaled, scale) = normalised(matrix);
    let values = scaled.eigenvalues().map_err(|_| Failure::Singular)?;
    Ok(values.into_iter().map(|value| value * scale).collect())
}

/// Replaces the lower triangle of a matrix by its Cholesky factor.
#[inline(never)]
fn factorise<T: RealField>(mut matrix: MatMut<T>) -> Result<()> {
    let size = matrix.nrows();
    let threads = threads_for(size * size * size / 6);
    let scratch = llt::factor::cholesky_in_place_scratch::<T>(size, threads, Default::default());
    let mut buffer = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut buffer);
    llt::factor::cholesky_in_place(matrix.as_mut(), Default::default(), threads, stack, Default::default())
        .map_err(|_| Failure::Singular)?;
    (0..size).all(|index| is_finite(&matrix[(index, index)])).then_some(()).ok_or(Failure::Singular)
}

fn threads_to_solve(size: usize, columns: usize) -> Par {
    threads_for(size * size * columns / 2)
}

#[inline(never)]
fn solve_lower<T: RealField>(lower: MatRef<T>, values: MatMut<T>) {
    let threads = threads_to_solve(lower.nrows(), values.ncols());
    triangular_solve::solve_lower_triangular_in_place(lower, values, threads);
}

/// `Lᵀ` with its rows and columns reversed. It is lower triangular, so back substitution needs no kernel of its own.
fn flipped<T>(lower: MatRef<T>) -> MatRef<T> {
    lower.transpose().reverse_rows_and_cols()
}

/// The factor `L` of a positive definite matrix `L Lᵀ`.
pub struct Cholesky {
    /// Only the lower triangle means anything.
    storage: FactorStorage,
}

enum FactorStorage {
    Matrix(Matrix),
    /// Columns `stride` apart from `start` on, in memory that the system supplies as it is touched.
    Lazy {
        values: Vec<f64>,
        start: usize,
        size: usize,
        stride: usize,
    },
}

impl FactorStorage {
    fn lazy(size: usize) -> Self {
        // Columns start on cache lines.
        let stride = size.max(1).next_multiple_of(8);
        let values = vec![0.0; stride * size + 7];
        Self::Lazy { start: values.as_ptr().align_offset(64).min(7), values, size, stride }
    }

    fn view(&self) -> View<'_> {
        match *self {
            Self::Matrix(ref matrix) => matrix.as_ref(),
            Self::Lazy { ref values, start, size, stride } => {
                view(&values[start..][..stride * size], stride).submatrix(0, 0, size, size)
            }
        }
    }

    fn view_mut(&mut self) -> ViewMut<'_> {
        match *self {
            Self::Matrix(ref mut matrix) => matrix.as_mut(),
            Self::Lazy { ref mut values, start, size, stride } => {
                view_mut(&mut values[start..][..stride * size], stride).submatrix_mut(0, 0, size, size)
            }
        }
    }
}

impl Cholesky {
    /// Factorises, in place, the matrix given by its lower triangle.
    pub fn new(matrix: Matrix) -> Result<Self> {
        Self::new_in_steps(matrix, Context::default())
    }

    /// The order of the matrix.
    pub fn size(&self) -> usize {
        self.storage.view().nrows()
    }

    /// Gives back the storage, to be filled again without asking the system for fresh pages.
    pub fn into_storage(self) -> Matrix {
        match self.storage {
            FactorStorage::Matrix(matrix) => matrix,
            lazy => lazy.view().to_owned(),
        }
    }

    /// `L`, with zeros above the diagonal.
    pub fn lower(&self) -> Matrix {
        Matrix::from_fn(self.size(), self.size(), |row, column| {
            if row >= column { self.storage.view()[(row, column)] } else { 0.0 }
        })
    }

    /// Replaces `values` by `L⁻¹ values`.
    pub fn solve_lower(&self, values: ViewMut) {
        solve_lower(self.storage.view(), values);
    }

    /// Replaces `values` by `L⁻ᵀ values`.
    pub fn solve_upper(&self, values: ViewMut) {
        solve_lower(flipped(self.storage.view()), values.reverse_rows_mut());
    }

    /// Replaces `values` by `(L Lᵀ)⁻¹ values`.
    pub fn solve(&self, mut values: ViewMut) {
        self.solve_lower(values.rb_mut());
        self.solve_upper(values);
    }

    /// `(L Lᵀ)⁻¹`.
    #[inline(never)]
    pub fn inverse(&self) -> Matrix {
        let size = self.size();
        let threads = threads_to_solve(size, size);
        let mut buffer = MemBuffer::new(llt::inverse::inverse_scratch::<f64>(size, threads));
        let mut inverse = Matrix::zeros(size, size);
        llt::inverse::inverse(inverse.as_mut(), self.storage.view(), threads, MemStack::new(&mut buffer));
        mirror_lower(&mut inverse);
        inverse
    }

    /// `log det (L Lᵀ)`.
    pub fn log_determinant(&self) -> f64 {
        2.0 * (0..self.size()).map(|index| self.storage.view()[(index, index)].ln()).sum::<f64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    #[test]
    fn the_inverse_undoes_the_matrix() {
        let matrix = gram(Random::new(1).normal_matrix(90, 70).as_ref());
        let factor = Cholesky::new(matrix.clone()).unwrap();
        let identity = product(factor.inverse().as_ref(), matrix.as_ref());
        assert!((identity - Matrix::identity(70, 70)).norm_max() < 1e-10);
        let (eigenvalues, _) = eigen(matrix.as_ref()).unwrap();
        assert!(
            (factor.log_determinant() - eigenvalues.iter().map(|value| value.ln()).sum::<f64>()).abs() < 1e-9
        );
    }

    #[test]
    fn twin_rows_without_noise_are_refused() {
        assert!(matches!(Cholesky::new(Matrix::full(2, 2, 4.0)), Err(Failure::Singular)));
    }
}
