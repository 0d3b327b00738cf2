//! Telescopes of any size, for the rows that call the library directly.

use std::f64::consts::TAU;

use altomo_geometry::{ARCSEC, Modes, Probe, Pupil, Sensor, Source, rotate};
use altomo_numerics::{Matrix, Random};
use altomo_solvers::LayerKernels;
use altomo_tomography::System;
use altomo_turbulence::{Profile, VonKarman};
use anyhow::Result;

use super::process::min_seconds;

pub const SODIUM: f64 = 90e3;

/// `count` stars on a ring, `arcsec` from the axis.
pub fn ring(sensor: &Sensor, count: usize, arcsec: f64, altitude: f64) -> Vec<Probe> {
    let star = |index: usize| {
        let direction = rotate([arcsec * ARCSEC, 0.0], TAU * index as f64 / count as f64);
        Probe { sensor: sensor.clone(), source: Source { direction, altitude } }
    };
    (0..count).map(star).collect()
}

/// Six laser stars with subapertures of half a metre, under layers that weaken evenly up to 16 km.
///
/// Any tip-tilt stars force the products through layer grids.
pub fn lasers(across: usize, layers: usize, tilt_stars: usize) -> Result<System> {
    let pupil = Pupil { diameter: 0.5 * across as f64, obscuration: 0.2 };
    let mut guides = ring(&Sensor::slopes(pupil, across).blind_to(Modes::Tilt), 6, 30.0, SODIUM);
    guides.extend(ring(&Sensor::slopes(pupil, 1), tilt_stars, 40.0, f64::INFINITY));
    let heights: Vec<f64> = (0..layers).map(|layer| 16e3 * layer as f64 / (layers - 1) as f64).collect();
    let strengths: Vec<f64> = heights.iter().map(|height| (-height / 6e3).exp()).collect();
    Ok(System {
        noise: vec![0.08 * ARCSEC; guides.len()],
        guides,
        targets: ring(&Sensor::wavefront(pupil, across + 1).blind_to(Modes::Tilt), 1, 0.0, f64::INFINITY),
        weights: vec![1.0],
        wavelength: 2.2e-6,
        mirrors: vec![],
        turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
        profile: Profile::new(&heights, &strengths)?,
    })
}

/// The product of some `frames` with `Σ`, as conjugate gradients pay for it.
///
/// It is what so many more frames add, since summing the layers' spectra is done once for a whole solve.
pub fn product_seconds(system: &System, kernels: &dyn LayerKernels, frames: usize) -> f64 {
    let size = system.measurements();
    let weights = system.profile.fractions();
    let seconds = |frames: usize| {
        let values = Random::new(0).normal_matrix(size, frames);
        let mut out = Matrix::zeros(size, frames);
        min_seconds(|| kernels.add_weighted(out.as_mut(), &weights, values.as_ref()))
    };
    let once = seconds(frames);
    // Enough copies to stand well clear of the scatter in that sum's time.
    let mut copies = 3;
    loop {
        let many = seconds(copies * frames);
        if many > 2.0 * once {
            return (many - once) / (copies - 1) as f64;
        }
        copies *= 3;
    }
}
