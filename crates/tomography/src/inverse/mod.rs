//! One model's `Σ⁻¹ = (I + W C_yy Wᵀ + u uᵀ)⁻¹`, by a factor or by conjugate gradients.
//!
//! `u` is the whitened focus that the sodium's altitude gives the lasers. Sherman and Morrison's formula adds it.

mod iterative;

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, PoisonError};

use altomo_numerics::dense::{self, Cholesky, SingleCholesky};
use altomo_numerics::{Claim, Context, Failure, Matrix, Result, ViewMut};

use self::iterative::IterativeInverse;
use crate::covariance::{Covariance, lacking_variances};
use crate::{Form, Layering, System};

/// The relative error in an estimate that single precision may add: a tenth of what conjugate gradients leave.
const SINGLE_TOLERANCE: f64 = 3e-4;
/// Margins on the least noise of turned sensors, to try in turn if it is too little. Frames of many ages that see the same air add up their errors.
const MARGINS: [f64; 3] = [4.0, 16.0, 64.0];
/// Models whose inverses are kept at a time.
const MAX_KEPT: usize = 2;

/// The squared residual, relative to `yᵀz`, to which the sodium's focus is solved for.
const SODIUM_TOLERANCE: f64 = 1e-6;

pub(crate) struct Inverse {
    method: Method,
    /// `u`, and `w / (1 + uᵀw)`, where `w` solves for `u` in the system without it.
    sodium: Option<[Matrix; 2]>,
    _claim: Claim,
}

enum Method {
    Double(Cholesky),
    Single(SingleCholesky),
    /// It changes nothing but pools of scratch space, which a panic cannot leave wrong.
    Iterative(AssertUnwindSafe<Box<IterativeInverse>>),
}

impl Inverse {
    /// The most values that it takes in a form.
    pub fn max_values(model: &System, form: Form) -> f64 {
        match form {
            Form::MatrixFree => IterativeInverse::max_values(model),
            Form::Dense => {
                let filling =
                    Covariance::new(model, Layering::Continuous).values_to_fill(&model.guides, &model.guides);
                (model.measurements() as f64).powi(2) + filling
            }
        }
    }

    /// In a form, for about so many solves. A factor is in single precision if it `tries_single` and a test shows that safe.
    pub fn new(
        model: &System,
        form: Form,
        solves: usize,
        tries_single: bool,
        context: Context,
    ) -> Result<Self> {
        let mut inverse = match form {
            Form::Dense => Self::factorised(model, tries_single, context)?,
            Form::MatrixFree => {
                let inverse = IterativeInverse::new(model, solves, context)?;
                let method = Method::Iterative(AssertUnwindSafe(Box::new(inverse)));
                Self { method, sodium: None, _claim: Claim::default() }
            }
        };
        if let Some(mut focus) = model.sodium_focus() {
            model.whiten_frame(&mut focus);
            let focus = dense::view(&focus, focus.len()).to_owned();
            let mut solved = focus.clone();
            inverse.solve(solved.as_mut(), None, SODIUM_TOLERANCE, context.quiet())?;
            let factor = 1.0 / (1.0 + dense::inner(focus.as_ref(), solved.as_ref()));
            dense::scale(solved.as_mut(), factor);
            inverse.sodium = Some([focus, solved]);
        }
        Ok(inverse)
    }

    fn factorised(model: &System, tries_single: bool, context: Context) -> Result<Self> {
        let mut variances = lacking_variances(model, 1.0);
        let mut inverse = Self::with_variances(model, &variances, tries_single, context);
        for margin in MARGINS {
            if !matches!(inverse, Err(Failure::Singular)) {
                break;
            }
            let larger = lacking_variances(model, margin);
            if larger != variances {
                variances = larger;
                inverse = Self::with_variances(model, &variances, tries_single, context);
            }
        }
        inverse
    }

    /// Factorised with these `variances` added to each guide's noise.
    fn with_variances(
        model: &System,
        variances: &[f64],
        tries_single: bool,
        context: Context,
    ) -> Result<Self> {
        let size = model.measurements();
        let what = format!("the covariance of {size} measurements");
        context.reserve(&what, Self::max_values(model, Form::Dense))?;
        let _claim = context.claim(&what, (size as f64).powi(2))?;
        let covariance = Covariance::new(model, Layering::Continuous);
        context.report("factorising the covariance", 0, 0)?;
        let fill = |mut matrix: ViewMut| {
            covariance.fill_measured(matrix.as_mut(), model, model.noise_operator(), variances, context)?;
            (0..size).for_each(|index| matrix[(index, index)] += 1.0);
            Ok(())
        };
        let has_room = context.reserve(&what, 1.5 * (size as f64).powi(2)).is_ok();
        let single = (tries_single && has_room)
            .then(|| SingleCholesky::of_lower(size, SINGLE_TOLERANCE, context, fill));
        let method = match single.transpose()?.flatten() {
            Some(factor) => Method::Single(factor),
            None => Method::Double(Cholesky::of_lower_in_steps(size, context, fill)?),
        };
        Ok(Self { method, sodium: None, _claim })
    }

    pub fn is_iterative(&self) -> bool {
        matches!(self.method, Method::Iterative(_))
    }

    /// Replaces `columns` by `Σ⁻¹` times them.
    ///
    /// An iterative one starts from any `guess`, and leaves its answer there too. It stops once the squared
    /// residual is `tolerance` times `yᵀz`.
    pub fn solve(
        &self,
        mut columns: ViewMut,
        guess: Option<ViewMut>,
        tolerance: f64,
        context: Context,
    ) -> Result<()> {
        if let Some([focus, solved]) = &self.sodium {
            let shares = dense::product(solved.transpose(), columns.as_ref());
            dense::add_product(columns.as_mut(), focus.as_ref(), shares.as_ref(), -1.0);
        }
        match (&self.method, guess) {
            (Method::Double(factor), _) => factor.solve_in_steps(columns, context),
            (Method::Single(factor), _) => factor.solve(columns, context),
            (Method::Iterative(inverse), Some(mut answers)) => {
                inverse.solve(answers.as_mut(), columns.as_ref(), tolerance, context)?;
                columns.copy_from(answers);
                Ok(())
            }
            (Method::Iterative(inverse), None) => {
                let data = columns.to_owned();
                columns.fill(0.0);
                inverse.solve(columns, data.as_ref(), tolerance, context)
            }
        }
    }
}

/// Keeps the inverses of the last models, for several budgets to share.
pub struct Inverses {
    pub(crate) solves: usize,
    kept: Mutex<Vec<(System, Arc<Inverse>)>>,
}

impl Inverses {
    /// For about so many solves with each model.
    pub fn for_solves(solves: usize) -> Self {
        Self { solves, kept: Mutex::default() }
    }

    /// The one that is kept for a model, or else a new one in the `form` that is then asked for.
    pub(crate) fn of(
        &self,
        model: &System,
        form: impl FnOnce() -> Form,
        context: Context,
    ) -> Result<Arc<Inverse>> {
        let kept = || self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        // The science makes no difference to it.
        let key = System { targets: vec![], weights: vec![], mirrors: vec![], ..model.clone() };
        if let Some((_, inverse)) = kept().iter().find(|(known, _)| *known == key) {
            return Ok(inverse.clone());
        }
        kept().truncate(MAX_KEPT - 1);
        // What is drawn scatters far more than single precision errs.
        let inverse = Arc::new(Inverse::new(model, form(), self.solves, true, context)?);
        kept().insert(0, (key, inverse.clone()));
        Ok(inverse)
    }
}
