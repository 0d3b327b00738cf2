//! What a recipe made of each draw, and statistics over the draws.

use altomo_eval::{Mean, Score, nearest_to_centre, weighted_mean};
use altomo_geometry::ARCSEC;
use altomo_solvers::{Checkpoint, Clusters, Solution};
use altomo_tomography::System;

/// A layer with a smaller fraction counts as empty: AMA only ever approaches zero.
pub const EMPTY: f64 = 1e-3;

/// One draw, solved and scored.
#[derive(Clone)]
pub struct Trial {
    pub fractions: Vec<f64>,
    pub objective: f64,
    pub history: Vec<Checkpoint>,
    /// The Strehl ratio in each science direction.
    pub strehls: Vec<f64>,
    /// The Strehl ratio on the axis.
    pub centre: f64,
    /// The mean Strehl ratio over the field.
    pub field: f64,
    /// The mean over the field of the error's norm, relative to the truth's.
    pub error: f64,
    /// The same of the paper's equation 28, a difference of norms.
    pub shortfall: f64,
}

impl Trial {
    pub fn new(system: &System, solution: &Solution, scores: Vec<Score>) -> Self {
        let over_field = |value: fn(&Score) -> f64| weighted_mean(scores.iter().map(value), &system.weights);
        Self {
            fractions: solution.fractions.clone(),
            objective: solution.objective,
            history: solution.history.clone(),
            strehls: scores.iter().map(|score| score.strehl).collect(),
            centre: scores[nearest_to_centre(&directions(system)).unwrap_or(0)].strehl,
            field: over_field(|score| score.strehl),
            error: over_field(|score| score.relative_error),
            shortfall: over_field(|score| score.norm_shortfall),
        }
    }

    pub fn empty_layers(&self) -> usize {
        self.fractions.iter().filter(|&&fraction| fraction < EMPTY).count()
    }
}

/// The science directions in arcseconds.
pub fn directions(system: &System) -> Vec<[f64; 2]> {
    system.targets.iter().map(|target| target.source.direction.map(|angle| angle / ARCSEC)).collect()
}

/// The trials of one recipe, in the order of the draws.
#[derive(Clone)]
pub struct Trials(pub Vec<Trial>);

/// Trials at each value of some parameter.
pub type Sweep = Vec<(f64, Trials)>;

impl Trials {
    pub fn mean(&self, value: impl Fn(&Trial) -> f64) -> Mean {
        self.0.iter().map(value).collect()
    }

    /// By how much a value exceeds `other`'s, over the draws that both have. Pairing cancels most scatter.
    pub fn gain(&self, other: &Self, value: impl Fn(&Trial) -> f64) -> Mean {
        self.0.iter().zip(&other.0).map(|(ours, theirs)| value(ours) - value(theirs)).collect()
    }

    /// That gain as a share of `other`'s mean.
    pub fn change(&self, other: &Self, value: impl Fn(&Trial) -> f64) -> f64 {
        self.gain(other, &value).value / other.first(self.0.len()).mean(&value).value
    }

    pub fn first(&self, draws: usize) -> Self {
        Self(self.0.iter().take(draws).cloned().collect())
    }

    pub fn field(&self) -> Mean {
        self.mean(|trial| trial.field)
    }

    pub fn empty_layers(&self) -> Mean {
        self.mean(|trial| trial.empty_layers() as f64)
    }

    pub fn fractions(&self) -> Vec<Mean> {
        (0..self.0[0].fractions.len()).map(|layer| self.mean(|trial| trial.fractions[layer])).collect()
    }

    /// The share of the turbulence that the mean fractions put elsewhere than `profile` does.
    pub fn misplaced(&self, profile: &[f64]) -> f64 {
        let means: Vec<f64> = self.fractions().iter().map(|mean| mean.value).collect();
        distance(&means, profile)
    }

    /// The share of the turbulence that two recipes place differently in the same draw, on average.
    pub fn disagreement(&self, other: &Self) -> f64 {
        let distances =
            self.0.iter().zip(&other.0).map(|(ours, theirs)| distance(&ours.fractions, &theirs.fractions));
        distances.collect::<Mean>().value
    }

    /// Each cluster's layer of the largest mean fraction, counted from 1.
    pub fn picks(&self, clusters: &Clusters) -> Vec<usize> {
        let fractions = self.fractions();
        let pick =
            |members: &Vec<usize>| 1 + members[largest(members.iter().map(|&layer| fractions[layer].value))];
        clusters.members().iter().map(pick).collect()
    }

    /// The share of the draws in which each cluster is down to one layer.
    pub fn one_layer_each(&self, clusters: &Clusters) -> f64 {
        let spare = clusters.layers() - clusters.members().len();
        self.mean(|trial| f64::from(trial.empty_layers() >= spare)).value
    }
}

/// Half the sum of the differences: the share that must move to turn one profile into the other.
pub fn distance(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| (left - right).abs()).sum::<f64>() / 2.0
}

/// The index of the largest value.
pub fn largest(values: impl IntoIterator<Item = f64>) -> usize {
    values
        .into_iter()
        .enumerate()
        .max_by(|(_, left), (_, right)| left.total_cmp(right))
        .map_or(0, |(index, _)| index)
}
