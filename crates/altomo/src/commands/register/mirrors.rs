//! The mirrors' places, gains and couplings from an interaction matrix.

use std::path::Path;

use altomo_control::{Device, Registration};
use altomo_geometry::{Influence, Mask, Mirror};
use altomo_io::{self as file, Flip};
use altomo_monitor::{Code, Verdict};
use altomo_numerics::Context;
use altomo_report::significant;

use super::mending::{Mending, flipping, mirrored, rounded, stretching};
use super::result::Moved;
use super::{MirrorRegistration, Placement, RegisterResult};
use crate::commands::mirrors::{measured, noise};
use crate::error::Result;
use crate::system::NANOMETRE;

/// Fits each mirror against the sensors as they were when the matrix was measured, and mends the system.
pub(super) fn register(
    mending: &mut Mending,
    matrix: &Path,
    result: &mut RegisterResult,
    context: Context,
) -> Result<()> {
    let system = mending.system.mended(&mending.as_at_matrix)?;
    let mirrors = measured(&system, system.devices()?, matrix, false, context)?;
    for (index, (entry, mask)) in system.file.mirrors.iter().zip(system.mirror_masks()).enumerate() {
        let number = index + 1;
        let fit = mirrors.registration(index).expect("a described mirror is fitted");
        let found = describe(fit, entry, &system.optics.mirrors[index], &mask);
        let useless = (!fit.is_used()).then(|| {
            format!(
                "no place of mirror {number} explains more than {:.0}% of its columns, so it is not mended; check its \
                 `actuators`, `mask` and range, and the order of the columns",
                100.0 * fit.explained.max(0.0)
            )
        });
        for words in useless.into_iter().chain(noise(number, mirrors.unexplained(index))) {
            result
                .findings
                .push(Code::MirrorMisfit.found(Verdict::Doubtful, format!("{}: {words}", matrix.display())));
        }
        if let Some(usable) = mirrors.devices().get(index).and_then(Device::mirror) {
            let table = format!("mirror.{number}");
            let mut mends = mending.placing(&table, &found.place);
            mends.extend(stretching(&table, &found.place, entry.anamorphosis));
            mends.extend(fit.is_flipped.then(|| flipping(&table, found.place.flip)));
            let keys = shape_keys(mending, entry, &found, usable, &mask);
            mends.extend(keys.into_iter().map(|key| format!("{table}.{key}")));
            mending.apply(mends)?;
        }
        result.mirrors.push(found);
    }
    result.notes.push(
        "An interaction matrix places the mirrors against the sensors as the system has them. It cannot tell a \
         mirror's gain or sign from one common to the sensors."
            .into(),
    );
    Ok(())
}

fn coupling(mirror: &Mirror) -> Option<f64> {
    if let Influence::Gaussian(coupling) = mirror.influence { Some(coupling) } else { None }
}

/// `mask` is the mirror's as its file has it.
fn describe(fit: &Registration, entry: &file::Mirror, stated: &Mirror, mask: &Mask) -> MirrorRegistration {
    let mirror = &fit.mirror;
    let (flip, turn) =
        if fit.is_flipped { mirrored(entry.flip, mirror.rotation) } else { (entry.flip, mirror.rotation) };
    let magnification = mirror.pitch / stated.pitch;
    let [turn_error, x_error, y_error, pitch_error] = fit.errors;
    let points = |mirror: &Mirror, flip: Option<Flip>| {
        mask.cells().iter().map(|&cell| mirror.actuator(Flip::cell(flip, mask.across(), cell))).collect()
    };
    let points = Moved {
        stated: points(stated, entry.flip),
        found: points(&Mirror { rotation: turn, ..mirror.clone() }, flip),
    };
    MirrorRegistration {
        place: Placement {
            flip,
            rotation_deg: turn.to_degrees(),
            rotation_deg_error: Some(turn_error.to_degrees()),
            shift_m: mirror.shift,
            shift_m_error: Some([x_error, y_error]),
            magnification,
            magnification_error: Some(magnification * pitch_error),
            anamorphosis: mirror.anamorphosis(),
            anamorphosis_error: Some(mirror.anamorphosis() * fit.anamorphosis_error),
        },
        pitch_m: magnification * entry.pitch_m,
        scale: mirror.stroke / NANOMETRE,
        coupling: coupling(mirror),
        explained: fit.explained,
        moved_pitches: points.furthest() / stated.pitch,
        points,
    }
}

/// The keys besides its place. The `usable` shapes are wider than the best fit if a loop would chase that one's ripple.
fn shape_keys(
    mending: &Mending,
    entry: &file::Mirror,
    found: &MirrorRegistration,
    usable: &Mirror,
    mask: &Mask,
) -> Vec<String> {
    let row = |y: usize| {
        (0..mask.across())
            .map(|x| if mask.position([x, y]).is_some() { '1' } else { '0' })
            .collect::<String>()
    };
    let width =
        |width: f64| format!("influence_width_m={}", mending.metres(width * found.place.magnification));
    let keys = [
        Some(format!("pitch_m={}", rounded(found.pitch_m, 5 - found.pitch_m.log10().ceil() as i32))),
        Some(format!("scale={}", significant(usable.stroke / NANOMETRE, 4))),
        coupling(usable).map(|coupling| format!("coupling={}", significant(coupling, 3))),
        entry.influence_width_m.map(width),
        // The default mask follows the mirror's place, but its actuators must stay the same.
        entry.mask.is_none().then(|| format!("mask={:?}", (0..mask.across()).map(row).collect::<Vec<_>>())),
    ];
    keys.into_iter().flatten().collect()
}
