//! Overrides, and what they tell of a system beyond the file that they resolve to.

use std::path::PathBuf;

use super::Flaws;
use altomo_formats::profile::ProfileFile;
use altomo_io::SystemFile;
use serde::{Deserialize, Serialize};

/// A fitted noise near zero is no reason to trust a sensor without limit: this share of the stated one stays.
pub(crate) const LEAST_NOISE: f64 = 0.1;

/// Changes to make to a system file as it is read.
#[derive(Clone, Debug, Default, clap::Args)]
#[non_exhaustive]
pub struct Overrides {
    /// Overrides a key of the system file, as in `telescope.zenith_angle_deg=30`; may be repeated
    #[arg(long, value_name = "TABLE.KEY=VALUE")]
    pub set: Vec<String>,
    /// Replaces the system's atmosphere with a profile file or a site's name
    #[arg(long, value_name = "FILE")]
    pub profile: Option<PathBuf>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Extras {
    /// Whether the user stated the zenith angle, which then outranks a data file's.
    pub is_pointed: bool,
    /// Whether the winds only came along with a profile, and so are no reason to ask for a frame rate.
    pub has_incidental_winds: bool,
    /// What was measured of each sensor along with the profile that replaces the atmosphere.
    pub noise: Option<Vec<f64>>,
    pub gains: Option<Vec<f64>>,
    pub flaws: Flaws,
    /// Whether such a profile was given, and whether its verdict is "doubtful".
    pub has_profile: bool,
    pub is_doubtful: bool,
    /// Whether the user set these, which then outrank what any profile says.
    is_noise_set: bool,
    is_scale_set: bool,
    pub is_outer_scale_set: bool,
}

impl Extras {
    pub(super) fn new(overrides: &Overrides, file: &SystemFile, measured: Option<ProfileFile>) -> Self {
        let is_set = |keys: &[&str]| {
            let mut names = overrides
                .set
                .iter()
                .filter_map(|argument| argument.split_once('=')?.0.trim().rsplit('.').next());
            names.any(|name| keys.contains(&name))
        };
        let own = Self {
            has_incidental_winds: file.atmosphere.has_incidental_winds,
            has_profile: overrides.profile.is_some(),
            is_pointed: is_set(&["zenith_angle_deg"]),
            is_noise_set: is_set(&["noise_arcsec", "noise_nm", "scale"]),
            is_scale_set: is_set(&["scale"]),
            is_outer_scale_set: is_set(&["outer_scale_m"]),
            ..Self::default()
        };
        own.with_measured(file, measured.unwrap_or_default())
    }

    /// The same with what a profile says of the sensors, in place of anything that another said.
    pub fn with_measured(self, file: &SystemFile, measured: ProfileFile) -> Self {
        let flaws = Flaws::of_file(&measured, file.stars.len());
        let stated: Vec<f64> = file.stars.iter().map(altomo_io::Star::noise).collect();
        let noise = measured.noise.filter(|_| !self.is_noise_set);
        let noise =
            noise.and_then(|noise| for_each_star(&noise, &stated, file)).filter(|noise| *noise != stated);
        let gains = measured
            .gains
            .filter(|gains| !self.is_scale_set && gains.iter().all(|gain| gain.is_normal() && *gain > 0.0));
        Self {
            flaws,
            is_doubtful: measured.is_doubtful,
            noise: noise.map(|noise| {
                noise.iter().zip(&stated).map(|(own, stated)| own.max(LEAST_NOISE * stated)).collect()
            }),
            gains: gains.and_then(|gains| for_each_star(&gains, &vec![1.0; stated.len()], file)),
            ..self
        }
    }
}

/// A value for each star, from one for each, or from one for each but the tip-tilt stars, which keep their `own`.
pub(crate) fn for_each_star(values: &[f64], own: &[f64], file: &SystemFile) -> Option<Vec<f64>> {
    if values.len() == own.len() {
        return Some(values.to_vec());
    }
    let mut rest = values.iter();
    let value = |(star, own): (&altomo_io::Star, &f64)| {
        if star.samples == 1 { Some(*own) } else { rest.next().copied() }
    };
    let filled: Option<Vec<f64>> = file.stars.iter().zip(own).map(value).collect();
    filled.filter(|_| rest.next().is_none())
}
