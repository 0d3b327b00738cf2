//! The test of stability: the power method on a recursion that is left to itself.

use altomo_numerics::{Context, Result};

/// A recursion has diverged, or died away, once its energy has changed by this factor.
const DECISIVE: f64 = 1e6;

/// The factor by which a recursion's amplitude grows in a frame, over the last third of so many `frames`.
///
/// `step` runs one frame with no input, and returns the state's energy.
pub fn growth(frames: usize, mut step: impl FnMut() -> f64, context: Context) -> Result<f64> {
    let mut energies: Vec<f64> = vec![];
    while energies.len() < frames {
        context.poll()?;
        energies.push(step());
        let change = energies[energies.len() - 1] / energies[0];
        if !(DECISIVE.recip()..DECISIVE).contains(&change) && energies.len() >= 3 {
            break;
        }
    }
    let span = energies.len() / 3;
    let [.., earlier] = energies[..energies.len() - span] else { unreachable!("there are three frames") };
    let ratio = energies[energies.len() - 1] / earlier.max(f64::MIN_POSITIVE);
    Ok(if ratio.is_nan() { f64::INFINITY } else { ratio.powf(0.5 / span as f64) })
}
