//! What turns measurements into the wavefront that is taken off.

use altomo_numerics::{Matrix, View, dense};

use crate::probes::remove_blind_modes;
use crate::{Inverses, MirrorFit, System};

/// A reconstructor or a control matrix, and any mirrors that it drives.
#[derive(Clone, Copy)]
pub struct Correction<'a> {
    pub(super) gain: Gain<'a>,
    pub(super) mirrors: Option<&'a MirrorFit>,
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
        Self { gain: Gain::Model(model), mirrors, inverses: None }
    }

    /// Anyone's matrix. Each row of `control` is the commands that cancel one unit of a measurement.
    pub fn of_control(control: View<'a>, mirrors: &'a MirrorFit) -> Self {
        assert_eq!(control.ncols(), mirrors.commands(), "a row holds every command");
        Self { gain: Gain::Matrix(control), mirrors: Some(mirrors), inverses: None }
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
