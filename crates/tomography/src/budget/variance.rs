//! The variance of `vᵀs − qᵀy` under the true atmosphere, for given `v` and `q`.
//!
//! A wavefront sensor's points feel scales below any grid, and two rays that pass close share those.
//! So where the points' covariances are maps of lags, which hold every scale, no grid is used.

use std::ops::Range;

use altomo_numerics::{Context, Result, dense};
use rayon::prelude::*;

use super::exact::noise_passed;
use super::sensing::{science_alone, with_science};
use crate::kernels::{ThroughGrids, matrix_free_values};
use crate::likeness::is_by_lag;
use crate::model::OwnedModel;
use crate::{Layering, System};

pub(super) struct Variance {
    pub noise: f64,
    /// From a whole atmosphere at each height.
    pub by_height: Vec<f64>,
}

pub(super) struct TrueVariance<'a> {
    truth: &'a System,
    /// The grids, with the science points' own kernel; absent if maps of lags serve.
    grids: Option<(ThroughGrids<'a>, OwnedModel)>,
    /// Those maps, for the direction that is aimed at.
    lags: Option<OwnedModel>,
    directions: Range<usize>,
}

impl<'a> TrueVariance<'a> {
    pub fn max_values(truth: &System) -> f64 {
        let all = with_science(truth, 0);
        let heights = truth.profile.heights();
        if is_by_lag(&all, Layering::Continuous) {
            return matrix_free_values(&all, &heights, Layering::Continuous);
        }
        ThroughGrids::max_values(truth, &truth.targets, &heights, Layering::Continuous)
            + matrix_free_values(&science_alone(truth), &[0.0], Layering::Continuous)
    }

    pub fn new(truth: &'a System, context: Context) -> Result<Self> {
        if is_by_lag(&with_science(truth, 0), Layering::Continuous) {
            return Ok(Self { truth, grids: None, lags: None, directions: 0..0 });
        }
        let heights = truth.profile.heights();
        let grids = ThroughGrids::covering(truth, &truth.targets, &heights, Layering::Continuous, context)?;
        Ok(Self {
            truth,
            grids: Some((grids, OwnedModel::at(science_alone(truth), &[0.0], context)?)),
            lags: None,
            directions: 0..0,
        })
    }

    /// Prepares for sums over the points of these directions.
    pub fn aim(&mut self, directions: Range<usize>, context: Context) -> Result<()> {
        self.lags = None;
        let lags = || {
            OwnedModel::at(with_science(self.truth, directions.start), &self.truth.profile.heights(), context)
        };
        self.lags = self.grids.is_none().then(lags).transpose()?;
        self.directions = directions;
        Ok(())
    }

    /// The variance for one round's `signs`, which are `v` in those directions, and `answers`, which are `q`.
    pub fn of(&self, signs: &[f64], answers: &[f64], round: usize, context: Context) -> Result<Variance> {
        context.poll()?;
        let noise = noise_passed(self.truth, dense::view(answers, answers.len()));
        let negated: Vec<f64> = answers.iter().map(|value| -value).collect();
        if let Some(lags) = &self.lags {
            let weights = [&negated, signs].concat();
            let by_height = lags.kernels().energies(dense::view(&weights, weights.len()));
            return Ok(Variance { noise, by_height });
        }
        let (grids, science) = self.grids.as_ref().expect("it has been aimed");
        let all =
            self.truth.targets[self.directions.clone()].iter().zip(signs.chunks(self.truth.science_points()));
        let all: Vec<_> = all.filter(|(_, signs)| signs.iter().any(|&sign| sign != 0.0)).collect();
        // What a grid misses is small, and much the same in every direction. So each round takes it from one.
        let Some(&(target, own)) = all.get(round % all.len().max(1)) else {
            return Ok(Variance { noise, by_height: vec![0.0; grids.layers.len()] });
        };
        let exact = science.kernels().energies(dense::view(own, own.len()))[0];
        let stands_for = dense::dot(signs, signs) / dense::dot(own, own);
        let of_layer = |index: usize| {
            context.poll()?;
            Ok(grids.with_field(index, |layer, field| {
                layer.add_back(field, target, own);
                // Scales below the grid are put back as if they reached the science points and the sensors apart.
                let missed =
                    stands_for * (exact - layer.energy(field)) + grids.unresolved_energy(index, &negated);
                let others = all.iter().filter(|(other, _)| !std::ptr::eq(*other, target));
                others.for_each(|(target, signs)| layer.add_back(field, target, signs));
                layer.guides.add_back(field, &negated);
                missed + layer.energy(field)
            }))
        };
        let layers = (0..grids.layers.len()).into_par_iter().map(of_layer);
        Ok(Variance { noise, by_height: layers.collect::<Result<_>>()? })
    }
}
