//! Simulates two stars under two layers, and measures the profile from their slopes.

use altomo_geometry::{ARCSEC, Probe, Pupil, Sensor, Source};
use altomo_numerics::{Context, Failure, Random};
use altomo_profiling::{Profiler, Settings};
use altomo_tomography::{Motion, Simulator, System, Truth};
use altomo_turbulence::{Profile, VonKarman};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let pupil = Pupil { diameter: 4.2, obscuration: 0.0 };
    let star =
        |x: f64| Probe { sensor: Sensor::slopes(pupil, 7), source: Source::natural([x * ARCSEC, 0.0]) };
    let system = System {
        guides: vec![star(20.0), star(-20.0)],
        noise: vec![0.05 * ARCSEC; 2],
        targets: vec![Probe { sensor: Sensor::wavefront(pupil, 8), source: Source::natural([0.0; 2]) }],
        weights: vec![1.0],
        wavelength: 1.65e-6,
        mirrors: vec![],
        turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
        profile: Profile::new(&[0.0, 9000.0], &[0.7, 0.3])?,
    };
    let context = Context::default();
    let simulator =
        Simulator::new(&system, Truth::Continuous, &Motion::Independent, Random::new(0), context)?;
    let frames = simulator.measure(0..200);

    let read = |add: &mut dyn FnMut(altomo_numerics::View)| {
        add(frames.as_ref());
        Ok::<(), Failure>(())
    };
    let measured = Profiler::new(&system, &Settings::default(), context)?.measure(200, read, context)?;
    for (layer, error) in measured.layers.iter().zip(&measured.fraction_errors) {
        println!("{:6.0} m  {:.3} ± {error:.3}", layer.height, layer.fraction);
    }
    Ok(())
}
