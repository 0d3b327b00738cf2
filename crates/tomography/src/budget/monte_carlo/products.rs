//! Covariances of the measurements and the science points, as products with no matrix.
//!
//! A wavefront sensor's points feel scales below any grid, and two rays that pass close share those.
//! So where the points' covariances are covariance maps, which hold every scale, no grid is used.

use std::ops::Range;

use altomo_geometry::Probe;
use altomo_numerics::{Context, Matrix, Result, View, dense};
use rayon::prelude::*;

use crate::budget::exact::noise_passed;
use crate::kernels::{LayerGrids, Side, matrix_free_values, numbered};
use crate::likeness::is_stationary;
use crate::model::OwnedModel;
use crate::{Layering, MirrorFit, System};

/// Copies of the science points' values that a batch of draws holds.
const DRAWS_HELD: f64 = 16.0;

/// The system with these probes as its sensors, each with unit noise.
fn sensing(system: &System, guides: Vec<Probe>) -> System {
    System {
        noise: vec![1.0; guides.len()],
        guides,
        targets: system.targets[..1].to_vec(),
        weights: vec![1.0],
        mirrors: vec![],
        profile: system.profile.clone(),
        ..*system
    }
    .with_even_noise()
}

/// The guides and then one science direction as sensors, so that the guides' kernels serve for both.
pub(super) fn with_science(system: &System, direction: usize) -> System {
    sensing(system, [&system.guides, &system.targets[direction..=direction]].concat())
}

/// Whether the covariances of the guides and a science direction are all covariance maps.
pub(super) fn has_maps(system: &System) -> bool {
    is_stationary(&with_science(system, 0), Layering::Continuous)
}

/// Layer grids that cover all directions, or `None` if covariance maps serve.
fn grids<'a>(
    system: &'a System,
    heights: &[f64],
    by_maps: bool,
    context: Context,
) -> Result<Option<LayerGrids<'a>>> {
    let covering = || LayerGrids::covering(system, &system.targets, heights, Layering::Continuous, context);
    (!by_maps).then(covering).transpose()
}

/// The peak memory of [`AssumedCross`], for any model, and of [`TrueVariance`], in `f64` values.
pub(super) fn max_values(
    truth: &System,
    model: Option<&System>,
    has_mirrors: bool,
    is_over_field: bool,
) -> f64 {
    let of_maps =
        |system: System, heights: &[f64]| matrix_free_values(&system, heights, Layering::Continuous);
    let of_grids = |system: &System, heights: &[f64]| {
        LayerGrids::max_values(system, &system.targets, heights, Layering::Continuous)
    };
    let of_model = |model: &System| {
        let (heights, _) = model.occupied();
        if !has_mirrors && has_maps(model) {
            return of_maps(with_science(model, 0), &heights);
        }
        let asked = if has_mirrors || is_over_field { &model.targets } else { &model.targets[..1] };
        of_grids(model, &heights)
            + LayerGrids::values_to_aim(model, asked, heights.len())
            + DRAWS_HELD * (asked.len() * model.science_points()) as f64
    };
    let heights = truth.profile.heights();
    let of_truth = match has_maps(truth) {
        true => of_maps(with_science(truth, 0), &heights),
        false => of_grids(truth, &heights) + of_maps(sensing(truth, truth.targets[..1].to_vec()), &[0.0]),
    };
    model.map_or(0.0, of_model) + of_truth
}

/// The `C_ys` that a model assumes, with the measurements in units of their noise.
pub(super) struct AssumedCross<'a> {
    model: &'a System,
    mirrors: Option<&'a MirrorFit>,
    grids: Option<LayerGrids<'a>>,
    /// Without grids: the covariance maps of the direction that is aimed at.
    maps: Option<OwnedModel>,
}

impl<'a> AssumedCross<'a> {
    pub fn new(model: &'a System, mirrors: Option<&'a MirrorFit>, context: Context) -> Result<Self> {
        // A mirror answers to every direction at once, and is too smooth to pass the scales that grids lack.
        let mut grids = grids(model, &model.occupied().0, mirrors.is_none() && has_maps(model), context)?;
        if let Some(grids) = grids.as_mut().filter(|_| mirrors.is_some()) {
            grids.aim(&model.targets, context)?;
        }
        Ok(Self { model, mirrors, grids, maps: None })
    }

    /// Prepares for sums over the points of these directions.
    pub fn aim(&mut self, directions: Range<usize>, context: Context) -> Result<()> {
        let model = self.model;
        self.maps = None;
        match &mut self.grids {
            Some(_) if self.mirrors.is_some() => {}
            Some(grids) => grids.aim(&model.targets[directions], context)?,
            None => {
                self.maps =
                    Some(OwnedModel::at(with_science(model, directions.start), &model.occupied().0, context)?)
            }
        }
        Ok(())
    }

    /// The covariance with these sums over those directions' points: of the wavefront, or of the fitted mirrors.
    pub fn times(&self, directions: Range<usize>, sums: View, context: Context) -> Result<Matrix> {
        let (_, fractions) = self.model.occupied();
        if let Some(maps) = &self.maps {
            let size = self.model.measurements();
            let mut frames = Matrix::zeros(size + sums.nrows(), sums.ncols());
            let mut products = frames.clone();
            frames.get_mut(size.., ..).copy_from(sums);
            maps.kernels().add_weighted(products.as_mut(), &fractions, frames.as_ref());
            let mut cross = products.get(..size, ..).to_owned();
            self.model.whiten(cross.as_mut());
            return Ok(cross);
        }
        let grids = self.grids.as_ref().expect("it has been aimed");
        let over_field = self.mirrors.map(|fit| fit.fit_adjoint(fit.wavefronts_adjoint(directions, sums)));
        let sums = over_field.as_ref().map_or(sums, Matrix::as_ref);
        grids.product(&numbered(&fractions), Side::Targets, sums, Side::Guides, context)
    }
}

/// The variance of one draw, `vᵀs − qᵀy`.
pub(super) struct DrawVariance {
    pub noise: f64,
    /// From each true layer, as if it held all the turbulence.
    pub by_height: Vec<f64>,
}

/// Gives the variance of `vᵀs − qᵀy` under the true atmosphere, for any `v` and `q`.
pub(super) struct TrueVariance<'a> {
    truth: &'a System,
    grids: Option<LayerGrids<'a>>,
    /// The covariance maps of the direction that is aimed at or, beside grids, of the science points alone.
    maps: Option<OwnedModel>,
}

impl<'a> TrueVariance<'a> {
    pub fn new(truth: &'a System, context: Context) -> Result<Self> {
        let grids = grids(truth, &truth.profile.heights(), has_maps(truth), context)?;
        let science = || OwnedModel::at(sensing(truth, truth.targets[..1].to_vec()), &[0.0], context);
        Ok(Self { truth, maps: grids.is_some().then(science).transpose()?, grids })
    }

    /// Prepares for sums over the points of the directions from `first` on.
    pub fn aim(&mut self, first: usize, context: Context) -> Result<()> {
        if self.grids.is_none() {
            self.maps = None;
            let heights = self.truth.profile.heights();
            self.maps = Some(OwnedModel::at(with_science(self.truth, first), &heights, context)?);
        }
        Ok(())
    }

    /// The variance for one round's `signs`, which are `v` on these `targets`, and `answers`, which are `q`.
    pub fn of(
        &self,
        targets: &[Probe],
        signs: &[f64],
        answers: &[f64],
        round: usize,
        context: Context,
    ) -> Result<DrawVariance> {
        context.poll()?;
        let noise = noise_passed(self.truth, dense::view(answers, answers.len()));
        let negated: Vec<f64> = answers.iter().map(|value| -value).collect();
        let maps = self.maps.as_ref().expect("it has been aimed").kernels();
        let Some(grids) = &self.grids else {
            let weights = [&negated, signs].concat();
            return Ok(DrawVariance {
                noise,
                by_height: maps.energies(dense::view(&weights, weights.len())),
            });
        };
        let all = targets.iter().zip(signs.chunks(self.truth.science_points()));
        let all: Vec<_> = all.filter(|(_, signs)| signs.iter().any(|&sign| sign != 0.0)).collect();
        // What a grid misses is small, and much the same in every direction. So each round takes it from one.
        let Some(&(target, own)) = all.get(round % all.len().max(1)) else {
            return Ok(DrawVariance { noise, by_height: vec![0.0; grids.layers.len()] });
        };
        let exact = maps.energies(dense::view(own, own.len()))[0];
        let stands_for = dense::dot(signs, signs) / dense::dot(own, own);
        let of_layer = |index: usize| {
            context.poll()?;
            Ok(grids.with_field(index, |layer, field| {
                layer.add_back(field, target, own);
                // Scales below the grid are put back as if they reached the science points and the sensors apart.
                let missed =
                    stands_for * (exact - layer.energy(field)) + grids.unresolved.energy(index, &negated);
                let others = all.iter().filter(|(other, _)| !std::ptr::eq(*other, target));
                others.for_each(|(target, signs)| layer.add_back(field, target, signs));
                layer.guides.add_back(field, &negated);
                missed + layer.energy(field)
            }))
        };
        let layers = (0..grids.layers.len()).into_par_iter().map(of_layer);
        Ok(DrawVariance { noise, by_height: layers.collect::<Result<_>>()? })
    }
}
