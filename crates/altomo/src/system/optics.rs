//! The system file, carried from its own units into the numerical crates'.

use std::path::Path;

use altomo_formats::array::{Array, Locator};
use altomo_geometry::{ARCSEC, Influence, Mask, Mirror, Modes, Probe, Pupil, Sensor, Source, rotate};
use altomo_io::{self as file, SystemFile};
use altomo_tomography as tomography;
use altomo_turbulence::{VonKarman, strength};

use crate::cause::{Result, about};

/// One nanometre in metres.
pub(crate) const NANOMETRE: f64 = 1e-9;

pub(super) fn airmass(file: &SystemFile) -> f64 {
    file.telescope.zenith_angle_deg.to_radians().cos().recip()
}

fn modes(modes: file::Modes) -> Modes {
    match modes {
        file::Modes::None => Modes::None,
        file::Modes::Piston => Modes::Piston,
        file::Modes::Tilt => Modes::Tilt,
        file::Modes::Focus => Modes::Focus,
    }
}

/// An angle in radians, from above −π to π, so that a whole turn is exactly none.
fn turn(degrees: f64) -> f64 {
    (degrees - 360.0 * (degrees / 360.0 - 0.5).ceil()).to_radians()
}

/// Mirrors that have been `settled` keep their actuators and their shapes, whatever the pointing.
pub(super) fn optics(file: &SystemFile, settled: Option<&[Mirror]>) -> Result<tomography::System> {
    let SystemFile { telescope, atmosphere, science, .. } = file;
    let pupil = Pupil { diameter: telescope.diameter_m, obscuration: telescope.obscuration };
    let direction = |arcsec: [f64; 2]| {
        rotate(arcsec, turn(telescope.field_rotation_deg)).map(|angle| angle * ARCSEC * airmass(file))
    };
    let guide = |star: &file::Star| {
        let mut sensor = if star.kind == file::Kind::Wavefront {
            Sensor::wavefront(pupil, star.samples)
        } else {
            Sensor::slopes(pupil, star.samples)
        };
        if let Some(lit) = &star.mask {
            sensor = sensor.with_mask(lit.grid());
        }
        Probe {
            sensor: sensor.misaligned(turn(star.rotation_deg), star.shift_m).blind_to(modes(star.blind)),
            source: Source {
                direction: direction([star.x_arcsec, star.y_arcsec]),
                altitude: star.altitude_m.unwrap_or(f64::INFINITY),
            },
        }
    };
    let points = Sensor::wavefront(pupil, science.samples).blind_to(modes(science.remove));
    let target =
        |&arcsec: &[f64; 2]| Probe { sensor: points.clone(), source: Source::natural(direction(arcsec)) };
    let targets: Vec<Probe> = science.directions_arcsec.iter().map(target).collect();
    let mirrors = file.mirrors.iter().enumerate().map(|(index, entry)| match settled {
        Some(mirrors) => Ok(Mirror { height: entry.height_m, ..mirrors[index].clone() }),
        None => mirror(entry, pupil, &targets),
    });
    Ok(tomography::System {
        guides: file.stars.iter().map(guide).collect(),
        noise: file.stars.iter().map(|star| star.noise() * star.unit()).collect(),
        mirrors: mirrors.collect::<Result<_>>()?,
        targets,
        weights: science.weights.clone(),
        wavelength: science.wavelength_nm * NANOMETRE,
        turbulence: VonKarman {
            r0: strength::r0_of_multiple(atmosphere.r0_m, airmass(file)),
            outer_scale: atmosphere.outer_scale_m,
        },
        profile: atmosphere.profile().map_err(|error| about("the atmosphere", error))?,
    })
}

fn mirror(entry: &file::Mirror, pupil: Pupil, targets: &[Probe]) -> Result<Mirror> {
    let mut mirror = Mirror {
        height: entry.height_m,
        mask: Mask::from_fn(entry.actuators, |_, _| true),
        pitch: entry.pitch_m,
        influence: Influence::Gaussian(entry.coupling.unwrap_or_default()),
        stroke: entry.scale * NANOMETRE,
        rotation: turn(entry.rotation_deg),
        shift: entry.shift_m,
    };
    let is_near_a_footprint = |column, row| {
        let [x, y] = mirror.actuator([column, row]);
        let radius = pupil.diameter / 2.0;
        let band = radius * pupil.obscuration - mirror.pitch..=(radius + mirror.pitch) * (1.0 + 1e-9);
        let centres = targets.iter().map(|target| target.source.direction.map(|slope| slope * mirror.height));
        centres.into_iter().any(|[u, v]| band.contains(&(x - u).hypot(y - v)))
    };
    mirror.mask = entry
        .mask
        .as_ref()
        .map_or_else(|| Mask::from_fn(entry.actuators, is_near_a_footprint), file::Mask::grid);
    if let Some(path) = &entry.influence {
        mirror.influence = measured_influence(path, &command_places(entry, &mirror))?;
        // Measured shapes need no actuator's position, so the pitch is free to say what their grid spans.
        mirror.pitch =
            entry.influence_width_m.map_or(mirror.pitch, |width| width / (entry.actuators - 1) as f64);
    }
    Ok(mirror)
}

/// For each of a mirror's actuators, row by row, the place of its command.
pub(super) fn command_places(entry: &file::Mirror, mirror: &Mirror) -> Vec<usize> {
    let indexed = entry.mask.as_ref().and_then(|mask| mask.places.clone());
    indexed.unwrap_or_else(|| (0..mirror.mask.cells().len()).collect())
}

fn measured_influence(path: &Path, places: &[usize]) -> Result<Influence> {
    let actuators = places.len();
    let Array { shape, values } = Array::read(&Locator::parse(path))?;
    if !matches!(shape[..], [count, rows, columns] if count == actuators && rows == columns && rows > 1) {
        let complaint = format!(
            "the shape is {shape:?}, but the mirror has {actuators} actuators, so it must be [{actuators}, n, n]"
        );
        return Err(about(path.display(), complaint).into());
    }
    let own = |place: usize| &values[place * shape[1] * shape[2]..][..shape[1] * shape[2]];
    let is_usable = |place: usize| {
        own(place).iter().any(|value| value.is_finite())
            && !own(place).iter().any(|value| value.is_infinite())
    };
    if let Some(place) = (0..actuators).find(|&place| !is_usable(place)) {
        let complaint =
            format!("the shape of actuator {place} (counted from 0) is all NaN, or holds infinity");
        return Err(about(path.display(), complaint).into());
    }
    // An interferometer gives NaN outside the pupil, where there is no shape.
    let shapes =
        places.iter().flat_map(|&place| own(place)).map(|&value| if value.is_nan() { 0.0 } else { value });
    Ok(Influence::Measured { across: shape[1], shapes: shapes.collect() })
}
