//! The compressions, against their definitions.

use altomo_numerics::Random;
use altomo_reduction::compression::{conserved_moments, equivalent_layers, optimal_grouping};
use altomo_turbulence::{Layer, Profile};

/// Ten layers at uneven heights, one of them empty.
fn random_profile(seed: u64) -> Profile {
    let mut random = Random::new(seed);
    let heights: Vec<f64> = (0..10).map(|slab| 2e3 * (f64::from(slab) + random.uniform(0.0, 0.9))).collect();
    let mut strengths: Vec<f64> = (0..10).map(|_| random.normal().exp()).collect();
    strengths[seed as usize % 10] = 0.0;
    Profile::new(&heights, &strengths).unwrap()
}

fn moment(layers: &[Layer], power: f64) -> f64 {
    layers.iter().map(|layer| layer.fraction * (layer.height / 1e4).powf(power)).sum()
}

#[test]
fn an_empty_slab_is_dropped() {
    let profile = Profile::new(&[0.0, 2e3, 4e3, 6e3, 8e3, 1e4], &[5.0, 1.0, 0.0, 0.0, 1.0, 3.0]).unwrap();
    let layers = equivalent_layers(&profile, 3);
    assert_eq!(layers.len(), 2);
    for (layer, (height, fraction)) in layers.iter().zip([(682.6, 0.6), (9526.6, 0.4)]) {
        assert!(
            (layer.height - height).abs() < 0.05 && (layer.fraction - fraction).abs() < 1e-12,
            "{layer:?}"
        );
    }
}

#[test]
fn equivalent_layers_keep_the_isoplanatic_angle() {
    for (seed, count) in (0..12).zip(1..) {
        let profile = random_profile(seed);
        for power in [0.0, 5.0 / 3.0] {
            let kept = moment(&equivalent_layers(&profile, count), power);
            assert!((kept / moment(profile.layers(), power) - 1.0).abs() < 1e-12);
        }
    }
}

#[test]
fn optimal_grouping_matches_brute_force() {
    for seed in 0..10 {
        let profile = random_profile(seed);
        let moved = |heights: Vec<f64>| -> f64 {
            let nearest = |from: f64| heights.iter().map(|to| (to - from).abs()).fold(f64::MAX, f64::min);
            profile.layers().iter().map(|layer| layer.fraction * nearest(layer.height)).sum()
        };
        let subset = |bits: u32| {
            (0..10)
                .filter(|index| bits >> index & 1 == 1)
                .map(|index| profile.layers()[index].height)
                .collect()
        };
        for count in 1..=6 {
            let subsets = (0..1_u32 << 10).filter(|bits| bits.count_ones() == count);
            let least = subsets.map(subset).map(moved).fold(f64::MAX, f64::min);
            let layers = optimal_grouping(&profile, count as usize);
            assert!((moved(layers.iter().map(|layer| layer.height).collect()) / least - 1.0).abs() < 1e-12);
            assert!((moment(&layers, 0.0) - 1.0).abs() < 1e-12);
        }
    }
}

#[test]
fn twice_as_many_moments_as_layers_are_conserved() {
    for (seed, count) in (0..9).zip(1..) {
        let profile = random_profile(seed);
        let layers = conserved_moments(&profile, count).unwrap();
        assert_eq!(layers.len(), count);
        for power in (0..2 * count).map(|power| power as f64) {
            assert!((moment(&layers, power) / moment(profile.layers(), power) - 1.0).abs() < 1e-9);
        }
    }
}

#[test]
fn a_profile_of_few_layers_comes_back_as_it_is() {
    for heights in [&[0.0][..], &[3e3], &[0.0, 9e3]] {
        let profile = Profile::new(heights, &vec![1.0; heights.len()]).unwrap();
        let moments = conserved_moments(&profile, 4).unwrap();
        for layers in [equivalent_layers(&profile, 4), optimal_grouping(&profile, 4), moments] {
            assert_eq!(layers.len(), heights.len());
            for (found, given) in layers.iter().zip(profile.layers()) {
                assert!((found.height - given.height).abs() + (found.fraction - given.fraction).abs() < 1e-8);
            }
        }
    }
}
