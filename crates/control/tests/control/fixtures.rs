//! Small telescopes, and interaction matrices that are computed without the crate.

use altomo_control::{Device, Law, Loop, Mirrors, Plant, Servo, TrueResponse};
use altomo_geometry::{ARCSEC, Influence, Mask, Mirror, Modes, Probe, Pupil, Sensor, Source, rotate};
use altomo_numerics::{Context, Matrix};
use altomo_tomography::System;
use altomo_turbulence::{Profile, VonKarman};

/// The frame rate, in Hz.
pub const RATE: f64 = 500.0;
const COUPLING: f64 = 0.3;

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}

fn square_mirror(across: usize) -> Mirror {
    Mirror {
        height: 0.0,
        mask: Mask::from_fn(across, |_, _| true),
        pitch: 0.5,
        influence: Influence::Gaussian(COUPLING),
        stroke: 1e-6,
        rotation: 0.0,
        shift: [0.0; 2],
    }
}

/// A 2 m telescope with a laser, a tip-tilt star and one mirror of 5 x 5 actuators.
pub fn telescope() -> System {
    let pupil = Pupil { diameter: 2.0, obscuration: 0.0 };
    let axis = Source::natural([0.0; 2]);
    let laser = Probe {
        sensor: Sensor::slopes(pupil, 4).blind_to(Modes::Tilt),
        source: Source { altitude: 9e4, ..axis },
    };
    System {
        guides: vec![laser, Probe { sensor: Sensor::slopes(pupil, 1), source: axis }],
        noise: vec![0.05 * ARCSEC, 0.005 * ARCSEC],
        targets: vec![Probe { sensor: Sensor::wavefront(pupil, 9).blind_to(Modes::Piston), source: axis }],
        weights: vec![1.0],
        wavelength: 1.65e-6,
        mirrors: vec![square_mirror(5)],
        turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
        profile: Profile::new(&[0.0, 8000.0], &[0.7, 0.3]).unwrap(),
    }
}

/// A 4 m telescope with three stars of 8 x 8 subapertures, and one mirror of 9 x 9 actuators.
pub fn three_stars() -> System {
    let pupil = Pupil { diameter: 4.0, obscuration: 0.0 };
    let star =
        |x: f64| Probe { sensor: Sensor::slopes(pupil, 8), source: Source::natural([x * ARCSEC, 0.0]) };
    System {
        guides: vec![star(-10.0), star(0.0), star(10.0)],
        noise: vec![0.05 * ARCSEC; 3],
        targets: vec![Probe { sensor: Sensor::wavefront(pupil, 17).blind_to(Modes::Piston), ..star(0.0) }],
        mirrors: vec![square_mirror(9)],
        ..telescope()
    }
}

/// The system's mirror, with its actuators row by row.
pub fn device(system: &System) -> Device {
    let mirror = system.mirrors[0].clone();
    let actuators = Vec::from_iter(0..mirror.mask.cells().len());
    Device::new(mirror, &actuators)
}

/// A closed loop around the system, which predicts if its law has several ages.
pub fn plant(system: System, law: Law) -> Plant {
    let mirrors = Mirrors::described(vec![device(&system)]);
    let servo = Servo { predicts: law.ages().len() > 1, law, rate: RATE, is_closed: true, is_kalman: false };
    Plant::new(system, Some(mirrors), Some(servo))
}

/// A loop of independent channels, each with a sensor of this gain that the law takes to be one.
pub fn scalar_loops(channels: usize, law: Law, sensor_gain: f64, true_delay: f64) -> Loop {
    let identity = Matrix::identity(channels, channels);
    let truth = TrueResponse { interaction: sensor_gain * &identity, delay: true_delay };
    Loop::new(law, -&identity, identity.as_ref(), truth, Context::default()).unwrap()
}

/// The mean slopes of a square grid of Gaussians at the ground, by differences across each subaperture.
pub fn made_interaction(system: &System, mirror: &Mirror) -> Matrix {
    const POINTS: usize = 16;
    let across = mirror.mask.across();
    let height = |actuator: usize, [x, y]: [f64; 2]| {
        let cell =
            [actuator % across, actuator / across].map(|index| index as f64 - (across - 1) as f64 / 2.0);
        let [u, v] = rotate([x - mirror.shift[0], y - mirror.shift[1]], -mirror.rotation);
        mirror.stroke
            * COUPLING.powf((u / mirror.pitch - cell[0]).powi(2) + (v / mirror.pitch - cell[1]).powi(2))
    };
    let mut slopes = vec![];
    for Probe { sensor, .. } in &system.guides {
        for axis in 0..2 {
            slopes.extend(sensor.mask().cells().iter().map(|&cell| (sensor, axis, sensor.centre(cell))));
        }
    }
    Matrix::from_fn(slopes.len(), across * across, |row, actuator| {
        let (sensor, axis, centre) = slopes[row];
        let on_edge = |side: f64, index: usize| {
            let mut point = centre;
            point[axis] += side * sensor.pitch();
            point[1 - axis] += ((index as f64 + 0.5) / POINTS as f64 - 0.5) * sensor.pitch();
            height(actuator, sensor.to_pupil(point))
        };
        let sum: f64 = (0..POINTS).map(|index| on_edge(0.5, index) - on_edge(-0.5, index)).sum();
        sum / POINTS as f64 / sensor.pitch()
    })
}
