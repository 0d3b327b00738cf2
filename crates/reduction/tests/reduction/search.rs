//! The search for the best layers.

use std::ops::ControlFlow;

use altomo_geometry::Sensor;
use altomo_numerics::{Context, Failure, Progress};
use altomo_reduction::compression::{conserved_moments, equivalent_layers, optimal_grouping};
use altomo_reduction::{Reducer, Search, assuming, iteration_cost};
use altomo_tomography::{Effort, Residual, System};
use altomo_turbulence::{Layer, Profile};

use crate::systems::{every_kind, natural};

struct Trial<'a> {
    truth: &'a System,
    reducer: Reducer<'a>,
}

impl<'a> Trial<'a> {
    fn new(truth: &'a System) -> Self {
        Self { truth, reducer: Reducer::new(truth, Context::default()) }
    }

    fn best(&self, count: usize, pinned: &[f64], starts: &[Vec<Layer>]) -> Vec<Layer> {
        let layers =
            self.reducer.search(count, pinned, starts, Search::Thorough, Context::default()).unwrap().layers;
        assert!(layers.len() == count && layers.is_sorted_by_key(|layer| layer.height));
        layers
    }

    fn variance(&self, layers: &[Layer]) -> f64 {
        self.reducer.variance(&assuming(self.truth, layers).unwrap()).unwrap().unwrap()
    }

    fn full(&self) -> f64 {
        self.variance(self.truth.profile.layers())
    }
}

fn layer(height: f64, fraction: f64) -> Layer {
    Layer { height, fraction }
}

#[test]
fn the_variance_is_the_budgets() {
    let layers = [layer(300.0, 0.4), layer(9000.0, 0.2)];
    for truth in every_kind() {
        let model = assuming(&truth, &layers).unwrap();
        let budget = Residual::new(&truth, &model, None, Effort::Exact, Context::default()).unwrap();
        let expected = budget.under(&truth.profile.fractions());
        assert!((Trial::new(&truth).variance(&layers) / expected - 1.0).abs() < 1e-6);
    }
}

#[test]
fn weaker_layers_are_more_regularisation() {
    let truth = natural();
    let noisier = System { noise: truth.noise.iter().map(|noise| 2.0 * noise).collect(), ..truth.clone() };
    let weaker: Vec<_> =
        truth.profile.layers().iter().map(|own| layer(own.height, own.fraction / 4.0)).collect();
    let trial = Trial::new(&truth);
    assert!(
        (trial.variance(&weaker) / trial.reducer.variance(&noisier).unwrap().unwrap() - 1.0).abs() < 1e-9
    );
}

#[test]
fn no_point_of_a_grid_beats_one_or_two_layers() {
    let truth = natural();
    let trial = Trial::new(&truth);
    let grid = |heights: &[f64], strengths: &[f64]| -> Vec<Layer> {
        heights
            .iter()
            .flat_map(|&height| strengths.iter().map(move |&fraction| layer(height, fraction)))
            .collect()
    };
    let low = grid(&[0.0, 400.0, 800.0, 1600.0, 3000.0], &[0.01, 0.03, 0.1, 0.3, 1.0]);
    let high = grid(&[6e3, 8e3, 10e3, 12e3, 14e3], &[0.01, 0.03, 0.1, 0.3]);
    let [one, two] = [1, 2].map(|count| trial.variance(&trial.best(count, &[], &[])));
    assert!(low.iter().chain(&high).all(|&single| one <= trial.variance(&[single])));
    assert!(low.iter().all(|&low| high.iter().all(|&high| two <= trial.variance(&[low, high]))));
}

#[test]
fn the_curve_falls_to_the_full_model_below_every_compression() {
    for truth in every_kind() {
        let trial = Trial::new(&truth);
        let profile = &truth.profile;
        let mut starts = vec![];
        let mut previous = f64::MAX;
        for count in [1, 2, 3, 4, 7, 8] {
            starts = vec![trial.best(count, &[], &starts)];
            let variance = trial.variance(&starts[0]);
            assert!((trial.full() * (1.0 - 1e-7)..=previous * (1.0 + 1e-7)).contains(&variance), "{count}");
            let moments = conserved_moments(profile, count).unwrap();
            for rival in [equivalent_layers(profile, count), optimal_grouping(profile, count), moments] {
                assert!(variance <= trial.variance(&rival) * (1.0 + 1e-9), "{count}");
            }
            previous = variance;
        }
        assert!(previous < trial.full() * (1.0 + 1e-7));
    }
}

#[test]
fn pinned_heights_stay_and_the_rest_adapt() {
    let [_, truth, _] = every_kind();
    let trial = Trial::new(&truth);
    // The last is above the highest that a free layer may go.
    for (count, pinned) in [(1, &[0.0][..]), (2, &[13_500.0, 0.0]), (3, &[4321.0]), (3, &[25e3])] {
        let layers = trial.best(count, pinned, &[]);
        assert!(pinned.iter().all(|&height| layers.iter().any(|layer| layer.height == height)), "{layers:?}");
        let least = trial.variance(&layers);
        for (index, sign) in (0..count).flat_map(|index| [(index, -1.0), (index, 1.0)]) {
            let mut nudged = layers.clone();
            nudged[index].fraction *= 1.0 + 0.2 * sign;
            if !pinned.contains(&layers[index].height) {
                nudged[index].height = (nudged[index].height + 200.0 * sign).max(0.0);
            }
            assert!(trial.variance(&nudged) > least * (1.0 - 1e-4), "{layers:?}");
        }
    }
}

#[test]
fn a_pin_costs_no_more_than_a_layer() {
    let truth = natural();
    let trial = Trial::new(&truth);
    let free = trial.best(2, &[], &[]);
    let pinned = trial.best(3, &[25e3], &[]);
    assert!(trial.variance(&pinned) <= trial.variance(&free) * 1.001, "{pinned:?}");
}

#[test]
fn more_layers_than_the_truth_has_do_no_harm() {
    let truth = System { profile: Profile::new(&[0.0, 7e3], &[0.7, 0.3]).unwrap(), ..natural() };
    let trial = Trial::new(&truth);
    for (count, pinned) in [(4, &[][..]), (3, &[3e3])] {
        assert!(trial.variance(&trial.best(count, pinned, &[])) < trial.full() * 1.001);
    }
}

#[test]
fn a_quick_search_keeps_what_its_start_had() {
    let truth = natural();
    let trial = Trial::new(&truth);
    let starts = [trial.best(3, &[], &[])];
    let again = trial.reducer.search(3, &[], &starts, Search::Quick, Context::default()).unwrap().layers;
    assert!(trial.variance(&again) <= trial.variance(&starts[0]) * (1.0 + 1e-9));
}

#[test]
fn without_room_for_exact_errors_the_spectrum_comes_close() {
    for truth in every_kind() {
        let trial = Trial::new(&truth);
        let cramped = Reducer::new(&truth, Context::default().with_memory(1e3));
        assert_eq!(cramped.variance(&truth), Ok(None));
        let layers = cramped.search(3, &[], &[], Search::Thorough, Context::default()).unwrap().layers;
        assert!(trial.variance(&layers) < 1.03 * trial.variance(&trial.best(3, &[], &[])));
    }
}

#[test]
fn tip_tilt_sensors_alone_need_no_spectrum() {
    let mut truth = natural();
    truth.guides.iter_mut().for_each(|guide| guide.sensor = Sensor::slopes(guide.sensor.pupil(), 1));
    let trial = Trial::new(&truth);
    assert!(trial.variance(&trial.best(2, &[], &[])) < trial.variance(&optimal_grouping(&truth.profile, 2)));
}

#[test]
fn impossible_counts_are_refused_and_a_watcher_cancels() {
    let truth = natural();
    let stop = |_: Progress| ControlFlow::Break(());
    let reducer = Reducer::new(&truth, Context::default());
    let best = |count, pinned: &[f64], context| reducer.search(count, pinned, &[], Search::Thorough, context);
    assert!(matches!(best(0, &[], Context::default()), Err(Failure::Invalid(_))));
    assert!(matches!(best(1, &[0.0, 5e3], Context::default()), Err(Failure::Invalid(_))));
    assert_eq!(best(2, &[], Context::default().watched(&stop)).err(), Some(Failure::Cancelled));
}

#[test]
fn an_iteration_costs_what_the_paper_says() {
    assert_eq!(iteration_cost(6, 9), 839.0);
}
