//! The best three layers for four laser stars on an 8 m telescope, beside optimal grouping's.

use altomo_geometry::{ARCSEC, Modes, Probe, Pupil, Sensor, Source};
use altomo_numerics::Context;
use altomo_reduction::{Reducer, Search, assuming, compression};
use altomo_tomography::System;
use altomo_turbulence::{Site, VonKarman};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let pupil = Pupil { diameter: 8.0, obscuration: 0.15 };
    let laser = |arcsec: [f64; 2]| Probe {
        sensor: Sensor::slopes(pupil, 10).blind_to(Modes::Tilt),
        source: Source { direction: arcsec.map(|angle| angle * ARCSEC), altitude: 90e3 },
    };
    let science = Sensor::wavefront(pupil, 11).blind_to(Modes::Tilt);
    let truth = System {
        guides: [[20.0, 0.0], [0.0, 20.0], [-20.0, 0.0], [0.0, -20.0]].map(laser).to_vec(),
        noise: vec![0.05 * ARCSEC; 4],
        targets: vec![Probe { sensor: science, source: Source::natural([0.0; 2]) }],
        weights: vec![1.0],
        wavelength: 1.65e-6,
        mirrors: vec![],
        turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
        profile: Site::named("eso_35layer").ok_or("no such site")?.profile(),
    };

    let reducer = Reducer::new(&truth, Context::default());
    let best = reducer.search(3, &[], &[], Search::Thorough, Context::default())?.layers;
    for (name, layers) in [("best", best), ("grouped", compression::optimal_grouping(&truth.profile, 3))] {
        let variance = reducer.variance(&assuming(&truth, &layers)?)?.ok_or("the system is too large")?;
        let heights: Vec<f64> = layers.iter().map(|layer| layer.height.round()).collect();
        println!("the {name} layers, at {heights:?} m, leave {:.1} nm", 1e9 * variance.sqrt());
    }
    Ok(())
}
