//! The regularisation of the fit to the mirrors.

use altomo_numerics::{Failure, Matrix, Result, View, dense};

/// The Tikhonov penalty on one mirror's squared actuator strokes, relative to the effect of its best-seen command.
///
/// It settles what the field leaves open: mirrors that cancel each other, actuators that are barely seen,
/// and the modes that are left out of the error.
#[derive(Clone, Debug)]
pub struct Penalty {
    pub(crate) commands: usize,
    strength: f64,
    /// The strength below which a fit may not relax it.
    floor: f64,
    is_relaxable: bool,
    /// The number of strongest commands that are passed over in finding the best seen.
    outliers: usize,
    /// Which commands are modes in units of their own, and so are each measured by their own effect.
    is_mode: Vec<bool>,
    /// `MᵀM` for modes `M`.
    gram: Option<Matrix>,
    /// The arguments of [`with_shape_errors`](Self::with_shape_errors).
    shape_errors: Option<(Matrix, Vec<f64>)>,
}

impl Penalty {
    /// A strength that adds a negligible error.
    pub const MIN_STRENGTH: f64 = 1e-5;

    /// The penalty for commands that each move one actuator.
    pub fn zonal(actuators: usize, strength: f64) -> Self {
        Self {
            commands: actuators,
            strength,
            floor: 0.0,
            is_relaxable: false,
            outliers: 0,
            is_mode: vec![false; actuators],
            gram: None,
            shape_errors: None,
        }
    }

    /// The penalty for a mix of modes in any units and single actuators, most of which share one unit.
    pub fn mixed(is_mode: &[bool], strength: f64) -> Self {
        let actuators = is_mode.iter().filter(|&&is_mode| !is_mode).count();
        let outliers = (actuators / 20).max(4).min(actuators.saturating_sub(1) / 2);
        Self { outliers, is_mode: is_mode.to_vec(), ..Self::zonal(is_mode.len(), strength) }
    }

    /// The penalty for commands that each move the actuators by one column of `modes`, none of which is zero.
    pub fn modal(modes: View, strength: f64) -> Self {
        let mut gram = dense::gram(modes);
        // Modes may depend on each other.
        (0..modes.ncols()).for_each(|mode| gram[(mode, mode)] *= 1.0 + 1e-6);
        Self { gram: Some(gram), ..Self::zonal(modes.ncols(), strength) }
    }

    /// Keeps the penalty's strength at or above `floor`.
    pub fn at_least(self, floor: f64) -> Self {
        Self { floor, ..self }
    }

    /// Sets whether a fit may weaken the penalty where it would add much error.
    pub fn relaxable(self, is_relaxable: bool) -> Self {
        Self { is_relaxable, ..self }
    }

    /// Also penalises the variance that errors in the commands' influence functions would leave.
    ///
    /// `covariance` is among the commands, relative to the sum of their effects with these `weights`.
    pub fn with_shape_errors(self, covariance: Matrix, weights: Vec<f64>) -> Self {
        Self { shape_errors: Some((covariance, weights)), ..self }
    }

    pub(crate) fn is_relaxable(&self) -> bool {
        self.is_relaxable && self.floor < self.strength
    }
}

/// Adds the mirrors' penalties, relaxed by a `factor`, to the normal matrix of their fit.
pub(crate) fn regularise(normal: &mut Matrix, penalties: &[Penalty], factor: f64) -> Result<()> {
    let mut first = 0;
    for (mirror, Penalty { commands, strength, floor, outliers, is_mode, gram, shape_errors, .. }) in
        (1..).zip(penalties)
    {
        let strength = floor.max(factor * strength);
        let mut own = normal.submatrix_mut(first, first, *commands, *commands);
        let effect =
            |index: usize| own[(index, index)] / gram.as_ref().map_or(1.0, |gram| gram[(index, index)]);
        let is_compared = |&index: &usize| !is_mode[index] || is_mode.iter().all(|&is_mode| is_mode);
        let mut effects: Vec<f64> =
            (0..*commands).filter(is_compared).map(effect).filter(|&effect| effect > 0.0).collect();
        effects.sort_by(|a, b| b.total_cmp(a));
        let best = effects.get(*outliers).or(effects.last()).copied().unwrap_or(0.0);
        if best == 0.0 {
            let cause =
                format!("mirror {mirror} changes no science wavefront: check its pitch, shift and mask");
            return Err(Failure::Invalid(cause));
        }
        let shape_errors = shape_errors.as_ref().map(|(covariance, weights)| {
            (covariance, weights.iter().enumerate().map(|(index, weight)| weight * own[(index, index)]).sum())
        });
        match gram {
            Some(gram) => dense::add_matrix(own.as_mut(), strength * best, gram.as_ref()),
            None => {
                for (index, &is_mode) in is_mode.iter().enumerate() {
                    let effect = own[(index, index)];
                    own[(index, index)] += strength * if is_mode && effect > 0.0 { effect } else { best };
                }
            }
        }
        if let Some((covariance, effect)) = shape_errors {
            dense::add_matrix(own, effect, covariance.as_ref());
        }
        first += commands;
    }
    Ok(())
}
