//! A `[[star]]`'s sensor, carried into the numerical crates.

use altomo_geometry::{ARCSEC, Modes, NoiseShape, Pupil, Sensor, rotate};
use altomo_io::{self as file, SystemFile};
use altomo_tomography::angle_between;

use crate::units::reduced_radians;

/// A rotation, magnification or anamorphosis is ignored if it moves no subaperture by this share of the pitch.
/// Its effect would be below the accuracy of the covariances between misaligned sensors.
const NEGLIGIBLE: f64 = 0.002;

pub(super) fn modes(modes: file::Modes) -> Modes {
    match modes {
        file::Modes::None => Modes::None,
        file::Modes::Piston => Modes::Piston,
        file::Modes::Tilt => Modes::Tilt,
        file::Modes::Focus => Modes::Focus,
    }
}

pub(super) fn sensor(file: &SystemFile, star: &file::Star, pupil: Pupil) -> Sensor {
    let mut sensor = match star.kind {
        file::Kind::Wavefront => Sensor::wavefront(pupil, star.samples),
        file::Kind::Slopes => Sensor::slopes(pupil, star.samples),
    };
    if let Some(mask) = &star.mask {
        sensor = sensor.with_mask(star.true_mask(&mask.grid()));
    }
    let is_negligible =
        |change: f64| star.samples > 1 && change.abs() * star.samples as f64 / 2.0 < NEGLIGIBLE;
    let own = reduced_radians(star.rotation_deg);
    let mut others =
        [0.0].into_iter().chain(file.stars.iter().map(|other| reduced_radians(other.rotation_deg)));
    let rotation = others.find(|&other| is_negligible(angle_between(other, own))).unwrap_or(own);
    let [magnification, anamorphosis] = [star.magnification, star.anamorphosis]
        .map(|factor| if is_negligible(factor - 1.0) { 1.0 } else { factor });
    let sensor = sensor
        .misaligned(rotation, star.shift_m)
        .magnified(magnification)
        .with_anamorphosis(anamorphosis)
        .blind_to(modes(star.blind));
    let shape = noise_shape(file, star, &sensor);
    let cosine = file.telescope.zenith_angle_deg.to_radians().cos();
    let curvature = |(change, altitude): (f64, f64)| change * cosine / (altitude * altitude);
    sensor
        .with_noise_shape(shape)
        .with_false_curvature(star.sodium_altitude_rms_m.zip(star.altitude_m).map_or(0.0, curvature))
}

fn noise_shape(file: &SystemFile, star: &file::Star, sensor: &Sensor) -> Option<NoiseShape> {
    let cosine = file.telescope.zenith_angle_deg.to_radians().cos();
    let of_cell = |cell: [usize; 2]| {
        let [column, row] = star.stated_cell(cell);
        let factor = star.noise_map.as_ref().map_or(1.0, |map| map.factors[row * star.samples + column]);
        let Some((laser, altitude)) = star.elongation.zip(star.altitude_m) else { return (factor, [0.0; 2]) };
        let widths_per_metre =
            laser.sodium_thickness_m * cosine / (altitude * altitude * laser.spot_arcsec * ARCSEC);
        let position = sensor.to_pupil(sensor.centre(cell));
        (
            factor,
            rotate(
                [0, 1].map(|axis| (position[axis] - laser.launch_m[axis]) * widths_per_metre),
                -sensor.rotation(),
            ),
        )
    };
    (star.elongation.is_some() || star.noise_map.is_some()).then(|| NoiseShape::new(star.samples, of_cell))
}
