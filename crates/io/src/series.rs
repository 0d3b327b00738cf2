//! A series of profiles, each with its own strength, outer scale and winds.

use std::path::{Path, PathBuf};

use altomo_formats::FileError;
use altomo_formats::profile::{ProfileFile, ProfileSeries, read_series};
use altomo_turbulence::strength::{r0_of_multiple, relative_strength};
use altomo_turbulence::{Flow, Profile, VonKarman};

use crate::Result;
use crate::profile::{completed, layers_of};

/// Profiles on one set of heights, and their mean. r0 is at the zenith.
pub struct Series {
    path: PathBuf,
    file: ProfileSeries,
    /// Each row's r0 and outer scale.
    turbulences: Vec<VonKarman>,
    /// The mean profile, with the rows' winds merged if they have any.
    pub mean: Profile,
    /// The mean profile's r0 and outer scale.
    pub mean_turbulence: VonKarman,
}

impl Series {
    /// Reads a series. A row that states no r0 or no outer scale takes that of `default`.
    ///
    /// # Errors
    /// If the file cannot be read, or a row is out of range.
    pub fn read(path: &Path, default: VonKarman) -> Result<Self> {
        let file = read_series(path)?;
        let weight = 1.0 / file.rows.len() as f64;
        let mut turbulences = vec![];
        let mut strengths = vec![0.0; file.heights_m.len()];
        let mut flows: Vec<Option<(f64, Flow)>> = vec![None; strengths.len()];
        for row in 0..file.rows.len() {
            let own = completed(file.profile(row), path)?;
            let r0 = own.r0_m.unwrap_or(default.r0);
            turbulences.push(VonKarman { r0, outer_scale: own.outer_scale_m.unwrap_or(default.outer_scale) });
            let profile = layers_of(&own, path)?;
            let own_flows = profile.flows().unwrap_or_default();
            for (index, layer) in profile.layers().iter().enumerate() {
                let bin = file.heights_m.partition_point(|&height| height < layer.height);
                let strength = weight * layer.fraction * relative_strength(r0, default.r0);
                strengths[bin] += strength;
                if let Some(&flow) = own_flows.get(index) {
                    let (before, merged) = flows[bin].unwrap_or((0.0, flow));
                    flows[bin] =
                        Some((before + strength, Flow::merged(&[(before, merged), (strength, flow)])));
                }
            }
        }
        let mean =
            Profile::new(&file.heights_m, &strengths).map_err(|error| FileError::input(path, error))?;
        let flows: Option<Vec<Flow>> = flows.into_iter().map(|own| Some(own?.1)).collect();
        let first = turbulences[0].outer_scale;
        Ok(Self {
            mean: flows.iter().fold(mean, |mean, flows| mean.with_flows(flows)),
            mean_turbulence: VonKarman {
                r0: r0_of_multiple(default.r0, strengths.iter().sum()),
                outer_scale: first
                    + turbulences.iter().map(|own| weight * (own.outer_scale - first)).sum::<f64>(),
            },
            path: path.to_owned(),
            turbulences,
            file,
        })
    }

    /// The time of each row as the file gives it, or else the row's number from 0.
    pub fn labels(&self) -> &[String] {
        &self.file.labels
    }

    /// What the rows say of the sensors, if anything: their mean noise and gains, and all that any found faulty.
    ///
    /// # Errors
    /// If the rows were measured with different instruments.
    pub fn sensors(&self) -> Result<Option<ProfileFile>> {
        let rows = Vec::from_iter(
            self.file.described().iter().filter(|row| row.noise.is_some() || row.frame_values.is_some()),
        );
        let Some(&first) = rows.first() else { return Ok(None) };
        if rows.iter().any(|row| row.frame_values != first.frame_values) {
            let cause = "its rows differ in `frame_values`, so they were not measured with the same sensors; give each instrument its own series";
            return Err(FileError::input(&self.path, cause));
        }
        let mean = |list: fn(&ProfileFile) -> Option<&Vec<f64>>| {
            let of_star = |star: usize| {
                let values = Vec::from_iter(rows.iter().filter_map(|row| list(row)?.get(star)));
                values.iter().copied().sum::<f64>() / values.len() as f64
            };
            list(first).map(|own| (0..own.len()).map(of_star).collect())
        };
        Ok(Some(ProfileFile {
            noise: mean(|row| row.noise.as_ref()),
            gains: mean(|row| row.gains.as_ref()),
            excluded_stars: rows.iter().flat_map(|row| row.excluded_stars.clone()).collect(),
            dead_values: rows.iter().flat_map(|row| row.dead_values.clone()).collect(),
            is_doubtful: rows.iter().any(|row| row.is_doubtful),
            ..first.clone()
        }))
    }

    /// Gives every row, and the mean profile, this outer scale in metres.
    pub fn with_outer_scale(mut self, outer_scale: f64) -> Self {
        self.turbulences.iter_mut().for_each(|own| own.outer_scale = outer_scale);
        self.mean_turbulence.outer_scale = outer_scale;
        self
    }

    /// What was assumed, changed or skipped in reading the series.
    pub fn warnings(&self) -> &[String] {
        &self.file.warnings
    }

    /// One row's r0 and outer scale.
    pub fn turbulence(&self, row: usize) -> VonKarman {
        self.turbulences[row]
    }

    /// One row's layers, with any winds of its own.
    ///
    /// # Errors
    /// Never for a series that has been read.
    pub fn profile(&self, row: usize) -> Result<Profile> {
        layers_of(&self.file.profile(row), &self.path)
    }

    /// One row's strengths at the mean profile's heights, as fractions of that profile's total.
    pub fn strengths(&self, row: usize) -> Vec<f64> {
        let own = &self.file.rows[row];
        let factor =
            relative_strength(self.turbulences[row].r0, self.mean_turbulence.r0) / own.iter().sum::<f64>();
        own.iter().map(|strength| factor * strength).collect()
    }
}
