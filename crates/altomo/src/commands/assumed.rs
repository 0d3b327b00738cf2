//! The atmosphere and noise that a reconstructor assumes.

use std::path::Path;

use altomo_formats::array::Locator;
use altomo_formats::profile::read_profile;
use altomo_tomography as tomography;
use altomo_turbulence::{Profile, SITES, Site, strength};

use crate::error::{Error, Result, require};
use crate::job::Workspace;
use crate::{Choice, System};

/// The help for `--model`.
pub(super) const MODEL_HELP: &str = "The layers to assume: a profile file, a site's name, or the JSON of solve, profile or reduce [default: the system's atmosphere]";

/// A model in the system file's units.
pub(super) struct Assumed {
    pub profile: Profile,
    pub r0: f64,
    pub outer_scale: f64,
    /// For each star, in nm or arcsec.
    pub noise: Vec<f64>,
    pub regularisation: f64,
}

impl Assumed {
    /// The system's own atmosphere and noise.
    pub fn of(system: &System) -> Self {
        let (air, noise) =
            (&system.file.atmosphere, system.file.stars.iter().map(altomo_io::Star::noise).collect());
        Self {
            profile: system.optics.profile.clone(),
            r0: air.r0_m,
            outer_scale: air.outer_scale_m,
            noise,
            regularisation: 1.0,
        }
    }

    /// What a `--model` says, and the system's own values for the rest.
    pub fn read(system: &System, path: Option<&Path>, workspace: &mut Workspace) -> Result<Self> {
        let own = Self::of(system);
        let Some(path) = path else { return Ok(own) };
        if let Some(site) = Site::named(&path.to_string_lossy().to_lowercase()).filter(|_| !path.is_file()) {
            return Ok(Self { profile: site.profile(), r0: site.r0, outer_scale: site.outer_scale, ..own });
        }
        require(Locator::parse(path).path().try_exists().unwrap_or(true), || {
            let names = SITES.iter().map(|site| site.name).collect::<Vec<_>>().join(", ");
            format!(
                "{}: no such file or published profile; check the path, or name one of {names}",
                path.display()
            )
        })?;
        let (file, stars) = (read_profile(path)?, own.noise.len());
        file.warnings.iter().for_each(|warning| workspace.warn(warning));
        let model = Self {
            profile: Profile::new(&file.heights_m, &file.fractions)
                .map_err(|error| Error::Input(format!("{}: {error}", path.display())))?,
            r0: file.r0_m.or(file.cn2dh_total.map(strength::r0_from_cn2dh)).unwrap_or(own.r0),
            outer_scale: file.outer_scale_m.unwrap_or(own.outer_scale),
            noise: file
                .noise
                .map_or(own.noise, |noise| if noise.len() == 1 { vec![noise[0]; stars] } else { noise }),
            regularisation: file.regularisation.unwrap_or(1.0),
        };
        let check = |holds: bool, cause: String| require(holds, || format!("{}: {cause}", path.display()));
        check(
            model.noise.len() == stars,
            format!("it has a noise for {} sensors, but the system has {stars}", model.noise.len()),
        )?;
        check(
            model.noise.iter().chain([&model.regularisation]).all(|value| (1e-30..1e30).contains(value)),
            "noise and regularisation must be above zero".into(),
        )?;
        check(
            (1e-3..=100.0).contains(&model.r0),
            format!("its r0 is {:.3e} m, which no atmosphere has; check its units", model.r0),
        )?;
        check(
            (0.1..=1e6).contains(&model.outer_scale),
            format!("its outer scale is {} m, but must be from 0.1 to 1e6", model.outer_scale),
        )?;
        Ok(model)
    }

    pub fn from_choice(choice: &Choice) -> Result<Self> {
        let profile = Profile::new(&choice.heights_m, &choice.fractions)
            .map_err(|error| Error::Input(error.to_string()))?;
        Ok(Self {
            profile,
            r0: choice.r0_m,
            outer_scale: choice.outer_scale_m,
            noise: choice.noise.clone(),
            regularisation: choice.regularisation,
        })
    }

    /// The system's telescope under this model.
    pub fn optics(&self, system: &System) -> tomography::System {
        self.on(system, &system.optics, &(0..self.noise.len()).collect::<Vec<_>>())
    }

    /// The same for a `telescope` that has only some of the system's `stars`.
    pub fn on(&self, system: &System, telescope: &tomography::System, stars: &[usize]) -> tomography::System {
        tomography::System {
            noise: stars
                .iter()
                .map(|&star| self.noise[star] * system.unit(star) * self.regularisation.sqrt())
                .collect(),
            turbulence: system.slanted(self.r0, self.outer_scale),
            profile: self.profile.clone(),
            ..telescope.clone()
        }
    }
}
