//! The expected error that a reconstructor leaves under a true atmosphere.
//!
//! `error² = mean diag(C_ss − 2 R C_ys + R (C_yy + N) Rᵀ)` is linear in the truth. So one `R` gives
//! an error for each height, and then any number of profiles cost nothing.

mod breakdown;
mod correction;
mod corrector;
mod cross;
mod drawn;
mod effort;
mod endless;
mod exact;
mod residual;
mod sampled;
mod sensing;
mod variance;
mod whole;
mod yardstick;

use altomo_numerics::{Context, Failure, Result};

pub use self::breakdown::Breakdown;
pub use self::correction::Correction;
pub use self::effort::Effort;
pub use self::endless::EndlessPupil;
pub use self::exact::ExactError;
pub use self::residual::Residual;
pub use self::whole::WholeBudget;
use crate::{MirrorFit, System};

impl Residual {
    /// What the reconstructor of `model`, and then the `mirrors`' fit if given, leave of `truth`.
    pub fn new(
        truth: &System,
        model: &System,
        mirrors: Option<&MirrorFit>,
        effort: Effort,
        context: Context,
    ) -> Result<Self> {
        Self::of(truth, Correction::of_model(model, mirrors), effort, context)
    }

    /// What any correction leaves of `truth`.
    pub fn of(truth: &System, correction: Correction, effort: Effort, context: Context) -> Result<Self> {
        let residual = match effort {
            Effort::Exact => ExactError::budget(truth, correction, None, context)?,
            Effort::MonteCarlo(draws) => sampled::residual(truth, correction, draws, false, context)?,
            Effort::OverField(draws) => sampled::residual(truth, correction, draws, true, context)?,
            Effort::Sampled => sampled::residual(truth, correction, effort::DEFAULT_DRAWS, false, context)?,
        };
        residual.checked()
    }

    fn checked(mut self) -> Result<Self> {
        if !self.by_direction.iter().chain(&self.by_height).all(|variance| variance.is_finite()) {
            return Err(Failure::Singular);
        }
        // A difference of large terms can round to just below zero.
        self.by_direction
            .iter_mut()
            .chain(&mut self.by_height)
            .for_each(|variance| *variance = variance.max(0.0));
        Ok(self)
    }
}
