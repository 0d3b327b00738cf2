//! What the overrides tell of a system, beyond the file that they resolve to.

use altomo_formats::profile::read_profile;
use altomo_io::SystemFile;
use serde::{Deserialize, Serialize};

use super::Overrides;

/// A fitted noise near zero is no reason to trust a sensor without limit: this share of the stated one stays.
pub(crate) const LEAST_NOISE: f64 = 0.1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Extras {
    /// Whether the user stated the zenith angle, which then outranks a data file's.
    pub is_pointed: bool,
    /// What was measured of each sensor along with the profile that replaces the atmosphere.
    pub noise: Option<Vec<f64>>,
    pub gains: Option<Vec<f64>>,
}

impl Extras {
    pub(super) fn new(overrides: &Overrides, file: &SystemFile) -> Self {
        let is_set = |keys: &[&str]| {
            let mut names = overrides
                .set
                .iter()
                .filter_map(|argument| argument.split_once('=')?.0.trim().rsplit('.').next());
            names.any(|name| keys.contains(&name))
        };
        // A site's name is no file, and has no sensors.
        let measured = overrides.profile.as_deref().and_then(|path| read_profile(path).ok());
        let (noise, gains) = measured.map(|measured| (measured.noise, measured.gains)).unwrap_or_default();
        let noise = noise.filter(|_| !is_set(&["noise_arcsec", "noise_nm", "scale"]));
        let stated: Vec<f64> = file.stars.iter().map(altomo_io::Star::noise).collect();
        let noise =
            noise.and_then(|noise| for_each_star(&noise, &stated, file)).filter(|noise| *noise != stated);
        let gains =
            gains.filter(|gains| noise.is_some() && gains.iter().all(|gain| gain.is_normal() && *gain > 0.0));
        Self {
            is_pointed: is_set(&["zenith_angle_deg"]),
            noise: noise.map(|noise| {
                noise.iter().zip(&stated).map(|(own, stated)| own.max(LEAST_NOISE * stated)).collect()
            }),
            gains: gains.and_then(|gains| for_each_star(&gains, &vec![1.0; stated.len()], file)),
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
