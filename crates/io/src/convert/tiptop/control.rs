//! TIPTOP's `[RTC]`: the loops' rates, gains and delays.

use super::file::File;
use crate::Result;
use crate::convert::draft::Draft;
use crate::convert::quantities::mean_of_moment;

const DEFAULT_GAIN: f64 = 0.5;
const DEFAULT_DELAY: f64 = 2.0;
const DEFAULT_RATE_HZ: f64 = 500.0;

/// Writes the high-order loop, if there are mirrors. `layers` has each one's height and weight.
pub(super) fn write(file: &File<'_>, layers: &[[f64; 2]], draft: &mut Draft) -> Result<()> {
    let mirrors = file.section("DM");
    if !mirrors.exists() {
        draft.note("With no [DM] there is no loop, so a budget has no servo lag.");
        return Ok(());
    }
    let gain = gain(file, "LoopGain_HO", draft)?;
    draft.table("[control]");
    draft.number("gain", gain.unwrap_or(DEFAULT_GAIN), "LoopGain_HO, or TIPTOP's default");
    let delay = file.section("RTC").number("LoopDelaySteps_HO")?.unwrap_or(DEFAULT_DELAY);
    draft.number("delay_frames", delay, "LoopDelaySteps_HO, or TIPTOP's default");
    match mirrors.number("NumberReconstructedLayers")? {
        Some(count) if count < 1.0 || count.fract() != 0.0 => {
            let cause = "is not a whole number above 0; correct it";
            return Err(mirrors.error("NumberReconstructedLayers", cause));
        }
        Some(count) if count < layers.len() as f64 => {
            let heights = equivalent_heights(layers, count as usize);
            draft.numbers("layer_heights_m", &heights, "NumberReconstructedLayers");
        }
        _ => {}
    }
    Ok(())
}

/// A loop's gain, unless it is absent or left to be optimised.
pub(super) fn gain(file: &File<'_>, key: &str, draft: &mut Draft) -> Result<Option<f64>> {
    let computer = file.section("RTC");
    if computer.text(key)?.is_some_and(|word| word.starts_with("optimi")) {
        draft.note(format!(
            "`{key}` names no gain, so it is {DEFAULT_GAIN}; `altomo reconstructor` gives the best."
        ));
        return Ok(Some(DEFAULT_GAIN));
    }
    computer.number(key)
}

/// The frame rate of the high-order stars, which TIPTOP assumes wherever there are mirrors.
pub(super) fn high_order_rate(file: &File<'_>) -> Result<Option<f64>> {
    let stated = file.section("RTC").number("SensorFrameRate_HO")?;
    Ok(stated.or(file.section("DM").exists().then_some(DEFAULT_RATE_HZ)))
}

/// The rate nearest to a low-order star's that is a whole fraction or multiple of the high-order one.
pub(super) fn in_step(rate: f64, high_order: f64) -> f64 {
    if rate <= high_order {
        high_order / (high_order / rate).round()
    } else {
        high_order * (rate / high_order).round()
    }
}

/// The heights that TIPTOP reconstructs: the ground alone, or one for each of so many equal runs of the layers.
fn equivalent_heights(layers: &[[f64; 2]], count: usize) -> Vec<f64> {
    if count == 1 {
        return vec![0.0];
    }
    let length = layers.len() / count;
    let run = |index: usize| {
        &layers[index * length..if index + 1 < count { (index + 1) * length } else { layers.len() }]
    };
    let mut heights: Vec<f64> =
        (0..count).map(|index| mean_of_moment(run(index).iter().copied()).round()).collect();
    // A run with no turbulence has no height.
    heights.retain(|height| height.is_finite());
    heights.sort_by(f64::total_cmp);
    heights.dedup();
    heights
}
