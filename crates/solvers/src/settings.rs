//! Which method to run, and when to stop.

use altomo_numerics::{Failure, Result};

/// How to minimise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Projected Newton on the fractions alone. It takes a handful of steps and gives exact zeros.
    Newton,
    /// Alternating minimisation, the paper's algorithm 1.
    Ama,
    /// Iterative shrinkage, the paper's algorithm 3.
    Ista,
    /// ISTA with Nesterov's momentum, which restarts whenever the objective rises.
    Fista,
    /// AMA's inner solve alone: the fractions stay as they start, so the gap does not close.
    Gradient,
}

/// How AMA and the gradient method find the layers for given fractions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InnerSolve {
    /// Gradient steps on the layers' nodes, as in the paper. Needs [`NodalLayer`](crate::NodalLayer)s.
    Gradient,
    /// Gradient steps preconditioned by `ρ C`.
    Preconditioned,
    /// The exact minimiser.
    Direct,
}

/// The length `τ` of a gradient step such as `Φ ← Φ + τ C Aᵀ(y − AΦ)`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Step {
    /// An exact line search for AMA and the gradient method; `1 / λmax` for ISTA and FISTA.
    Automatic,
    /// A fixed step length.
    Fixed(f64),
    /// An exact line search for every method. In ISTA it is on the misfit alone: a heuristic.
    SteepestDescent,
}

/// A method and its options.
///
/// In ISTA and FISTA, `inner > 1`, `covariance_in_step = false` and `weighted` are the paper's
/// heuristics. Each moves the fixed point away from the minimum, and the gap shows by how much.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The method.
    pub method: Method,
    /// The maximum number of outer iterations.
    pub iterations: usize,
    /// Gradient steps in each outer iteration.
    pub inner: usize,
    /// The relative gap at which to stop. At zero, all the iterations run.
    pub tolerance: f64,
    /// How AMA and the gradient method find the layers for given fractions.
    pub inner_solve: InnerSolve,
    /// The length of gradient steps.
    pub step: Step,
    /// Whether ISTA's step has its factor `C`. Without it, [`NodalLayer`](crate::NodalLayer)s are needed.
    pub covariance_in_step: bool,
    /// Weights each layer's plain gradient step by its fraction: in ISTA, its starting one.
    pub weighted: bool,
    /// Fractions to start from, rescaled to each cluster's total. `None` shares the totals equally.
    pub start: Option<Vec<f64>>,
}

impl Settings {
    /// A method with its defaults, which use no heuristic.
    pub fn new(method: Method) -> Self {
        let (iterations, inner) = match method {
            Method::Newton => (100, 1),
            Method::Ama | Method::Gradient => (1000, 10),
            Method::Ista | Method::Fista => (10_000, 1),
        };
        Self {
            method,
            iterations,
            inner,
            tolerance: 1e-6,
            inner_solve: InnerSolve::Preconditioned,
            step: Step::Automatic,
            covariance_in_step: true,
            weighted: false,
            start: None,
        }
    }

    /// Whether the method works on the layers' nodes, and so needs `C⁻¹`.
    pub fn needs_nodes(&self) -> bool {
        match self.method {
            Method::Newton => false,
            Method::Ama | Method::Gradient => self.inner_solve == InnerSolve::Gradient,
            Method::Ista | Method::Fista => !self.covariance_in_step,
        }
    }

    /// Checks the settings for a problem with this many layers.
    pub fn check(&self, layers: usize) -> Result<()> {
        let require =
            |holds: bool, cause: &str| if holds { Ok(()) } else { Err(Failure::Invalid(cause.into())) };
        let start_fits =
            |start: &Vec<f64>| start.len() == layers && start.iter().all(|x| x.is_finite() && *x >= 0.0);
        require(self.iterations > 0, "the number of iterations must be at least 1")?;
        require(self.inner > 0, "the number of inner steps must be at least 1")?;
        require((0.0..1.0).contains(&self.tolerance), "the tolerance must be at least 0 and below 1")?;
        require(
            !matches!(self.step, Step::Fixed(step) if !(step.is_finite() && step > 0.0)),
            "the step must be a positive number",
        )?;
        require(
            self.start.as_ref().is_none_or(start_fits),
            &format!("the starting fractions must be {layers} numbers, one a layer, none negative"),
        )
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new(Method::Newton)
    }
}
