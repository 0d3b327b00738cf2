use altomo_numerics::dense::dot;
use altomo_solvers::{ClusterError, Clusters};
use proptest::prelude::*;

type Layers = Vec<Vec<f64>>;

/// A pair, a singleton and a triple.
fn clusters() -> Clusters {
    Clusters::new(vec![vec![0, 3], vec![1], vec![2, 4, 5]], vec![0.5, 0.2, 0.3]).unwrap()
}

/// Six layers, among which zeros and ties are common.
fn any_layers() -> impl Strategy<Value = Layers> {
    let layer = prop_oneof![1 => Just(vec![0.0, 0.0]), 1 => Just(vec![1.2, -1.6]), 3 => prop::collection::vec(-3.0..3.0, 2)];
    prop::collection::vec(layer, 6)
}

fn any_weight() -> impl Strategy<Value = f64> {
    (-6.0..3.0).prop_map(f64::exp)
}

fn prox(mut layers: Layers, weight: f64) -> Layers {
    clusters().prox(&mut layers, weight);
    layers
}

fn norms(layers: &Layers) -> Vec<f64> {
    layers.iter().map(|layer| dot(layer, layer).sqrt()).collect()
}

fn difference(left: &Layers, right: &Layers) -> Vec<f64> {
    left.concat().iter().zip(right.concat()).map(|(a, b)| a - b).collect()
}

fn objective(candidate: &Layers, input: &Layers, weight: f64) -> f64 {
    let change = difference(candidate, input);
    let norms = norms(candidate);
    let penalty = (norms[0] + norms[3]).powi(2) / 0.5
        + norms[1].powi(2) / 0.2
        + (norms[2] + norms[4] + norms[5]).powi(2) / 0.3;
    weight * penalty + dot(&change, &change) / 2.0
}

/// Minimises over one coordinate at a time by trisection, knowing nothing of thresholds.
///
/// The unknowns are the layers' lengths along the input's directions, in which the objective is smooth.
fn brute_force(input: &Layers, weight: f64) -> Layers {
    let scaled = |factors: &[f64]| -> Layers {
        input
            .iter()
            .zip(factors)
            .map(|(layer, factor)| layer.iter().map(|value| value * factor).collect())
            .collect()
    };
    let mut factors = vec![0.5; 6];
    for index in (0..6).cycle().take(6 * 60) {
        let mut low = 0.0;
        let mut high = 1.0;
        let mut at = |factor: f64| {
            factors[index] = factor;
            objective(&scaled(&factors), input, weight)
        };
        while high - low > 1e-7 {
            let left = (2.0 * low + high) / 3.0;
            let right = (low + 2.0 * high) / 3.0;
            (low, high) = if at(left) < at(right) { (low, right) } else { (left, high) };
        }
        at(low);
    }
    scaled(&factors)
}

proptest! {
    #![proptest_config(crate::seeded(200))]

    #[test]
    fn optimality_conditions_hold(input in any_layers(), weight in any_weight()) {
        let output = prox(input.clone(), weight);
        let before = norms(&input);
        let after = norms(&output);
        for (members, total) in clusters().members().iter().zip(clusters().totals()) {
            let pull = 2.0 * weight / total * members.iter().map(|&layer| after[layer]).sum::<f64>();
            for &layer in members {
                if after[layer] == 0.0 {
                    prop_assert!(before[layer] <= pull + 1e-9);
                    continue;
                }
                for (u, v) in input[layer].iter().zip(&output[layer]) {
                    prop_assert!((v - u + pull * v / after[layer]).abs() < 1e-9);
                }
            }
        }
    }

    #[test]
    fn it_is_firmly_non_expansive(first in any_layers(), second in any_layers(), weight in any_weight()) {
        let before = difference(&first, &second);
        let after = difference(&prox(first, weight), &prox(second, weight));
        prop_assert!(dot(&after, &after) <= dot(&after, &before) + 1e-12);
    }

    #[test]
    fn order_within_a_cluster_does_not_matter(input in any_layers(), weight in any_weight()) {
        let permute = |layers: Layers| -> Layers { [3, 1, 5, 0, 2, 4].map(|index| layers[index].clone()).to_vec() };
        prop_assert_eq!(prox(permute(input.clone()), weight), permute(prox(input, weight)));
    }

    #[test]
    fn singletons_ties_and_zeros_have_closed_forms(weight in any_weight()) {
        let factors = clusters().shrinkage(&[0.0, 2.0, 3.0, 0.0, 3.0, 3.0], weight);
        prop_assert_eq!((factors[0], factors[3]), (0.0, 0.0));
        prop_assert!((factors[1] - 1.0 / (1.0 + 2.0 * weight / 0.2)).abs() < 1e-14);
        for layer in [2, 4, 5] {
            prop_assert!((factors[layer] - 1.0 / (1.0 + 6.0 * weight / 0.3)).abs() < 1e-14);
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(24))]

    #[test]
    fn it_agrees_with_brute_force(input in any_layers(), weight in 0.001..0.5) {
        let error = difference(&prox(input.clone(), weight), &brute_force(&input, weight));
        prop_assert!(dot(&error, &error).sqrt() < 1e-4);
    }
}

#[test]
fn bad_clusters_are_refused() {
    let refusal = |members: &[&[usize]], totals: &[f64]| {
        Clusters::new(members.iter().map(|layers| layers.to_vec()).collect(), totals.to_vec()).unwrap_err()
    };
    assert_eq!(refusal(&[&[0], &[]], &[0.5, 0.5]), ClusterError::Empty(2));
    assert_eq!(refusal(&[&[0], &[1]], &[1.0, 0.0]), ClusterError::Total(2, 0.0));
    assert_eq!(refusal(&[&[0], &[1]], &[0.5, 0.25]), ClusterError::Sum(0.75));
    assert_eq!(refusal(&[&[0], &[0]], &[0.5, 0.5]), ClusterError::Partition);
}
