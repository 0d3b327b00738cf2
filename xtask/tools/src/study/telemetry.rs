//! Records of frozen flow, from our own simulator or from an outside one.

use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;
use std::path::Path;
use std::process::Command;

use altomo::{Data, Job, Outcome, ProfileMethod, ProfileOptions, ProfileResult, SimulateOptions, System};
use altomo_formats::array::{Array, Locator};
use anyhow::{Context, Result, ensure};

use super::Arguments;
use super::scene::{FRAME_RATE, FRAMES, Scene};
use crate::workspace::root;

pub const FROM_SIMULATOR: &str = "altomo's own simulator";

/// Slopes in arcsec, frame after frame.
#[derive(Clone)]
pub struct Telemetry {
    pub values: Vec<f64>,
    /// Values in a frame.
    pub width: usize,
}

impl Telemetry {
    pub fn simulate(system: &System, frames: usize, seed: u64) -> Result<Self> {
        let mut options = SimulateOptions::default();
        let mut job = Job::default();
        (options.frames, options.seed, options.no_solve, job.keep_arrays) = (frames, seed, true, true);
        let array = altomo::simulate(system, &options, &job)?.arrays.pop().context("nothing was drawn")?;
        Ok(Self { values: array.values, width: system.measurements() })
    }

    /// Two seconds of [`Scene::gridded`], from the simulator that the arguments choose.
    pub fn gridded(arguments: &Arguments, seed: u64) -> Result<Self> {
        match &arguments.simulator {
            Some(script) => {
                Self::from_outside(&arguments.python, script, &Scene::gridded(), FRAME_RATE, seed)
            }
            None => Self::simulate(&Scene::gridded().windy_system(seed)?, FRAMES, seed),
        }
    }

    /// The words for that simulator.
    pub fn origin(arguments: &Arguments) -> &'static str {
        arguments.simulator.as_ref().map_or(FROM_SIMULATOR, |_| "an outside simulator")
    }

    /// [`FRAMES`] at this `rate`. They take many seconds, so they are kept for as long as the request stays the same.
    pub fn from_outside(python: &Path, script: &Path, scene: &Scene, rate: f64, seed: u64) -> Result<Self> {
        let folder = root().join("target/study");
        let system = folder.join("system.toml");
        let request = BuildHasherDefault::<DefaultHasher>::default().hash_one((
            script,
            scene.toml(),
            rate.to_bits(),
            seed,
        ));
        let record = folder.join(format!("{request:x}.npy"));
        fs::create_dir_all(&folder)?;
        fs::write(&system, scene.toml())?;
        if !record.is_file() {
            let partial = folder.join("partial.npy");
            let status = Command::new(python)
                .arg("-B")
                .args([script, Path::new("simulate"), &system, &partial])
                .args([format!("--frames={FRAMES}"), format!("--seed={seed}"), format!("--rate={rate}")])
                .status()
                .with_context(|| format!("cannot start {}", python.display()))?;
            ensure!(status.success(), "{} failed", script.display());
            fs::rename(partial, &record)?;
        }
        let Array { shape, values } = Array::read(&Locator::parse(&record))?;
        Ok(Self { values, width: shape[1] })
    }

    pub fn frames(&self) -> usize {
        self.values.len() / self.width
    }

    pub fn data(&self) -> Data<'_> {
        Data::array(&self.values, &[self.frames(), self.width])
    }

    pub fn first(&self, frames: usize) -> Self {
        Self { values: self.values[..frames * self.width].to_vec(), width: self.width }
    }

    /// Some values of every frame.
    pub fn part(&self, values: Range<usize>) -> Self {
        let frames = self.values.chunks(self.width).flat_map(|frame| &frame[values.clone()]);
        Self { values: frames.copied().collect(), width: values.len() }
    }

    pub fn profile(&self, system: &System) -> Result<Outcome<ProfileResult>> {
        self.profile_by(system, ProfileMethod::Likelihood)
    }

    pub fn profile_by(&self, system: &System, method: ProfileMethod) -> Result<Outcome<ProfileResult>> {
        let mut options = ProfileOptions::default();
        options.method = method;
        Ok(altomo::profile(system, &self.data(), &options, &Job::default())?)
    }
}
