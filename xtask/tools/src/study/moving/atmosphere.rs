//! True atmospheres that move, and the telescope that watches them.

use std::f64::consts::TAU;
use std::fs;
use std::path::Path;
use std::process::Command;

use altomo::{Job, Outcome, Overrides, ProfileOptions, ProfileResult, System};
use altomo_formats::array::{Array, Locator};
use altomo_geometry::rotate;
use altomo_numerics::Random;
use altomo_turbulence::strength::r0_from_cn2dh;
use altomo_turbulence::{Flow, Profile};
use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::study::Arguments;
use crate::study::atmosphere::Atmosphere;
use crate::study::scene::NOISE_ARCSEC;
use crate::study::telemetry::Telemetry;
use crate::workspace::root;

/// Records are drawn at half a real loop's rate, with its noise in each frame. That halves their cost,
/// and the information in them.
pub const RATE: f64 = 250.0;
pub const FRAMES: usize = 1250;
/// How far the stars are from the axis, in arcsec, where one asterism serves.
pub const RADIUS: f64 = 17.5;
const NIGHTS: [(&str, usize); 3] = [("20140716", 193), ("20141006", 301), ("20151005", 351)];

#[derive(Clone)]
pub struct MovingAtmosphere {
    pub sky: Atmosphere,
    pub flows: Vec<Flow>,
}

impl MovingAtmosphere {
    /// Four to six frozen layers at least a kilometre apart, with winds in any direction that grow with height.
    pub fn of_few_layers(seed: u64) -> Self {
        let mut random = Random::new(seed).branch(200);
        let count = 4 + seed as usize % 3;
        let step = 16_000.0 / (count - 1) as f64;
        let heights: Vec<f64> = (0..count)
            .map(|layer| {
                if layer == 0 {
                    0.0
                } else {
                    (layer as f64 * step - random.uniform(0.0, step - 1000.0)).round()
                }
            })
            .collect();
        let weights: Vec<f64> = heights
            .iter()
            .map(|&height| random.uniform(0.5, 1.5) * if height == 0.0 { 4.0 } else { 1.0 })
            .collect();
        let flow = |height: &f64| {
            let speed = random.uniform(4.0, 10.0) * (1.0 + height.min(11_000.0) / 5000.0);
            Flow::new(rotate([speed, 0.0], random.uniform(0.0, TAU)), 0.0, 0.0)
        };
        let fractions = weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect();
        Self { flows: heights.iter().map(flow).collect(), sky: Atmosphere { heights, fractions, r0: 0.15 } }
    }

    /// So many Stereo-SCIDAR profiles with their winds, evenly through three nights, if they are at hand.
    pub fn measured(arguments: &Arguments, count: usize) -> Result<Option<Vec<Self>>> {
        let folder = arguments.resource("data/measured/stereo_scidar");
        let rows: Vec<String> = NIGHTS
            .iter()
            .flat_map(|&(night, rows)| (0..rows).map(move |row| format!("{night}.txt[{row}]")))
            .collect();
        let first_with_winds = |index: usize| {
            for row in &rows[(2 * index + 1) * rows.len() / (2 * count)..] {
                let (profile, file) = altomo_io::find_profile(&folder.join(row))?;
                if let Some((flows, total)) = profile.flows().zip(file.cn2dh_total) {
                    return Ok(Self {
                        sky: Atmosphere {
                            heights: profile.heights(),
                            fractions: profile.fractions(),
                            r0: r0_from_cn2dh(total),
                        },
                        flows,
                    });
                }
            }
            anyhow::bail!("the last profiles have no winds")
        };
        folder.is_dir().then(|| (0..count).map(first_with_winds).collect()).transpose()
    }

    pub fn with_flows(&self, change: impl Fn(&Flow) -> Flow) -> Self {
        Self { sky: self.sky.clone(), flows: self.flows.iter().map(change).collect() }
    }

    /// The same with the boiling that GeMS measured (Guesalaga et al. 2014).
    pub fn boiling(&self) -> Self {
        self.with_flows(|flow| Flow::new(flow.wind, flow.spread, 0.157 * flow.speed() + 0.365))
    }

    pub fn profile(&self) -> Result<Profile> {
        Ok(Profile::new(&self.sky.heights, &self.sky.fractions)?.with_flows(&self.flows))
    }

    /// The overrides that put a system under this atmosphere.
    pub fn keys(&self) -> Vec<String> {
        let Atmosphere { heights, fractions, r0 } = &self.sky;
        let list = |value: fn(&Flow) -> f64| self.flows.iter().map(value).collect::<Vec<_>>();
        let lists = [
            ("heights_m", heights.clone()),
            ("fractions", fractions.clone()),
            ("wind_speeds_m_s", list(Flow::speed)),
            ("wind_directions_deg", list(|flow| flow.wind[1].atan2(flow.wind[0]).to_degrees())),
            ("decay_rates_per_s", list(|flow| flow.decay)),
        ];
        let lists = lists.map(|(key, values)| format!("atmosphere.{key}={values:?}"));
        lists.into_iter().chain([format!("atmosphere.r0_m={r0}")]).collect()
    }

    /// 8 m, four lasers `radius` arcsec from the axis with 12 x 12 subapertures, a mirror to match, and any further `keys`.
    pub fn system(&self, radius: f64, keys: &[&str]) -> Result<System> {
        let mut text = format!(
            "telescope.diameter_m = 8\nscience.samples = 25\nmirror = [{{ actuators = 13 }}]\n{}\n\
             [sensor]\nkind = \"slopes\"\nsamples = 12\nnoise_arcsec = {NOISE_ARCSEC}\nframe_rate_hz = {RATE}\n",
            self.keys().join("\n")
        );
        for [x, y, altitude] in stars(radius) {
            text += &format!("[[star]]\nx_arcsec = {x}\ny_arcsec = {y}\naltitude_m = {altitude}\n");
        }
        let mut overrides = Overrides::default();
        overrides.set = keys.iter().map(|&key| key.into()).collect();
        Ok(System::from_toml(&text, ".", &overrides)?)
    }

    /// Five seconds from an outside simulator, which boils by itself. It takes minutes, so records are kept.
    pub fn outside(&self, python: &Path, script: &Path, system: &System, seed: u64) -> Result<Telemetry> {
        let mask = system.optics().finest().mask();
        let row = |row: usize| {
            (0..mask.across()).map(|column| mask.position([column, row]).is_some()).collect::<Vec<_>>()
        };
        let layer = |(index, flow): (usize, &Flow)| {
            [self.sky.heights[index], self.sky.fractions[index], flow.wind[0], flow.wind[1]]
        };
        let keys = json!({
            "diameter": 8.0, "mask": (0..mask.across()).map(row).collect::<Vec<_>>(), "stars": stars(RADIUS),
            "layers": self.flows.iter().enumerate().map(layer).collect::<Vec<_>>(),
            "r0": self.sky.r0, "frames": FRAMES, "rate": RATE, "seed": seed,
        });
        let folder = root().join("target/moving").join(script.file_stem().context("the script has no name")?);
        let [arguments, record, partial] =
            ["json", "npy", "partial.npy"].map(|end| folder.join(format!("{seed}.{end}")));
        if !record.is_file() || fs::read_to_string(&arguments).ok() != Some(keys.to_string()) {
            fs::create_dir_all(&folder)?;
            let _ = fs::remove_file(&record);
            fs::write(&arguments, keys.to_string())?;
            let driver = root().join("xtask/peers/moving_slopes.py");
            let status =
                Command::new(python).arg("-B").args([&driver, script, &arguments, &partial]).status();
            ensure!(
                status.with_context(|| format!("cannot start {}", python.display()))?.success(),
                "{} failed",
                script.display()
            );
            fs::rename(partial, &record)?;
        }
        let Array { shape, mut values } = Array::read(&Locator::parse(&record))?;
        let mut random = Random::new(seed).branch(201);
        values.iter_mut().for_each(|value| *value += NOISE_ARCSEC * random.normal());
        Ok(Telemetry { values, width: shape[1] })
    }
}

fn stars(radius: f64) -> [[f64; 3]; 4] {
    [[radius, 0.0], [0.0, radius], [-radius, 0.0], [0.0, -radius]].map(|[x, y]| [x, y, 90_000.0])
}

/// `profile --wind`, and the atmosphere that it found.
pub fn measure(system: &System, telemetry: &Telemetry) -> Result<(Outcome<ProfileResult>, MovingAtmosphere)> {
    let mut options = ProfileOptions::default();
    options.wind = true;
    let found = altomo::profile(system, &telemetry.data(), &options, &Job::default())?;
    let winds = &found.winds;
    ensure!(!winds.wind_speeds_m_s.is_empty(), "no winds were fitted: {:?}", found.warnings);
    let flow = |layer: usize| {
        let wind = rotate([winds.wind_speeds_m_s[layer], 0.0], winds.wind_directions_deg[layer].to_radians());
        Flow::new(wind, winds.wind_spreads_m_s[layer], winds.decay_rates_per_s[layer])
    };
    let atmosphere = MovingAtmosphere {
        sky: Atmosphere::from(&found.result),
        flows: (0..found.heights_m.len()).map(flow).collect(),
    };
    Ok((found, atmosphere))
}
