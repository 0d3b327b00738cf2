//! The reconstructor or control matrix whose error is budgeted.

use altomo_numerics::{Context, Matrix, Result, View, dense};

use crate::probes::remove_blind_modes;
use crate::{Form, Inverses, MirrorFit, Planner, Reconstructor, System};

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
    /// The minimum-variance reconstructor of a model, followed by the mirrors' fit if given.
    pub fn of_model(model: &'a System, mirrors: Option<&'a MirrorFit>) -> Self {
        Self { gain: Gain::Model(model), mirrors, field: None, inverses: None }
    }

    /// A given control matrix. Each row of `control` is the commands that cancel one unit of a measurement.
    pub fn of_control(control: View<'a>, mirrors: &'a MirrorFit) -> Self {
        assert_eq!(control.ncols(), mirrors.commands(), "a row holds every command");
        Self { gain: Gain::Matrix(control), mirrors: Some(mirrors), field: None, inverses: None }
    }

    /// Gives the Fourier model the mirrors of `field`, fitted in its science directions. That model needs no
    /// [`MirrorFit`].
    pub fn fitted_over(self, field: &'a System) -> Self {
        Self { field: (!field.mirrors.is_empty()).then_some(field), ..self }
    }

    /// Puts the correction's commands, or its model's estimates, on other mirrors by this fit.
    pub fn on_mirrors(self, mirrors: Option<&'a MirrorFit>) -> Self {
        Self { mirrors, ..self }
    }

    /// Takes any inverse covariance that the correction needs from this cache, and leaves it there.
    pub fn sharing(self, inverses: &'a Inverses) -> Self {
        Self { inverses: Some(inverses), ..self }
    }

    /// The model whose reconstructor this is; `None` for a given matrix, which always has mirrors.
    pub(super) fn model(&self) -> Option<&'a System> {
        if let Gain::Model(model) = self.gain { Some(model) } else { None }
    }

    /// The transpose of the matrix from measurements to the commands of `fit` that match the wavefronts.
    pub(super) fn commands(&self, truth: &System, fit: &MirrorFit, context: Context) -> Result<Matrix> {
        match self.gain {
            Gain::Model(model) => {
                fit.transposed(model, &Reconstructor::new(model, context.quiet())?, context.quiet())
            }
            Gain::Matrix(control) => Ok(as_estimates(truth, control.to_owned())),
        }
    }

    /// The system with the science points and directions at which the correction estimates the wavefront.
    pub(super) fn as_fitted(&self, system: &System) -> System {
        self.mirrors.map_or_else(|| system.clone(), |fit| fit.as_fitted(system))
    }

    /// The reconstructor of a model that is already [as fitted](Self::as_fitted). `form` is told the number of solves.
    pub(super) fn reconstructor(
        &self,
        model: &System,
        solves: usize,
        form: impl FnOnce(Planner, usize) -> Form,
        context: Context,
    ) -> Result<Reconstructor<'static>> {
        let own = Inverses::for_solves(solves);
        Reconstructor::shared(model.clone(), self.inverses.unwrap_or(&own), form, context)
    }
}

/// Turns weights on the measurements that cancel a wavefront into those that estimate it.
pub(super) fn as_estimates(truth: &System, mut weights: Matrix) -> Matrix {
    dense::scale(weights.as_mut(), -1.0);
    dense::columns_mut(weights.as_mut()).into_iter().for_each(|own| remove_blind_modes(&truth.guides, own));
    weights
}
