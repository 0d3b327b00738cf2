//! The loop gain that best balances servo lag against noise.

use altomo_numerics::{Context, Result, View};

use crate::recursion::Recursion;
use crate::{Law, Sky};

/// Gains up to one are tried, in so many steps. Beyond one, a loop rings and loses its margins.
const STEPS: usize = 10;
/// Frames that are scored. The gains share them, so their differences need few.
const FRAMES: usize = 150;

/// The simulated residual error at loop gains from 0.1 to 1, with a correct interaction matrix.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GainScan {
    /// Each gain, and the field's mean variance in m².
    pub variances: Vec<[f64; 2]>,
    /// The rms of each command before the law's filter.
    pub command_rms: Vec<f64>,
}

impl GainScan {
    /// Simulates a `control` matrix, from the sky's measurements to commands, under a law at each gain.
    pub fn new(control: View, own: &Law, sky: Sky, context: Context) -> Result<Self> {
        let laws = Vec::from_iter((1..=STEPS).map(|step| own.clone().with_gain(step as f64 / STEPS as f64)));
        let settled = laws[0].settling_frames();
        let filter = |law: &Law| Recursion::new(law, control.nrows(), vec![], law.delay());
        let mut filters: Vec<Recursion> = laws.iter().map(filter).collect::<Result<_>>()?;
        let (variances, command_rms) =
            sky.compare(control, own, &mut filters, settled..settled + FRAMES, context)?;
        let point = |(law, own): (&Law, &Vec<f64>)| [law.gain(), sky.field_mean(own)];
        Ok(Self { variances: laws.iter().zip(&variances).map(point).collect(), command_rms })
    }

    /// The gain with the smallest error.
    pub fn best(&self) -> f64 {
        self.variances.iter().min_by(|a, b| a[1].total_cmp(&b[1])).map_or(1.0, |[gain, _]| *gain)
    }
}
