//! What turns measurements into the wavefront that is taken off.

use altomo_numerics::{Context, Matrix, Result, View, dense};

use crate::probes::remove_blind_modes;
use crate::{Inverses, MirrorFit, Reconstructor, System};

/// A reconstructor or a control matrix, and any mirrors that it drives.
#[derive(Clone, Copy)]
pub struct Correction<'a> {
    pub(super) gain: Gain<'a>,
    pub(super) mirrors: Option<&'a MirrorFit>,
    /// For the Fourier model: the telescope with those mirrors, and the directions in which they are fitted.
    pub(super) field: Option<&'a System>,
    pub(super) inverses: Option<&'a Inverses>,
}

#[derive(Clone, Copy)]
pub(super) enum Gain<'a> {
    Model(&'a System),
    Matrix(View<'a>),
}

impl<'a> Correction<'a> {
    /// The reconstructor of a model, and then the mirrors' fit if given.
    pub fn of_model(model: &'a System, mirrors: Option<&'a MirrorFit>) -> Self {
        Self { gain: Gain::Model(model), mirrors, field: None, inverses: None }
    }

    /// Anyone's matrix. Each row of `control` is the commands that cancel one unit of a measurement.
    pub fn of_control(control: View<'a>, mirrors: &'a MirrorFit) -> Self {
        assert_eq!(control.ncols(), mirrors.commands(), "a row holds every command");
        Self { gain: Gain::Matrix(control), mirrors: Some(mirrors), field: None, inverses: None }
    }

    /// The same with the mirrors of this system, fitted in its directions. The Fourier model needs no more of them.
    pub fn fitted_over(self, field: &'a System) -> Self {
        Self { field: (!field.mirrors.is_empty()).then_some(field), ..self }
    }

    /// The same with its commands, or its model's estimates, put on other mirrors by this fit.
    pub fn on_mirrors(self, mirrors: Option<&'a MirrorFit>) -> Self {
        Self { mirrors, ..self }
    }

    /// The transpose of its matrix from measurements to the commands that match the wavefronts.
    pub(super) fn commands(&self, truth: &System, context: Context) -> Result<Matrix> {
        let fit = self.mirrors.expect("commands are of mirrors");
        match self.gain {
            Gain::Model(model) => {
                fit.transposed(model, &Reconstructor::new(model, context.quiet())?, context.quiet())
            }
            Gain::Matrix(control) => Ok(as_estimates(truth, control.to_owned())),
        }
    }

    /// The same, taking any inverse that it needs from these, and leaving it there.
    pub fn sharing(self, inverses: &'a Inverses) -> Self {
        Self { inverses: Some(inverses), ..self }
    }
}

/// Turns weights on the measurements that cancel a wavefront into those that estimate it.
pub(super) fn as_estimates(truth: &System, mut weights: Matrix) -> Matrix {
    dense::scale(weights.as_mut(), -1.0);
    dense::columns_mut(weights.as_mut()).into_iter().for_each(|own| remove_blind_modes(&truth.guides, own));
    weights
}
