//! What a controller is designed for: a telescope, its mirrors, and its loop.

use std::sync::OnceLock;

use altomo_geometry::{Point, Sensor};
use altomo_numerics::{Context, Matrix, Result, dense};
use altomo_tomography::{Budget, Effort, MirrorFit, System, get_or_try_init, ranges};
use altomo_turbulence::Profile;

use crate::kalman::Hardware;
use crate::{Law, Mirrors};

/// A telescope's control loop.
#[derive(Clone, Debug)]
pub struct Servo {
    /// The control law, for all the telescope's stars.
    pub law: Law,
    /// The frame rate, in Hz.
    pub rate: f64,
    /// Whether the matrices predict, to make up for the servo lag of the law's delay and gain.
    pub predicts: bool,
    /// Whether the sensors see the mirrors.
    pub is_closed: bool,
    /// Whether the reconstructor is the Kalman filter, and not a matrix. The law then gives only its delay and cadences.
    pub is_kalman: bool,
}

/// A telescope with any mirrors and any loop. Controllers for many models share one, and its mirrors' fit.
#[derive(Clone)]
pub struct Plant {
    telescope: System,
    /// The telescope with the directions in which its mirrors are fitted.
    field: System,
    /// Science points that sample the whole pupil.
    points: Sensor,
    mirrors: Option<Mirrors>,
    servo: Option<Servo>,
    fit: OnceLock<MirrorFit>,
    hardware: OnceLock<Hardware>,
}

impl Plant {
    /// The default speed of a layer with no known wind, in m/s.
    pub const DEFAULT_WIND_SPEED: f64 = 10.0;

    /// Without a `servo` there is no servo lag. Without `mirrors`, each direction has a perfect corrector.
    pub fn new(telescope: System, mirrors: Option<Mirrors>, servo: Option<Servo>) -> Self {
        let points = telescope.over_whole_pupil().targets.swap_remove(0).sensor;
        Self {
            field: telescope.clone(),
            telescope,
            points,
            mirrors,
            servo,
            fit: OnceLock::new(),
            hardware: OnceLock::new(),
        }
    }

    /// Fits the mirrors in another system's science directions, with that system's weights.
    pub fn fitted_over(self, field: System) -> Self {
        Self { field, fit: OnceLock::new(), hardware: OnceLock::new(), ..self }
    }

    /// A copy of the plant with another loop. It keeps the mirrors' fit.
    pub fn with_servo(&self, servo: Option<Servo>) -> Self {
        Self { servo, ..self.clone() }
    }

    /// The telescope, under the atmosphere that is assumed unless another is given.
    pub fn telescope(&self) -> &System {
        &self.telescope
    }

    /// The deformable and tip-tilt mirrors, if there are any.
    pub fn mirrors(&self) -> Option<&Mirrors> {
        self.mirrors.as_ref()
    }

    /// The control loop, if there is one.
    pub fn servo(&self) -> Option<&Servo> {
        self.servo.as_ref()
    }

    /// The telescope with the directions in which its mirrors are fitted.
    pub fn field(&self) -> &System {
        &self.field
    }

    /// The total number of mirror commands, which is zero without mirrors.
    pub fn commands(&self) -> usize {
        self.mirrors().map_or(0, Mirrors::commands)
    }

    /// The number of frames, of different ages, that a matrix takes.
    pub fn frames_taken(&self) -> usize {
        self.servo().map_or(1, |servo| servo.law.ages().len())
    }

    /// The mirrors' fit to the wavefront, computed and evaluated over the whole pupil.
    pub fn fit(&self, context: Context) -> Result<Option<&MirrorFit>> {
        let Some(mirrors) = self.mirrors() else { return Ok(None) };
        let build = || {
            let whole = self.over_whole_pupil(&self.telescope);
            let fit = mirrors.fit_for_loop(&self.field, context)?;
            let has_same_targets = fit.as_fitted(&whole).targets == whole.targets;
            if has_same_targets { Ok(fit) } else { mirrors.driven_by(fit, &whole, context) }
        };
        get_or_try_init(&self.fit, build).map(Some)
    }

    /// The mirrors as the Kalman filter uses them, if there are any.
    pub(crate) fn hardware(&self, context: Context) -> Result<Option<&Hardware>> {
        let build = |mirrors| {
            get_or_try_init(&self.hardware, || {
                Hardware::new([&self.telescope, &self.field], mirrors, || self.fit(context), context)
            })
        };
        self.mirrors().map(build).transpose()
    }

    /// Gives a system of this telescope science points that sample the whole pupil.
    pub(crate) fn over_whole_pupil(&self, system: &System) -> System {
        system.with_points(&self.points)
    }

    /// Completes a profile that has no winds with the telescope's, or else with [`DEFAULT_WIND_SPEED`](Self::DEFAULT_WIND_SPEED).
    pub fn with_winds(&self, profile: &Profile) -> Profile {
        let profile = profile.clone().or_winds_of(&self.telescope.profile);
        let speeds = vec![Self::DEFAULT_WIND_SPEED; profile.layers().len()];
        if profile.flows().is_some() { profile } else { profile.with_winds(Some(speeds), None) }
    }

    /// Restricts a system to its valid `values`. With a loop, it also gets winds and a law for the remaining stars.
    pub(crate) fn with_valid(&self, system: &System, values: &[usize]) -> (System, Option<Servo>) {
        let (mut valid, stars) = system.with_values(values);
        let servo = self.servo().map(|servo| {
            valid.profile = self.with_winds(&valid.profile);
            let cadences = Vec::from_iter(stars.iter().map(|&star| servo.law.cadence(star)));
            Servo { law: servo.law.clone().with_cadences(&valid, &cadences), ..*servo }
        });
        (valid, servo)
    }

    /// The true system over the whole pupil, with its valid `values` delayed and filtered by any loop.
    /// Each of the loop's gains must be below 2.
    pub fn in_loop(&self, truth: &System, values: &[usize]) -> System {
        let (valid, servo) = self.with_valid(&self.over_whole_pupil(truth), values);
        servo.map(|servo| servo.law.timed_closely(&valid, servo.rate)).unwrap_or(valid)
    }

    /// The error budget for the plant's controllers under a true atmosphere, with these valid `values`.
    pub fn budget(&self, truth: &System, values: &[usize], context: Context) -> Budget {
        let truth = self.in_loop(truth, values);
        let effort = Effort::for_total(&truth, self.commands(), self.field.targets.len(), context);
        Budget::new(truth, effort)
    }

    /// The interaction matrix after a `shift` of all sensors, in metres, for measurements that have been
    /// divided by the sensors' `gains`. It is zero in open loop.
    pub fn interaction(&self, shift: Point, gains: &[f64], context: Context) -> Result<Matrix> {
        let measurements = self.telescope.measurements();
        let is_seen = self.servo().is_none_or(|servo| servo.is_closed);
        let Some(mirrors) = self.mirrors().filter(|_| is_seen) else {
            return context.zeros("the interaction matrix", measurements, self.commands());
        };
        let mut interaction = mirrors.interaction(&self.telescope, shift, context)?;
        // Only a measured matrix contains the gains.
        let gains = gains.iter().filter(|_| mirrors.is_measured());
        for (rows, gain) in ranges(&self.telescope.guides).into_iter().zip(gains) {
            dense::scale(interaction.get_mut(rows, ..), gain.recip());
        }
        Ok(interaction)
    }
}
