//! The atmosphere and noise that a reconstructor assumes.

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::array::Locator;
use altomo_formats::profile::read_profile;
use altomo_geometry::ARCSEC;
use altomo_tomography as tomography;
use altomo_turbulence::{Profile, SITES, Site, strength};

use crate::cause::{Result, about, require};
use crate::job::Workspace;
use crate::system::for_each_star;
use crate::{Choice, System};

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
        if let Some(site) = Site::named(&path.to_string_lossy().to_lowercase()).filter(|_| !path.is_file()) {
            return Ok(Self { profile: site.profile(), r0: site.r0, outer_scale: site.outer_scale, ..own });
        }
        if !Locator::parse(path).path().try_exists().unwrap_or(true) {
            let names = SITES.iter().map(|site| site.name).collect::<Vec<_>>().join(", ");
            let complaint =
                format!("no such file or published profile; check the path, or name one of {names}");
            return Err(FileError::missing(path, complaint).into());
        }
        let file = read_profile(path)?;
        file.warnings.iter().for_each(|warning| workspace.warn(warning));
        for star in &file.excluded_stars {
            workspace.warn(format!(
                "{}: star {star} was left out of this measurement as faulty, but takes part here; mend it or remove it",
                path.display()
            ));
        }
        let stars = own.noise.len();
        let for_all = |values: &[f64], own: &[f64]| {
            let complaint = || {
                about(
                    path.display(),
                    format!("it has a noise for {} sensors, but the system has {stars}", values.len()),
                )
            };
            let one_for_all = (values.len() == 1).then(|| vec![values[0]; stars]);
            for_each_star(values, own, &system.file).or(one_for_all).ok_or_else(complaint)
        };
        let gains = file.gains.as_deref().map(|gains| for_all(gains, &vec![1.0; stars])).transpose()?;
        let of_seeing = file.seeing_arcsec.map(|seeing| strength::r0_from_seeing(seeing * ARCSEC));
        let model = Self {
            profile: Profile::new(&file.heights_m, &file.fractions)
                .map_err(|error| about(path.display(), error))?,
            r0: file.r0_m.or(file.cn2dh_total.map(strength::r0_from_cn2dh)).or(of_seeing).unwrap_or(own.r0),
            outer_scale: file.outer_scale_m.unwrap_or(own.outer_scale),
            gains: gains.unwrap_or(if file.noise.is_some() { vec![] } else { own.gains }),
            noise: file.noise.as_deref().map_or(Ok(own.noise.clone()), |noise| for_all(noise, &own.noise))?,
            regularisation: file.regularisation.unwrap_or(1.0),
        };
        model.check(path)?;
        Ok(model)
    }

    fn check(&self, path: &Path) -> Result<()> {
        let check = |holds: bool, complaint: String| require(holds, || about(path.display(), complaint));
        check(
            self.noise
                .iter()
                .chain(&self.gains)
                .chain([&self.regularisation])
                .all(|value| (1e-30..1e30).contains(value)),
            "noise, gains and regularisation must be above zero".into(),
        )?;
        check(
            (1e-3..=100.0).contains(&self.r0),
            format!("its r0 is {:.3e} m, which no atmosphere has; check its units", self.r0),
        )?;
        check(
            (0.1..=1e6).contains(&self.outer_scale),
            format!("its outer scale is {} m, but must be from 0.1 to 1e6", self.outer_scale),
        )
    }

    pub fn from_choice(choice: &Choice) -> Result<Self> {
        Ok(Self {
            profile: Profile::new(&choice.heights_m, &choice.fractions)
                .map_err(|error| about("the model", error))?,
            r0: choice.r0_m,
            outer_scale: choice.outer_scale_m,
            noise: choice.noise.clone(),
            gains: choice.gains.clone(),
            regularisation: choice.regularisation,
        })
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
            self.noise[star] / self.gain(star) * system.unit(star) * self.regularisation.sqrt()
        };
        tomography::System {
            noise: stars.iter().map(noise).collect(),
            turbulence: system.slanted(self.r0, self.outer_scale),
            profile: self.profile.clone(),
            ..telescope.clone()
        }
    }
}
