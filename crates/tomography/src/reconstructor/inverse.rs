//! One model's `Σ⁻¹ = (I + W C_yy Wᵀ + u uᵀ)⁻¹`, by a Cholesky factor or by conjugate gradients.
//!
//! `u` is the lasers' whitened focus error from the sodium altitude. The Sherman-Morrison formula adds it.

use std::sync::{Arc, Mutex, PoisonError};

use altomo_numerics::dense::{self, Cholesky, SingleCholesky};
use altomo_numerics::{Claim, Context, Failure, Matrix, Result, ViewMut};

use super::iterative::{IterativeInverse, SETUP_TOLERANCE};
use crate::covariance::{Covariance, noise_floor_variances};
use crate::{Form, Layering, Planner, System, memory};

/// The relative error in an estimate that single precision may add: a tenth of what conjugate gradients leave.
const SINGLE_TOLERANCE: f64 = 3e-4;
/// Factors on the noise floor of rotated sensors, tried in turn. Frames of many ages that see the same
/// turbulence add up their errors, and need the larger ones.
const MARGINS: [f64; 4] = [1.0, 4.0, 16.0, 64.0];
/// Models whose inverses are kept at a time.
const MAX_KEPT: usize = 2;

pub(super) struct Inverse {
    method: Method,
    /// `u`, and `w / (1 + uᵀw)`, where `w` solves for `u` in the system without it.
    sodium: Option<[Matrix; 2]>,
    _claim: Claim,
}

enum Method {
    Double(Cholesky),
    Single(SingleCholesky),
    Iterative(Box<IterativeInverse>),
}

impl Inverse {
    /// Prepares for about so many `solves`. With `single`, a factor is in single precision if that is safe.
    pub fn new(model: &System, form: Form, solves: usize, single: bool, context: Context) -> Result<Self> {
        let (method, _claim) = match form {
            Form::Dense => factorise(model, single, context)?,
            Form::MatrixFree => (
                Method::Iterative(Box::new(IterativeInverse::new(model, solves, context)?)),
                Claim::default(),
            ),
        };
        let mut inverse = Self { method, sodium: None, _claim };
        if let Some(mut focus) = model.sodium_focus() {
            model.noise_operator().whiten(&mut focus);
            let focus = dense::view(&focus, focus.len()).to_owned();
            let mut solved = focus.clone();
            inverse.solve(solved.as_mut(), None, SETUP_TOLERANCE, context.quiet())?;
            let factor = 1.0 / (1.0 + dense::inner(focus.as_ref(), solved.as_ref()));
            dense::scale(solved.as_mut(), factor);
            inverse.sodium = Some([focus, solved]);
        }
        Ok(inverse)
    }

    pub fn is_iterative(&self) -> bool {
        matches!(self.method, Method::Iterative(_))
    }

    /// Replaces `columns` by `Σ⁻¹` times them.
    ///
    /// Conjugate gradients start from any `guess`, and leave their answer there too. They stop once the squared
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

/// The Cholesky factor of `Σ`, with the lowest noise floor that leaves it positive definite.
fn factorise(model: &System, tries_single: bool, context: Context) -> Result<(Method, Claim)> {
    let size = model.measurements();
    let what = format!("the covariance of {size} measurements");
    context.reserve(&what, memory::to_factorise(model))?;
    let claim = context.claim(&what, (size as f64).powi(2))?;
    let tries_single = tries_single && context.reserve(&what, 1.5 * (size as f64).powi(2)).is_ok();
    let covariance = Covariance::new(model, Layering::Continuous);
    let factor = |floors: &Vec<f64>| {
        context.report("factorising the covariance", 0, 0)?;
        let fill = |mut matrix: ViewMut| {
            let noise = model.noise_operator();
            covariance.fill_whitened(matrix.as_mut(), noise, &model.occupied_layers(), floors, context)?;
            (0..size).for_each(|index| matrix[(index, index)] += 1.0);
            Ok(())
        };
        let single = tries_single.then(|| SingleCholesky::of_lower(size, SINGLE_TOLERANCE, context, fill));
        match single.transpose()?.flatten() {
            Some(factor) => Ok(Method::Single(factor)),
            None => Cholesky::of_lower_in_steps(size, context, fill).map(Method::Double),
        }
    };
    let mut floors = MARGINS.map(|margin| noise_floor_variances(model, margin)).to_vec();
    floors.dedup();
    let method = floors.iter().map(factor).find(|method| !matches!(method, Err(Failure::Singular)));
    Ok((method.unwrap_or(Err(Failure::Singular))?, claim))
}

/// A cache of `(C_yy + N)⁻¹` for the most recent models, which several error budgets can share.
pub struct Inverses {
    solves: usize,
    kept: Mutex<Vec<(System, Arc<Inverse>)>>,
}

impl Inverses {
    /// An empty cache, whose inverses will be prepared for about so many solves each.
    pub fn for_solves(solves: usize) -> Self {
        Self { solves, kept: Mutex::default() }
    }

    /// The cached inverse of a model, or else a new one, in the `form` that is chosen for the number of solves.
    pub(super) fn of(
        &self,
        model: &System,
        form: impl FnOnce(Planner, usize) -> Form,
        context: Context,
    ) -> Result<Arc<Inverse>> {
        let kept = || self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        // The science directions and the mirrors make no difference to the inverse.
        let key = System { targets: vec![], weights: vec![], mirrors: vec![], ..model.clone() };
        if let Some((_, inverse)) = kept().iter().find(|(known, _)| *known == key) {
            return Ok(inverse.clone());
        }
        kept().truncate(MAX_KEPT - 1);
        let form = form(Planner::new(model, context), self.solves);
        // Monte Carlo draws scatter far more than single precision errs.
        let inverse = Arc::new(Inverse::new(model, form, self.solves, true, context)?);
        kept().insert(0, (key, inverse.clone()));
        Ok(inverse)
    }
}
