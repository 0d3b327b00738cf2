//! The test of stability: the power method on a recursion that is left to itself.

use altomo_numerics::{Context, Result};

/// A recursion has diverged, or died away, once its energy has changed by this factor.
const DECISIVE: f64 = 1e6;
/// A recursion that seems to grow is followed for twice as long, up to so many times.
const MAX_DOUBLINGS: u32 = 3;

/// The factor by which a recursion's amplitude grows in a frame, after at least so many `frames`.
///
/// `step` runs one frame with no input, and returns the state's energy. Slow modes beat against each other, and may grow
/// for a while before they decay. So the last two thirds of the run are compared, and growth must last to count.
pub fn growth(frames: usize, mut step: impl FnMut() -> f64, context: Context) -> Result<f64> {
    let mut energies: Vec<f64> = vec![];
    let rate = |energies: &[f64]| {
        let span = energies.len() / 3;
        let [later, earlier] =
            [1, 2].map(|back| energies[energies.len() - back * span..][..span].iter().sum::<f64>());
        let ratio = later / earlier.max(f64::MIN_POSITIVE);
        if ratio.is_nan() { f64::INFINITY } else { ratio.powf(0.5 / span as f64) }
    };
    for length in (0..=MAX_DOUBLINGS).map(|doublings| frames << doublings) {
        while energies.len() < length {
            context.poll()?;
            energies.push(step());
            let change = energies[energies.len() - 1] / energies[0];
            if !(DECISIVE.recip()..DECISIVE).contains(&change) && energies.len() >= 3 {
                return Ok(rate(&energies));
            }
        }
        if rate(&energies) < 1.0 {
            break;
        }
    }
    Ok(rate(&energies))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn growth_of(energy: impl Fn(f64) -> f64) -> f64 {
        let mut frames = (0..).map(f64::from);
        growth(300, || energy(frames.next().unwrap()), Context::default()).unwrap()
    }

    #[test]
    fn a_pole_is_found_and_a_passing_rise_is_not_taken_for_one() {
        for pole in [0.9f64, 0.999, 1.001, 1.2] {
            assert!((growth_of(|frame| pole.powf(2.0 * frame)) - pole).abs() < 1e-9);
        }
        assert!(growth_of(|frame| (1.0 + frame) * 0.998f64.powf(frame)) < 1.0);
    }
}
