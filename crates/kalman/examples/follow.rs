//! Follows two frozen layers with three lasers, and prints what is left of the wavefront two frames later.

use altomo_geometry::{ARCSEC, Modes, Probe, Pupil, Sensor, Source, rotate};
use altomo_kalman::{Exposures, Filter, Readout};
use altomo_numerics::{Context, Random, Result, dense};
use altomo_tomography::{Motion, Simulator, System, Truth};
use altomo_turbulence::{Flow, Profile, VonKarman};

const RATE: f64 = 500.0;
const DELAY: usize = 2;
const FRAMES: usize = 400;

fn main() -> Result<()> {
    let context = Context::default();
    let pupil = Pupil { diameter: 8.0, obscuration: 0.0 };
    let laser = |angle: f64| Probe {
        sensor: Sensor::slopes(pupil, 16).blind_to(Modes::Tilt),
        source: Source { direction: rotate([20.0 * ARCSEC, 0.0], angle.to_radians()), altitude: 9e4 },
    };
    let points = Sensor::wavefront(pupil, 33).blind_to(Modes::Tilt);
    let flows = [Flow::new([8.0, 0.0], 0.0, 0.0), Flow::new([-5.0, 20.0], 0.0, 0.0)];
    let system = System {
        guides: [0.0, 120.0, 240.0].map(laser).into(),
        noise: vec![0.05 * ARCSEC; 3],
        targets: vec![Probe { sensor: points.clone(), source: Source::natural([0.0; 2]) }],
        weights: vec![1.0],
        wavelength: 2.2e-6,
        mirrors: vec![],
        turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
        profile: Profile::new(&[0.0, 10_000.0], &[0.7, 0.3])
            .expect("the layers are valid")
            .with_flows(&flows),
    };
    let values = Vec::from_iter(0..system.measurements());
    let mut filter =
        Filter::new(&system, &values, &[Exposures::EVERY_FRAME; 3], [RATE, DELAY as f64], context)?;
    let mut readout = Readout::of_wavefronts(&filter, &system.targets, DELAY as f64, context)?;

    let motion = Motion::Flowing { flows: flows.map(|flow| flow.per_frame(RATE)).into(), frames: FRAMES };
    let sky = Simulator::new(&system, Truth::Continuous, &motion, Random::new(0), context)?
        .draw(0..FRAMES, context)?;
    let flat_mirrors = vec![0.0; values.len()];
    for frame in 0..FRAMES - DELAY {
        filter.step(sky.measurements.col_as_slice(frame), &flat_mirrors);
        let paths = sky.science.col_as_slice(frame + DELAY).iter().zip(readout.read(&filter));
        let mut residual = Vec::from_iter(paths.map(|(truth, predicted)| truth - f64::from(*predicted)));
        points.remove_blind_modes(&mut residual);
        if frame % 50 == 0 {
            let variance = dense::dot(&residual, &residual) / residual.len() as f64;
            println!("frame {frame}: {:.0} nm", 1e9 * variance.sqrt());
        }
    }
    Ok(())
}
