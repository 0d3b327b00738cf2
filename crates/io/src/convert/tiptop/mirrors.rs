//! TIPTOP's `[DM]`.

use altomo_geometry::ARCSEC;

use super::file::File;
use crate::Result;
use crate::convert::draft::Draft;
use crate::suggest::shown;

const DEFAULT_COUPLING: f64 = 0.2;

/// TIPTOP reads only a mirror's pitch, so each gets the actuators that it needs to span a field of this radius.
pub(super) fn write(file: &File<'_>, diameter_m: f64, field_arcsec: f64, draft: &mut Draft) -> Result<()> {
    let section = file.section("DM");
    if !section.exists() {
        return Ok(());
    }
    let pitches = section.numbers("DmPitchs")?.ok_or_else(|| section.missing("DmPitchs"))?;
    let each = |key| section.each(key, pitches.len(), "mirrors");
    let heights = each("DmHeights")?;
    let actuators = each("NumberActuators")?;
    let couplings = each("InfCoupling")?;
    if heights.is_none() && pitches.len() > 1 {
        return Err(section.missing("DmHeights"));
    }
    if section.text("InfModel")?.is_some_and(|model| !model.eq_ignore_ascii_case("gaussian")) {
        draft.note("The influence functions of `InfModel` became Gaussians of the same coupling.");
    }
    let technical_field = file.section("telescope").number("TechnicalFoV")?.unwrap_or(0.0) * ARCSEC;
    for (index, &pitch_m) in pitches.iter().enumerate() {
        let pick = |values: &Option<Vec<f64>>| values.as_ref().map(|values| values[index]);
        let range_m = pick(&heights).unwrap_or(0.0);
        if range_m < 0.0 {
            draft.note(format!("The mirror conjugate to {} m is put at the ground.", shown(range_m)));
        }
        draft.table("[[mirror]]");
        draft.number("range_m", range_m.max(0.0), "DmHeights");
        let pitches_across = |field: f64| (diameter_m + field * range_m.max(0.0)) / pitch_m;
        let needed = pitches_across(2.0 * field_arcsec * ARCSEC);
        let (count, source) = match pick(&actuators) {
            Some(count) => (count, "NumberActuators"),
            None => (pitches_across(technical_field).round(), "DmPitchs, across TechnicalFoV"),
        };
        // Each actuator serves the cell of one pitch about it.
        if (2.0..needed.round()).contains(&count) {
            draft.note(format!(
                "{count} actuators at their pitch do not span the pupil over the field that is optimised. \
                 TIPTOP reads only the pitch, so there are more here."
            ));
            draft.number("actuators", needed.ceil() + 1.0, "DmPitchs, across the pupil and the field");
        } else {
            draft.number("actuators", count, source);
        }
        draft.number("pitch_m", pitch_m, "DmPitchs");
        coupling(pick(&couplings), draft);
    }
    Ok(())
}

fn coupling(stated: Option<f64>, draft: &mut Draft) {
    if stated == Some(0.0) {
        draft.note(format!(
            "An `InfCoupling` of 0 became TIPTOP's default, {DEFAULT_COUPLING}: a Gaussian with no coupling \
             has no width, and would correct nothing between the actuators."
        ));
    }
    let coupling = stated.filter(|&coupling| coupling != 0.0).unwrap_or(DEFAULT_COUPLING);
    draft.number("coupling", coupling, "InfCoupling, or TIPTOP's default");
}
