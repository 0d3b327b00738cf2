//! The fit of the mirrors to a filter's layers.

use altomo_geometry::{Mirror, Modes, Probe};
use altomo_numerics::{Context, Result, View};
use altomo_tomography::System;

use crate::fourier_fit::FourierFit;
use crate::{Filter, Linear, Readout};

/// A mirror whose influence functions are Gaussians on a grid along the pupil's axes, and the cell of each of its commands.
pub type RegularMirror<'a> = (&'a Mirror, &'a [[usize; 2]]);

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
