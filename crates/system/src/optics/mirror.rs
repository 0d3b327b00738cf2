//! A `[[mirror]]`, carried into the numerical crates.

use std::path::Path;

use altomo_control::Device;
use altomo_formats::array::{Array, Locator};
use altomo_geometry::{Influence, Mask, Mirror, Probe, Pupil};
use altomo_io::{self as file, Flip};
use altomo_numerics::Matrix;

use crate::error::{Result, about, require_of};
use crate::units::{NANOMETRE, reduced_radians};

/// The mirror of an entry. A [`Mirror`] has no flip, so the entry's is applied to the mask and the influence functions.
pub(super) fn mirror(entry: &file::Mirror, height: f64, pupil: Pupil, targets: &[Probe]) -> Result<Mirror> {
    let mut mirror = Mirror {
        height,
        mask: Mask::from_fn(entry.actuators, |_, _| true),
        pitch: entry.pitch_m,
        influence: Influence::Gaussian(entry.coupling.unwrap_or_default()),
        stroke: entry.scale * NANOMETRE,
        rotation: reduced_radians(entry.rotation_deg),
        shift: entry.shift_m,
    }
    .with_anamorphosis(entry.anamorphosis);
    let is_near_a_footprint = |column, row| {
        let [x, y] = mirror.actuator([column, row]);
        let radius = pupil.diameter / 2.0;
        let pitch = mirror.pitch * entry.anamorphosis.max(1.0);
        let band = radius * pupil.obscuration - pitch..=(radius + pitch) * (1.0 + 1e-9);
        let centres = targets.iter().map(|target| target.source.direction.map(|slope| slope * mirror.height));
        centres.into_iter().any(|[u, v]| band.contains(&(x - u).hypot(y - v)))
    };
    let mask = entry.mask.as_ref().map_or_else(
        || Mask::from_fn(entry.actuators, is_near_a_footprint),
        |mask| Flip::mask(entry.flip, &mask.grid()),
    );
    mirror = mirror.with_mask(mask);
    if let Some(path) = &entry.influence {
        mirror.influence = measured_influence(path, entry.flip, &command_indices(entry, &mirror))?;
        // Measured shapes need no actuator's position, so the pitch is free to say what their grid spans.
        mirror.pitch =
            entry.influence_width_m.map_or(mirror.pitch, |width| width / (entry.actuators - 1) as f64);
    }
    Ok(mirror)
}

/// For each of a mirror's actuators, row by row, the index of its command.
fn command_indices(entry: &file::Mirror, mirror: &Mirror) -> Vec<usize> {
    let indexed = entry.mask.as_ref().and_then(|mask| mask.places.as_ref());
    Flip::places(entry.flip, &mirror.mask)
        .into_iter()
        .map(|actuator| indexed.map_or(actuator, |indices| indices[actuator]))
        .collect()
}

fn measured_influence(path: &Path, flip: Option<Flip>, indices: &[usize]) -> Result<Influence> {
    let actuators = indices.len();
    let Array { shape, values } = Array::read(&Locator::parse(path))?;
    let is_cube =
        matches!(shape[..], [count, rows, columns] if count == actuators && rows == columns && rows > 1);
    let complaint = format!(
        "the shape is {shape:?}, but the mirror has {actuators} actuators, so it must be [{actuators}, n, n]"
    );
    require_of(path, is_cube, complaint)?;
    let own = |index: usize| &values[index * shape[1] * shape[2]..][..shape[1] * shape[2]];
    let is_usable = |index: usize| {
        own(index).iter().any(|value| value.is_finite())
            && !own(index).iter().any(|value| value.is_infinite())
    };
    if let Some(index) = (0..actuators).find(|&index| !is_usable(index)) {
        let complaint =
            format!("the shape of actuator {index} (counted from 0) is all NaN, or holds infinity");
        return Err(about(path.display(), complaint).into());
    }
    // An interferometer gives NaN outside the pupil, where there is no shape.
    let across = shape[1];
    let nodes = || (0..across * across).map(|node| Flip::cell(flip, across, [node % across, node / across]));
    let shapes = indices.iter().flat_map(|&index| nodes().map(move |[x, y]| own(index)[y * across + x]));
    let shapes = shapes.map(|value| if value.is_nan() { 0.0 } else { value });
    Ok(Influence::Measured { across, shapes: shapes.collect() })
}

/// The mirror as it is commanded.
pub(crate) fn device(entry: &file::Mirror, mirror: &Mirror) -> Result<Device> {
    let device = Device::new(mirror.clone(), &command_indices(entry, mirror))
        .with_stroke_limit(entry.stroke_limit.unwrap_or(f64::INFINITY));
    let Some(path) = &entry.modes else { return Ok(device) };
    let actuators = device.commands();
    let Array { shape, values } = Array::read(&Locator::parse(path))?;
    let complaint = format!(
        "the shape is {shape:?}, but the mirror has {actuators} actuators, so its modes must be [{actuators}, modes]"
    );
    require_of(path, matches!(shape[..], [rows, count] if rows == actuators && count > 0), complaint)?;
    let modes = Matrix::from_fn(actuators, shape[1], |actuator, mode| values[actuator * shape[1] + mode]);
    if let Some(mode) = modes.col_iter().position(|mode| !mode.squared_norm_l2().is_normal()) {
        let complaint = format!("mode {mode} (counted from 0) is all zero, or holds NaN or infinity");
        return Err(about(path.display(), complaint).into());
    }
    Ok(device.with_modes(modes))
}
