//! `[[mirror]]`, from an AOT file.

use altomo_formats::aot::{Mirror as Corrector, MirrorKind};

use super::origin::{Origin, Sourced};
use super::preset::MatchedPreset;
use crate::Mask;
use crate::convert::draft::Draft;
use crate::resolve::limits::MAX_POINTS;
use crate::suggest::excerpt;

/// How far from a grid point, in pitches, an actuator may be and still count as on it.
const GRID_TOLERANCE: f64 = 0.1;

/// Writes the file's mirrors or, if it lays none out, the preset's. Says whether there were any.
pub(super) fn write(correctors: &[Corrector], preset: Option<&MatchedPreset>, draft: &mut Draft) -> bool {
    let mut mirrors = Vec::new();
    for corrector in correctors {
        let name = excerpt(&corrector.name);
        let pitch_m = corrector.pitch_m.filter(|_| corrector.kind == MirrorKind::Deformable);
        match pitch_m.and_then(|pitch_m| Some((pitch_m, on_grid(&corrector.positions_m, pitch_m)?))) {
            Some((pitch_m, mask)) => mirrors.push((name, pitch_m, mask)),
            None => draft.tally("Left out, having no actuators on a square grid in the file", &name),
        }
    }
    if let (Some(preset), []) = (preset, &mirrors[..]) {
        copy(preset, draft);
        return !preset.system.mirrors.is_empty();
    }
    let alike = preset.filter(|preset| {
        let sizes = preset.system.mirrors.iter().map(|mirror| mirror.actuators);
        sizes.eq(mirrors.iter().map(|(_, _, mask)| mask.across))
    });
    for (index, (name, pitch_m, mask)) in mirrors.iter().enumerate() {
        let range_m = alike.map(|preset| preset.supply(preset.system.mirrors[index].range_m));
        let source = format!("corrector `{name}`");
        draft.table("[[mirror]]");
        range_m.unwrap_or(Sourced::assumed(0.0)).write("range_m", draft);
        draft.number("actuators", mask.across as f64, &source);
        draft.number("pitch_m", *pitch_m, &source);
        draft.mask(mask, &source);
        draft.tally("Taken to be centred on the pupil, with the default coupling", name);
    }
    !mirrors.is_empty()
}

fn copy(preset: &MatchedPreset, draft: &mut Draft) {
    for mirror in &preset.system.mirrors {
        let source = Origin::Preset(preset.name).credit("[[mirror]]", draft);
        draft.table("[[mirror]]");
        draft.number("range_m", mirror.range_m, &source);
        draft.number("actuators", mirror.actuators as f64, &source);
        draft.number("pitch_m", mirror.pitch_m, &source);
        if let Some(coupling) = mirror.coupling {
            draft.number("coupling", coupling, &source);
        }
        if let Some(mask) = &mirror.mask {
            draft.mask(mask, &source);
        }
    }
}

/// The mask of actuators that lie on a square grid along x and y, if they do, with their order.
fn on_grid(positions_m: &[[f64; 2]], pitch_m: f64) -> Option<Mask> {
    let min = |axis: usize| positions_m.iter().map(|position| position[axis]).fold(f64::INFINITY, f64::min);
    let corner = [min(0), min(1)];
    let index = |position: &[f64; 2], axis: usize| {
        let steps = (position[axis] - corner[axis]) / pitch_m;
        ((steps - steps.round()).abs() < GRID_TOLERANCE && steps.round() < MAX_POINTS as f64)
            .then_some(steps.round() as usize)
    };
    let cell = |position| Some([index(position, 0)?, index(position, 1)?]);
    let cells: Vec<[usize; 2]> = positions_m.iter().map(cell).collect::<Option<_>>()?;
    let last = |axis: usize| cells.iter().map(|cell| cell[axis]).max();
    // A grid that is longer one way than the other would not be centred in a square mask.
    let across = last(0).filter(|&columns| columns > 0 && last(1) == Some(columns))? + 1;
    let mut indices = vec![None; across * across];
    for (actuator, [column, row]) in cells.into_iter().enumerate() {
        if indices[row * across + column].replace(actuator).is_some() {
            return None;
        }
    }
    Some(Mask::from_indices(across, &indices))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn actuators_on_a_grid_become_a_mask_with_x_along_the_rows() {
        let mask = on_grid(&[[-0.25, -0.25], [0.25, -0.25], [-0.25, 0.26]], 0.5).unwrap();
        assert_eq!(mask.rows(), ["11", "10"]);
        assert_eq!(on_grid(&[[0.0, 0.0], [0.5, 0.0], [0.25, 0.433]], 0.5), None);
        assert_eq!(on_grid(&[[0.0, 0.0], [f64::NAN, 1.0]], 0.0), None);
        assert_eq!(on_grid(&[], 0.5), None);
    }
}
