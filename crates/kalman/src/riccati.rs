//! The steady state of a small Kalman filter in each of eight lanes, by the doubling algorithm.
//!
//! Call these inside [`vectorised`](altomo_numerics::vectorised).

use altomo_numerics::hermitian::{self, at};
use altomo_numerics::{ComplexLanes, Lanes};

/// The most doublings, which span 65,536 frames.
const MAX_DOUBLINGS: usize = 16;
/// The doubling has converged once the squares of what is left of the initial state sum to less than this.
const TOLERANCE: f64 = 1e-4;

/// A matrix in each lane, row by row.
#[derive(Clone)]
pub(crate) struct Matrices {
    pub entries: Vec<ComplexLanes>,
    pub width: usize,
}

impl Matrices {
    #[inline(always)]
    pub fn zeros(rows: usize, width: usize) -> Self {
        Self { entries: vec![ComplexLanes::ZERO; rows * width], width }
    }

    #[inline(always)]
    fn diagonal(values: &[ComplexLanes]) -> Self {
        let mut matrix = Self::zeros(values.len(), values.len());
        for (index, &value) in values.iter().enumerate() {
            *matrix.entry(index, index) = value;
        }
        matrix
    }

    #[inline(always)]
    fn rows(&self) -> usize {
        self.entries.len() / self.width
    }

    #[inline(always)]
    pub fn entry(&mut self, row: usize, column: usize) -> &mut ComplexLanes {
        &mut self.entries[row * self.width + column]
    }

    #[inline(always)]
    pub fn adjoint(&self) -> Self {
        let mut adjoint = Self::zeros(self.width, self.rows());
        for (row, entries) in self.entries.chunks_exact(self.width).enumerate() {
            for (column, entry) in entries.iter().enumerate() {
                *adjoint.entry(column, row) = entry.conj();
            }
        }
        adjoint
    }

    #[inline(always)]
    pub fn times(&self, vector: &[ComplexLanes]) -> Vec<ComplexLanes> {
        let mut product = vec![ComplexLanes::ZERO; self.rows()];
        for (out, row) in product.iter_mut().zip(self.entries.chunks_exact(self.width)) {
            for (&entry, &value) in row.iter().zip(vector) {
                *out += entry * value;
            }
        }
        product
    }

    /// `self · otherᴴ`.
    #[inline(always)]
    pub fn times_adjoint(&self, other: &Self) -> Self {
        let mut product = Self::zeros(self.rows(), other.rows());
        for (out, row) in
            product.entries.chunks_exact_mut(other.rows()).zip(self.entries.chunks_exact(self.width))
        {
            for (out, column) in out.iter_mut().zip(other.entries.chunks_exact(self.width)) {
                *out = hermitian::inner(row, column);
            }
        }
        product
    }

    /// Adds `left · rightᴴ`, which must be Hermitian, to this Hermitian matrix.
    #[inline(always)]
    pub fn add_hermitian(&mut self, left: &Self, right: &Self) {
        for (row, entries) in left.entries.chunks_exact(left.width).enumerate() {
            for (column, others) in right.entries.chunks_exact(left.width).take(row + 1).enumerate() {
                let sum = *self.entry(row, column) + hermitian::inner(entries, others);
                *self.entry(column, row) = sum.conj();
                *self.entry(row, column) = sum;
            }
        }
    }

    /// The inverse of a positive definite matrix, plus any other. Only their lower triangles are read.
    #[inline(always)]
    pub fn inverse(&self, added: Option<&Self>) -> Self {
        let order = self.width;
        let mut lower = Vec::with_capacity(hermitian::entries(order));
        for row in 0..order {
            for index in row * order..row * order + row + 1 {
                let own = self.entries[index];
                lower.push(if let Some(added) = added { own + added.entries[index] } else { own });
            }
        }
        hermitian::whiten(&mut lower, order);
        let mut packed = lower.clone();
        hermitian::inverse_from_whitener(&mut packed, &lower, order);
        let mut inverse = Self::zeros(order, order);
        for row in 0..order {
            for column in 0..row + 1 {
                *inverse.entry(column, row) = packed[at(row, column)].conj();
                *inverse.entry(row, column) = packed[at(row, column)];
            }
        }
        inverse
    }
}

/// The covariance of the error after a frame's update, for states of unit variance.
///
/// Each is multiplied by its `change` in a frame. A frame's measurements have this Fisher `information`.
#[inline(always)]
pub(crate) fn posterior(changes: &[ComplexLanes], information: &Matrices) -> Matrices {
    let mut renewed = changes.to_vec();
    for change in &mut renewed {
        *change = ComplexLanes::real(Lanes::splat(1.0) - change.dot(*change));
    }
    // Over a span of frames: the error's transition, the information on its start, and the covariance at its end.
    let mut transition = Matrices::diagonal(changes);
    let mut gathered = information.clone();
    let mut prior = Matrices::diagonal(&renewed);
    for _ in 0..MAX_DOUBLINGS {
        let precision = prior.inverse(None);
        let updated = precision.inverse(Some(&gathered));
        let adjoint = transition.adjoint();
        let carried = transition.times_adjoint(&updated);
        let passed = adjoint.times_adjoint(&precision).times_adjoint(&updated);
        prior.add_hermitian(&carried, &transition);
        gathered.add_hermitian(&passed.times_adjoint(&gathered), &adjoint);
        transition = transition.times_adjoint(&passed);
        let left = hermitian::inner(&transition.entries, &transition.entries).re;
        if left.0.iter().all(|&left| left < TOLERANCE) {
            break;
        }
    }
    prior.inverse(None).inverse(Some(information))
}

#[cfg(test)]
mod tests {
    use altomo_numerics::{Complex, Random};

    use super::*;

    #[test]
    fn doubling_ends_where_the_filter_does_frame_by_frame() {
        const STATES: usize = 4;
        let mut random = Random::new(2);
        let mut draw = || ComplexLanes::from_fn(|_| Complex::new(random.normal(), random.normal()));
        let seen = Matrices { entries: (0..2 * STATES).map(|_| draw()).collect(), width: 2 };
        let information = seen.times_adjoint(&seen);
        let change =
            |_| ComplexLanes::from_fn(|_| Complex::from_polar(random.uniform(0.8, 0.99), random.normal()));
        let changes = Vec::from_iter((0..STATES).map(change));
        let mut expected = Matrices::diagonal(&[ComplexLanes::real(Lanes::splat(1.0)); STATES]);
        for _ in 0..1000 {
            for (index, entry) in expected.entries.iter_mut().enumerate() {
                let kept = changes[index / STATES].mul_conj(changes[index % STATES]);
                let identity = ComplexLanes::real(Lanes::splat(f64::from(index % (STATES + 1) == 0)));
                *entry = identity + kept * (*entry - identity);
            }
            expected = expected.inverse(None).inverse(Some(&information));
        }
        for (&found, &expected) in posterior(&changes, &information).entries.iter().zip(&expected.entries) {
            assert!((found - expected).dot(found - expected).sum() < 1e-7);
        }
    }
}
