//! Keeping fractions, Cn² dh and Cn² per metre apart.

use super::layers::Layer;
use super::warnings::Warnings;
use crate::quote::brief;

/// No atmosphere has a larger sum of Cn² dh, in m^(1/3): r0 would be 0.3 mm at 500 nm.
pub(super) const MAX_CN2DH: f64 = 1e-8;

/// No atmosphere has a smaller sum of Cn² dh, in m^(1/3): r0 would be 2 m at 500 nm.
pub(super) const MIN_CN2DH: f64 = 5e-15;

/// Refuses a sum of Cn² dh that is far too large, and remarks on one that is too small.
pub(super) fn check_total(total: f64, warnings: &mut Warnings) -> Result<(), String> {
    let sum = format!("Cn2 dh sums to {} m^(1/3)", brief(total));
    if total > MAX_CN2DH {
        return Err(format!(
            "{sum}, far above any atmosphere's; put the unit in the header, \
             as in `cn2dh (1e-15 m^(1/3))`, or name the column `fraction`"
        ));
    }
    if total < MIN_CN2DH {
        let remark =
            format!("{sum}, which makes r0 about 2 m or more; if this is Cn2 per metre, name it `cn2_per_m`");
        warnings.add(None, remark);
    }
    Ok(())
}

/// Turns Cn² at sample heights into Cn² dh by the trapezium rule, from the lowest sample to the highest.
pub(super) fn integrate_over_spacing(layers: &mut [Layer], warnings: &mut Warnings) -> Result<(), String> {
    layers.sort_by(|lower, upper| lower.height_m.total_cmp(&upper.height_m));
    let heights: Vec<f64> = layers.iter().map(|layer| layer.height_m).collect();
    if heights.len() < 2 || heights.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err("Cn2 per metre needs a thickness for each layer, and single or repeated heights \
                    give no spacing; add a `thickness_m` column"
            .to_owned());
    }
    for (index, layer) in layers.iter_mut().enumerate() {
        let below = heights[index.saturating_sub(1)];
        let above = heights[(index + 1).min(heights.len() - 1)];
        layer.strength *= (above - below) / 2.0;
    }
    let remark = "Cn2 per metre was integrated over the spacing of the heights, by the trapezium rule \
         from the lowest to the highest; add a `thickness_m` column to set each layer's thickness";
    warnings.add(None, remark);
    Ok(())
}
