//! The covariance that a model assumes between the measurements and a sum over science points.

use altomo_numerics::{Context, Failure, Matrix, View, dense};

use super::with_science;
use crate::kernels::{Side, ThroughGrids, is_by_lag, kernels, matrix_free_values};
use crate::{Form, Layering, MirrorFit, System};

/// Copies of the science points' values that a batch of draws holds.
const DRAWS_HELD: f64 = 16.0;

/// The heights and the fractions of the layers that hold any turbulence.
pub(super) fn occupied(system: &System) -> (Vec<f64>, Vec<f64>) {
    system.occupied_layers().iter().map(|layer| (layer.height, layer.fraction)).unzip()
}

/// `C_ys`, with the measurements in units of their noise, as products.
pub(super) struct Cross<'a> {
    model: &'a System,
    mirrors: Option<&'a MirrorFit>,
    /// Absent if maps of lags serve, which hold every scale.
    grids: Option<ThroughGrids<'a>>,
}

/// A mirror answers to every direction at once, and is too smooth to pass the scales that grids lack.
fn needs_grids(model: &System, mirrors: Option<&MirrorFit>) -> bool {
    mirrors.is_some() || !is_by_lag(&with_science(model, 0))
}

impl<'a> Cross<'a> {
    pub fn most_values(model: &System, mirrors: Option<&MirrorFit>) -> f64 {
        let (heights, _) = occupied(model);
        if !needs_grids(model, mirrors) {
            return matrix_free_values(&with_science(model, 0), &heights, Layering::Continuous);
        }
        let asked = if mirrors.is_some() { &model.targets } else { &model.targets[..1] };
        ThroughGrids::most_values(model, &model.targets, &heights, Layering::Continuous)
            + ThroughGrids::values_to_aim(model, asked, heights.len())
            + DRAWS_HELD * (asked.len() * model.science_points()) as f64
    }

    pub fn new(model: &'a System, mirrors: Option<&'a MirrorFit>, context: Context) -> Result<Self, Failure> {
        if !needs_grids(model, mirrors) {
            return Ok(Self { model, mirrors, grids: None });
        }
        let (heights, _) = occupied(model);
        let mut grids =
            ThroughGrids::covering(model, &model.targets, &heights, Layering::Continuous, context)?;
        if mirrors.is_some() {
            grids.aim(&model.targets, context)?;
        }
        Ok(Self { model, mirrors, grids: Some(grids) })
    }

    /// The covariance with these sums over one direction's points: of the wavefront, or of the fitted mirrors.
    pub fn times(&mut self, direction: usize, sums: View, context: Context) -> Result<Matrix, Failure> {
        let Some(grids) = &mut self.grids else { return by_lag(self.model, direction, sums, context) };
        let layers: Vec<(usize, f64)> = occupied(self.model).1.into_iter().enumerate().collect();
        let Some(fit) = self.mirrors else {
            grids.aim(&self.model.targets[direction..=direction], context)?;
            return grids.try_product(&layers, Side::Targets, sums, Side::Guides, context);
        };
        let over_field = fit.fit_adjoint(dense::product(fit.influence(direction).transpose(), sums));
        grids.try_product(&layers, Side::Targets, over_field.as_ref(), Side::Guides, context)
    }
}

fn by_lag(model: &System, direction: usize, sums: View, context: Context) -> Result<Matrix, Failure> {
    let (heights, fractions) = occupied(model);
    let all = with_science(model, direction);
    let kernels = kernels(&all, &heights, Layering::Continuous, Form::MatrixFree, context)?;
    let mut frames = Matrix::zeros(all.measurements(), sums.ncols());
    let mut products = frames.clone();
    frames.get_mut(model.measurements().., ..).copy_from(sums);
    kernels.add_weighted(products.as_mut(), &fractions, frames.as_ref());
    let mut cross = products.get(..model.measurements(), ..).to_owned();
    model.whiten(cross.as_mut());
    Ok(cross)
}
