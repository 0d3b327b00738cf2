//! Any linear map, in single precision.

use altomo_numerics::{LinearOperator, Sparse, View, vectorised};

use crate::lanes::{Floats, WIDTH};
use crate::plane::{Plane, ROWS_AT_ONCE};

/// A sparse product takes about this many times as long for each entry as a dense one.
const SPARSE_COST: usize = 6;

/// A dense or a sparse matrix, for products that allocate nothing.
#[derive(Clone, Debug)]
pub struct Linear {
    rows: usize,
    entries: Entries,
}

#[derive(Clone, Debug)]
enum Entries {
    Dense(Plane),
    /// Where each row ends, and each entry's column and value.
    Sparse(Vec<usize>, Vec<(u32, f32)>),
}

impl Linear {
    /// A copy of a dense matrix.
    pub fn dense(matrix: View) -> Self {
        let entries = Plane::from_fn(matrix.nrows(), matrix.ncols(), |row, column| matrix[(row, column)]);
        Self { rows: matrix.nrows(), entries: Entries::Dense(entries) }
    }

    /// A copy of a sparse matrix, in whichever form is quicker to apply.
    pub fn sparse(matrix: &Sparse) -> Self {
        let (rows, columns) = matrix.shape();
        if SPARSE_COST * matrix.entries() > rows * columns {
            let mut plane = Plane::zeros(rows, columns);
            let width = plane.width();
            for (row, out) in plane.values_mut().chunks_exact_mut(width).take(rows).enumerate() {
                matrix.row(row).for_each(|(column, value)| out[column] = value as f32);
            }
            return Self { rows, entries: Entries::Dense(plane) };
        }
        let mut entries = Vec::with_capacity(matrix.entries());
        let end = |row: usize| {
            entries.extend(matrix.row(row).map(|(column, value)| (column as u32, value as f32)));
            entries.len()
        };
        let ends = (0..rows).map(end).collect();
        Self { rows, entries: Entries::Sparse(ends, entries) }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Overwrites `out` with the matrix times a `vector`.
    pub fn apply(&self, out: &mut [f32], vector: &[f32]) {
        assert_eq!(out.len(), self.rows);
        match &self.entries {
            Entries::Dense(matrix) => dense_product(out, matrix, vector),
            Entries::Sparse(ends, entries) => {
                let mut start = 0;
                for (out, &end) in out.iter_mut().zip(ends) {
                    *out = entries[start..end]
                        .iter()
                        .map(|&(column, value)| value * vector[column as usize])
                        .sum();
                    start = end;
                }
            }
        }
    }
}

fn dense_product(out: &mut [f32], matrix: &Plane, vector: &[f32]) {
    let (whole, rest) = vector.as_chunks::<WIDTH>();
    let last = Floats::from_fn(|lane| rest.get(lane).copied().unwrap_or(0.0));
    vectorised(
        #[inline(always)]
        || {
            for (block, out) in out.chunks_mut(ROWS_AT_ONCE).enumerate() {
                let mut sums = [Floats::ZERO; ROWS_AT_ONCE];
                for chunk in 0..matrix.width() / WIDTH {
                    let values = if chunk < whole.len() { Floats(whole[chunk]) } else { last };
                    for (row, sum) in sums.iter_mut().enumerate() {
                        let first = (block * ROWS_AT_ONCE + row) * matrix.width();
                        *sum = sum.plus(matrix.load(first + chunk * WIDTH), values);
                    }
                }
                for (out, sum) in out.iter_mut().zip(sums) {
                    *out = sum.sum() as f32;
                }
            }
        },
    );
}

/// The inner product of two vectors of one length.
pub(crate) fn dot(left: &[f32], right: &[f32]) -> f32 {
    let [(left, left_rest), (right, right_rest)] = [left, right].map(<[f32]>::as_chunks::<WIDTH>);
    let sums = left.iter().zip(right).fold(Floats::ZERO, |sums, (&a, &b)| sums + Floats(a) * Floats(b));
    sums.sum() as f32 + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f32>()
}
