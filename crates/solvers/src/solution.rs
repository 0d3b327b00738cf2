//! What a solver returns.

use altomo_numerics::{Matrix, dense};

/// Why a solver stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The gap is within the tolerance.
    Converged,
    /// The iterations ran out first.
    IterationLimit,
    /// Further iterations change nothing: rounding, fixed fractions or a heuristic keep the gap open.
    Stalled,
}

/// The state after some iterations.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Checkpoint {
    /// Outer iterations so far.
    pub iterations: usize,
    /// `G(Φ)`.
    pub objective: f64,
    /// `(G(Φ) − D) / G(Φ)`, where `D` is a proven lower bound on the minimum.
    pub gap: f64,
}

/// The estimated layers, with one column a frame.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Estimate {
    /// `Φ_l = weight_l · C A_lᵀ z`.
    Shared {
        /// `Σ⁻¹ y`.
        z: Matrix,
        /// `ρ_l / α`.
        weights: Vec<f64>,
    },
    /// `Φ_l = C A_lᵀ u_l`, given by each `u_l`.
    Sources(Vec<Matrix>),
    /// Each `Φ_l` itself, on the nodes of its [`NodalLayer`](crate::NodalLayer).
    Nodal(Vec<Matrix>),
}

impl Estimate {
    /// A layer's `u_l`, or its `Φ_l` if the estimate is nodal.
    pub fn layer(&self, layer: usize) -> Matrix {
        match self {
            Self::Sources(layers) | Self::Nodal(layers) => layers[layer].clone(),
            Self::Shared { z, weights } => {
                let mut sources = z.clone();
                dense::scale(sources.as_mut(), weights[layer]);
                sources
            }
        }
    }

    /// The estimate with `change` applied to each matrix, as to pick or mix frames.
    pub fn map(&self, change: impl Fn(&Matrix) -> Matrix) -> Self {
        match self {
            Self::Shared { z, weights } => Self::Shared { z: change(z), weights: weights.clone() },
            Self::Sources(layers) => Self::Sources(layers.iter().map(change).collect()),
            Self::Nodal(layers) => Self::Nodal(layers.iter().map(change).collect()),
        }
    }
}

/// The layers, their fractions, and how near the minimum they are.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// Each layer's fraction `ρ_l`.
    pub fractions: Vec<f64>,
    /// The estimated layers.
    pub estimate: Estimate,
    /// `G(Φ)`.
    pub objective: f64,
    /// The objective exceeds the minimum by at most this share of itself.
    pub gap: f64,
    /// Outer iterations made.
    pub iterations: usize,
    /// Why the solver stopped.
    pub status: Status,
    /// Every iteration at which the gap was computed.
    pub history: Vec<Checkpoint>,
}
