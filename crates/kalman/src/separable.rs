//! Linear maps between images that act along y and along x in turn.
//!
//! Every large step of a frame is one: a Fourier transform between any two rulers, or a mirror as a sensor sees it.
//! They are products of matrices about a hundred wide, which are block diagonal or banded. A general library would
//! spend much of their time on packing them, and the rest on their zeros.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use crate::plane::{Plane, ROWS_AT_ONCE};

/// Columns that share one range of rows with any entry: the lanes of the narrowest vector that is worth skipping.
const COLUMNS_AT_ONCE: usize = 8;

/// The map `image ↦ left · image · right`.
#[derive(Clone, Debug)]
pub(crate) struct Separable {
    left: Plane,
    right: Plane,
    /// The columns with any entry, for each block of `left`'s rows.
    left_bands: Vec<Range<usize>>,
    /// The rows with any entry, for each block of `right`'s columns.
    right_bands: Vec<Range<usize>>,
}

impl Separable {
    pub fn new(left: Plane, right: Plane) -> Self {
        let right_bands = bands(&right.transposed(), COLUMNS_AT_ONCE);
        Self { left_bands: bands(&left, ROWS_AT_ONCE), left, right, right_bands }
    }

    /// Overwrites `out` with the map of an `image`, or adds that to it. `scratch` must hold as many values as
    /// `out` has rows times `image` has columns.
    pub fn apply(&self, out: &mut Plane, image: &Plane, scratch: &mut Plane, adds: bool) {
        let rows = out.rows();
        let half = &mut scratch.values_mut()[..rows * image.width()];
        Arch::new().dispatch(Product {
            out: half,
            left: (self.left.values(), self.left.width()),
            right: (image.values(), image.width()),
            bands: Bands::Left(&self.left_bands),
            adds: false,
        });
        assert_eq!(out.width(), self.right.width());
        Arch::new().dispatch(Product {
            out: out.values_mut(),
            left: (half, image.width()),
            right: (self.right.values(), self.right.width()),
            bands: Bands::Right(&self.right_bands),
            adds,
        });
    }
}

/// The columns that hold any entry, for each block of so many rows.
fn bands(matrix: &Plane, rows: usize) -> Vec<Range<usize>> {
    let band = |block: &[f32]| {
        let is_used =
            |&column: &usize| block[column..].iter().step_by(matrix.width()).any(|&entry| entry != 0.0);
        let mut used = (0..matrix.width()).filter(is_used);
        used.next().map_or(0..0, |first| first..used.next_back().unwrap_or(first) + 1)
    };
    matrix.values().chunks(rows * matrix.width()).map(band).collect()
}

/// Which factor of a product has zeros, and where its entries are.
enum Bands<'a> {
    Left(&'a [Range<usize>]),
    Right(&'a [Range<usize>]),
}

/// `left · right`, each with the length of its rows. `out` is as wide as `right`.
struct Product<'a> {
    out: &'a mut [f32],
    left: (&'a [f32], usize),
    right: (&'a [f32], usize),
    bands: Bands<'a>,
    adds: bool,
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let lanes = size_of::<S::f32s>() / size_of::<f32>();
        let vectors = self.right.1 / lanes;
        // A tile's sums, one row of `right` and one entry of `left` must all stay in registers, with some to spare.
        let widest = if S::REGISTER_COUNT >= 32 { 5 } else { 2 };
        let mut first = 0;
        while first < vectors {
            let (end, inner) = self.run_of_columns(first, lanes);
            let count = (end - first).div_ceil((end - first).div_ceil(widest));
            let inner = inner(first..first + count);
            match count {
                1 => self.tiles::<S, 1>(simd, first, inner),
                2 => self.tiles::<S, 2>(simd, first, inner),
                3 => self.tiles::<S, 3>(simd, first, inner),
                4 => self.tiles::<S, 4>(simd, first, inner),
                _ => self.tiles::<S, 5>(simd, first, inner),
            }
            first += count;
        }
    }
}

impl<'a> Product<'a> {
    /// The end of the vectors from `first` on whose rows overlap, and a function for the rows that some of them use.
    #[inline(always)]
    fn run_of_columns(
        &self,
        first: usize,
        lanes: usize,
    ) -> (usize, impl Fn(Range<usize>) -> Range<usize> + use<'a>) {
        let vectors = self.right.1 / lanes;
        let bands = if let Bands::Right(bands) = self.bands { bands } else { &[] };
        let rows = move |own: Range<usize>| {
            let blocks = own.start * lanes / COLUMNS_AT_ONCE..(own.end * lanes).div_ceil(COLUMNS_AT_ONCE);
            let used = bands.get(blocks).unwrap_or_default().iter().filter(|band| !band.is_empty()).cloned();
            used.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0)
        };
        let is_apart = |&next: &usize| {
            let [before, after] = [rows(next - 1..next), rows(next..next + 1)];
            !bands.is_empty() && after.start >= before.end
        };
        ((first + 1..vectors).find(is_apart).unwrap_or(vectors), rows)
    }

    /// Computes `N` vectors of every row, from the one numbered `first`.
    #[inline(always)]
    fn tiles<S: Simd, const N: usize>(&mut self, simd: S, first: usize, inner: Range<usize>) {
        let (left, left_width) = self.left;
        let stride = self.right.1 * size_of::<f32>() / size_of::<S::f32s>();
        let right = S::as_simd_f32s(self.right.0).0;
        for (block, out) in
            S::as_mut_simd_f32s(self.out).0.chunks_exact_mut(ROWS_AT_ONCE * stride).enumerate()
        {
            let inner =
                if let Bands::Left(bands) = self.bands { bands[block].clone() } else { inner.clone() };
            let mut sums = [[simd.splat_f32s(0.0); N]; ROWS_AT_ONCE];
            for row in 0..if self.adds { ROWS_AT_ONCE } else { 0 } {
                sums[row].copy_from_slice(&out[row * stride + first..][..N]);
            }
            let row = |row: usize| &left[(block * ROWS_AT_ONCE + row) * left_width..][inner.clone()];
            let entries = row(0).iter().zip(row(1)).zip(row(2)).zip(row(3));
            for (line, (((&a, &b), &c), &d)) in
                right[inner.start * stride..].chunks_exact(stride).zip(entries)
            {
                let line = &line[first..first + N];
                for (sums, entry) in sums.iter_mut().zip([a, b, c, d]) {
                    let entry = simd.splat_f32s(entry);
                    for (sum, &value) in sums.iter_mut().zip(line) {
                        *sum = simd.mul_add_e_f32s(entry, value, *sum);
                    }
                }
            }
            for (row, sums) in sums.iter().enumerate() {
                out[row * stride + first..][..N].copy_from_slice(sums);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use altomo_numerics::{Matrix, Random};

    use super::*;

    #[test]
    fn the_map_is_the_dense_product_whatever_its_bands() {
        let mut random = Random::new(1);
        let plane = |matrix: &Matrix| {
            Plane::from_fn(matrix.nrows(), matrix.ncols(), |row, column| matrix[(row, column)])
        };
        for (rows, inner, columns, band) in
            [(3, 5, 7, 99), (41, 37, 150, 99), (81, 80, 100, 4), (20, 64, 64, 0)]
        {
            let mut banded = |rows, columns| {
                Matrix::from_fn(rows, columns, |row: usize, column| {
                    random.normal() * f64::from(row.abs_diff(column) <= band)
                })
            };
            let [left, right] = [banded(rows, inner), banded(inner, columns)];
            let image = random.normal_matrix(inner, inner);
            let map = Separable::new(plane(&left), plane(&right));
            let mut out = plane(&random.normal_matrix(rows, columns));
            for adds in [false, true] {
                map.apply(&mut out, &plane(&image), &mut Plane::zeros(rows, inner), adds);
            }
            let product = |a: &Matrix, b: &Matrix| altomo_numerics::dense::product(a.as_ref(), b.as_ref());
            let expected = plane(&product(&product(&left, &image), &right));
            assert!(
                out.values()
                    .iter()
                    .zip(expected.values())
                    .all(|(twice, once)| (twice - 2.0 * once).abs() < 1e-3)
            );
        }
    }
}
