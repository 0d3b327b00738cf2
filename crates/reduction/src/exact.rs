//! The exact tomographic error as an objective for the descent.

use altomo_numerics::{Context, Result};
use altomo_tomography::ExactError;
use altomo_turbulence::Layer;

use crate::assuming;
use crate::descent::{Evaluation, Objective};

/// Half the distance, in metres, over which a layer's covariance is differenced in height.
const NUDGE: f64 = 0.25;

impl Objective for ExactError<'_> {
    fn evaluate(&self, layers: &[Layer], context: Context) -> Result<Evaluation> {
        let heights: Vec<f64> =
            layers.iter().flat_map(|layer| [layer.height - NUDGE, layer.height + NUDGE]).collect();
        let (variance, gradient) = self.gradient(&assuming(self.truth(), layers)?, &heights, context)?;
        let of_layer = |(pair, layer): (&[f64], &Layer)| {
            (layer.fraction * (pair[1] - pair[0]) / (2.0 * NUDGE), (pair[0] + pair[1]) / 2.0)
        };
        let (by_height, by_strength) = gradient.chunks(2).zip(layers).map(of_layer).unzip();
        Ok(Evaluation { variance, by_height, by_strength })
    }
}
