//! The mirrors' registration, gains and couplings from an interaction matrix.

use std::path::Path;

use altomo_control::{Device, Registration};
use altomo_geometry::{Influence, Mask, Mirror};
use altomo_io::{self as file, Flip};
use altomo_numerics::Context;
use altomo_report::significant;
use altomo_system::units::NANOMETRE;
use altomo_system::{Result, noisy_matrix_warning};

use super::result::GridPoints;
use super::revision::{Revision, anamorphosis_fix, flip_name, mirrored};
use super::{MirrorRegistration, Placement, RegisterResult};
use crate::fix::{Fix, Table, arguments, rounded};
use crate::{Code, Verdict};

/// Fits each mirror against the sensors as they were when the matrix was measured, and corrects the system.
pub(super) fn register(
    revision: &mut Revision,
    matrix: &Path,
    result: &mut RegisterResult,
    context: Context,
) -> Result<()> {
    let system = revision.system.with_overrides(&arguments(&revision.as_at_matrix))?;
    let mirrors = system.measured_mirrors(system.devices()?, matrix, false, context)?;
    for (index, (entry, mask)) in system.file().mirrors.iter().zip(system.mirror_masks()).enumerate() {
        let number = index + 1;
        let fit = mirrors.registration(index).expect("a described mirror is fitted");
        let found = describe(fit, entry, &system.optics().mirrors[index], &mask);
        let useless = (!fit.is_used()).then(|| {
            format!(
                "no registration of mirror {number} explains more than {:.0}% of its columns, so it is left as stated; check its \
                 `actuators`, `mask` and range, and the order of the columns",
                100.0 * fit.explained.max(0.0)
            )
        });
        for words in useless.into_iter().chain(noisy_matrix_warning(number, mirrors.unexplained(index))) {
            let words = format!("{}: {words}", matrix.display());
            result.findings.push(Code::MirrorMisfit.found(Verdict::Doubtful, words));
        }
        if let Some(usable) = mirrors.devices().get(index).and_then(Device::mirror) {
            let table = Table::Mirror(index);
            let mut fixes = revision.registration_fixes(table, &found.place);
            fixes.extend(anamorphosis_fix(table, &found.place, entry.anamorphosis));
            fixes.extend(fit.is_flipped.then(|| table.set("flip", flip_name(found.place.flip))));
            fixes.extend(shape_fixes(revision, table, entry, &found, usable, &mask));
            revision.apply(fixes)?;
        }
        result.mirrors.push(found);
    }
    result.notes.push(
        "An interaction matrix registers the mirrors against the sensors as the system file has them. It cannot tell a \
         mirror's gain or sign from one common to the sensors."
            .into(),
    );
    Ok(())
}

fn coupling(mirror: &Mirror) -> Option<f64> {
    if let Influence::Gaussian(coupling) = mirror.influence { Some(coupling) } else { None }
}

/// A fitted mirror's registration against the `stated` one, whose `mask` is as the system file has it.
fn describe(fit: &Registration, entry: &file::Mirror, stated: &Mirror, mask: &Mask) -> MirrorRegistration {
    let mirror = &fit.mirror;
    let (flip, angle) =
        if fit.is_flipped { mirrored(entry.flip, mirror.rotation) } else { (entry.flip, mirror.rotation) };
    let magnification = mirror.pitch / stated.pitch;
    let [angle_error, x_error, y_error, pitch_error] = fit.errors;
    let points = |mirror: &Mirror, flip: Option<Flip>| {
        mask.cells().iter().map(|&cell| mirror.actuator(Flip::cell(flip, mask.across(), cell))).collect()
    };
    let points = GridPoints {
        stated: points(stated, entry.flip),
        found: points(&Mirror { rotation: angle, ..mirror.clone() }, flip),
    };
    MirrorRegistration {
        place: Placement {
            flip,
            rotation_deg: angle.to_degrees(),
            rotation_deg_error: Some(angle_error.to_degrees()),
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

/// The keys besides its registration. The `usable` shapes are wider than the best fit if a loop would chase that one's ripple.
fn shape_fixes(
    revision: &Revision,
    table: Table,
    entry: &file::Mirror,
    found: &MirrorRegistration,
    usable: &Mirror,
    mask: &Mask,
) -> Vec<Fix> {
    let row = |y: usize| {
        (0..mask.across())
            .map(|x| if mask.position([x, y]).is_some() { '1' } else { '0' })
            .collect::<String>()
    };
    let width =
        |width: f64| table.set("influence_width_m", revision.metres(width * found.place.magnification));
    let keys = [
        Some(table.set("pitch_m", rounded(found.pitch_m, 5 - found.pitch_m.log10().ceil() as i32))),
        Some(table.set("scale", significant(usable.stroke / NANOMETRE, 4))),
        coupling(usable).map(|coupling| table.set("coupling", significant(coupling, 3))),
        entry.influence_width_m.map(width),
        // The default mask follows the mirror's registration, but its actuators must stay the same.
        entry
            .mask
            .is_none()
            .then(|| table.set("mask", format!("{:?}", Vec::from_iter((0..mask.across()).map(row))))),
    ];
    keys.into_iter().flatten().collect()
}
