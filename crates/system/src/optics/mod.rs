//! The system file, carried from its own units into the numerical crates'.

mod mirror;
mod sensor;

use altomo_geometry::{ARCSEC, Mirror, Probe, Pupil, Sensor, Source, rotate};
use altomo_io::{self as file, SystemFile};
use altomo_tomography as tomography;
use altomo_turbulence::{VonKarman, strength};

pub(crate) use self::mirror::device;
use self::mirror::mirror;
use self::sensor::{modes, sensor};
use crate::error::{Result, about};
use crate::units::{NANOMETRE, reduced_radians};

pub(crate) fn airmass(file: &SystemFile) -> f64 {
    file.telescope.zenith_angle_deg.to_radians().cos().recip()
}

/// A star's offset as the slope of its ray, for each metre of height.
fn direction(file: &SystemFile, arcsec: [f64; 2]) -> [f64; 2] {
    rotate(arcsec, reduced_radians(file.telescope.field_rotation_deg))
        .map(|angle| angle * ARCSEC * airmass(file))
}

pub(crate) fn targets(file: &SystemFile, points: &Sensor, directions_arcsec: &[[f64; 2]]) -> Vec<Probe> {
    let target = |&arcsec: &[f64; 2]| Probe {
        sensor: points.clone(),
        source: Source::natural(direction(file, arcsec)),
    };
    directions_arcsec.iter().map(target).collect()
}

/// The file's telescope in SI units. Any `settled` mirrors, from an earlier pointing, keep their actuators and shapes.
pub(crate) fn optics(file: &SystemFile, settled: Option<&[Mirror]>) -> Result<tomography::System> {
    let SystemFile { telescope, atmosphere, science, .. } = file;
    let pupil = Pupil { diameter: telescope.diameter_m, obscuration: telescope.obscuration };
    let guide = |star: &file::Star| Probe {
        sensor: sensor(file, star, pupil),
        source: Source {
            direction: direction(file, [star.x_arcsec, star.y_arcsec]),
            altitude: star.altitude_m.unwrap_or(f64::INFINITY),
        },
    };
    let points = Sensor::wavefront(pupil, science.samples).blind_to(modes(science.remove));
    let corrected = science.fit.as_ref().map_or(&science.directions_arcsec, |fit| &fit.fit_directions_arcsec);
    let corrected = targets(file, &points, corrected);
    let mirrors = file.mirrors.iter().enumerate().map(|(index, entry)| match settled {
        Some(mirrors) => Ok(Mirror { height: entry.range_m / airmass(file), ..mirrors[index].clone() }),
        None => mirror(entry, entry.range_m / airmass(file), pupil, &corrected),
    });
    Ok(tomography::System {
        guides: file.stars.iter().map(guide).collect(),
        noise: file.stars.iter().map(|star| star.noise() * star.unit()).collect(),
        mirrors: mirrors.collect::<Result<_>>()?,
        targets: targets(file, &points, &science.directions_arcsec),
        weights: science.weights.clone(),
        wavelength: science.wavelength_nm * NANOMETRE,
        turbulence: VonKarman {
            r0: strength::r0_of_multiple(atmosphere.r0_m, airmass(file)),
            outer_scale: atmosphere.outer_scale_m,
        },
        profile: atmosphere.profile().map_err(|error| about("the atmosphere", error))?,
    })
}
