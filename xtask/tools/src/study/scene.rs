//! The telescope of the studies, under some sky, as a system file.

use altomo::{Overrides, System};
use altomo_numerics::Random;
use anyhow::Result;

use super::atmosphere::Atmosphere;

pub const FRAME_RATE: f64 = 500.0;
/// Two seconds.
pub const FRAMES: usize = 1000;
pub const NOISE_ARCSEC: f64 = 0.05;
/// The spacing of the candidate heights, which is also about what the stars resolve.
pub const GRID_STEP: f64 = 1250.0;
const GRID_HEIGHTS: u32 = 17;
pub const SUBAPERTURE: f64 = 0.5;
const STARS: [[i32; 2]; 4] = [[35, 0], [0, 35], [-35, 0], [0, -35]];

/// Four laser stars 35 arcsec from the axis, each with a Shack-Hartmann sensor.
#[derive(Clone)]
pub struct Scene {
    pub sky: Atmosphere,
    /// Subapertures across.
    pub samples: usize,
    /// Whether the grid is given as the candidate heights.
    pub has_grid: bool,
    /// Further keys for each sensor. Beyond four, the sensors look at the same stars again.
    pub sensors: Vec<String>,
}

impl Scene {
    /// An 8 m telescope that leaves the heights to the profiler.
    pub fn under(sky: Atmosphere) -> Self {
        Self { sky, samples: 16, has_grid: false, sensors: vec![String::new(); STARS.len()] }
    }

    /// The same under six layers, all among the candidates.
    pub fn gridded() -> Self {
        Self { has_grid: true, ..Self::under(Atmosphere::gridded()) }
    }

    pub fn toml(&self) -> String {
        let Self { sky: Atmosphere { heights, fractions, r0 }, samples, .. } = self;
        let mut text = format!(
            "[telescope]\ndiameter_m = {}\n\n\
             [atmosphere]\nr0_m = {r0}\nouter_scale_m = 25\nheights_m = {heights:?}\nfractions = {fractions:?}\n\n\
             [sensor]\nkind = \"slopes\"\nsamples = {samples}\nnoise_arcsec = {NOISE_ARCSEC}\n\
             frame_rate_hz = {FRAME_RATE}\n",
            *samples as f64 * SUBAPERTURE
        );
        for ([x, y], keys) in STARS.iter().cycle().zip(&self.sensors) {
            text += &format!("\n[[star]]\nx_arcsec = {x}\ny_arcsec = {y}\naltitude_m = 90000\n{keys}\n");
        }
        if self.has_grid {
            let grid: Vec<f64> = (0..GRID_HEIGHTS).map(|index| f64::from(index) * GRID_STEP).collect();
            text += &format!("\n[model]\nheights_m = {grid:?}\n");
        }
        text
    }

    /// The system with some keys set, as by `--set`.
    pub fn system_with(&self, keys: &[String]) -> Result<System> {
        let mut overrides = Overrides::default();
        overrides.set = keys.to_vec();
        Ok(System::from_toml(&self.toml(), ".", &overrides)?)
    }

    pub fn system(&self) -> Result<System> {
        self.system_with(&[])
    }

    /// The system with winds of 6 to 12 m/s at the ground, and as much again for each 10 km.
    pub fn windy_system(&self, seed: u64) -> Result<System> {
        self.with_winds(6.0, seed)
    }

    /// The same with winds from `min_speed` to twice that.
    pub fn with_winds(&self, min_speed: f64, seed: u64) -> Result<System> {
        self.system_with(&[self.winds(min_speed, seed)])
    }

    /// The override that gives those winds.
    pub fn winds(&self, min_speed: f64, seed: u64) -> String {
        let mut random = Random::new(seed).branch(100);
        let speed = |height: &f64| random.uniform(min_speed, 2.0 * min_speed) * (1.0 + height / 1e4);
        let speeds: Vec<f64> = self.sky.heights.iter().map(speed).collect();
        format!("atmosphere.wind_speeds_m_s={speeds:?}")
    }
}
