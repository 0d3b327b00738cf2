//! The Kalman filter in a loop: with the mirrors' fit, the delay, and the pseudo-open-loop subtraction.

mod hardware;
mod margins;
mod scoring;
mod simulated;

use std::sync::Arc;

use altomo_kalman::{Exposures, Filter, Fit, Readout, Response, Settings, best_layers};
use altomo_numerics::{Context, Failure, Result};
use altomo_tomography::{System, ranges};
use altomo_turbulence::{Flow, Layer};

pub(crate) use self::hardware::Hardware;
pub use self::scoring::FilterErrors;
pub use self::simulated::{FilterLoop, TrueMirrors};
use crate::law::taps;
use crate::{Model, Plant, Servo};

/// The share of the difference between two models' commands that is still held back one frame after a change.
const CROSS_FADE: f32 = 0.85;

/// The commands of the last frames, which start flat.
#[derive(Clone)]
pub(crate) struct Pipeline {
    /// The newest comes first.
    commands: Vec<Vec<f32>>,
    applied: Vec<f32>,
}

impl Pipeline {
    /// For so many commands, and delays up to the `longest`.
    pub fn new(commands: usize, longest: f64) -> Self {
        Self { commands: vec![vec![0.0; commands]; taps(longest)[1].0 + 1], applied: vec![0.0; commands] }
    }

    /// Starts a frame, and returns the room for its commands.
    pub fn next(&mut self) -> &mut [f32] {
        self.commands.rotate_right(1);
        &mut self.commands[0]
    }

    pub fn newest(&self) -> &[f32] {
        &self.commands[0]
    }

    /// The commands so many frames before the newest.
    pub fn before(&mut self, frames: f64) -> &[f32] {
        let [(newer, first), (older, second)] = taps(frames);
        for ((out, newer), older) in
            self.applied.iter_mut().zip(&self.commands[newer]).zip(&self.commands[older])
        {
            *out = first as f32 * newer + second as f32 * older;
        }
        &self.applied
    }
}

/// What turns the filter's state into commands.
#[derive(Clone)]
struct Drive {
    fit: Arc<Fit>,
    readout: Readout,
    /// The mirrors' effect on a frame, if the sensors see it.
    response: Option<Response>,
    limits: Vec<f32>,
    pipeline: Pipeline,
    /// What is still held back of a change of model.
    offset: Vec<f32>,
}

/// A designed filter, with its state.
#[derive(Clone)]
pub(crate) struct Kalman {
    pub filter: Filter,
    drive: Option<Drive>,
    delay: f64,
    /// The values of each star whose measured response contains a gain, with the inverse of that gain.
    gains: Vec<(std::ops::Range<usize>, f32)>,
    effect: Vec<f32>,
    commands: Vec<f64>,
}

impl Servo {
    /// When each of so many stars is exposed and read.
    fn exposures(&self, stars: usize) -> Vec<Exposures> {
        (0..stars).map(|star| self.law.cadence(star).exposures()).collect()
    }
}

impl Plant {
    /// Whether the plant's reconstructor is the Kalman filter.
    pub fn has_filter(&self) -> bool {
        self.servo().is_some_and(|servo| servo.is_kalman)
    }

    /// The `count` layers, with their flows, for which the plant's Kalman filter leaves the least error under a `truth`.
    /// One is at each `pinned` height, and their strengths need not sum to one.
    pub fn filter_layers(
        &self,
        truth: &System,
        count: usize,
        pinned: &[f64],
        context: Context,
    ) -> Result<Vec<(Layer, Flow)>> {
        let servo = self.servo().expect("a filter runs in a loop");
        let truth = System { profile: self.with_winds(&truth.profile), ..truth.clone() };
        best_layers(&truth, count, pinned, [servo.rate, servo.law.delay()], context)
    }

    /// Refuses a plant whose reconstructor is the Kalman filter, if that cannot serve it.
    pub fn check_filter(&self) -> Result<()> {
        let Some(servo) = self.servo().filter(|servo| servo.is_kalman) else { return Ok(()) };
        if servo.is_closed && self.mirrors().is_some() && servo.law.delay() < 1.0 {
            let cause = "the Kalman filter needs a delay of at least one frame in a closed loop";
            return Err(Failure::Invalid(cause.into()));
        }
        altomo_kalman::check(self.telescope(), &servo.exposures(self.telescope().guides.len()))
    }
}

impl Kalman {
    /// Designs the filter of a plant that has one.
    pub fn new(plant: &Plant, model: &Model, context: Context) -> Result<Self> {
        plant.check_filter()?;
        let servo = plant.servo().expect("a filter runs in a loop");
        let delay = servo.law.delay();
        let mut system = model.system.clone();
        system.profile = plant.with_winds(&system.profile);
        let exposures = servo.exposures(system.guides.len());
        let filter = Filter::new(&system, &model.values, &exposures, [servo.rate, delay], context)?;
        let drive = |hardware: &Hardware| {
            let limits = plant.mirrors().into_iter().flat_map(|mirrors| mirrors.stroke_limits());
            Result::Ok(Drive {
                readout: hardware.fit.readout(&filter, delay, context)?,
                fit: hardware.fit.clone(),
                response: servo.is_closed.then(|| hardware.response.clone()),
                // Rounding must not take a command past its limit.
                limits: limits
                    .map(|limit| {
                        if f64::from(limit as f32) > limit {
                            (limit as f32).next_down()
                        } else {
                            limit as f32
                        }
                    })
                    .collect(),
                pipeline: Pipeline::new(plant.commands(), delay),
                offset: vec![0.0; plant.commands()],
            })
        };
        let gains =
            model.gains.iter().filter(|_| plant.mirrors().is_some_and(|mirrors| mirrors.is_measured()));
        Ok(Self {
            drive: plant.hardware(context)?.map(drive).transpose()?,
            gains: ranges(&system.guides).into_iter().zip(gains.map(|gain| gain.recip() as f32)).collect(),
            effect: vec![0.0; system.measurements()],
            commands: vec![0.0; plant.commands()],
            filter,
            delay,
        })
    }

    pub fn settings(&self) -> Settings {
        self.filter.settings()
    }

    /// Makes the filter take frames from which the mirrors' effect is already gone.
    pub fn in_open_loop(mut self) -> Self {
        self.drive.iter_mut().for_each(|drive| drive.response = None);
        self
    }

    /// Stops the commands from being clipped.
    pub fn without_limits(mut self) -> Self {
        self.drive.iter_mut().for_each(|drive| drive.limits.fill(f32::INFINITY));
        self
    }

    /// Takes the next frame, and returns the commands that will be on the mirrors after the delay.
    pub fn step(&mut self, frame: &[f64]) -> &[f64] {
        if let Some(Drive { response: Some(response), pipeline, .. }) = &mut self.drive {
            response.apply(&mut self.effect, pipeline.before(self.delay - 1.0));
            for (values, factor) in &self.gains {
                self.effect[values.clone()].iter_mut().for_each(|value| *value *= factor);
            }
        }
        self.filter.step(frame, &self.effect);
        if let Some(Drive { fit, readout, limits, pipeline, offset, .. }) = &mut self.drive {
            let commands = pipeline.next();
            fit.apply(commands, readout.read(&self.filter));
            for (((out, command), offset), &limit) in
                self.commands.iter_mut().zip(commands).zip(offset).zip(&*limits)
            {
                // Flushing a faded offset to zero keeps it from becoming subnormal, which is slow.
                *offset = if offset.is_normal() { CROSS_FADE * *offset } else { 0.0 };
                *command = (*command + *offset).max(-limit).min(limit);
                *out = f64::from(*command);
            }
        }
        &self.commands
    }

    /// Flat mirrors, and no memory.
    pub fn reset(&mut self) {
        self.filter.reset();
        if let Some(drive) = &mut self.drive {
            drive.pipeline.commands.iter_mut().for_each(|commands| commands.fill(0.0));
            drive.offset.fill(0.0);
        }
    }

    /// Goes on from where another model's filter for the same plant is, with no jump in the commands.
    pub fn take_over(&mut self, old: &Self) {
        self.filter.take_over(&old.filter);
        if let Some((new, old)) = self.drive.as_mut().zip(old.drive.as_ref()) {
            new.pipeline = old.pipeline.clone();
            new.fit.apply(&mut new.offset, new.readout.read(&self.filter));
            new.offset.iter_mut().zip(old.pipeline.newest()).for_each(|(own, last)| *own = last - *own);
        }
    }
}
