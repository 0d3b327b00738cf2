//! The covariance that a model assumes between the measurements and a sum over science points.

use std::ops::Range;

use altomo_numerics::{Context, Matrix, Result, View};

use super::sensing::with_science;
use crate::kernels::{Side, ThroughGrids, matrix_free_values, numbered};
use crate::likeness::is_by_lag;
use crate::model::OwnedModel;
use crate::{Layering, MirrorFit, System};

/// Copies of the science points' values that a batch of draws holds.
const DRAWS_HELD: f64 = 16.0;

/// `C_ys`, with the measurements in units of their noise, as products.
pub(super) struct Cross<'a> {
    model: &'a System,
    mirrors: Option<&'a MirrorFit>,
    /// Absent if maps of lags serve, which hold every scale.
    grids: Option<ThroughGrids<'a>>,
    directions: Range<usize>,
    /// Those maps, for the one direction.
    lags: Option<OwnedModel>,
}

/// A mirror answers to every direction at once, and is too smooth to pass the scales that grids lack.
fn needs_grids(model: &System, mirrors: Option<&MirrorFit>) -> bool {
    mirrors.is_some() || !is_by_lag(&with_science(model, 0), Layering::Continuous)
}

impl<'a> Cross<'a> {
    pub fn max_values(model: &System, mirrors: Option<&MirrorFit>, is_over_field: bool) -> f64 {
        let (heights, _) = model.occupied();
        if !needs_grids(model, mirrors) {
            return matrix_free_values(&with_science(model, 0), &heights, Layering::Continuous);
        }
        let asked = if mirrors.is_some() || is_over_field { &model.targets } else { &model.targets[..1] };
        ThroughGrids::max_values(model, &model.targets, &heights, Layering::Continuous)
            + ThroughGrids::values_to_aim(model, asked, heights.len())
            + DRAWS_HELD * (asked.len() * model.science_points()) as f64
    }

    pub fn new(model: &'a System, mirrors: Option<&'a MirrorFit>, context: Context) -> Result<Self> {
        let (heights, _) = model.occupied();
        let covering =
            || ThroughGrids::covering(model, &model.targets, &heights, Layering::Continuous, context);
        let mut grids = needs_grids(model, mirrors).then(covering).transpose()?;
        if let Some(grids) = grids.as_mut().filter(|_| mirrors.is_some()) {
            grids.aim(&model.targets, context)?;
        }
        Ok(Self { model, mirrors, grids, directions: 0..0, lags: None })
    }

    /// Prepares for sums over the points of these directions.
    pub fn aim(&mut self, directions: Range<usize>, context: Context) -> Result<()> {
        self.directions = directions.clone();
        self.lags = None;
        match &mut self.grids {
            Some(_) if self.mirrors.is_some() => {}
            Some(grids) => grids.aim(&self.model.targets[directions], context)?,
            None => {
                self.lags = Some(OwnedModel::at(
                    with_science(self.model, directions.start),
                    &self.model.occupied().0,
                    context,
                )?)
            }
        }
        Ok(())
    }

    /// The covariance with these sums over those directions' points: of the wavefront, or of the fitted mirrors.
    pub fn times(&self, sums: View, context: Context) -> Result<Matrix> {
        let (_, fractions) = self.model.occupied();
        if let Some(lags) = &self.lags {
            let size = self.model.measurements();
            let mut frames = Matrix::zeros(size + sums.nrows(), sums.ncols());
            let mut products = frames.clone();
            frames.get_mut(size.., ..).copy_from(sums);
            lags.kernels().add_weighted(products.as_mut(), &fractions, frames.as_ref());
            let mut cross = products.get(..size, ..).to_owned();
            self.model.whiten(cross.as_mut());
            return Ok(cross);
        }
        let grids = self.grids.as_ref().expect("it has been aimed");
        let over_field =
            self.mirrors.map(|fit| fit.fit_adjoint(fit.wavefronts_adjoint(self.directions.clone(), sums)));
        let sums = over_field.as_ref().map_or(sums, Matrix::as_ref);
        grids.product(&numbered(&fractions), Side::Targets, sums, Side::Guides, context)
    }
}
