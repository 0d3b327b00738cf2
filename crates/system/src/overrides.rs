//! Overrides, and what they tell of a system beyond the file that they resolve to.

use std::path::PathBuf;

use altomo_formats::profile::ProfileFile;
use altomo_io::SystemFile;
use altomo_report::counted;
use altomo_telemetry::OverriddenKeys;
use serde::{Deserialize, Serialize};

use crate::Flaws;

/// A fitted noise near zero is no reason to trust a sensor without limit: this share of the stated one stays.
pub const MIN_NOISE: f64 = 0.1;

/// Scales that differ by no more than this share are one number, rounded.
const SCALE_TOLERANCE: f64 = 0.01;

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

/// What a system's overrides, and any measured profile among them, say beyond its file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Extras {
    /// Whether the user stated the zenith angle, which then outranks a data file's.
    pub is_pointed: bool,
    /// Whether the winds only came along with a profile, and so are no reason to ask for a frame rate.
    pub(crate) has_incidental_winds: bool,
    /// Each sensor's noise, if it was measured with the profile that replaces the atmosphere.
    pub(crate) noise: Option<Vec<f64>>,
    /// Each sensor's relative gain, if that profile has it.
    pub(crate) gains: Option<Vec<f64>>,
    /// The stars and measurements that were left out of that profile.
    pub(crate) flaws: Flaws,
    /// Whether a profile replaces the atmosphere.
    pub has_profile: bool,
    /// Whether that profile's verdict is "doubtful".
    pub(crate) is_doubtful: bool,
    /// The relative error bars of that profile's r0 and isoplanatic angle.
    pub relative_errors: [Option<f64>; 2],
    /// Whether the user set these, which then outrank what any profile says.
    is_noise_set: bool,
    is_scale_set: bool,
    pub(crate) is_outer_scale_set: bool,
    /// Whether the user set the frame rate, and the stars whose scale was set, which then outrank a data file's.
    is_rate_set: bool,
    scaled_stars: Vec<usize>,
    /// Each star's scale, if data have put their own in place of the file's.
    pub data_scales: Option<Vec<f64>>,
    /// Why no matrix can be built from the profile that replaces the atmosphere, if none can.
    pub(crate) obstacle: Option<String>,
}

impl Extras {
    pub(crate) fn new(overrides: &Overrides, file: &SystemFile, measured: Option<ProfileFile>) -> Self {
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
            is_rate_set: !stars_with("frame_rate_hz", overrides, file).is_empty(),
            scaled_stars: stars_with("scale", overrides, file),
            ..Self::default()
        };
        let measured = measured.unwrap_or_default();
        let name =
            overrides.profile.as_ref().map_or("atmosphere.profile".into(), |path| path.display().to_string());
        let obstacle = own.obstacle_in(&measured, file).map(|words| format!("{name}: {words}"));
        Self { obstacle, ..own }.with_measured(file, measured)
    }

    pub(crate) fn overridden(&self) -> OverriddenKeys {
        let mut overridden = OverriddenKeys::default();
        overridden.frame_rate = self.is_rate_set;
        overridden.scales.clone_from(&self.scaled_stars);
        overridden
    }

    /// Why a matrix for the system in a `file` would be wrong, if it were built from this profile.
    pub(crate) fn obstacle_in(&self, measured: &ProfileFile, file: &SystemFile) -> Option<String> {
        // A profile from another instrument says nothing of these sensors.
        let is_alike = measured.noise.as_ref().is_none_or(|noise| noise.len() <= file.stars.len());
        if is_alike && measured.unplaced_dead_subapertures > 0 {
            return Some(format!(
                "it counts {} but does not say which, so a matrix cannot leave them out; measure it again",
                counted(measured.unplaced_dead_subapertures, "dead subaperture")
            ));
        }
        let scales = measured.data_scales.as_ref().filter(|scales| scales.len() == file.stars.len())?;
        let is_other = |&star: &usize| {
            !self.scaled_stars.contains(&star)
                && ((file.stars[star].scale / scales[star]).abs() - 1.0).abs() > SCALE_TOLERANCE
        };
        let star = (0..scales.len()).find(is_other)?;
        Some(format!(
            "its data gave star {} a scale of {:.6}, so a matrix for the system file's {} would not suit them; \
             correct `scale` in the system file, or set it as an override",
            star + 1,
            scales[star],
            file.stars[star].scale
        ))
    }

    /// Takes the sensors' noise, gains and faults from a measured profile.
    pub(crate) fn with_measured(self, file: &SystemFile, measured: ProfileFile) -> Self {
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
            relative_errors: measured.relative_errors,
            noise: noise.map(|noise| {
                noise.iter().zip(&stated).map(|(own, stated)| own.max(MIN_NOISE * stated)).collect()
            }),
            gains: gains.and_then(|gains| for_each_star(&gains, &vec![1.0; stated.len()], file)),
            ..self
        }
    }
}

/// The stars, counted from 0, to which the overrides give a value of this key.
fn stars_with(key: &str, overrides: &Overrides, file: &SystemFile) -> Vec<usize> {
    let sets = |star: usize, argument: &str| {
        let Some((name, value)) = argument.split_once('=') else { return false };
        let names = ["sensor".to_owned(), "star".to_owned(), format!("star.{}", star + 1)];
        !value.trim().is_empty() && names.iter().any(|table| name.trim() == format!("{table}.{key}"))
    };
    (0..file.stars.len()).filter(|&star| overrides.set.iter().any(|argument| sets(star, argument))).collect()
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
