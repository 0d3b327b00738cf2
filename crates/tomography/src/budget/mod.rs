//! The expected residual error of a correction under a true atmosphere.
//!
//! `error² = mean diag(C_ss − 2 R C_ys + R (C_yy + N) Rᵀ)` is linear in the true profile. So one `R` gives
//! an error for each height, and then any number of profiles cost nothing.

mod by_term;
mod correction;
mod effort;
mod exact;
mod fourier;
mod gradient;
mod monte_carlo;
mod residual;
mod terms;

use std::sync::OnceLock;

use altomo_numerics::{Context, Result};

pub use self::correction::Correction;
pub use self::effort::Effort;
use self::exact::TrueCovariances;
use self::fourier::Fourier;
pub use self::gradient::ExactError;
pub use self::residual::{Errors, Residual};
pub use self::terms::{Breakdown, ErrorTerms};
use crate::{MirrorFit, System, get_or_try_init};

/// The error budget under one true atmosphere: exact, by Monte Carlo, or by the Fourier model.
///
/// The errors are at the truth's science points, which may [cover the pupil](System::over_whole_pupil).
/// The truth's guides have any loop's ages and filtered noise. All corrections drive the same true mirrors.
pub struct Budget {
    truth: System,
    effort: Effort,
    is_quick: bool,
    /// Filled when an exact budget first needs them.
    covariances: OnceLock<TrueCovariances>,
}

impl Budget {
    /// A budget for this true system. Nothing is computed until it is asked for.
    pub fn new(truth: System, effort: Effort) -> Self {
        Self { truth, effort, is_quick: false, covariances: OnceLock::new() }
    }

    /// Sets whether the error terms are separated from the fewest draws, for speed.
    pub fn quick(self, is_quick: bool) -> Self {
        Self { is_quick, ..self }
    }

    /// The telescope under the true atmosphere.
    pub fn truth(&self) -> &System {
        &self.truth
    }

    /// How the budget is computed.
    pub fn effort(&self) -> Effort {
        self.effort
    }

    /// The residual variance of a correction in each direction. Further corrections cost less than the first.
    pub fn errors(&self, correction: Correction, context: Context) -> Result<Errors> {
        let truth = &self.truth;
        if self.effort == Effort::Exact {
            let build = || TrueCovariances::new(truth, correction.mirrors, context);
            return get_or_try_init(&self.covariances, build)?.errors(truth, correction, context);
        }
        let residual = self.by_height(correction, context)?;
        let mut errors = Errors::of(&residual, truth);
        // Draws that serve all directions at once cannot tell them apart, and the Fourier model can.
        if matches!(self.effort, Effort::OverField(_) | Effort::Sampled)
            && truth.targets.len() > 1
            && let Some(shape) = fourier::if_applicable(fourier::over_field(truth, correction, context))?
        {
            errors.spread_like(&shape, &truth.weights);
        }
        Ok(errors)
    }

    /// The residual variance of a correction from each of the true layers, and from the noise.
    pub fn by_height(&self, correction: Correction, context: Context) -> Result<Residual> {
        let truth = &self.truth;
        let sampled =
            |draws, is_over_field| monte_carlo::residual(truth, correction, draws, is_over_field, context);
        let residual = match self.effort {
            Effort::Exact => exact::residual(truth, correction, &mut [], context),
            Effort::MonteCarlo(draws) => sampled(draws, false),
            Effort::OverField(draws) => sampled(draws, true),
            Effort::Sampled => sampled(effort::usual_draws(truth), true),
            Effort::Fourier => Fourier::new(truth, correction)?.residual(context),
        };
        residual?.checked()
    }
}

impl Residual {
    /// The residual of `truth` after the reconstructor of `model`, and then the `mirrors`' fit if given.
    pub fn new(
        truth: &System,
        model: &System,
        mirrors: Option<&MirrorFit>,
        effort: Effort,
        context: Context,
    ) -> Result<Self> {
        Budget::new(truth.clone(), effort).by_height(Correction::of_model(model, mirrors), context)
    }
}
