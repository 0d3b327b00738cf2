//! What it costs four laser stars on an 8 m telescope to assume two layers where there are four.

use altomo_geometry::{ARCSEC, Modes, Probe, Pupil, Sensor, Source};
use altomo_numerics::Context;
use altomo_tomography::{Effort, Residual, System};
use altomo_turbulence::{Profile, VonKarman};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let pupil = Pupil { diameter: 8.0, obscuration: 0.15 };
    let laser = |arcsec: [f64; 2]| Probe {
        sensor: Sensor::slopes(pupil, 16).blind_to(Modes::Tilt),
        source: Source { direction: arcsec.map(|angle| angle * ARCSEC), altitude: 90e3 },
    };
    let science = Sensor::wavefront(pupil, 17).blind_to(Modes::Tilt);
    let truth = System {
        guides: [[10.0, 0.0], [0.0, 10.0], [-10.0, 0.0], [0.0, -10.0]].map(laser).to_vec(),
        noise: vec![0.05 * ARCSEC; 4],
        targets: vec![Probe { sensor: science, source: Source::natural([0.0; 2]) }],
        weights: vec![1.0],
        wavelength: 1.65e-6,
        mirrors: vec![],
        turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
        profile: Profile::new(&[0.0, 2e3, 7e3, 13e3], &[0.55, 0.15, 0.15, 0.15])?,
    };
    let simple = System { profile: Profile::new(&[500.0, 10e3], &[0.7, 0.3])?, ..truth.clone() };

    for (name, model) in [("the true layers", &truth), ("two layers", &simple)] {
        let residual = Residual::new(&truth, model, None, Effort::Exact, Context::default())?;
        let [left, before] =
            [residual.by_direction[0], residual.uncorrected].map(|variance| 1e9 * variance.sqrt());
        println!("assuming {name} leaves {left:.0} nm of {before:.0} nm");
    }
    Ok(())
}
