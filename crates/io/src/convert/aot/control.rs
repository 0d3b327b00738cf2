//! `[control]`, from the filter of an AOT file's loop.

use altomo_formats::aot::Correction;

use crate::convert::draft::Draft;
use crate::resolve::limits;
use crate::suggest::excerpt;

/// Writes the gain and the delay of the first deformable mirror's loop that has a gain, if a loop `can_run`.
pub(super) fn write(corrections: &[Correction<'_>], can_run: bool, draft: &mut Draft) {
    let mut high_order = corrections.iter().filter(|correction| !correction.moves_only_tilt_or_focus());
    let found = high_order.find_map(|own| {
        let gain = own.gain().inspect_err(|error| draft.note(format!("A loop's gain is left out: {error}.")));
        Some((own, gain.ok()??))
    });
    let Some((correction, gain)) = found else { return };
    let name = format!("loop `{}`", excerpt(correction.name()));
    let delay = correction.delay_frames();
    let is_allowed = (limits::PREDICTING_GAIN.min..=limits::GAIN.max).contains(&gain)
        && delay.is_none_or(|delay| limits::CONTROL_DELAY.check(delay).is_ok());
    let mut leave_out = |cause| draft.note(format!("The gain of {gain} in {name} is left out: {cause}."));
    if !can_run {
        return leave_out("[control] needs a mirror and a frame rate");
    }
    if !is_allowed {
        return leave_out("an integrator cannot have that gain and its delay");
    }
    draft.note(format!(
        "The filter of {name} is taken for an integrator, with the median of its modes' gains."
    ));
    draft.table("[control]");
    draft.number("gain", gain, &name);
    // Without one here, the delay is that which the user gives the loop.
    if let Some(delay) = delay {
        draft.number("delay_frames", delay, &name);
    }
}
