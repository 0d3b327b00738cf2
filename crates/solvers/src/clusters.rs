//! Clusters of layers with fixed totals, their penalty and its proximal map.

use altomo_numerics::dense::dot;

/// Why a partition of the layers cannot be used. Clusters are counted from 1.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ClusterError {
    /// Clusters and totals do not pair up.
    #[error("there are {0} clusters but {1} totals")]
    Lengths(usize, usize),
    /// A cluster has no layer.
    #[error("cluster {0} is empty: it holds no candidate layer")]
    Empty(usize),
    /// A cluster's total is zero, negative or not a number.
    #[error("cluster {0} has a total of {1}, but each needs some turbulence")]
    Total(usize, f64),
    /// The clusters' totals do not sum to one.
    #[error("the clusters' totals sum to {0}, not to one")]
    Sum(f64),
    /// A layer is in two clusters or in none.
    #[error("the clusters must hold each of the layers 0, 1, 2… exactly once")]
    Partition,
}

/// A partition of the layers, with each part's total fraction `d_i`.
#[derive(Clone, Debug, PartialEq)]
pub struct Clusters {
    members: Vec<Vec<usize>>,
    totals: Vec<f64>,
}

impl Clusters {
    /// Checks that `members` partitions the layers and that `totals` are positive and sum to one.
    pub fn new(members: Vec<Vec<usize>>, totals: Vec<f64>) -> Result<Self, ClusterError> {
        if members.len() != totals.len() {
            return Err(ClusterError::Lengths(members.len(), totals.len()));
        }
        if let Some(index) = members.iter().position(Vec::is_empty) {
            return Err(ClusterError::Empty(index + 1));
        }
        if let Some(index) = totals.iter().position(|total| !(total.is_finite() && *total > 0.0)) {
            return Err(ClusterError::Total(index + 1, totals[index]));
        }
        let sum: f64 = totals.iter().sum();
        if (sum - 1.0).abs() > 1e-6 {
            return Err(ClusterError::Sum(sum));
        }
        let mut layers = members.concat();
        layers.sort_unstable();
        if layers.iter().enumerate().any(|(index, &layer)| index != layer) {
            return Err(ClusterError::Partition);
        }
        Ok(Self { members, totals })
    }

    /// All layers in one cluster.
    pub fn single(layers: usize) -> Self {
        Self { members: vec![(0..layers).collect()], totals: vec![1.0] }
    }

    /// Each cluster's layers.
    pub fn members(&self) -> &[Vec<usize>] {
        &self.members
    }

    /// Each cluster's total.
    pub fn totals(&self) -> &[f64] {
        &self.totals
    }

    /// The number of layers in all the clusters.
    pub fn layers(&self) -> usize {
        self.members.iter().map(Vec::len).sum()
    }

    fn each(&self) -> impl Iterator<Item = (&[usize], f64)> {
        self.members.iter().map(Vec::as_slice).zip(self.totals.iter().copied())
    }

    /// Shares each total in proportion to the layers' norms (the paper's equation 19), or equally
    /// where they are all zero.
    pub fn fractions(&self, norms: &[f64]) -> Vec<f64> {
        let mut fractions = vec![0.0; norms.len()];
        for (members, total) in self.each() {
            let sum = sum_over(members, norms);
            for &layer in members {
                fractions[layer] =
                    total * if sum > 0.0 { norms[layer] / sum } else { 1.0 / members.len() as f64 };
            }
        }
        fractions
    }

    /// The penalty `Σ_i (Σ_l norm_l)² / d_i`.
    pub(crate) fn penalty(&self, norms: &[f64]) -> f64 {
        self.each().map(|(members, total)| sum_over(members, norms).powi(2) / total).sum()
    }

    /// The most that `Σ ρ_l energy_l` can be: each total on its cluster's strongest layer.
    pub(crate) fn strongest(&self, energies: &[f64]) -> f64 {
        self.each()
            .map(|(members, total)| total * members.iter().map(|&layer| energies[layer]).fold(0.0, f64::max))
            .sum()
    }

    /// The factors by which [`prox`](Self::prox) scales layers of these norms.
    pub fn shrinkage(&self, norms: &[f64], weight: f64) -> Vec<f64> {
        let mut factors = vec![0.0; norms.len()];
        for (members, total) in self.each() {
            let threshold =
                threshold(members.iter().map(|&layer| norms[layer]).collect(), 2.0 * weight / total);
            for &layer in members.iter().filter(|&&layer| norms[layer] > threshold) {
                factors[layer] = 1.0 - threshold / norms[layer];
            }
        }
        factors
    }

    /// Replaces the layers `u` by the minimiser of `weight · penalty(|v_l|) + |v − u|² / 2`.
    ///
    /// ```
    /// let mut layers = [vec![3.0, 4.0], vec![1.0]];
    /// altomo_solvers::Clusters::single(2).prox(&mut layers, 0.5);
    /// assert_eq!(layers, [vec![1.5, 2.0], vec![0.0]]);
    /// ```
    pub fn prox(&self, layers: &mut [Vec<f64>], weight: f64) {
        let norms: Vec<f64> = layers.iter().map(|layer| dot(layer, layer).sqrt()).collect();
        for (layer, factor) in layers.iter_mut().zip(self.shrinkage(&norms, weight)) {
            layer.iter_mut().for_each(|value| *value *= factor);
        }
    }
}

fn sum_over(members: &[usize], values: &[f64]) -> f64 {
    members.iter().map(|&layer| values[layer]).sum()
}

/// The paper's algorithm 2: the `γ` with `γ = rate · Σ max(norm − γ, 0)`.
fn threshold(mut norms: Vec<f64>, rate: f64) -> f64 {
    norms.sort_by(|a, b| b.total_cmp(a));
    let mut sum = 0.0;
    let mut threshold = 0.0;
    for (index, norm) in norms.into_iter().enumerate() {
        if norm <= threshold {
            break;
        }
        sum += norm;
        threshold = rate * sum / (1.0 + rate * (index + 1) as f64);
    }
    threshold
}
