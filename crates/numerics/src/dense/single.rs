//! Single precision, which is twice as fast, for work whose error is checked or cannot matter.

use faer::{Mat, MatMut, MatRef};
use rayon::prelude::*;

use super::stepwise::Steps;
use super::{add_scaled, column, dot, multiply, threads_for};
use crate::{Context, Failure, Matrix, Random, Result, View, ViewMut};

/// Random solutions on which a factor is tested.
const PROBES: usize = 4;
/// Parts into which a product is split. Their number is fixed, so that the sum does not depend on the threads.
const PARTS: usize = 8;

/// A matrix that is stored and multiplied in single precision. Its entries must be of moderate size.
pub struct SingleMatrix(Mat<f32>);

/// Columns in single precision, each over its largest entry, so that none leaves the range.
struct Scaled {
    values: Mat<f32>,
    scales: Vec<f64>,
}

impl Scaled {
    fn new(columns: View) -> Self {
        let mut values = Mat::zeros(columns.nrows(), columns.ncols());
        let convert = |(out, own): (faer::ColMut<f32>, faer::ColRef<f64>)| {
            let scale = own.norm_max().max(f64::MIN_POSITIVE);
            let factor = scale.recip();
            faer::zip!(out, own).for_each(|faer::unzip!(out, value)| *out = (value * factor) as f32);
            scale
        };
        let scales = values.par_col_iter_mut().zip(columns.par_col_iter()).map(convert).collect();
        Self { values, scales }
    }

    /// Overwrites `out` with `keeps · out + factor · self`.
    fn add_to(&self, out: ViewMut, keeps: f64, factor: f64) {
        let columns = out.par_col_iter_mut().zip(self.values.par_col_iter()).zip(&self.scales);
        columns.for_each(|((out, own), scale)| {
            let factor = factor * scale;
            faer::zip!(out, own)
                .for_each(|faer::unzip!(out, x)| *out = keeps * *out + factor * f64::from(*x));
        });
    }
}

impl SingleMatrix {
    /// Rounds a matrix to single precision.
    pub fn new(matrix: View) -> Self {
        Self(Mat::from_fn(matrix.nrows(), matrix.ncols(), |row, column| matrix[(row, column)] as f32))
    }

    /// Subtracts `U Uᵀ x` from `out`, where `U` is this matrix.
    pub fn subtract_outer_product(&self, out: ViewMut, x: View) {
        let mut x = Scaled::new(x);
        let threads = threads_for(self.0.nrows() * self.0.ncols() * x.scales.len());
        let mut shares = Mat::zeros(self.0.ncols(), x.scales.len());
        multiply(shares.as_mut(), self.0.transpose(), x.values.as_ref(), 1.0, threads);
        x.values.fill(0.0);
        multiply(x.values.as_mut(), self.0.as_ref(), shares.as_ref(), 1.0, threads);
        x.add_to(out, 1.0, -1.0);
    }
}

/// A Cholesky factor in single precision.
pub struct SingleCholesky {
    /// Square, but the system supplies the memory of only the lower triangle.
    values: Vec<f32>,
    size: usize,
}

impl SingleCholesky {
    /// Factorises the matrix whose lower triangle `fill` writes over zeros; `None` if single precision is not
    /// enough.
    ///
    /// The factor must recover random solutions to the relative `tolerance`, in the matrix's own norm.
    pub fn of_lower(
        size: usize,
        tolerance: f64,
        context: Context,
        fill: impl FnOnce(ViewMut) -> Result<()>,
    ) -> Result<Option<Self>> {
        let mut exact = super::FactorStorage::lazy(size);
        fill(exact.view_mut())?;
        let exact = exact.view();
        let mut values = vec![0.0; size * size];
        values.par_chunks_mut(size).enumerate().for_each(|(index, out)| {
            for (out, &value) in out.iter_mut().zip(column(exact, index)).skip(index) {
                *out = value as f32;
            }
        });
        match Steps::new(context).factorise(MatMut::from_column_major_slice_mut(&mut values, size, size)) {
            Err(Failure::Singular) => return Ok(None),
            outcome => outcome?,
        }
        let factor = Self { values, size };
        let answers = Random::new(0).normal_matrix(size, PROBES);
        let products = symmetric_product(exact, &answers);
        let mut errors = products.clone();
        factor.solve(errors.as_mut(), context)?;
        errors -= &answers;
        let [error, total] = [(&errors, &symmetric_product(exact, &errors)), (&answers, &products)]
            .map(|(vectors, products)| super::inner(vectors.as_ref(), products.as_ref()));
        Ok((error <= tolerance * tolerance * total).then_some(factor))
    }

    /// Replaces `values` by `(L Lᵀ)⁻¹ values`.
    pub fn solve(&self, values: ViewMut, context: Context) -> Result<()> {
        let mut scaled = Scaled::new(values.as_ref());
        let lower = MatRef::from_column_major_slice(&self.values, self.size, self.size);
        Steps::new(context).solve(lower, scaled.values.as_mut())?;
        scaled.add_to(values, 0.0, 1.0);
        Ok(())
    }
}

/// The product of the symmetric matrix that has this `lower` triangle, and some vectors.
fn symmetric_product(lower: View, vectors: &Matrix) -> Matrix {
    let part = |part: usize| {
        let mut products = Matrix::zeros(vectors.nrows(), vectors.ncols());
        crate::vectorised(
            #[inline(always)]
            || {
                // Each column is read from memory once, for all the vectors.
                for index in (part..lower.ncols()).step_by(PARTS) {
                    let own = &column(lower, index)[index..];
                    for probe in 0..vectors.ncols() {
                        let vector = &vectors.col_as_slice(probe)[index..];
                        let out = &mut products.col_as_slice_mut(probe)[index..];
                        out[0] += dot(own, vector);
                        add_scaled(&mut out[1..], vector[0], &own[1..]);
                    }
                }
            },
        );
        products
    };
    let parts: Vec<Matrix> = (0..PARTS).into_par_iter().map(part).collect();
    parts.iter().fold(Matrix::zeros(vectors.nrows(), vectors.ncols()), |sum, part| sum + part)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::{Cholesky, gram};

    /// The identity, and a matrix of rank 20 so many times as large.
    fn stiff(factor: f64) -> Matrix {
        let large = gram(Random::new(1).normal_matrix(20, 100).as_ref());
        Matrix::from_fn(100, 100, |row, column| f64::from(row == column) + factor * large[(row, column)])
    }

    fn factor_of(matrix: &Matrix) -> Option<SingleCholesky> {
        let fill = |mut out: ViewMut| {
            out.copy_from_triangular_lower(matrix);
            Ok(())
        };
        SingleCholesky::of_lower(100, 1e-4, Context::default(), fill).unwrap()
    }

    #[test]
    fn a_factor_is_kept_only_where_it_solves_as_double_precision_does() {
        let mut answers = [(); 2].map(|()| Random::new(2).normal_matrix(100, 3) * 1e-60);
        factor_of(&stiff(1.0)).unwrap().solve(answers[0].as_mut(), Context::default()).unwrap();
        Cholesky::new(stiff(1.0)).unwrap().solve(answers[1].as_mut());
        assert!((&answers[0] - &answers[1]).norm_l2() < 1e-4 * answers[1].norm_l2());
        assert!([1e5, 1e9].iter().all(|&factor| factor_of(&stiff(factor)).is_none()));
    }
}
