//! The atmosphere and noise that a reconstructor assumes.

use std::path::Path;

use altomo_control::Model;
use altomo_io::find_profile;
use altomo_numerics::{Matrix, dense};
use altomo_tomography as tomography;
use altomo_turbulence::{Profile, VonKarman, strength};

use crate::error::{Result, about, require_of};
use crate::overrides::for_each_star;
use crate::{Flaws, System, Warnings};

/// The atmosphere and the sensors that a reconstructor assumes, in the system file's units.
#[derive(Clone)]
pub struct Assumptions {
    /// The layers, with any winds.
    pub profile: Profile,
    /// The Fried parameter in metres, at 500 nm and at zenith.
    pub r0: f64,
    /// The outer scale, in metres.
    pub outer_scale: f64,
    /// Each sensor's noise, in nm or arcsec.
    pub noise: Vec<f64>,
    /// Each sensor's relative gain. It is empty if none was measured.
    pub gains: Vec<f64>,
    /// The factor on the noise's variance.
    pub regularisation: f64,
    /// The stars and measurements that must be left out.
    pub flaws: Flaws,
    /// Whether it is from a profile whose verdict is "doubtful".
    pub is_doubtful: bool,
}

impl Assumptions {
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
            flaws: system.extras.flaws.clone(),
            is_doubtful: system.extras.is_doubtful,
        }
    }

    /// [`Assumptions::of`] the system, with a warning if measured noise replaces the system file's.
    pub fn announced(system: &System, warnings: &mut Warnings) -> Self {
        if system.extras.noise.is_some() {
            warnings.push(
                "the sensors' noise is that measured with the profile, not the system file's; \
                 to use another, give it to --set, as in sensor.noise_arcsec=0.05",
            );
        }
        Self::of(system)
    }

    /// Reads the model file at `path`, and takes whatever it does not state from the system.
    pub fn read(system: &System, path: Option<&Path>, warnings: &mut Warnings) -> Result<Self> {
        let own = Self::announced(system, warnings);
        let Some(path) = path else {
            system.require_usable_profile()?;
            return own.on_matrix_layers(system);
        };
        let (profile, file) = find_profile(path)?;
        if let Some(obstacle) = system.extras.obstacle_in(&file, &system.file) {
            return Err(about(path.display(), obstacle).into());
        }
        warnings.extend(&file.warnings);
        let stars = own.noise.len();
        let flaws = Flaws::of_file(&file, stars);
        let mismatch = flaws.mismatch(system.measurements());
        warnings.extend(mismatch.map(|words| format!("{}: {words}", path.display())));
        let guides = &system.optics.guides;
        let values = Flaws::values_left([&flaws, &own.flaws], guides);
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
            gains: gains.unwrap_or(own.gains),
            noise: file.noise.as_deref().map_or(Ok(own.noise.clone()), |noise| for_all(noise, &own.noise))?,
            regularisation: file.regularisation.unwrap_or(1.0),
            flaws: Flaws::leaving(&values, guides),
            is_doubtful: file.is_doubtful,
        };
        let factors = [&model.noise[..], &model.gains, &[model.regularisation]].concat();
        let are_positive = factors.iter().all(|value| (1e-30..1e30).contains(value));
        require_of(path, are_positive, "noise, gains and regularisation must be above zero")?;
        Ok(model)
    }

    /// Moves the layers to `control.layer_heights_m`, if the system states those.
    pub fn on_matrix_layers(self, system: &System) -> Result<Self> {
        let heights = system.file.control.as_ref().and_then(|control| control.layer_heights_m.as_ref());
        let moved = heights.map(|heights| self.profile.moved_to(heights)).transpose();
        let moved = moved.map_err(|error| about("control.layer_heights_m", error))?;
        Ok(Self { profile: moved.unwrap_or(self.profile), ..self })
    }

    /// One sensor's relative gain.
    pub fn gain(&self, star: usize) -> f64 {
        self.gains.get(star).copied().unwrap_or(1.0)
    }

    /// Divides each sensor's measurements by its gain, in whole frames that are stored one a column.
    pub fn remove_gains(&self, system: &System, frames: &mut Matrix) {
        for (star, values) in tomography::ranges(&system.optics.guides).into_iter().enumerate() {
            dense::scale(frames.subrows_mut(values.start, values.len()), self.gain(star).recip());
        }
    }

    /// The indices of the measurements in a frame that are not left out.
    pub fn values(&self, system: &System) -> Result<Vec<usize>> {
        let values = Flaws::values_left([&self.flaws], &system.optics.guides);
        let complaint = "the profile's dead values and excluded stars leave no measurement; measure it again";
        system.require(!values.is_empty(), complaint).map(|()| values)
    }

    /// The system's whole telescope under this atmosphere, for values from which the gains have been taken out.
    pub fn optics(&self, system: &System) -> tomography::System {
        let noise = |(star, own): (usize, &altomo_io::Star)| self.noise[star] / self.gain(star) * own.unit();
        let r0 = strength::r0_of_multiple(self.r0, system.airmass());
        tomography::System {
            noise: system.file.stars.iter().enumerate().map(noise).collect(),
            turbulence: VonKarman { r0, outer_scale: self.outer_scale },
            profile: self.profile.clone(),
            ..system.optics.clone()
        }
    }

    /// The model that a controller is designed from, which uses these `values`. Regularisation weakens its turbulence.
    pub fn model(&self, system: &System, values: &[usize]) -> Model {
        let mut optics = self.optics(system);
        if self.regularisation != 1.0 {
            optics.turbulence.r0 =
                strength::r0_of_multiple(optics.turbulence.r0, self.regularisation.recip());
        }
        Model { system: optics, values: values.to_vec(), gains: self.gains.clone() }
    }
}
