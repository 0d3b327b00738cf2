//! The Kalman filter's loop, to be tried with errors in its interaction matrix.

use altomo_geometry::Point;
use altomo_numerics::{Context, Result};

use super::{FilterLoop, TrueMirrors};
use crate::margins::Trials;
use crate::{Controller, Margins};

struct FilterTrials<'a> {
    controller: &'a Controller<'a>,
    nominal: TrueMirrors,
    context: Context<'a>,
}

impl FilterTrials<'_> {
    fn is_stable(&self, truth: TrueMirrors) -> Result<bool> {
        Ok(FilterLoop::new(self.controller, truth, self.context)?.growth(self.context)? < 1.0)
    }
}

impl Trials for FilterTrials<'_> {
    fn are_costly(&self) -> bool {
        true
    }

    fn tolerates_gain(&self, error: f64) -> Result<bool> {
        self.is_stable(self.nominal.clone().with_gain(1.0 + error))
    }

    fn tolerates_shift(&self, shift: Point) -> Result<bool> {
        self.is_stable(TrueMirrors::new(
            &self.controller.plant,
            shift,
            &self.controller.model().gains,
            self.context,
        )?)
    }
}

impl Controller<'_> {
    /// The margins of a Kalman filter's loop, by the growth of a disturbance in it. It must have mirrors.
    pub(crate) fn filter_margins(&self, context: Context) -> Result<Margins> {
        let nominal = TrueMirrors::new(&self.plant, [0.0; 2], &self.model().gains, context)?;
        FilterTrials { controller: self, nominal, context }.margins(self.plant.telescope(), context)
    }
}
