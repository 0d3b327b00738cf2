//! Small telescopes under eight layers.

use altomo_geometry::{ARCSEC, Kind, Modes, Point, Probe, Pupil, Sensor, Source};
use altomo_tomography::System;
use altomo_turbulence::{Profile, VonKarman};

const PUPIL: Pupil = Pupil { diameter: 4.0, obscuration: 0.0 };
/// In seconds of arc, with no symmetry that could hide swapped axes or signs.
const STARS: [Point; 3] = [[17.0, 3.0], [-11.0, 13.0], [-4.0, -16.0]];

fn probe(sensor: Sensor, arcsec: Point, altitude: f64) -> Probe {
    Probe { sensor, source: Source { direction: arcsec.map(|angle| angle * ARCSEC), altitude } }
}

fn system(guides: Vec<Probe>, removed: Modes) -> System {
    let noise = |guide: &Probe| if guide.sensor.kind() == Kind::Wavefront { 30e-9 } else { 0.04 * ARCSEC };
    let target = |arcsec| probe(Sensor::wavefront(PUPIL, 7).blind_to(removed), arcsec, f64::INFINITY);
    let heights = [0.0, 600.0, 1800.0, 3500.0, 6000.0, 9000.0, 12_000.0, 15_000.0];
    System {
        noise: guides.iter().map(noise).collect(),
        guides,
        targets: [[0.0, 0.0], [7.0, -4.0]].map(target).to_vec(),
        weights: vec![0.7, 0.3],
        wavelength: 1.65e-6,
        mirrors: vec![],
        turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
        profile: Profile::new(&heights, &[0.4, 0.15, 0.06, 0.1, 0.04, 0.08, 0.13, 0.04]).unwrap(),
    }
}

pub fn natural() -> System {
    let sensor = Sensor::wavefront(PUPIL, 7).blind_to(Modes::Piston);
    system(STARS.map(|star| probe(sensor.clone(), star, f64::INFINITY)).to_vec(), Modes::Piston)
}

/// Natural stars, laser stars, and laser stars with a tip-tilt star.
pub fn every_kind() -> [System; 3] {
    let lasers = STARS.map(|star| probe(Sensor::slopes(PUPIL, 5).blind_to(Modes::Tilt), star, 90e3)).to_vec();
    let tilt_star = vec![probe(Sensor::slopes(PUPIL, 1), [20.0, -8.0], f64::INFINITY)];
    [natural(), system(lasers.clone(), Modes::Tilt), system([lasers, tilt_star].concat(), Modes::Piston)]
}
