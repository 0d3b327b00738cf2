//! Small Hermitian and lower triangular matrices, one in each lane.
//!
//! A matrix is its lower triangle, row after row: see [`at`]. Call these inside
//! [`vectorised`](crate::vectorised).

use crate::{ComplexLanes, LANES, Lanes};

/// Entries stored for a matrix of this order.
#[inline(always)]
pub const fn entries(order: usize) -> usize {
    order * (order + 1) / 2
}

/// Where entry `(row, column)` is stored, for `column <= row`.
#[inline(always)]
pub const fn at(row: usize, column: usize) -> usize {
    entries(row) + column
}

/// The `(row, column)` of each stored entry, in order.
pub fn positions(order: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..order).flat_map(|row| (0..=row).map(move |column| (row, column)))
}

/// The stored part of one row.
#[inline(always)]
fn row(matrix: &[ComplexLanes], row: usize) -> &[ComplexLanes] {
    &matrix[at(row, 0)..at(row + 1, 0)]
}

/// `Σ left[k] · conj(right[k])`, over the shorter of the two.
#[inline(always)]
pub fn inner(left: &[ComplexLanes], right: &[ComplexLanes]) -> ComplexLanes {
    let mut sum = ComplexLanes::ZERO;
    for (&left, &right) in left.iter().zip(right) {
        sum += left.mul_conj(right);
    }
    sum
}

/// Adds `weight · vector vectorᴴ` to a Hermitian matrix.
#[inline(always)]
pub fn add_outer(matrix: &mut [ComplexLanes], weight: Lanes, vector: &[ComplexLanes]) {
    for (index, &value) in vector.iter().enumerate() {
        let weighted = value * weight;
        for (entry, &other) in matrix[at(index, 0)..at(index + 1, 0)].iter_mut().zip(vector) {
            *entry += weighted.mul_conj(other);
        }
    }
}

/// Adds `weight · R Rᴴ` to a Hermitian matrix, where the rows of `R` are `width` long.
#[inline(always)]
pub fn add_gram(matrix: &mut [ComplexLanes], weight: f64, rows: &[ComplexLanes], width: usize) {
    for (index, row) in rows.chunks_exact(width).enumerate() {
        for (entry, other) in matrix[at(index, 0)..at(index + 1, 0)].iter_mut().zip(rows.chunks_exact(width))
        {
            *entry += inner(row, other) * weight;
        }
    }
}

/// Overwrites `out` with a Hermitian matrix times `vector`.
#[inline(always)]
pub fn apply(out: &mut [ComplexLanes], matrix: &[ComplexLanes], vector: &[ComplexLanes]) {
    for (index, &value) in vector.iter().enumerate() {
        let entries = row(matrix, index);
        let mut sum = value * entries[index].re;
        for ((&entry, &other), out) in entries[..index].iter().zip(vector).zip(out.iter_mut()) {
            sum += entry * other;
            *out += value.mul_conj(entry);
        }
        out[index] = sum;
    }
}

/// Replaces a positive definite `L Lᴴ` by `L⁻¹`, and returns its `log det`.
///
/// Lanes that are not positive definite come out as NaN, in the logarithm too.
#[inline(always)]
pub fn whiten(matrix: &mut [ComplexLanes], order: usize) -> Lanes {
    let mut logarithm = Lanes::ZERO;
    let mut product = Lanes::splat(1.0);
    // The diagonal holds reciprocals from the start, as the inverse will.
    for index in 0..order {
        let (above, rest) = matrix.split_at_mut(at(index, 0));
        for column in 0..index {
            let earlier = row(above, column);
            rest[column] = (rest[column] - inner(&rest[..column], earlier)) * earlier[column].re;
        }
        let root = (rest[index].re - inner(&rest[..index], &rest[..index]).re).map(f64::sqrt);
        rest[index] = ComplexLanes::real(root.map(f64::recip));
        product = product * root;
        // Logarithms are slow; a dozen factors cannot overflow.
        if index % 12 == 11 || index + 1 == order {
            logarithm += product.map(f64::ln) * 2.0;
            product = Lanes::splat(1.0);
        }
    }
    for index in 1..order {
        for column in 0..index {
            let mut sum = ComplexLanes::ZERO;
            for between in column..index {
                sum -= matrix[at(index, between)] * matrix[at(between, column)];
            }
            matrix[at(index, column)] = sum * matrix[at(index, index)].re;
        }
    }
    logarithm
}

/// Overwrites `out` with `Wᴴ W`: the inverse of the matrix that [`whiten`] turned into `W`.
#[inline(always)]
pub fn inverse_from_whitener(out: &mut [ComplexLanes], whitener: &[ComplexLanes], order: usize) {
    for index in 0..order {
        for column in 0..=index {
            let mut sum = ComplexLanes::ZERO;
            for below in index..order {
                sum += whitener[at(below, column)].mul_conj(whitener[at(below, index)]);
            }
            out[at(index, column)] = sum;
        }
    }
}

/// Overwrites `out` with `W M Wᴴ`, for a lower triangular `W`. `scratch` holds one row.
#[inline(always)]
pub fn congruence(
    out: &mut [ComplexLanes],
    whitener: &[ComplexLanes],
    matrix: &[ComplexLanes],
    scratch: &mut [ComplexLanes],
) {
    for index in 0..scratch.len() {
        // Row `index` of W M, as far as the lower triangle of the result needs it.
        let weights = row(whitener, index);
        for (between, &weight) in weights.iter().enumerate() {
            let entries = row(matrix, between);
            let mut sum = weight * entries[between].re;
            for ((&entry, &other), partial) in entries[..between].iter().zip(weights).zip(scratch.iter_mut())
            {
                sum += other.mul_conj(entry);
                *partial += weight * entry;
            }
            scratch[between] = sum;
        }
        for column in 0..=index {
            out[at(index, column)] = inner(scratch, row(whitener, column));
        }
    }
}

/// Writes `weight · values` as real numbers, so that a matrix product can take their inner products.
#[inline(always)]
pub fn flatten(out: &mut [f64], values: &[ComplexLanes], weight: Lanes) {
    for (out, value) in out.as_chunks_mut::<LANES>().0.chunks_exact_mut(2).zip(values) {
        out[0] = (value.re * weight).0;
        out[1] = (value.im * weight).0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Complex, Random};

    const ORDER: usize = 5;

    fn random_vector(random: &mut Random) -> Vec<ComplexLanes> {
        (0..ORDER)
            .map(|_| ComplexLanes::from_fn(|_| Complex::new(random.normal(), random.normal())))
            .collect()
    }

    fn random_covariance(random: &mut Random) -> Vec<ComplexLanes> {
        let mut matrix = vec![ComplexLanes::ZERO; entries(ORDER)];
        (0..3 * ORDER).for_each(|_| add_outer(&mut matrix, Lanes::splat(0.5), &random_vector(random)));
        matrix
    }

    fn distance(left: ComplexLanes, right: ComplexLanes) -> f64 {
        (left - right).dot(left - right).sum().sqrt()
    }

    #[test]
    fn a_whitener_whitens_and_inverts() {
        let mut random = Random::new(5);
        let matrix = random_covariance(&mut random);
        let mut whitener = matrix.clone();
        whiten(&mut whitener, ORDER);

        let mut white = matrix.clone();
        let mut inverse = matrix.clone();
        congruence(&mut white, &whitener, &matrix, &mut [ComplexLanes::ZERO; ORDER]);
        for (row, column) in positions(ORDER) {
            let identity = ComplexLanes::real(Lanes::splat(f64::from(row == column)));
            assert!(distance(white[at(row, column)], identity) < 1e-13);
        }

        inverse_from_whitener(&mut inverse, &whitener, ORDER);
        let vector = random_vector(&mut random);
        let mut forth = vector.clone();
        let mut back = vector.clone();
        apply(&mut forth, &matrix, &vector);
        apply(&mut back, &inverse, &forth);
        assert!(back.iter().zip(&vector).all(|(&a, &b)| distance(a, b) < 1e-12));
    }

    #[test]
    fn the_determinant_of_a_two_by_two_matrix() {
        let entry = |re, im| ComplexLanes::splat(Complex::new(re, im));
        let mut matrix = [entry(4.0, 0.0), entry(1.0, 2.0), entry(3.0, 0.0)];
        assert!((whiten(&mut matrix, 2).0[0] - 7f64.ln()).abs() < 1e-14);
    }
}
