//! How far to relax the penalty on strokes.
//!
//! Mirrors that the field hardly tells apart can gain some percent by working against each other, for larger
//! strokes. The penalty is the strongest that leaves nearly the least error that the mirrors allow.

use altomo_numerics::dense::{self, Cholesky, inner};
use altomo_numerics::{Context, Matrix, Result};

use crate::covariance::Covariance;
use crate::penalty::regularise;
use crate::{Layering, Penalty, Reconstructor, System};

/// The factors that are tried in turn. The last makes the strokes about five times as large.
const FACTORS: [f64; 5] = [1.0, 0.3, 0.1, 0.03, 0.01];
/// The factor that stands for no penalty, and the share by which the rms error may exceed its error.
const UNPENALISED: f64 = 1e-4;
const TOLERANCE: f64 = 0.025;

/// The factor on the penalties, for the lower triangle of a fit's `normal` matrix and the system's own reconstructor.
///
/// `cross` gives the covariance of the measurements with the wavefronts' projections on the commands.
pub(super) fn factor(
    system: &System,
    cross: impl FnOnce(Context) -> Result<Matrix>,
    normal: &Matrix,
    penalties: &[Penalty],
    context: Context,
) -> Result<f64> {
    let commands = normal.nrows();
    if !penalties.iter().any(Penalty::is_relaxable) {
        return Ok(1.0);
    }
    let context = context.quiet();
    let reconstructor = Reconstructor::new(system, context)?;
    let cross = cross(context)?;
    // The covariance of the estimated wavefronts' projections on the commands.
    let estimated = dense::product(cross.transpose(), reconstructor.solved(cross.clone(), context)?.as_ref());
    let uncorrected = Covariance::new(system, Layering::Continuous).mean_variance(&system.targets[0]);
    let mut symmetric = normal.clone();
    dense::mirror_lower(&mut symmetric);
    let variance = |factor: f64| -> Result<f64> {
        let mut penalised = normal.clone();
        regularise(&mut penalised, penalties, factor)?;
        let inverse = Cholesky::new_in_steps(penalised, context)?;
        let [mut gained, mut passed] = [estimated.clone(), symmetric.clone()];
        inverse.solve(gained.as_mut());
        inverse.solve(passed.as_mut());
        let trace: f64 = (0..commands).map(|command| gained[(command, command)]).sum();
        let added = inner(gained.as_ref(), passed.transpose().to_owned().as_ref()) - 2.0 * trace;
        Ok(uncorrected + added / system.science_points() as f64)
    };
    let allowed = (1.0 + TOLERANCE).powi(2) * variance(UNPENALISED)?;
    let [earlier @ .., last] = FACTORS;
    for factor in earlier {
        if variance(factor)? <= allowed {
            return Ok(factor);
        }
    }
    Ok(last)
}
