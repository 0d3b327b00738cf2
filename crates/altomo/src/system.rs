//! The system file, carried from its own units into the numerical crates'.

use std::path::{Path, PathBuf};

use altomo_formats::array::{Array, Locator};
use altomo_geometry::{ARCSEC, Influence, Mask, Mirror, Modes, Probe, Pupil, Sensor, Source, rotate};
use altomo_io::{self as file, Loaded, SiteProfile, SystemFile};
use altomo_solvers::Clusters;
use altomo_tomography::{self as tomography, Layering};
use altomo_turbulence::{Profile, SITES, Site, VonKarman, strength};

use crate::error::{Error, Result, require};

/// One nanometre in metres.
pub(crate) const NANOMETRE: f64 = 1e-9;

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

/// A telescope, its stars and its atmosphere, read and checked.
#[derive(Clone, Debug)]
pub struct System {
    pub(crate) file: SystemFile,
    pub(crate) optics: tomography::System,
    pub(crate) name: PathBuf,
    pub(crate) inputs: Vec<PathBuf>,
    pub(crate) warnings: Vec<String>,
}

impl System {
    /// Reads a system file, or the preset of that name.
    pub fn load(path_or_preset: impl AsRef<Path>, overrides: &Overrides) -> Result<Self> {
        Self::read(file::Source::PathOrPreset(path_or_preset.as_ref()), overrides)
    }

    /// Reads the text of a system file, whose paths are relative to `folder`.
    pub fn from_toml(toml: &str, folder: impl AsRef<Path>, overrides: &Overrides) -> Result<Self> {
        Self::read(file::Source::Text { toml, folder: folder.as_ref() }, overrides)
    }

    fn read(source: file::Source, overrides: &Overrides) -> Result<Self> {
        let overrides = file::Overrides { set: overrides.set.clone(), profile: overrides.profile.clone() };
        let Loaded { system: file, warnings, inputs, name, .. } =
            file::load(source, &overrides, &PublishedSites)?;
        Self { optics: optics(&file)?, file, name, inputs, warnings }.checked()
    }

    /// The same system with its file changed, to values that are valid.
    pub(crate) fn changed(&self, change: impl FnOnce(&mut SystemFile)) -> Result<Self> {
        let mut file = self.file.clone();
        change(&mut file);
        Self { optics: optics(&file)?, file, ..self.clone() }.checked()
    }

    fn checked(self) -> Result<Self> {
        let sees_something = |probe: &Probe| probe.sensor.values() > probe.sensor.blind_basis().len();
        if let Some(star) = self.optics.guides.iter().position(|guide| !sees_something(guide)) {
            return Err(self.fault(format!(
                "star {} measures nothing but its blind modes; light more samples",
                star + 1
            )));
        }
        if !sees_something(&self.optics.targets[0]) {
            return Err(
                self.fault("the science points hold nothing but the modes to remove; raise science.samples")
            );
        }
        Ok(self)
    }

    /// The system file with every default filled in.
    pub fn to_toml(&self) -> String {
        self.file.to_toml()
    }

    /// What was doubtful in the file. Every result repeats these.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Values in one frame of data.
    pub fn measurements(&self) -> usize {
        self.optics.measurements()
    }

    /// The system as the numerical crates take it, for work that no command does.
    pub fn optics(&self) -> &tomography::System {
        &self.optics
    }

    pub(crate) fn fault(&self, cause: impl std::fmt::Display) -> Error {
        Error::Input(format!("{}: {cause}", self.name.display()))
    }

    /// A failure that is this system's fault.
    pub(crate) fn blame(&self, failure: altomo_numerics::Failure) -> Error {
        match Error::from(failure) {
            Error::Input(cause) => self.fault(cause),
            other => other,
        }
    }

    pub(crate) fn airmass(&self) -> f64 {
        airmass(&self.file)
    }

    /// The turbulence along the line of sight for an r0 at zenith.
    pub(crate) fn slanted(&self, r0: f64, outer_scale: f64) -> VonKarman {
        VonKarman { r0: strength::r0_of_multiple(r0, self.airmass()), outer_scale }
    }

    /// The rate of the finest sensor, or else of the first that has one.
    pub(crate) fn frame_rate(&self) -> Option<f64> {
        let stars = &self.file.stars;
        let finest = stars.iter().filter(|star| star.samples == self.optics.finest().mask().across());
        finest.chain(stars).find_map(|star| star.frame_rate_hz)
    }

    /// What a star's nm or arcsec are in metres or radians.
    pub(crate) fn unit(&self, star: usize) -> f64 {
        unit(&self.file.stars[star])
    }

    /// The heights at which `solve` looks for layers.
    pub(crate) fn candidate_heights(&self) -> Vec<f64> {
        self.file.model.heights_m.clone().unwrap_or_else(|| self.optics.profile.heights())
    }

    pub(crate) fn layering(&self) -> Layering {
        if self.file.model.layers == file::Layers::Grid { Layering::Grid } else { Layering::Continuous }
    }

    /// The candidate layers' clusters. A layer at a split belongs below it.
    pub(crate) fn clusters(&self) -> Result<Clusters> {
        let splits = &self.file.model.cluster_splits_m;
        let cluster_of = |height: f64| splits.partition_point(|&split| split < height);
        let (mut members, mut totals) = (vec![vec![]; splits.len() + 1], vec![0.0; splits.len() + 1]);
        self.candidate_heights()
            .into_iter()
            .enumerate()
            .for_each(|(layer, height)| members[cluster_of(height)].push(layer));
        self.optics
            .profile
            .layers()
            .iter()
            .for_each(|layer| totals[cluster_of(layer.height)] += layer.fraction);
        let totals = self.file.model.cluster_fractions.clone().unwrap_or(totals);
        let sum: f64 = totals.iter().sum();
        Clusters::new(members, totals.iter().map(|total| total / sum).collect())
            .map_err(|error| self.fault(error))
    }
}

struct PublishedSites;

impl file::Sites for PublishedSites {
    fn preset(&self, name: &str) -> Option<SiteProfile> {
        let site = Site::named(name)?;
        let profile = site.profile();
        Some(SiteProfile {
            heights_m: profile.heights(),
            fractions: profile.fractions(),
            r0_m: site.r0,
            outer_scale_m: site.outer_scale,
        })
    }

    fn names(&self) -> Vec<&'static str> {
        SITES.iter().map(|site| site.name).collect()
    }

    fn r0_from_cn2dh(&self, cn2dh: f64) -> f64 {
        strength::r0_from_cn2dh(cn2dh)
    }

    fn r0_from_seeing(&self, seeing_arcsec: f64) -> f64 {
        strength::r0_from_seeing(seeing_arcsec * ARCSEC)
    }
}

fn airmass(file: &SystemFile) -> f64 {
    file.telescope.zenith_angle_deg.to_radians().cos().recip()
}

fn unit(star: &file::Star) -> f64 {
    if star.kind == file::Kind::Wavefront { NANOMETRE } else { ARCSEC }
}

fn modes(modes: file::Modes) -> Modes {
    match modes {
        file::Modes::None => Modes::None,
        file::Modes::Piston => Modes::Piston,
        file::Modes::Tilt => Modes::Tilt,
        file::Modes::Focus => Modes::Focus,
    }
}

fn mask(mask: &file::Mask) -> Mask {
    Mask::from_fn(mask.across, |column, row| mask.lit[row * mask.across + column])
}

fn optics(file: &SystemFile) -> Result<tomography::System> {
    let SystemFile { telescope, atmosphere, science, .. } = file;
    let pupil = Pupil { diameter: telescope.diameter_m, obscuration: telescope.obscuration };
    let direction = |arcsec: [f64; 2]| {
        rotate(arcsec, telescope.field_rotation_deg.to_radians()).map(|angle| angle * ARCSEC * airmass(file))
    };
    let guide = |star: &file::Star| {
        let mut sensor = if star.kind == file::Kind::Wavefront {
            Sensor::wavefront(pupil, star.samples)
        } else {
            Sensor::slopes(pupil, star.samples)
        };
        if let Some(lit) = &star.mask {
            sensor = sensor.with_mask(mask(lit));
        }
        Probe {
            sensor: sensor
                .misaligned(star.rotation_deg.to_radians(), star.shift_m)
                .blind_to(modes(star.blind)),
            source: Source {
                direction: direction([star.x_arcsec, star.y_arcsec]),
                altitude: star.altitude_m.unwrap_or(f64::INFINITY),
            },
        }
    };
    let points = Sensor::wavefront(pupil, science.samples).blind_to(modes(science.remove));
    let target =
        |&arcsec: &[f64; 2]| Probe { sensor: points.clone(), source: Source::natural(direction(arcsec)) };
    let targets: Vec<Probe> = science.directions_arcsec.iter().map(target).collect();
    Ok(tomography::System {
        guides: file.stars.iter().map(guide).collect(),
        noise: file.stars.iter().map(|star| star.noise() * unit(star)).collect(),
        mirrors: file.mirrors.iter().map(|entry| mirror(entry, pupil, &targets)).collect::<Result<_>>()?,
        targets,
        weights: science.weights.clone(),
        wavelength: science.wavelength_nm * NANOMETRE,
        turbulence: VonKarman {
            r0: strength::r0_of_multiple(atmosphere.r0_m, airmass(file)),
            outer_scale: atmosphere.outer_scale_m,
        },
        profile: Profile::new(&atmosphere.heights_m, &atmosphere.fractions)
            .map_err(|error| Error::Input(error.to_string()))?,
    })
}

fn mirror(entry: &file::Mirror, pupil: Pupil, targets: &[Probe]) -> Result<Mirror> {
    let mut mirror = Mirror {
        height: entry.height_m,
        mask: Mask::from_fn(entry.actuators, |_, _| true),
        pitch: entry.pitch_m,
        influence: Influence::Gaussian(entry.coupling.unwrap_or_default()),
        stroke: entry.scale * NANOMETRE,
        rotation: entry.rotation_deg.to_radians(),
        shift: entry.shift_m,
    };
    let is_near_a_footprint = |column, row| {
        let ([x, y], radius) = (mirror.actuator([column, row]), pupil.diameter / 2.0);
        let band = radius * pupil.obscuration - mirror.pitch..=(radius + mirror.pitch) * (1.0 + 1e-9);
        let centres = targets.iter().map(|target| target.source.direction.map(|slope| slope * mirror.height));
        centres.into_iter().any(|[u, v]| band.contains(&(x - u).hypot(y - v)))
    };
    mirror.mask =
        entry.mask.as_ref().map_or_else(|| Mask::from_fn(entry.actuators, is_near_a_footprint), mask);
    if let Some(path) = &entry.influence {
        mirror.influence = measured_influence(path, mirror.mask.cells().len())?;
    }
    Ok(mirror)
}

fn measured_influence(path: &Path, actuators: usize) -> Result<Influence> {
    let Array { shape, values } = Array::read(&Locator::parse(path))?;
    require(
        matches!(shape[..], [count, rows, columns] if count == actuators && rows == columns && rows > 1),
        || {
            format!(
                "{}: the shape is {shape:?}, but the mirror has {actuators} actuators, so it must be [{actuators}, n, n]",
                path.display()
            )
        },
    )?;
    require(values.iter().all(|value| value.is_finite()), || {
        format!(
            "{}: an influence function holds NaN; write zero where there is no measurement",
            path.display()
        )
    })?;
    Ok(Influence::Measured { across: shape[1], shapes: values })
}
