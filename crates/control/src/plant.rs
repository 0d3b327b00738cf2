//! What a controller is designed for: a telescope, its mirrors, and its loop.

use std::sync::OnceLock;

use altomo_geometry::{Point, Sensor};
use altomo_numerics::{Context, Matrix, Result, dense};
use altomo_tomography::{Budget, Effort, MirrorFit, System, ranges};
use altomo_turbulence::Profile;

use crate::{Law, Mirrors};

/// A loop around a telescope.
#[derive(Clone, Debug)]
pub struct Servo {
    /// Its law, for all the telescope's stars.
    pub law: Law,
    /// Its frames in a second.
    pub rate: f64,
    /// Whether its matrices predict, for the law's delay and gain.
    pub predicts: bool,
    /// Whether the sensors see the mirrors.
    pub is_closed: bool,
}

/// A telescope with any mirrors and any loop. Controllers for many models share one, and its mirrors' fit.
pub struct Plant {
    telescope: System,
    /// The telescope with the directions in which its mirrors are fitted.
    field: System,
    /// The science points that stand for the whole pupil.
    points: Sensor,
    mirrors: Option<Mirrors>,
    servo: Option<Servo>,
    fit: OnceLock<MirrorFit>,
}

impl Plant {
    /// The speed of a layer whose wind nothing gives, in m/s.
    pub const USUAL_WIND: f64 = 10.0;

    /// With no `servo`, errors are of one instant, and with no `mirrors`, of a perfect corrector in each direction.
    pub fn new(telescope: System, mirrors: Option<Mirrors>, servo: Option<Servo>) -> Self {
        let points = telescope.over_whole_pupil().targets.swap_remove(0).sensor;
        Self { field: telescope.clone(), telescope, points, mirrors, servo, fit: OnceLock::new() }
    }

    /// The same with its mirrors fitted in another system's directions, with that one's weights.
    pub fn fitted_over(self, field: System) -> Self {
        Self { field, fit: OnceLock::new(), ..self }
    }

    /// The same in another loop. It keeps the mirrors' fit.
    pub fn with_servo(&self, servo: Option<Servo>) -> Self {
        let Self { telescope, field, points, mirrors, fit, .. } = self;
        Self {
            telescope: telescope.clone(),
            field: field.clone(),
            points: points.clone(),
            mirrors: mirrors.clone(),
            servo,
            fit: fit.clone(),
        }
    }

    /// The telescope, under the atmosphere that is assumed unless another is given.
    pub fn telescope(&self) -> &System {
        &self.telescope
    }

    /// Its mirrors.
    pub fn mirrors(&self) -> Option<&Mirrors> {
        self.mirrors.as_ref()
    }

    /// Its loop.
    pub fn servo(&self) -> Option<&Servo> {
        self.servo.as_ref()
    }

    /// The telescope with the directions in which its mirrors are fitted.
    pub fn field(&self) -> &System {
        &self.field
    }

    /// The mirrors' commands, or none.
    pub fn commands(&self) -> usize {
        self.mirrors().map_or(0, Mirrors::commands)
    }

    /// The frames of different ages that a matrix takes.
    pub fn frames_taken(&self) -> usize {
        self.servo().map_or(1, |servo| servo.law.ages().len())
    }

    /// The mirrors' fit over the whole pupil, where it is also judged.
    pub fn fit(&self, context: Context) -> Result<Option<&MirrorFit>> {
        let Some(mirrors) = self.mirrors() else { return Ok(None) };
        // It is built outside `get_or_init`: a thread that waits in there could be handed this same job.
        if self.fit.get().is_none() {
            let whole = self.over_whole_pupil(&self.telescope);
            let fit = mirrors.fit_for_loop(&self.field, context)?;
            let is_judged = fit.as_fitted(&whole).targets == whole.targets;
            let fit = if is_judged { fit } else { mirrors.driven_by(fit, &whole, context)? };
            self.fit.get_or_init(|| fit);
        }
        Ok(self.fit.get())
    }

    /// A system of this telescope, with science points that stand for the whole pupil.
    pub fn over_whole_pupil(&self, system: &System) -> System {
        system.with_points(&self.points)
    }

    /// A profile with its own winds, or else the telescope's, or else the usual ones.
    pub fn with_winds(&self, profile: &Profile) -> Profile {
        let profile = profile.clone().or_winds_of(&self.telescope.profile);
        let speeds = vec![Self::USUAL_WIND; profile.layers().len()];
        if profile.flows().is_some() { profile } else { profile.with_winds(Some(speeds), None) }
    }

    /// A system of this telescope with only some `values`, and with winds and its own law if there is a loop.
    pub(crate) fn live(&self, system: &System, values: &[usize]) -> (System, Option<Servo>) {
        let (mut live, stars) = system.with_values(values);
        let servo = self.servo().map(|servo| {
            live.profile = self.with_winds(&live.profile);
            let cadences = Vec::from_iter(stars.iter().map(|&star| servo.law.cadence(star)));
            Servo { law: servo.law.clone().with_cadences(&live, &cadences), ..*servo }
        });
        (live, servo)
    }

    /// Some `values` of the telescope under a true atmosphere, over the whole pupil, and as late and as
    /// filtered as any loop has them. Each gain is below 2.
    pub fn in_loop(&self, truth: &System, values: &[usize]) -> System {
        let (live, servo) = self.live(&self.over_whole_pupil(truth), values);
        servo.map(|servo| servo.law.timed_closely(&live, servo.rate)).unwrap_or(live)
    }

    /// The budget of its controllers under a true atmosphere, with these `values`.
    pub fn budget(&self, truth: &System, values: &[usize], context: Context) -> Budget {
        let truth = self.in_loop(truth, values);
        let effort = Effort::for_whole(&truth, self.commands(), self.field.targets.len(), context);
        Budget::new(truth, effort)
    }

    /// What a unit of each command adds to the measurements after a `shift` of all sensors, for values from
    /// which the sensors' `gains` have been taken out. It is zero if they do not see the mirrors.
    pub fn interaction(&self, shift: Point, gains: &[f64], context: Context) -> Result<Matrix> {
        let Some(mirrors) = self.mirrors().filter(|_| self.servo().is_none_or(|servo| servo.is_closed))
        else {
            context.reserve(
                "the interaction matrix",
                self.telescope.measurements() as f64 * self.commands() as f64,
            )?;
            return Ok(Matrix::zeros(self.telescope.measurements(), self.commands()));
        };
        let mut interaction = mirrors.interaction(&self.telescope, shift, context)?;
        // A measured matrix has the gains in it.
        for (rows, gain) in
            ranges(&self.telescope.guides).into_iter().zip(gains).filter(|_| mirrors.is_measured())
        {
            dense::scale(interaction.get_mut(rows, ..), gain.recip());
        }
        Ok(interaction)
    }
}
