//! The exact error as something to descend on.

use altomo_numerics::{Context, Result};
use altomo_tomography::ExactError;
use altomo_turbulence::Layer;

use crate::assuming;
use crate::descent::{Objective, Slope};

/// Half the distance, in metres, over which a layer's covariance is differenced in height.
const NUDGE: f64 = 0.25;

impl Objective for ExactError<'_> {
    fn slope(&self, layers: &[Layer], context: Context) -> Result<Slope> {
        let heights: Vec<f64> =
            layers.iter().flat_map(|layer| [layer.height - NUDGE, layer.height + NUDGE]).collect();
        let (variance, pulls) = self.gradient(&assuming(self.truth(), layers)?, &heights, context)?;
        Ok(Slope {
            variance,
            by_height: pulls
                .chunks(2)
                .zip(layers)
                .map(|(pull, layer)| layer.fraction * (pull[1] - pull[0]) / (2.0 * NUDGE))
                .collect(),
            by_strength: pulls.chunks(2).map(|pull| (pull[0] + pull[1]) / 2.0).collect(),
        })
    }
}
