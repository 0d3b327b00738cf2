//! How safe a loop is, and its best gain.

use altomo_control::{GainScan, Margins};
use altomo_system::units::rms_nm;
use schemars::JsonSchema;
use serde::Serialize;

/// A loop's margins, each for one error at a time.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Stability {
    /// Whether the loop is stable if the interaction matrix is right.
    pub is_stable: bool,
    /// Whether it also tolerates a 10% error in the sensors' gain and a shift of 5% of a subaperture.
    pub is_safe: bool,
    /// The range of factors on all sensors' gain for which it is stable. The search ends at 0 and 20.
    pub sensor_gain_range: [f64; 2],
    /// The largest shift of the sensors against the mirrors, along x or y, for which it is stable. The search ends at two subapertures.
    pub shift_margin_m: f64,
    /// The gain, in tenths up to 1, that leaves the least error under the model, or under a profile given beside it.
    /// The Kalman filter has no gain, and gives 1.
    pub best_gain: f64,
    /// Each of those gains, and its error in nm over a short record.
    #[serde(skip)]
    pub(crate) errors_nm: Vec<[f64; 2]>,
    /// The gain in use.
    #[serde(skip)]
    pub(crate) gain: f64,
}

impl Stability {
    pub(super) fn new(margins: Margins, scan: Option<&GainScan>, gain: f64) -> Self {
        Self {
            is_stable: margins.is_stable,
            is_safe: margins.is_safe,
            sensor_gain_range: margins.sensor_gains,
            shift_margin_m: margins.shift,
            best_gain: scan.map_or(gain, GainScan::best),
            errors_nm: scan
                .iter()
                .flat_map(|scan| &scan.variances)
                .map(|&[gain, variance]| [gain, rms_nm(variance)])
                .collect(),
            gain,
        }
    }
}
