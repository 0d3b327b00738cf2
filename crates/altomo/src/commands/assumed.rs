//! The atmosphere and noise that a reconstructor assumes.

use std::path::Path;

use altomo_io::find_profile;
use altomo_tomography as tomography;
use altomo_turbulence::{Profile, VonKarman, strength};

use crate::System;
use crate::cause::{Result, about, require};
use crate::system::for_each_star;
use crate::workspace::Workspace;

/// The help for `--model`.
pub(super) const MODEL_HELP: &str = "The layers to assume: a profile file, a site's name, or the JSON of solve, profile or reduce [default: the system's atmosphere]";

/// A model in the system file's units.
pub(super) struct Assumed {
    pub profile: Profile,
    pub r0: f64,
    pub outer_scale: f64,
    /// For each star, in nm or arcsec as its sensor gives them.
    pub noise: Vec<f64>,
    /// What each sensor gives for a true unit; empty if none was measured.
    pub gains: Vec<f64>,
    pub regularisation: f64,
}

impl Assumed {
    /// The system's own atmosphere, with its own sensors or with those that were measured along with it.
    pub fn of(system: &System) -> Self {
        let stated = || system.file.stars.iter().map(altomo_io::Star::noise).collect();
        Self {
            profile: system.optics.profile.clone(),
            r0: system.file.atmosphere.r0_m,
            outer_scale: system.file.atmosphere.outer_scale_m,
            noise: system.extras.noise.clone().unwrap_or_else(stated),
            gains: system.extras.gains.clone().unwrap_or_default(),
            regularisation: 1.0,
        }
    }

    /// [`of`](Self::of) the system, with a word to the user if its sensors are not the file's.
    pub fn announced(system: &System, workspace: &mut Workspace) -> Self {
        if system.extras.noise.is_some() {
            workspace.warn(
                "the sensors' noise and gains are those measured with the profile, not the system file's; \
                 override the noise to use the system's",
            );
        }
        Self::of(system)
    }

    /// What a `--model` says, and the system's own values for the rest.
    pub fn read(system: &System, path: Option<&Path>, workspace: &mut Workspace) -> Result<Self> {
        let own = Self::announced(system, workspace);
        let Some(path) = path else { return Ok(own) };
        let (profile, file) = find_profile(path)?;
        file.warnings.iter().for_each(|warning| workspace.warn(warning));
        for star in &file.excluded_stars {
            workspace.warn(format!(
                "{}: star {star} was left out of this measurement as faulty, but takes part here; mend it or remove it",
                path.display()
            ));
        }
        let stars = own.noise.len();
        let for_all = |values: &[f64], own: &[f64]| {
            let complaint =
                format!("it has a noise for {} sensors, but the system has {stars}", values.len());
            let one_for_all = (values.len() == 1).then(|| vec![values[0]; stars]);
            for_each_star(values, own, &system.file)
                .or(one_for_all)
                .ok_or_else(|| about(path.display(), complaint))
        };
        let gains = file.gains.as_deref().map(|gains| for_all(gains, &vec![1.0; stars])).transpose()?;
        let model = Self {
            profile,
            r0: file.r0_m.unwrap_or(own.r0),
            outer_scale: file.outer_scale_m.unwrap_or(own.outer_scale),
            gains: gains.unwrap_or(if file.noise.is_some() { vec![] } else { own.gains }),
            noise: file.noise.as_deref().map_or(Ok(own.noise.clone()), |noise| for_all(noise, &own.noise))?,
            regularisation: file.regularisation.unwrap_or(1.0),
        };
        let factors = [&model.noise[..], &model.gains, &[model.regularisation]].concat();
        require(factors.iter().all(|value| (1e-30..1e30).contains(value)), || {
            about(path.display(), "noise, gains and regularisation must be above zero")
        })?;
        Ok(model)
    }

    pub fn gain(&self, star: usize) -> f64 {
        self.gains.get(star).copied().unwrap_or(1.0)
    }

    /// The system's telescope under this model, for values from which the gains have been taken out.
    pub fn optics(&self, system: &System) -> tomography::System {
        self.on(system, &system.optics, &(0..self.noise.len()).collect::<Vec<_>>())
    }

    /// The same for a `telescope` that has only some of the system's `stars`.
    pub fn on(&self, system: &System, telescope: &tomography::System, stars: &[usize]) -> tomography::System {
        let noise = |&star: &usize| {
            self.noise[star] / self.gain(star) * system.file.stars[star].unit() * self.regularisation.sqrt()
        };
        let r0 = strength::r0_of_multiple(self.r0, system.airmass());
        tomography::System {
            noise: stars.iter().map(noise).collect(),
            turbulence: VonKarman { r0, outer_scale: self.outer_scale },
            profile: self.profile.clone(),
            ..telescope.clone()
        }
    }
}
