//! Products with faer's sparse matrices, for wide operands and in steps that can be cancelled.

use std::ops::Range;

use faer::sparse::{SparseRowMat, SymbolicSparseRowMat};

use crate::dense::{self, map_columns};
use crate::{Context, LinearOperator, Matrix, Result, View, ViewMut};

/// Rows that are made dense together for a product with a wide matrix. Neighbouring rows share most
/// of their columns, and a dense product is some ten times as fast for each entry.
const PANEL: usize = 128;

/// A sparse matrix in compressed-row form.
#[derive(Clone, Debug)]
pub struct Sparse(SparseRowMat<u32, f64>);

/// Some rows, in the columns where they have any entry.
struct Panel {
    rows: Range<usize>,
    columns: Vec<usize>,
    values: Matrix,
}

/// A panel's unbroken runs of columns, each with its values.
fn runs<'a>(columns: &'a [usize], values: &'a Matrix) -> impl Iterator<Item = (Range<usize>, View<'a>)> {
    let own = |run: &[usize]| values.subcols(columns.partition_point(|&column| column < run[0]), run.len());
    columns.chunk_by(|a, b| a + 1 == *b).map(move |run| (run[0]..run[0] + run.len(), own(run)))
}

impl Sparse {
    /// Builds a matrix of `width` columns from each row's `(column, value)`. Entries at the same position add up.
    pub fn new(width: usize, rows: impl IntoIterator<Item = Vec<(usize, f64)>>) -> Self {
        let index = |count: usize| u32::try_from(count).expect("columns and entries are fewer than 2³²");
        let mut starts = vec![0];
        let mut columns = vec![];
        let mut values = vec![];
        for mut row in rows {
            row.sort_by_key(|&(column, _)| column);
            for entries in row.chunk_by(|a, b| a.0 == b.0) {
                columns.push(index(entries[0].0));
                values.push(entries.iter().map(|(_, value)| value).sum());
            }
            starts.push(index(values.len()));
        }
        columns.shrink_to_fit();
        values.shrink_to_fit();
        Self(SparseRowMat::new(
            SymbolicSparseRowMat::new_checked(starts.len() - 1, width, starts, None, columns),
            values,
        ))
    }

    /// The number of stored entries.
    pub fn entries(&self) -> usize {
        self.0.val().len()
    }

    /// A row's `(column, value)`.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let own = self.0.row_range(row);
        let columns = self.0.col_idx()[own.clone()].iter().map(|&column| column as usize);
        columns.zip(self.0.val()[own].iter().copied())
    }

    fn panels(&self) -> impl Iterator<Item = Panel> {
        dense::blocks(self.shape().0, PANEL).map(|rows| {
            let mut positions = vec![None; self.0.ncols()];
            rows.clone().flat_map(|row| self.row(row)).for_each(|(column, _)| positions[column] = Some(0));
            let columns: Vec<usize> =
                (0..self.0.ncols()).filter(|&column| positions[column].is_some()).collect();
            columns.iter().enumerate().for_each(|(position, &column)| positions[column] = Some(position));
            let mut values = Matrix::zeros(rows.len(), columns.len());
            for row in rows.clone() {
                for (column, value) in self.row(row) {
                    values[(row - rows.start, positions[column].unwrap_or_default())] += value;
                }
            }
            Panel { rows, columns, values }
        })
    }

    /// Adds `factor · AᵀA` to the lower triangle of `out`.
    pub fn add_lower_gram(&self, mut out: ViewMut, factor: f64, context: Context) -> Result<()> {
        assert_eq!(out.shape(), (self.0.ncols(), self.0.ncols()));
        for Panel { columns, values, .. } in self.panels() {
            context.poll()?;
            let mut gram = Matrix::zeros(columns.len(), columns.len());
            dense::add_lower_product(gram.as_mut(), values.transpose(), values.as_ref(), factor);
            for (position, &column) in columns.iter().enumerate() {
                let out = dense::column_mut(out.as_mut(), column);
                let below = columns.iter().zip(gram.col_as_slice(position)).skip(position);
                below.for_each(|(&row, value)| out[row] += value);
            }
        }
        Ok(())
    }

    /// Adds `factor · left · A` to `out`.
    pub fn add_product_after(
        &self,
        mut out: ViewMut,
        left: View,
        factor: f64,
        context: Context,
    ) -> Result<()> {
        assert_eq!((left.ncols(), out.ncols()), self.shape());
        for Panel { rows, columns, values } in self.panels() {
            for (run, values) in runs(&columns, &values) {
                let out = out.as_mut().get_mut(.., run);
                dense::stepwise::add_product(out, left.get(.., rows.clone()), values, factor, context)?;
            }
        }
        Ok(())
    }

    /// Adds `left · Aᵀ` to `out`.
    pub fn add_adjoint_product_after(&self, mut out: ViewMut, left: View, context: Context) -> Result<()> {
        assert_eq!((out.ncols(), left.ncols()), self.shape());
        for Panel { rows, columns, values } in self.panels() {
            for (run, values) in runs(&columns, &values) {
                let out = out.as_mut().get_mut(.., rows.clone());
                dense::stepwise::add_product(out, left.get(.., run), values.transpose(), 1.0, context)?;
            }
        }
        Ok(())
    }

    /// Overwrites `out` with `A x`.
    pub fn multiply(&self, out: &mut [f64], x: &[f64]) {
        assert_eq!((out.len(), x.len()), self.shape());
        for (row, out) in out.iter_mut().enumerate() {
            *out = self.row(row).map(|(column, value)| value * x[column]).sum();
        }
    }

    /// Overwrites `out` with `Aᵀ y`.
    pub fn multiply_adjoint(&self, out: &mut [f64], y: &[f64]) {
        assert_eq!((y.len(), out.len()), self.shape());
        out.fill(0.0);
        for (row, y) in y.iter().enumerate() {
            self.row(row).for_each(|(column, value)| out[column] += value * y);
        }
    }
}

impl LinearOperator for Sparse {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn apply(&self, out: ViewMut, x: View) {
        map_columns(out, x, |out, x| self.multiply(out, x));
    }

    fn apply_adjoint(&self, out: ViewMut, y: View) {
        map_columns(out, y, |out, y| self.multiply_adjoint(out, y));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Random, adjoint_mismatch};

    #[test]
    fn every_product_is_that_of_the_dense_matrix() {
        let mut random = Random::new(1);
        let mut dense = Matrix::zeros(2 * PANEL + 9, 400);
        let mut entry = |row: usize| (row + random.uniform(0.0, 4.0) as usize * 40, random.normal());
        let rows: Vec<Vec<_>> =
            (0..dense.nrows()).map(|row| (0..row % 4).map(|_| entry(row / 9)).collect()).collect();
        for (row, entries) in rows.iter().enumerate() {
            entries.iter().for_each(|&(column, value)| dense[(row, column)] += value);
        }
        let sparse = Sparse::new(400, rows);
        let context = Context::default();
        assert!(adjoint_mismatch(&sparse, 2) < 1e-14);
        assert!((sparse.times(Matrix::identity(400, 400).as_ref()) - &dense).norm_max() < 1e-14);

        let mut gram = Matrix::zeros(400, 400);
        sparse.add_lower_gram(gram.as_mut(), 1.0, context).unwrap();
        dense::mirror_lower(&mut gram);
        assert!((gram - dense.transpose() * &dense).norm_max() < 1e-12);

        let left = random.normal_matrix(7, dense.nrows());
        let mut product = Matrix::zeros(7, 400);
        sparse.add_product_after(product.as_mut(), left.as_ref(), 1.0, context).unwrap();
        assert!((&product - &left * &dense).norm_max() < 1e-12);
        let mut back = Matrix::zeros(7, dense.nrows());
        sparse.add_adjoint_product_after(back.as_mut(), product.as_ref(), context).unwrap();
        assert!((back - &product * dense.transpose()).norm_max() < 1e-11);
    }
}
