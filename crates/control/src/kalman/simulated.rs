//! A simulated closed loop around the Kalman filter, whose true mirrors, sensors and delay may differ from the plant's.

use altomo_geometry::{Point, Sensor};
use altomo_kalman::{Response, growth};
use altomo_numerics::{Context, Matrix, Result, dense};
use altomo_tomography::ranges;

use super::{Kalman, Pipeline};
use crate::closed_loop::RUNAWAY;
use crate::delay_lines::SampleAndHold;
use crate::{Controller, Law, LoopTelemetry, Plant, SimulatedLoop};

/// The frames after which the filter's error in frozen flow is within about a tenth of its last, and within a percent.
const LEARNING_FRAMES: [usize; 2] = [100, 400];
/// Frames over which the growth of a disturbance is followed.
const TEST_FRAMES: usize = 300;

/// The mirrors as the true sensors see them.
#[derive(Clone)]
pub struct TrueMirrors {
    /// There is none in open loop.
    response: Option<Response>,
    sensors: Vec<(Sensor, std::ops::Range<usize>, f64)>,
    delay: f64,
    /// For each value that the controller takes, the true one that it is, and the factor on that.
    wiring: Vec<(usize, f64)>,
}

impl TrueMirrors {
    /// Those of a plant with a loop and mirrors, after a `shift` of all its sensors, in metres. Its frames have been
    /// divided by the sensors' `gains`.
    pub fn new(plant: &Plant, shift: Point, gains: &[f64], context: Context) -> Result<Self> {
        let (servo, mirrors) =
            plant.servo().zip(plant.mirrors()).expect("a simulated loop has a law and mirrors");
        let guides = &plant.telescope().guides;
        // Only a measured matrix contains the gains.
        let factor =
            |star: usize| gains.get(star).filter(|_| mirrors.is_measured()).map_or(1.0, |gain| gain.recip());
        let sensor = |(star, values): (usize, _)| (guides[star].sensor.clone(), values, factor(star));
        Ok(Self {
            response: servo
                .is_closed
                .then(|| mirrors.quick_response(plant.telescope(), shift, context))
                .transpose()?,
            sensors: ranges(guides).into_iter().enumerate().map(sensor).collect(),
            delay: servo.law.delay(),
            wiring: (0..plant.telescope().measurements()).map(|value| (value, 1.0)).collect(),
        })
    }

    /// Sets, for each value that the controller takes, the true one that it is and the factor on that.
    pub fn wired(self, wiring: Vec<(usize, f64)>) -> Self {
        Self { wiring, ..self }
    }

    /// Multiplies every value that the controller takes by a factor.
    pub fn with_gain(mut self, gain: f64) -> Self {
        self.wiring.iter_mut().for_each(|(_, factor)| *factor *= gain);
        self
    }
}

/// A simulated loop around a controller's Kalman filter, which starts from flat mirrors. Its frames are the true
/// telescope's, in metres and radians.
#[derive(Clone)]
pub struct FilterLoop {
    kalman: Kalman,
    law: Law,
    truth: TrueMirrors,
    pipeline: Pipeline,
    sensors: SampleAndHold,
    effect: Vec<f32>,
    settling_frames: usize,
    max_signal: f64,
    frame: usize,
    diverged_at: Option<usize>,
}

impl FilterLoop {
    /// For a controller with a Kalman filter and mirrors. In closed loop the true delay must be a frame or more.
    pub fn new(controller: &Controller, truth: TrueMirrors, context: Context) -> Result<Self> {
        let law = controller.law();
        Ok(Self {
            kalman: controller.kalman(context)?.clone(),
            pipeline: Pipeline::new(controller.plant.commands(), truth.delay),
            sensors: SampleAndHold::new(&law, truth.wiring.len()),
            effect: vec![0.0; truth.wiring.len()],
            settling_frames: Self::settling_frames_of(&law)[1],
            max_signal: 0.0,
            frame: 0,
            diverged_at: None,
            law,
            truth,
        })
    }

    /// The frames that the filter of a loop with this law takes to settle: roughly, and fully.
    pub fn settling_frames_of(law: &Law) -> [usize; 2] {
        LEARNING_FRAMES.map(|frames| frames + law.settling_frames() + 2 * law.oldest())
    }

    /// Lets the filter settle as fully as a record of so many `frames` allows. A fifth of them is left to be scored.
    pub fn for_record(self, frames: usize) -> Self {
        let [least, most] =
            Self::settling_frames_of(&self.law.clone().with_delay(self.truth.delay.max(self.law.delay())));
        Self { settling_frames: (frames - frames / 5).clamp(least, most), ..self }
    }

    /// Turns an open-loop frame into what the sensors deliver, and returns the controller's answer to that.
    fn step(&mut self, frame: &mut [f64]) -> &[f64] {
        let TrueMirrors { response, sensors, delay, wiring } = &mut self.truth;
        if let Some(response) = response {
            response.apply(&mut self.effect, self.pipeline.before(*delay - 1.0));
            for (sensor, values, factor) in sensors {
                let own = &mut frame[values.clone()];
                own.iter_mut()
                    .zip(&self.effect[values.clone()])
                    .for_each(|(out, &added)| *out += *factor * f64::from(added));
                sensor.remove_blind_modes(own);
            }
        }
        self.sensors.expose_one(frame);
        let taken = Vec::from_iter(wiring.iter().map(|&(value, factor)| factor * frame[value]));
        let commands = self.kalman.step(&taken);
        self.pipeline.next().iter_mut().zip(commands).for_each(|(out, &command)| *out = command as f32);
        commands
    }

    /// The factor by which a disturbance of the loop grows in a frame, with no turbulence and no stroke limit.
    pub(super) fn growth(mut self, context: Context) -> Result<f64> {
        self.kalman.reset();
        self.kalman.filter.randomise(2);
        self.kalman = self.kalman.without_limits();
        self.pipeline = Pipeline::new(self.pipeline.newest().len(), self.truth.delay);
        self.sensors = SampleAndHold::new(&self.law, self.effect.len());
        let frames = TEST_FRAMES + 10 * (self.law.oldest() + self.truth.delay as usize);
        let mut frame = vec![0.0; self.effect.len()];
        let step = || {
            frame.fill(0.0);
            self.step(&mut frame);
            self.kalman.filter.energy()
        };
        growth(frames, step, context)
    }
}

impl SimulatedLoop for FilterLoop {
    fn law(&self) -> &Law {
        &self.law
    }

    fn commands(&self) -> usize {
        self.pipeline.newest().len()
    }

    fn settling_frames(&self) -> usize {
        self.settling_frames
    }

    fn pole_radius(&self, context: Context) -> Result<f64> {
        self.clone().growth(context)
    }

    fn diverged_at(&self) -> Option<usize> {
        self.diverged_at
    }

    fn advance(&mut self, mut measurements: Matrix) -> LoopTelemetry {
        let mut commands = Matrix::zeros(self.commands(), measurements.ncols());
        let mut applied = commands.clone();
        for (index, frame) in dense::columns_mut(measurements.as_mut()).into_iter().enumerate() {
            self.max_signal = self.max_signal.max(dense::dot(frame, frame));
            commands.col_as_slice_mut(index).copy_from_slice(self.step(frame));
            let on_mirrors = self.pipeline.before(self.truth.delay);
            applied
                .col_as_slice_mut(index)
                .iter_mut()
                .zip(on_mirrors)
                .for_each(|(out, &own)| *out = own.into());
            if dense::dot(frame, frame) > RUNAWAY * self.max_signal {
                self.diverged_at.get_or_insert(self.frame);
            }
            self.frame += 1;
        }
        LoopTelemetry { measurements, commands, applied }
    }
}
