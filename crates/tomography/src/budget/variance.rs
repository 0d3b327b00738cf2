//! The variance of `vᵀs − qᵀy` under the true atmosphere, for given `v` and `q`.
//!
//! A wavefront sensor's points feel scales below any grid, and two rays that pass close share those.
//! So where the points' covariances are maps of lags, which hold every scale, no grid is used.

use altomo_numerics::dense::{self, column};
use altomo_numerics::{Context, Result, View};
use rayon::prelude::*;

use super::sensing::{science_alone, with_science};
use crate::kernels::{ThroughGrids, matrix_free_values};
use crate::likeness::is_by_lag;
use crate::model::OwnedModel;
use crate::{Layering, System};

pub(super) struct Variance {
    pub noise: f64,
    /// From a whole atmosphere at each height.
    pub by_height: Vec<f64>,
    /// The parts of those that are from scales below the grids, if any were used.
    pub unresolved: Vec<f64>,
}

pub(super) struct TrueVariance<'a> {
    truth: &'a System,
    /// The grids, with the science points' own kernel; absent if maps of lags serve.
    grids: Option<(ThroughGrids<'a>, OwnedModel)>,
    /// Those maps, for the direction that is aimed at.
    lags: Option<OwnedModel>,
}

impl<'a> TrueVariance<'a> {
    pub fn most_values(truth: &System) -> f64 {
        let all = with_science(truth, 0);
        let heights = truth.profile.heights();
        if is_by_lag(&all, Layering::Continuous) {
            return matrix_free_values(&all, &heights, Layering::Continuous);
        }
        ThroughGrids::most_values(truth, &truth.targets, &heights, Layering::Continuous)
            + matrix_free_values(&science_alone(truth), &[0.0], Layering::Continuous)
    }

    pub fn new(truth: &'a System, context: Context) -> Result<Self> {
        if is_by_lag(&with_science(truth, 0), Layering::Continuous) {
            return Ok(Self { truth, grids: None, lags: None });
        }
        let heights = truth.profile.heights();
        let grids = ThroughGrids::covering(truth, &truth.targets, &heights, Layering::Continuous, context)?;
        Ok(Self {
            truth,
            grids: Some((grids, OwnedModel::at(science_alone(truth), &[0.0], context)?)),
            lags: None,
        })
    }

    /// Prepares for sums over the points of this direction.
    pub fn aim(&mut self, direction: usize, context: Context) -> Result<()> {
        let truth = self.truth;
        self.lags = None;
        match &mut self.grids {
            Some((grids, _)) => grids.aim(&truth.targets[direction..=direction], context)?,
            None => {
                self.lags =
                    Some(OwnedModel::at(with_science(truth, direction), &truth.profile.heights(), context)?)
            }
        }
        Ok(())
    }

    /// The variance for one column of `signs`, which is `v` in that direction, and of `answers`, which is `q`.
    pub fn of(&self, signs: View, answers: View, draw: usize, context: Context) -> Result<Variance> {
        context.poll()?;
        let noise = self.truth.noise_operator().variance_of(column(answers, draw));
        let negated: Vec<f64> = column(answers, draw).iter().map(|value| -value).collect();
        if let Some(lags) = &self.lags {
            let weights = [&negated, column(signs, draw)].concat();
            let by_height = lags.kernels().energies(dense::view(&weights, weights.len()));
            return Ok(Variance { noise, by_height, unresolved: vec![0.0; lags.kernels().layers()] });
        }
        let (grids, science) = self.grids.as_ref().expect("it has been aimed");
        let exact = science.kernels().energies(signs.subcols(draw, 1))[0];
        let of_layer = |index: usize| {
            context.poll()?;
            Ok(grids.with_field(index, |layer, field| {
                layer.targets.add_back(field, column(signs, draw));
                // Scales below the grid are put back as if they reached the science points and the sensors apart.
                let missed = exact - layer.energy(field) + grids.unresolved_energy(index, &negated);
                layer.guides.add_back(field, &negated);
                (missed + layer.energy(field), missed.abs())
            }))
        };
        let layers = (0..grids.layers.len()).into_par_iter().map(of_layer);
        let (by_height, unresolved) = layers.collect::<Result<_>>()?;
        Ok(Variance { noise, by_height, unresolved })
    }
}
