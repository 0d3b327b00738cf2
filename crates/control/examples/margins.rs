//! The margins of a loop with one star and one mirror.

use altomo_control::{Device, Law, Margins, Mirrors};
use altomo_geometry::{ARCSEC, Influence, Mask, Mirror, Modes, Probe, Pupil, Sensor, Source};
use altomo_numerics::{Context, dense};
use altomo_tomography::{Reconstructor, System};
use altomo_turbulence::{Profile, VonKarman};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let pupil = Pupil { diameter: 4.0, obscuration: 0.0 };
    let on_axis = |sensor| vec![Probe { sensor, source: Source::natural([0.0; 2]) }];
    let mirror = Mirror {
        height: 0.0,
        mask: Mask::from_fn(9, |_, _| true),
        pitch: 0.5,
        influence: Influence::Gaussian(0.3),
        stroke: 1e-6,
        rotation: 0.0,
        shift: [0.0; 2],
    };
    let system = System {
        guides: on_axis(Sensor::slopes(pupil, 8)),
        noise: vec![0.05 * ARCSEC],
        targets: on_axis(Sensor::wavefront(pupil, 17).blind_to(Modes::Piston)),
        weights: vec![1.0],
        wavelength: 1.65e-6,
        mirrors: vec![mirror.clone()],
        turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
        profile: Profile::new(&[0.0], &[1.0])?,
    };
    let context = Context::default();
    let mirrors = Mirrors::described(vec![Device::new(mirror, &Vec::from_iter(0..81))]);
    let fit = mirrors.fit_for_loop(&system, context)?;
    // The fit copies the turbulence, and the control matrix must cancel it.
    let mut rows = fit.transposed(&system, &Reconstructor::new(&system, context)?, context)?;
    dense::scale(rows.as_mut(), -1.0);
    println!("{:#?}", Margins::new(&Law::new(0.5, 2.0), rows.transpose(), &system, Some(&mirrors), context)?);
    Ok(())
}
