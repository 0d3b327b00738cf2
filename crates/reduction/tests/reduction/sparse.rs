//! The paper's selection, against its definition.

use altomo_numerics::dense::{self, Cholesky};
use altomo_numerics::{Context, Matrix};
use altomo_reduction::sparse_selection;
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Layering, System};
use altomo_turbulence::{Layer, Profile};

use crate::systems::natural;

const HEIGHTS: [f64; 4] = [0.0, 2500.0, 11_000.0, 14_000.0];
/// The totals of the lower and the upper pair, which are the clusters.
const TOTALS: [f64; 2] = [0.6, 0.4];

/// The four layers, given the lower one's share of each pair.
fn fractions([low, high]: [f64; 2]) -> [f64; 4] {
    [low * TOTALS[0], (1.0 - low) * TOTALS[0], high * TOTALS[1], (1.0 - high) * TOTALS[1]]
}

/// `Σ(ρ)`, in units of the noise.
fn sigma(system: &System, covariance: &Covariance, shares: [f64; 2]) -> Matrix {
    let layer = |(height, fraction)| Layer { height, fraction };
    let layers: Vec<Layer> = HEIGHTS.into_iter().zip(fractions(shares)).map(layer).collect();
    let mut sigma = covariance.whitened(system.noise_operator(), &layers, Context::default()).unwrap();
    (0..sigma.nrows()).for_each(|index| sigma[(index, index)] += 1.0);
    sigma
}

#[test]
fn each_cluster_keeps_the_strongest_layer_of_the_expected_minimum() {
    let mut answers = vec![];
    for true_shares in [[0.9, 0.1], [0.1, 0.9], [0.65, 0.65]] {
        let truth = System { profile: Profile::new(&HEIGHTS, &fractions(true_shares)).unwrap(), ..natural() };
        let covariance = Covariance::new(&truth, Layering::Continuous);
        let data = sigma(&truth, &covariance, true_shares);
        let objective = |shares| {
            let inverse = Cholesky::new(sigma(&truth, &covariance, shares)).unwrap().inverse();
            (dense::inner(inverse.as_ref(), data.as_ref()), shares)
        };
        let grid = (0..100).map(|index| [index / 10, index % 10].map(|step| f64::from(step) / 9.0));
        let (_, shares) = grid.map(objective).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap();

        let selected = sparse_selection(&truth, 2, Context::default()).unwrap();
        assert_eq!(selected.len(), 2);
        for (cluster, layer) in selected.iter().enumerate() {
            assert_eq!(layer.height, HEIGHTS[2 * cluster + usize::from(shares[cluster] < 0.5)]);
            assert!((layer.fraction - TOTALS[cluster]).abs() < 1e-12);
        }
        answers.push(selected);
    }
    assert_ne!(answers[0], answers[1]);
}
