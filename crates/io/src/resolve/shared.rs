//! Checks that more than one table needs.

use super::{Context, limits};
use crate::document::Entry;
use crate::suggest::shown;
use crate::{Flip, Mask, Modes, Result};

pub(super) const MODES: [(&str, Modes); 4] =
    [("none", Modes::None), ("piston", Modes::Piston), ("tilt", Modes::Tilt), ("focus", Modes::Focus)];

/// `weights` divided by their sum, which must be positive.
pub(super) fn normalised(weights: &[f64]) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    // Weights that are normalised already keep their last bits, so that an echoed system loads unchanged.
    let divisor = if (total - 1.0).abs() < 1e-12 { 1.0 } else { total };
    weights.iter().map(|weight| weight / divisor).collect()
}

/// Checks the number of layers and that none is repeated. The error completes a sentence about them.
pub(super) fn check_heights(heights: &[f64]) -> Result<(), String> {
    if !(1..=limits::MAX_LAYERS).contains(&heights.len()) {
        return Err(format!("has {} layers; give from 1 to {}", heights.len(), limits::MAX_LAYERS));
    }
    match heights.iter().enumerate().find(|&(index, height)| heights[..index].contains(height)) {
        Some((_, &height)) => Err(format!(
            "has {} m twice, and no data can tell two such layers apart; merge them into one",
            shown(height)
        )),
        None => Ok(()),
    }
}

/// A list of distinct layer heights.
pub(super) fn heights(entry: &Entry, context: &mut Context) -> Result<Vec<f64>> {
    let heights = entry.numbers(&limits::HEIGHT)?;
    check_heights(&heights).map_err(|cause| entry.error(cause))?;
    warn_of_kilometres(entry, &heights, context);
    Ok(heights)
}

pub(super) fn warn_of_kilometres(entry: &Entry, heights: &[f64], context: &mut Context) {
    let highest = heights.iter().copied().fold(0.0, f64::max);
    if (limits::KILOMETRES_FROM..limits::KILOMETRES_BELOW).contains(&highest) {
        let remark = format!("reaches only {} m; if that is kilometres, multiply by 1000", shown(highest));
        context.warnings.push(entry.warning(remark));
    }
}

/// A `scale` key's value, or 1.
pub(super) fn scale(entry: Option<&Entry>) -> Result<f64> {
    let Some(entry) = entry else { return Ok(1.0) };
    let scale = entry.number(&limits::SCALE)?;
    if scale.abs() < 1e-30 {
        let advice = "give what one stored unit is worth";
        return Err(entry.error(format!("is {}, which would erase every value; {advice}", shown(scale))));
    }
    Ok(scale)
}

/// Refuses a mask that is not `across` cells wide, the value of the key `size`.
pub(super) fn check_mask_size(entry: &Entry, mask: Mask, size: &Entry, across: usize) -> Result<Mask> {
    if mask.across == across {
        return Ok(mask);
    }
    Err(entry.error(format!("is {0} x {0}, but `{1}` is {across}; make them agree", mask.across, size.name)))
}

pub(super) fn flip(entry: Option<&Entry>) -> Result<Option<Flip>> {
    entry.map(|entry| entry.choice(&[("x", Flip::X), ("y", Flip::Y)])).transpose()
}
