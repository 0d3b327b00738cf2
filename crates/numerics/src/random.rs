//! Seeded random numbers that do not depend on how work is shared among threads.

use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::{Matrix, View, dense};

/// A stream of random numbers.
#[derive(Clone, Debug)]
pub struct Random(ChaCha8Rng);

impl Random {
    /// The stream of a seed.
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    /// An independent stream for piece `index` of some work, whatever has been drawn from this one.
    pub fn branch(&self, index: usize) -> Self {
        let mut parent = ChaCha8Rng::from_seed(self.0.get_seed());
        parent.set_stream(index as u64 + 1);
        let mut seed = [0; 32];
        parent.fill_bytes(&mut seed);
        Self(ChaCha8Rng::from_seed(seed))
    }

    /// A draw from the standard normal distribution.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// A uniform draw between `low` and `high`.
    pub fn uniform(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.random::<f64>()
    }

    /// Compresses `columns` to at most `count` random combinations with the same expected sum of outer products.
    pub fn mix_down(&mut self, columns: View, count: usize) -> Matrix {
        if columns.ncols() <= count {
            return columns.to_owned();
        }
        let signs =
            Matrix::from_fn(columns.ncols(), count, |_, _| self.normal().signum() / (count as f64).sqrt());
        dense::product(columns, signs.as_ref())
    }

    /// A matrix of standard normal draws.
    pub fn normal_matrix(&mut self, rows: usize, columns: usize) -> Matrix {
        Matrix::from_fn(rows, columns, |_, _| self.normal())
    }
}
