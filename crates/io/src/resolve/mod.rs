//! From a document to a system: defaults filled in, and every value checked.

mod atmosphere;
mod context;
mod control;
pub(crate) mod limits;
mod mirrors;
mod model;
mod science;
mod shared;
mod stars;

use std::path::Path;

pub(crate) use context::Context;

use crate::document::{Document, Section};
use crate::{FORMAT, Result, SystemFile, Telescope};

/// Resolves `document`, with the layers of `profile` in place of its own if that is given.
pub(crate) fn resolve(
    document: &Document,
    profile: Option<&Path>,
    context: &mut Context,
) -> Result<SystemFile> {
    let telescope = telescope(document.table("telescope"))?;
    let atmosphere = atmosphere::resolve(document.table("atmosphere"), profile, context)?;
    let model = model::resolve(document.table("model"), &atmosphere, context)?;
    let stars = stars::resolve(document, &telescope, &atmosphere, &model, context)?;
    let science = science::resolve(document.table("science"), &telescope, &stars)?;
    let (loop_keys, control) = control::resolve(document, &stars, context)?;
    let is_measured = control.as_ref().is_some_and(|control| control.interaction.is_some());
    let mirrors = document.list("mirror", limits::MAX_MIRRORS)?.iter();
    let mirrors: Vec<_> = mirrors
        .map(|table| mirrors::resolve(table, &telescope, is_measured, context))
        .collect::<Result<_>>()?;
    let fitting = document.table("science").first_of(&["fit_directions_arcsec", "fit_weights"]);
    if let Some(entry) = fitting.filter(|_| mirrors.is_empty() && !is_measured) {
        context.warnings.push(entry.warning("has no effect: there is no mirror to optimise"));
    }
    Ok(SystemFile {
        format: FORMAT,
        telescope,
        atmosphere,
        stars,
        model,
        science,
        mirrors,
        loop_keys,
        control,
    })
}

fn telescope(table: &Section) -> Result<Telescope> {
    let diameter_m =
        table.require("diameter_m", "the pupil's diameter in metres")?.number(&limits::DIAMETER)?;
    let obscuration = table.number("obscuration", &limits::OBSCURATION)?.unwrap_or(0.0);
    let cause = format!("is 1, which hides the whole pupil; {}", limits::OBSCURATION.advice);
    table.refuse_if(obscuration == 1.0, "obscuration", cause)?;
    Ok(Telescope {
        diameter_m,
        obscuration,
        zenith_angle_deg: table.number("zenith_angle_deg", &limits::ZENITH_ANGLE)?.unwrap_or(0.0),
        field_rotation_deg: table.number("field_rotation_deg", &limits::ANGLE)?.unwrap_or(0.0),
    })
}
