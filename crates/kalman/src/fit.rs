//! The fit of the mirrors to a filter's layers.

use altomo_geometry::{Modes, Probe};
use altomo_numerics::{Context, Result, View};
use altomo_tomography::System;

use crate::fourier_fit::FourierFit;
use crate::{Filter, Linear, Readout, RegularMirror};

/// Gives the commands that cancel a filter's layers. It does not depend on their model.
pub struct Fit {
    form: Form,
    /// From what is read out to the commands.
    matrix: Linear,
}

enum Form {
    Wavefronts(Vec<Probe>),
    Fourier(FourierFit),
}

impl Fit {
    /// A fit by a `matrix` from the wavefronts at these `targets` to the commands. It serves any mirrors.
    pub fn of_wavefronts(targets: Vec<Probe>, matrix: View) -> Self {
        Self { form: Form::Wavefronts(targets), matrix: Linear::dense(matrix) }
    }

    /// A fit of regular mirrors, one frequency at a time, over the science directions of a `field`.
    ///
    /// It leaves the `blind` modes off the mirrors, and has this `penalty` on strokes, relative to an actuator's effect.
    pub fn of_regular(field: &System, mirrors: &[RegularMirror], blind: Modes, penalty: f64) -> Result<Self> {
        let (fit, matrix) = FourierFit::new(field, mirrors, blind, penalty)?;
        Ok(Self { form: Form::Fourier(fit), matrix: Linear::sparse(&matrix) })
    }

    /// The readout for commands that act so many frames `ahead`.
    pub fn readout(&self, filter: &Filter, ahead: f64, context: Context) -> Result<Readout> {
        match &self.form {
            Form::Wavefronts(targets) => Readout::of_wavefronts(filter, targets, ahead, context),
            Form::Fourier(fit) => Readout::new(filter, fit, ahead, context),
        }
    }

    /// Overwrites the `commands`, given what this fit's readout has `read`, which is spoiled.
    pub fn apply(&self, commands: &mut [f32], read: &mut [f32]) {
        if let Form::Fourier(fit) = &self.form {
            fit.remove_blind_modes(read);
        }
        self.matrix.apply(commands, read);
    }
}

#[cfg(test)]
mod tests {
    use altomo_geometry::{ARCSEC, Influence, Mask, Mirror, Pupil, Sensor, Source};
    use altomo_numerics::{Matrix, dense};
    use altomo_tomography::MirrorFit;
    use altomo_turbulence::{Profile, VonKarman};

    use super::*;
    use crate::Exposures;

    /// The exact fit is a dense least-squares solve over the real pupil.
    #[test]
    fn the_fourier_fit_leaves_little_more_than_the_exact_one() {
        let context = Context::default();
        let pupil = Pupil { diameter: 8.0, obscuration: 0.2 };
        let towards = |[x, y]: [f64; 2]| Source::natural([x * ARCSEC, y * ARCSEC]);
        let points = Sensor::wavefront(pupil, 40).blind_to(Modes::Piston);
        let mirror = |height, across: usize, pitch, stroke| Mirror {
            mask: Mask::from_fn(across, |x, y| {
                (x as f64 - (across - 1) as f64 / 2.0).hypot(y as f64 - (across - 1) as f64 / 2.0)
                    < across as f64 / 2.0 + 0.5
            }),
            influence: Influence::Gaussian(0.25),
            rotation: 0.0,
            shift: [0.1, -0.05],
            height,
            pitch,
            stroke,
        };
        let stars = [[30.0, 0.0], [-10.0, 25.0], [-10.0, -25.0]];
        let system = System {
            guides: stars
                .map(|star| Probe { sensor: Sensor::slopes(pupil, 12), source: towards(star) })
                .into(),
            noise: vec![0.05 * ARCSEC; 3],
            targets: stars.map(|star| Probe { sensor: points.clone(), source: towards(star) }).into(),
            weights: vec![0.5, 0.3, 0.2],
            wavelength: 1e-6,
            mirrors: vec![mirror(0.0, 14, 0.66, 1e-9), mirror(9000.0, 15, 0.8, -1e-6)],
            turbulence: VonKarman { r0: 0.15, outer_scale: 25.0 },
            profile: Profile::new(&[500.0, 8000.0], &[0.6, 0.4]).unwrap(),
        };
        let values = Vec::from_iter(0..system.measurements());
        let mut filter =
            Filter::new(&system, &values, &[Exposures::EVERY_FRAME; 3], [500.0, 0.0], context).unwrap();
        let regular = Vec::from_iter(system.mirrors.iter().map(|mirror| (mirror, mirror.mask.cells())));
        let fit = Fit::of_regular(&system, &regular, Modes::Piston, 1e-3).unwrap();
        let exact = MirrorFit::new(&system, context).unwrap();
        let column = |values: &[f32]| Matrix::from_fn(values.len(), 1, |row, _| f64::from(values[row]));
        // A rough state of the layers, and then each null mode alone.
        filter.randomise(0);
        for mode in 0..=filter.low_order.modes.len() {
            let mut wavefronts =
                column(Readout::of_wavefronts(&filter, &system.targets, 0.0, context).unwrap().read(&filter));
            wavefronts
                .col_as_slice_mut(0)
                .chunks_mut(points.values())
                .for_each(|own| points.remove_blind_modes(own));
            let left = |commands: Matrix| {
                let of_direction = |(direction, weight): (usize, &f64)| {
                    let own = wavefronts.subrows(direction * points.values(), points.values());
                    weight * (exact.wavefronts(direction, commands.as_ref()) + own).squared_norm_l2()
                };
                system.weights.iter().enumerate().map(of_direction).sum::<f64>()
            };
            let mut commands = vec![0.0; exact.commands()];
            fit.apply(&mut commands, fit.readout(&filter, 0.0, context).unwrap().read(&filter));
            let uncorrected = dense::inner(wavefronts.as_ref(), wavefronts.as_ref()) / 3.0;
            let excess = (left(column(&commands)) - left(-exact.fit(wavefronts.as_ref()))) / uncorrected;
            assert!(excess < if mode == 0 { 0.04 } else { 0.002 }, "{mode}: {excess}");
            filter.reset();
            filter.low_order.amplitudes.get_mut(mode).into_iter().for_each(|amplitude| *amplitude = 1e-7);
        }
    }
}
