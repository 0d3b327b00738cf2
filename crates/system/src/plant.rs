//! A system as controllers are designed for it: its mirrors, and the loop of its `[control]`.

use altomo_control::{Cadence, Law, Mirrors, Plant, Servo};
use altomo_geometry::{Modes, Probe};
use altomo_io::{Control, Reconstruction, Scheme, Star};
use altomo_numerics::Context;
use altomo_turbulence::Profile;

use crate::error::Result;
use crate::optics::targets;
use crate::{System, Warnings};

/// The highest loop gain that can be budgeted. At 2 the loop is unstable, and near that it barely settles.
const MAX_GAIN: f64 = 1.9;
/// A star's rate may differ from a whole fraction of the fastest by this share.
const RATE_TOLERANCE: f64 = 0.01;
/// The most of the loop's frames in one star's exposure.
const MAX_PERIOD: f64 = 1000.0;

impl System {
    /// The telescope, mirrors and loop that controllers are designed for.
    pub fn plant(&self, warnings: &mut Warnings, context: Context) -> Result<Plant> {
        self.plant_with(self.mirrors(warnings, context)?)
    }

    /// The plant with mirrors that have already been calibrated.
    pub fn plant_with(&self, mirrors: Option<Mirrors>) -> Result<Plant> {
        let servo = self.file.control.as_ref().map(|control| self.servo(control)).transpose()?;
        let mut field = self.optics.clone();
        if let Some(fit) = &self.file.science.fit {
            field.targets = targets(&self.file, &field.targets[0].sensor, &fit.fit_directions_arcsec);
            field.weights.clone_from(&fit.fit_weights);
        }
        let plant = Plant::new(self.optics.clone(), mirrors, servo).fitted_over(field);
        plant
            .check_filter()
            .map_err(|cause| self.fault(format!("{cause}; set control.reconstructor to \"matrix\"")))?;
        Ok(plant)
    }

    /// The control law and frame rate that a `[control]` table gives this system's stars.
    pub fn servo(&self, control: &Control) -> Result<Servo> {
        let timeless = || self.fault("a loop needs sensor.frame_rate_hz");

        let is_kalman = control.reconstructor == Reconstruction::Kalman;
        let is_instant = !is_kalman
            && control.gain == 1.0
            && control.delay_frames == 0.0
            && control.history_frames.is_none();
        let rate = self.max_frame_rate().or(is_instant.then_some(1.0)).ok_or_else(timeless)?;
        let cadence = |(index, star): (usize, &Star)| {
            let exact = rate / star.frame_rate_hz.unwrap_or(rate);
            let period = exact.round();
            if (exact / period - 1.0).abs() > RATE_TOLERANCE || period > MAX_PERIOD {
                return Err(self.fault(format!(
                "star {}'s frame_rate_hz must be a whole fraction of the fastest, {rate} Hz, down to a thousandth; the nearest is {:.4}",
                index + 1,
                rate / period.min(MAX_PERIOD)
            )));
            }
            // The star's delay is in its own frames. Its exposure and hold already make up `period - 1` loop frames.
            let readout = star
                .loop_delay_frames
                .map_or(0.0, |own| own * period - (period - 1.0) - control.delay_frames);
            Ok(Cadence {
                period: period as usize,
                readout: readout.round() as usize,
                gain: star.loop_gain.filter(|_| !is_kalman),
            })
        };
        let cadences: Vec<Cadence> =
            self.file.stars.iter().enumerate().map(cadence).collect::<Result<_>>()?;
        let ages = control.history_frames.clone().unwrap_or(vec![0]);
        let law = Law::new(control.gain, control.delay_frames)
            .with_ages(ages)
            .with_cadences(&self.optics, &cadences);
        Ok(Servo {
            law,
            rate,
            predicts: is_kalman || control.history_frames.is_some(),
            is_kalman,
            is_closed: control.scheme == Scheme::PseudoOpen,
        })
    }

    /// The frame rate of the fastest star, in Hz.
    pub(crate) fn max_frame_rate(&self) -> Option<f64> {
        self.file.stars.iter().filter_map(|star| star.frame_rate_hz).reduce(f64::max)
    }

    /// Refuses a loop that has no error to state.
    pub fn require_stable(&self, servo: Option<&Servo>) -> Result<()> {
        let complaint = format!(
            "a loop runs away at a gain of 2, and has no error to state above {MAX_GAIN}; lower control.gain"
        );
        self.require(!servo.is_some_and(|servo| servo.law.max_gain() > MAX_GAIN), complaint)
    }

    /// The system with a `[control]` table, if only the default one.
    pub fn controlled(&self) -> Result<Self> {
        self.changed(|file| {
            let mut default = Control::default();
            default.interaction = file.loop_keys.interaction.clone();
            default.delay_frames = file.loop_keys.delay_frames.unwrap_or(default.delay_frames);
            file.control.get_or_insert(default);
        })
    }

    /// Whether `[control]` asks for the Kalman filter.
    pub fn has_filter(&self) -> bool {
        self.file.control.as_ref().is_some_and(|control| control.reconstructor == Reconstruction::Kalman)
    }

    /// Refuses a loop with nothing to drive. Wavefronts can be predicted with no mirror.
    pub fn require_mirror(&self, plant: &Plant) -> Result<()> {
        let has_use = plant.mirrors().is_some() || plant.servo().is_none_or(|servo| servo.predicts);
        self.require(has_use, "[control] needs a [[mirror]], or a measured `interaction` matrix")
    }
}

/// A warning, if the servo lag under this profile rests on winds that nothing states.
pub fn guessed_winds(plant: &Plant, profile: &Profile) -> Option<String> {
    let is_guess = profile.flows().is_none() && plant.telescope().profile.flows().is_none();
    let has_lag = plant.servo().is_some_and(|servo| servo.is_kalman || servo.law.settling_frames() > 0);
    (is_guess && has_lag).then(|| {
        let speed = Plant::DEFAULT_WIND_SPEED;
        format!(
            "the atmosphere has no winds, so each layer blows at {speed} m/s; give atmosphere.wind_speeds_m_s"
        )
    })
}

/// A warning, if a model's matrix predicts by winds that are not the model's own.
pub fn borrowed_winds(plant: &Plant, model: &Profile) -> Option<String> {
    let is_borrowed = model.flows().is_none() && plant.servo().is_some_and(|servo| servo.predicts);
    let borrowed = || "the model has no winds, so the reconstructor predicts by the system's".into();
    is_borrowed.then(|| guessed_winds(plant, model).unwrap_or_else(borrowed))
}

/// A sentence on the error terms that a plant's budget does not include.
pub fn omitted_errors(plant: &Plant) -> String {
    let telescope = plant.telescope();
    let modes = match telescope.targets[0].sensor.blind() {
        Modes::None | Modes::Piston => "",
        Modes::Tilt => "tip-tilt, ",
        Modes::Focus => "tip-tilt, focus, ",
    };
    let fitting = if plant.mirrors().is_some() { "" } else { "the mirror's fitting error, " };
    let lag = if plant.servo().is_some() { "" } else { "servo lag, " };
    let is_round = |guide: &Probe| guide.source.altitude.is_finite() && guide.sensor.uneven_noise().is_none();
    let spots = if telescope.guides.iter().any(is_round) { "spot elongation, " } else { "" };
    let is_limited =
        plant.mirrors().is_some_and(|own| own.stroke_limits().iter().any(|limit| limit.is_finite()));
    let strokes = if is_limited { "clipping at the stroke limits, " } else { "" };
    format!(
        "Not included: {modes}{lag}{fitting}{spots}{strokes}calibration errors, vibration and scintillation."
    )
}
