//! The telescope and the correctors of an AOT file.

use super::container::{Container, Row, find};
use super::notes::Notes;
use super::{Mirror, MirrorKind, Telescope};
use crate::Result;
use crate::array::zenith_angle_deg;

const TELESCOPES: &str = "AOT_TELESCOPES";
const CORRECTORS: &str = "AOT_WAVEFRONT_CORRECTORS";

pub(super) fn telescope(container: &Container, notes: &mut Notes) -> Result<Telescope> {
    let columns = ["TYPE", "ELEVATION", "ENCLOSING_D", "INSCRIBED_D", "OBSTRUCTION_D"];
    let telescopes = container.table(TELESCOPES, &columns)?;
    let eso_zenith_angle_deg = || zenith_angle_deg(&container.locator);
    let Some(main) = telescopes.iter().find(|row| row.is("TYPE", "Main Telescope")) else {
        notes.note("The file describes no main telescope.");
        return Ok(Telescope { zenith_angle_deg: eso_zenith_angle_deg(), ..Telescope::default() });
    };
    let diameter_m = main.positive("ENCLOSING_D").or(main.positive("INSCRIBED_D"));
    let obscuration = (main.number("OBSTRUCTION_D").zip(diameter_m))
        .map(|(obstruction, diameter)| obstruction / diameter)
        .filter(|ratio| (0.0..1.0).contains(ratio));
    let elevation_deg = main.positive("ELEVATION").filter(|&elevation| elevation <= 90.0);
    let zenith_angle_deg = elevation_deg.map(|elevation| 90.0 - elevation).or_else(eso_zenith_angle_deg);
    let values = [(diameter_m, "diameter"), (obscuration, "obscuration"), (zenith_angle_deg, "elevation")];
    let missing: Vec<_> = values.iter().filter(|(value, _)| value.is_none()).map(|(_, name)| *name).collect();
    if !missing.is_empty() {
        notes.note(format!("The file gives no usable {} for the telescope.", missing.join(" or ")));
    }
    Ok(Telescope { name: main.text("UID").map(str::to_owned), diameter_m, obscuration, zenith_angle_deg })
}

/// The correctors that steer a laser on its way up, and so do not touch the incoming wavefront.
pub(super) fn uplink_correctors(container: &Container) -> Result<Vec<String>> {
    let telescopes = container.table(TELESCOPES, &["TYPE"])?;
    let is_launcher = |telescope: &Row| telescope.is("TYPE", "Laser Launch Telescope");
    let is_uplink =
        |corrector: &&Row| corrector.follow("TELESCOPE_UID", &telescopes).is_some_and(is_launcher);
    let correctors = container.table(CORRECTORS, &["TELESCOPE_UID"])?;
    Ok(correctors.iter().filter(is_uplink).map(|row| row.uid().to_owned()).collect())
}

pub(super) fn mirrors(container: &Container, notes: &mut Notes) -> Result<Vec<Mirror>> {
    let uplink = uplink_correctors(container)?;
    let layouts = container.table("AOT_WAVEFRONT_CORRECTORS_DM", &["ACTUATORS_X", "ACTUATORS_Y"])?;
    let mirrors: Vec<_> = (container.table(CORRECTORS, &["TYPE"])?.iter())
        .filter(|row| !uplink.iter().any(|name| name == row.uid()))
        .map(|row| mirror(row, find(&layouts, row.uid())))
        .collect();
    if !uplink.is_empty() {
        notes.note(format!(
            "The laser launch correctors ({}) and their loops are left out: they move only the tilt of laser stars.",
            uplink.join(", ")
        ));
    }
    if mirrors.iter().any(|mirror| mirror.kind == MirrorKind::Deformable) {
        notes.note("AOT does not record the heights to which mirrors are conjugate.");
    }
    Ok(mirrors)
}

fn mirror(row: &Row, layout: Option<&Row>) -> Mirror {
    let kind = if row.is("TYPE", "Tip-Tilt Mirror") {
        MirrorKind::TipTilt
    } else if row.is("TYPE", "Linear Stage") {
        MirrorKind::LinearStage
    } else {
        MirrorKind::Deformable
    };
    let positions_m = layout.map(positions).unwrap_or_default();
    Mirror { name: row.uid().to_owned(), kind, pitch_m: pitch(&positions_m), positions_m }
}

fn positions(layout: &Row) -> Vec<[f64; 2]> {
    let xs = layout.numbers("ACTUATORS_X");
    let ys = layout.numbers("ACTUATORS_Y");
    let is_whole = xs.len() == ys.len() && xs.iter().chain(ys).all(|value| value.is_finite());
    if is_whole { xs.iter().zip(ys).map(|(&x, &y)| [x, y]).collect() } else { Vec::new() }
}

fn pitch(positions: &[[f64; 2]]) -> Option<f64> {
    let [middle_x, middle_y] = positions.get(positions.len() / 2)?;
    let distances = positions.iter().map(|[x, y]| (x - middle_x).hypot(y - middle_y));
    distances.filter(|&distance| distance > 0.0).reduce(f64::min)
}
