//! A controller to embed in a real-time computer or a simulator.

use std::path::Path;

use altomo_control::{self as control, Model, Plant};
use altomo_numerics::Context;
use altomo_system::plant::borrowed_winds;
use altomo_system::{Assumptions, Result, System, Warnings, option, require};
use altomo_telemetry::{Loader, Storage};

use crate::Job;

/// Drives a system's mirrors frame by frame, by the matrix or the Kalman filter that its `[control]` asks for.
///
/// ```
/// use altomo::{Controller, Job, Overrides, System};
///
/// let mut overrides = Overrides::default();
/// overrides.set = vec!["control.reconstructor=kalman".into()];
/// let system = System::load("kapa", &overrides)?;
/// let mut controller = Controller::new(&system, None, &Job::default())?;
/// let commands = controller.step(&vec![0.0f32; system.measurements()])?;
/// assert_eq!(commands, [0.0; 349]);
/// # Ok::<(), altomo::Error>(())
/// ```
pub struct Controller {
    system: System,
    designed: control::Controller<'static>,
    loader: Loader,
    /// The frame in metres and radians.
    frame: Vec<f64>,
    warnings: Vec<String>,
}

impl Controller {
    /// Designs a controller for the layers in a `model` file, or else for the system's atmosphere. The mirrors are flat.
    ///
    /// Of the `job`, only the threads and the watcher count, and only for the design.
    pub fn new(system: &System, model: Option<&Path>, job: &Job) -> Result<Self> {
        let system = system.controlled()?;
        job.on_threads(|context, _| {
            let mut warnings = Warnings::default();
            let plant = system.plant(&mut warnings, context)?;
            system.require(
                plant.mirrors().is_some(),
                "a controller needs a [[mirror]], or a measured `interaction` matrix",
            )?;
            system.require_stable(plant.servo())?;
            let model = read_model(&system, &plant, model, &mut warnings)?;
            let loader = Storage::with_gains(&system.instrument(), &model.gains).loader();
            let mut designed = control::Controller::owning(plant, model);
            designed.start(context)?;
            Ok(Self {
                frame: vec![0.0; system.measurements()],
                system,
                designed,
                loader,
                warnings: warnings.into(),
            })
        })
    }

    /// Takes a frame as it is stored, and returns the commands that will be on the mirrors `delay_frames` later.
    ///
    /// In a closed loop the frame holds residuals. NaN is a missing value, and a frame of them stands for a lost one.
    /// With the Kalman filter this runs on the caller's thread, allocates nothing and takes no lock.
    pub fn step<Value: Copy + Into<f64>>(&mut self, frame: &[Value]) -> Result<&[f64]> {
        let width = self.frame.len();
        require(frame.len() == width, || {
            option("frame")
                .then(format!(" has {} values, but the system's sensors give {width}", frame.len()))
        })?;
        self.loader.load(&mut self.frame, frame);
        Ok(self.designed.step(&self.frame, Context::default())?)
    }

    /// Changes the layers between two frames, with no jump in the commands. After an error the old model stays.
    pub fn set_model(&mut self, model: Option<&Path>, job: &Job) -> Result<()> {
        job.on_threads(|context, _| {
            let mut warnings = Warnings::default();
            let model = read_model(&self.system, self.designed.plant(), model, &mut warnings)?;
            let loader = Storage::with_gains(&self.system.instrument(), &model.gains).loader();
            self.designed.set_model(model, context)?;
            self.loader = loader;
            self.warnings = warnings.into();
            Ok(())
        })
    }

    /// Flattens the mirrors, and forgets every frame.
    pub fn reset(&mut self) {
        self.designed.reset();
    }

    /// Whether the Kalman filter has given up its best gain for a cautious one: while a star lacks over a fifth
    /// of its values, or since its predictions did harm.
    pub fn is_cautious(&self) -> bool {
        self.designed.is_cautious()
    }

    /// The number of commands that a step returns.
    pub fn commands(&self) -> usize {
        self.designed.plant().commands()
    }

    /// The warnings of the last design.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

fn read_model(system: &System, plant: &Plant, path: Option<&Path>, warnings: &mut Warnings) -> Result<Model> {
    let assumed = Assumptions::read(system, path, warnings)?;
    warnings.extend(borrowed_winds(plant, &assumed.profile));
    Ok(assumed.model(system, &assumed.values(system)?))
}
