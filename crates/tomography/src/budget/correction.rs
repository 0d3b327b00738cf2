//! What turns measurements into the wavefront that is taken off.

use altomo_numerics::{Context, Matrix, Result, View, dense};

use crate::probes::remove_blind_modes;
use crate::{Inverses, MirrorFit, Planner, ReconstructorPlan, Scratch, System};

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

    /// Prepares to correct about so many frames.
    pub(super) fn prepared(self, frames: usize, context: Context) -> Result<Corrector<'a>> {
        let estimator = match self.gain {
            Gain::Matrix(control) => Estimator::Matrix(control),
            Gain::Model(model) => {
                let model = self.mirrors.map_or_else(|| model.clone(), |fit| fit.as_fitted(model));
                let planner = Planner::new(&model, context);
                let own = Inverses::for_solves(frames);
                let inverse =
                    self.inverses.unwrap_or(&own).of(&model, || planner.correcting(frames), context)?;
                let form = planner.seeing();
                Estimator::Plan(ReconstructorPlan::with_inverse(model, inverse, form, context)?)
            }
        };
        Ok(Corrector { estimator, mirrors: self.mirrors })
    }
}

/// Turns weights on the measurements that cancel a wavefront into those that estimate it.
pub(super) fn as_estimates(truth: &System, mut weights: Matrix) -> Matrix {
    dense::scale(weights.as_mut(), -1.0);
    dense::columns_mut(weights.as_mut()).into_iter().for_each(|own| remove_blind_modes(&truth.guides, own));
    weights
}

pub(super) struct Corrector<'a> {
    estimator: Estimator<'a>,
    mirrors: Option<&'a MirrorFit>,
}

enum Estimator<'a> {
    Plan(ReconstructorPlan),
    Matrix(View<'a>),
}

impl<'a> Corrector<'a> {
    /// What it makes of frames that hold no blind mode.
    pub fn estimate(&self, frames: View, context: Context) -> Result<Estimate<'a>> {
        let values = match &self.estimator {
            Estimator::Matrix(control) => -dense::product(control.transpose(), frames),
            Estimator::Plan(plan) => {
                let wavefronts = plan.wavefronts(frames, &mut Scratch::default(), context.quiet())?;
                self.mirrors.map(|fit| fit.fit(wavefronts.as_ref())).unwrap_or(wavefronts)
            }
        };
        Ok(Estimate { values, mirrors: self.mirrors })
    }
}

/// For some frames: the mirrors' commands or, with no mirrors, every direction's wavefront.
pub(super) struct Estimate<'a> {
    values: Matrix,
    mirrors: Option<&'a MirrorFit>,
}

impl<'a> Estimate<'a> {
    /// That of mirrors which know these wavefronts.
    pub fn of_known(wavefronts: View, mirrors: &'a MirrorFit) -> Self {
        Self { values: mirrors.fit(wavefronts), mirrors: Some(mirrors) }
    }

    /// In one direction, of so many points.
    pub fn wavefronts(&self, direction: usize, points: usize) -> Matrix {
        match self.mirrors {
            Some(fit) => fit.wavefronts(direction, self.values.as_ref()),
            None => self.values.subrows(direction * points, points).to_owned(),
        }
    }
}
