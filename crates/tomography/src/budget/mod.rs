//! The expected error that a correction leaves under a true atmosphere.
//!
//! `error² = mean diag(C_ss − 2 R C_ys + R (C_yy + N) Rᵀ)` is linear in the truth. So one `R` gives
//! an error for each height, and then any number of profiles cost nothing.

mod attribution;
mod breakdown;
mod correction;
mod corrector;
mod cross;
mod drawn;
mod effort;
mod error_terms;
mod exact;
mod fourier;
mod low_modes;
mod residual;
mod sampled;
mod sensing;
mod stored;
mod terms;
mod variance;
mod yardstick;

use std::sync::OnceLock;

use altomo_numerics::dense::dot;
use altomo_numerics::{Context, Failure, Result};

pub use self::breakdown::Breakdown;
pub use self::correction::Correction;
pub use self::effort::Effort;
pub use self::error_terms::ErrorTerms;
pub use self::exact::ExactError;
use self::fourier::Fourier;
pub use self::residual::{Errors, Residual};
use self::stored::TrueCovariances;
use crate::{MirrorFit, System};

/// What corrections leave of one true atmosphere: exactly, by Monte Carlo, or by the Fourier model.
///
/// The errors are at the truth's science points, which may be [the whole pupil's](System::over_whole_pupil).
/// Its guides have any loop's ages and filtered noise. All its corrections drive the same true mirrors.
pub struct Budget {
    truth: System,
    effort: Effort,
    is_hurried: bool,
    /// Those of an exact budget, once they have been needed.
    covariances: OnceLock<TrueCovariances>,
}

impl Budget {
    /// Nothing is computed until it is asked for.
    pub fn new(truth: System, effort: Effort) -> Self {
        Self { truth, effort, is_hurried: false, covariances: OnceLock::new() }
    }

    /// The same, but if it `is_hurried` it tells the causes apart from the fewest draws.
    pub fn hurried(self, is_hurried: bool) -> Self {
        Self { is_hurried, ..self }
    }

    /// The telescope under the true atmosphere.
    pub fn truth(&self) -> &System {
        &self.truth
    }

    /// How it is computed.
    pub fn effort(&self) -> Effort {
        self.effort
    }

    /// What a correction leaves in each direction. Further corrections cost less than the first.
    pub fn errors(&self, correction: Correction, context: Context) -> Result<Errors> {
        let truth = &self.truth;
        if self.effort == Effort::Exact {
            return self.covariances(correction, context)?.errors(truth, correction, context);
        }
        let residual = self.by_height(correction, context)?;
        let mut errors = Errors::of(&residual, truth);
        // Draws that serve all directions at once cannot tell them apart, and the Fourier model can.
        if matches!(self.effort, Effort::OverField(_) | Effort::Sampled) && truth.targets.len() > 1 {
            match fourier::over_field(truth, correction, context) {
                Err(Failure::Invalid(_) | Failure::Singular) => {}
                shape => errors.spread_like(&shape?, &truth.weights),
            }
        }
        Ok(errors)
    }

    /// What a correction leaves of each of the true layers, and of the noise.
    pub fn by_height(&self, correction: Correction, context: Context) -> Result<Residual> {
        let truth = &self.truth;
        let residual = match self.effort {
            Effort::Exact => ExactError::budget(truth, correction, None, context)?,
            Effort::MonteCarlo(draws) => sampled::residual(truth, correction, draws, false, context)?,
            Effort::OverField(draws) => sampled::residual(truth, correction, draws, true, context)?,
            Effort::Sampled => {
                sampled::residual(truth, correction, effort::usual_draws(truth), true, context)?
            }
            Effort::Fourier => Fourier::new(truth, correction)?.residual(context)?,
        };
        residual.checked()
    }

    fn covariances(&self, correction: Correction, context: Context) -> Result<&TrueCovariances> {
        // They are built outside `get_or_init`: a thread that waits in there could be handed this same job.
        if self.covariances.get().is_none() {
            let built = TrueCovariances::new(&self.truth, correction.mirrors, context)?;
            self.covariances.get_or_init(|| built);
        }
        Ok(self.covariances.wait())
    }
}

impl Residual {
    /// What the reconstructor of `model`, and then the `mirrors`' fit if given, leave of `truth`.
    pub fn new(
        truth: &System,
        model: &System,
        mirrors: Option<&MirrorFit>,
        effort: Effort,
        context: Context,
    ) -> Result<Self> {
        Budget::new(truth.clone(), effort).by_height(Correction::of_model(model, mirrors), context)
    }

    fn checked(mut self) -> Result<Self> {
        if !dot(&self.by_direction, &self.by_direction).is_finite()
            || !dot(&self.by_height, &self.by_height).is_finite()
        {
            return Err(Failure::Singular);
        }
        // A difference of large terms can round to just below zero.
        self.by_direction.iter_mut().chain(&mut self.by_height).for_each(|own| *own = own.max(0.0));
        Ok(self)
    }
}
