//! Derivatives and residuals as real vectors, whose inner products are the likelihood's traces.

use altomo_numerics::{ComplexLanes, LANES, Lanes, Matrix, dense, hermitian};

/// Columns of `W M Wᴴ` for one chunk of frequencies, where `W Σ Wᴴ = I`. Use it inside `vectorised`.
pub(crate) struct Whitening {
    weights: Lanes,
    whitener: Vec<ComplexLanes>,
    white: Vec<ComplexLanes>,
    row: Vec<ComplexLanes>,
    flat: Vec<f64>,
}

impl Whitening {
    /// For this many `columns`, each a matrix of this `order`.
    pub fn new(order: usize, columns: usize) -> Self {
        let zeros = |count| vec![ComplexLanes::ZERO; count];
        let entries = hermitian::entries(order);
        Self {
            weights: Lanes::ZERO,
            whitener: zeros(entries),
            white: zeros(entries),
            row: zeros(order),
            flat: vec![0.0; 2 * LANES * entries * columns],
        }
    }

    /// Starts a chunk with this `Σ` and these frequencies' weights, and gives its weighted `log det`.
    #[inline(always)]
    pub fn start(&mut self, model: &[ComplexLanes], weights: Lanes) -> f64 {
        self.weights = weights;
        // Lanes with no weight get the identity, so that they factorise.
        let used = weights.map(|weight| f64::from(weight > 0.0));
        for (entry, &value) in self.whitener.iter_mut().zip(model) {
            *entry = value * used;
        }
        for index in 0..self.row.len() {
            self.whitener[hermitian::at(index, index)].re += Lanes::splat(1.0) - used;
        }
        (hermitian::whiten(&mut self.whitener, self.row.len()) * weights).sum()
    }

    /// Replaces a chunk's `Σ` by `Σ⁻¹` times each frequency's weight.
    pub fn invert(&mut self, model: &mut [ComplexLanes], weights: Lanes) {
        self.start(model, weights);
        hermitian::inverse_from_whitener(model, &self.whitener, self.row.len());
        model.iter_mut().for_each(|entry| *entry = *entry * weights);
    }

    /// Stores `W matrix Wᴴ − less · I` as a column, and gives the weighted trace of the first term.
    #[inline(always)]
    pub fn store(&mut self, column: usize, matrix: &[ComplexLanes], less: f64) -> f64 {
        hermitian::congruence(&mut self.white, &self.whitener, matrix, &mut self.row);
        let mut trace = Lanes::ZERO;
        for index in 0..self.row.len() {
            let diagonal = &mut self.white[hermitian::at(index, index)];
            trace += diagonal.re;
            // Entries off the diagonal stand for two.
            *diagonal =
                ComplexLanes::real((diagonal.re - Lanes::splat(less)) * std::f64::consts::FRAC_1_SQRT_2);
        }
        let start = column * 2 * LANES * self.white.len();
        hermitian::flatten(&mut self.flat[start..], &self.white, (self.weights * 2.0).map(f64::sqrt));
        (trace * self.weights).sum()
    }

    /// Adds the columns' inner products to the lower triangle of `products`.
    pub fn add_products(&self, products: &mut Matrix) {
        let flat = dense::view(&self.flat, 2 * LANES * self.white.len());
        dense::add_lower_product_serial(products.as_mut(), flat.transpose(), flat);
    }
}
