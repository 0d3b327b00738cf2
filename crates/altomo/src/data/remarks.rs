//! What the first file of a record says against the system file.

use std::ops::Range;

use altomo_formats::aot::AotFile;
use altomo_numerics::Context;

use super::{Block, Record};
use crate::System;

/// Frames from which the loop's sign is judged.
const SIGN_FRAMES: usize = 200;
const WRONG_SIGN: &str = "the loop's sign looks wrong: interaction × commands moves with the residuals, not against them; negate the interaction matrix";

/// Warnings about the file called `name`, which holds these `frames` of the record.
pub(super) fn remarks(
    system: &System,
    record: &Record,
    frames: Range<usize>,
    aot: Option<&AotFile>,
    name: &str,
) -> Vec<String> {
    let mut remarks = aot.map(|aot| about_aot(system, aot)).unwrap_or_default();
    remarks.extend((record.is_closed_loop() && has_wrong_sign(record, frames)).then(|| WRONG_SIGN.into()));
    remarks.iter().map(|remark| format!("{name}: {remark}")).collect()
}

/// Feedback moves the mirror against what the sensors saw. If it seems to move with it, a sign is wrong.
fn has_wrong_sign(record: &Record, frames: Range<usize>) -> bool {
    let lead = record.frames().start;
    let (mut product, mut residuals, mut moves, mut pairs) = (0.0, 0.0, 0.0, 0_u32);
    let correlate = |Block { sensed, mirror, .. }| {
        let Some(mirror) = mirror else { return Ok(()) };
        for (frame, value) in (0..sensed.ncols().saturating_sub(lead + 1))
            .flat_map(|frame| (0..sensed.nrows()).map(move |value| (frame, value)))
        {
            let (residual, moved) =
                (sensed[(value, frame)], mirror[(value, frame + lead + 1)] - mirror[(value, frame)]);
            if (residual * moved).is_finite() {
                pairs += 1;
                (product, residuals, moves) =
                    (product + residual * moved, residuals + residual * residual, moves + moved * moved);
            }
        }
        Ok(())
    };
    let is_read = record
        .read(frames.start + lead..frames.end.min(frames.start + SIGN_FRAMES), Context::default(), correlate)
        .is_ok();
    // A few frames correlate by chance.
    let least = f64::max(0.1, 3.0 / f64::from(pairs).sqrt());
    is_read && product > least * f64::sqrt(residuals * moves)
}

/// What an AOT file assumed, and where it contradicts the system file.
fn about_aot(system: &System, aot: &AotFile) -> Vec<String> {
    let mut remarks = aot.description().notes.clone();
    for (index, (sensor, star)) in aot.description().sensors.iter().zip(&system.file.stars).enumerate() {
        if let Some(stated) =
            sensor.arcsec_per_unit.filter(|stated| (star.scale.abs() / stated - 1.0).abs() > 0.01)
        {
            remarks.push(format!(
                "it gives star {} a scale of {stated:.6} arcsec, but the system file's {} is used",
                index + 1,
                star.scale
            ));
        }
    }
    remarks
}
