//! Small single-precision matrices, laid out for vector instructions.

use crate::lanes::{Floats, WIDTH};

/// Rows that a product works on together.
pub(crate) const ROWS_AT_ONCE: usize = 4;

/// A matrix, row by row. It is padded with zeros to whole vectors, and to a multiple of [`ROWS_AT_ONCE`] rows.
#[derive(Debug)]
pub(crate) struct Plane {
    storage: Vec<f32>,
    /// The first index of `storage` that starts a cache line.
    first: usize,
    rows: usize,
    width: usize,
}

impl Plane {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let rows = rows.next_multiple_of(ROWS_AT_ONCE);
        let width = columns.next_multiple_of(WIDTH);
        let storage = vec![0.0; rows * width + WIDTH];
        let first = storage.as_ptr().align_offset(align_of::<Floats>()).min(WIDTH);
        Self { storage, first, rows, width }
    }

    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut plane = Self::zeros(rows, columns);
        let width = plane.width;
        for (row, values) in plane.values_mut().chunks_exact_mut(width).take(rows).enumerate() {
            (0..columns).for_each(|column| values[column] = entry(row, column) as f32);
        }
        plane
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.width, self.rows, |row, column| self.values()[column * self.width + row].into())
    }

    /// The number of rows, padding included.
    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The length of a row, padding included.
    #[inline(always)]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn values(&self) -> &[f32] {
        &self.storage[self.first..][..self.rows * self.width]
    }

    #[inline(always)]
    pub fn values_mut(&mut self) -> &mut [f32] {
        &mut self.storage[self.first..][..self.rows * self.width]
    }

    #[inline(always)]
    pub fn vectors(&self) -> &[[f32; WIDTH]] {
        self.values().as_chunks().0
    }

    #[inline(always)]
    pub fn vectors_mut(&mut self) -> &mut [[f32; WIDTH]] {
        self.values_mut().as_chunks_mut().0
    }

    /// The vector that starts at this index of the values.
    #[inline(always)]
    pub fn load(&self, index: usize) -> Floats {
        Floats(*self.storage[self.first + index..].first_chunk().expect("a row holds whole vectors"))
    }

    #[inline(always)]
    pub fn store(&mut self, index: usize, values: Floats) {
        self.storage[self.first + index..][..WIDTH].copy_from_slice(&values.0);
    }

    /// The indices that a position in the upper left quarter has in each quarter, row by row.
    #[inline(always)]
    pub fn quarters(&self, row: usize, column: usize) -> [usize; 4] {
        let upper = row * self.width + column;
        let lower = upper + self.rows / 2 * self.width;
        [upper, upper + self.width / 2, lower, lower + self.width / 2]
    }
}

impl Clone for Plane {
    /// A copy of the storage might be aligned differently.
    fn clone(&self) -> Self {
        let mut copy = Self::zeros(self.rows, self.width);
        copy.values_mut().copy_from_slice(self.values());
        copy
    }
}
