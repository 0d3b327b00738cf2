//! A system file, read and checked, with the same telescope as the numerical crates take it.

use std::path::{Path, PathBuf};

use altomo_control::{Device, frame_flows};
use altomo_geometry::{Mask, Probe};
use altomo_io::{self as file, Flip, Loaded, Original, PublishedSites, SystemFile};
use altomo_numerics::Random;
use altomo_solvers::Clusters;
use altomo_telemetry::Instrument;
use altomo_tomography::{self as tomography, Layering};
use altomo_turbulence::{Flow, Profile};

use crate::error::{Error, Phrase, Result, about};
use crate::optics::{airmass, device, optics};
use crate::{Extras, Overrides};

/// A telescope, its stars and its atmosphere, read and checked.
#[derive(Clone, Debug)]
pub struct System {
    pub(crate) file: SystemFile,
    pub(crate) optics: tomography::System,
    pub(crate) name: PathBuf,
    pub(crate) inputs: Vec<PathBuf>,
    pub(crate) warnings: Vec<String>,
    pub(crate) extras: Extras,
    original: Original,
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
        let keys = file::Overrides { set: overrides.set.clone(), profile: overrides.profile.clone() };
        let Loaded { system: file, mut warnings, inputs, name, replacement, original, .. } =
            file::load(source, &keys, &PublishedSites)?;
        let extras = Extras::new(overrides, &file, replacement);
        let optics = optics(&file, None)?;
        warnings.extend(extras.flaws.mismatch(optics.measurements()));
        Self { optics, file, name, inputs, warnings, extras, original }.checked()
    }

    /// The system as it was read, with more overrides in the form of `--set`.
    pub fn with_overrides(&self, set: &[String]) -> Result<Self> {
        let Loaded { system: file, original, .. } = self.original.with(set)?;
        Self { optics: optics(&file, None)?, file, original, ..self.clone() }.checked()
    }

    /// The system file's text with the overrides written in, and the user's comments kept.
    pub fn rewritten(&self) -> Result<String> {
        Ok(self.original.rewritten()?)
    }

    /// The system after a `change` of its pointing, rates, scales or loop, which must leave the file valid.
    pub fn changed(&self, change: impl FnOnce(&mut SystemFile)) -> Result<Self> {
        let mut file = self.file.clone();
        change(&mut file);
        Self { optics: optics(&file, Some(&self.optics.mirrors))?, file, ..self.clone() }.checked()
    }

    fn checked(self) -> Result<Self> {
        let sees_something = |probe: &Probe| probe.sensor.values() > probe.sensor.blind_basis().len();
        if let Some(star) = self.optics.guides.iter().position(|guide| !sees_something(guide)) {
            return Err(self.fault(format!(
                "star {} measures nothing but its blind modes; give it more valid subapertures",
                star + 1
            )));
        }
        let complaint = "the science points hold nothing but the modes to remove; raise science.samples";
        self.require(sees_something(&self.optics.targets[0]), complaint)?;
        Ok(self)
    }

    /// The system file with every default filled in.
    pub fn to_toml(&self) -> String {
        self.file.to_toml()
    }

    /// The warnings from reading the file, which every result repeats.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The number of measurements in one frame.
    pub fn measurements(&self) -> usize {
        self.optics.measurements()
    }

    /// The system as the numerical crates take it, for work that no command does.
    pub fn optics(&self) -> &tomography::System {
        &self.optics
    }

    /// The system file, with every default filled in.
    pub fn file(&self) -> &SystemFile {
        &self.file
    }

    /// The path of the system file, or the preset's name.
    pub fn name(&self) -> &Path {
        &self.name
    }

    /// Every file that was read to load the system.
    pub fn inputs(&self) -> &[PathBuf] {
        &self.inputs
    }

    /// What the overrides and any measured profile say beyond the system file.
    pub fn extras(&self) -> &Extras {
        &self.extras
    }

    /// What the overrides said beyond the [system file](Self::to_toml), as opaque text for [`with_extras`](Self::with_extras).
    #[doc(hidden)]
    pub fn extras_text(&self) -> String {
        serde_json::to_string(&self.extras).unwrap_or_default()
    }

    /// This system with another's [`extras_text`](Self::extras_text), if they fit it.
    #[doc(hidden)]
    pub fn with_extras(&self, text: &str) -> Option<Self> {
        let extras: Extras = serde_json::from_str(text).ok()?;
        let fits = [&extras.noise, &extras.gains]
            .into_iter()
            .flatten()
            .all(|list| list.len() == self.file.stars.len());
        fits.then(|| Self { extras, ..self.clone() })
    }

    /// An error about this system, which names its file.
    pub fn fault(&self, complaint: impl std::fmt::Display) -> Error {
        about(self.name.display(), complaint).into()
    }

    /// Refuses this system, with `complaint`, unless the condition holds.
    pub fn require(&self, holds: bool, complaint: impl std::fmt::Display) -> Result<()> {
        if holds { Ok(()) } else { Err(self.fault(complaint)) }
    }

    /// Refuses a measured profile from which a matrix would be wrong.
    pub fn require_usable_profile(&self) -> Result<()> {
        self.extras.obstacle.as_ref().map_or(Ok(()), |words| Err(Phrase::from(&words[..]).into()))
    }

    /// A numerical failure that is about this system.
    pub fn failure(&self, failure: altomo_numerics::Failure) -> Error {
        Error::from(failure).at(self.name.display())
    }

    /// The sensors and the loop, to read telemetry with for work that no command does.
    pub fn instrument(&self) -> Instrument {
        Instrument::new(&self.file, &self.optics.guides).with_overridden(self.extras.overridden())
    }

    /// Each sensor's valid subapertures, in the orientation of its data.
    #[doc(hidden)]
    pub fn sensor_masks(&self) -> impl Iterator<Item = Mask> {
        self.file.stars.iter().zip(&self.optics.guides).map(|(star, own)| star.stated_mask(own.sensor.mask()))
    }

    /// The mirrors as they are commanded.
    pub fn devices(&self) -> Result<Vec<Device>> {
        self.file.mirrors.iter().zip(&self.optics.mirrors).map(|(entry, own)| device(entry, own)).collect()
    }

    /// Each mirror's actuators, before any flip.
    pub fn mirror_masks(&self) -> impl Iterator<Item = Mask> {
        self.file
            .mirrors
            .iter()
            .zip(&self.optics.mirrors)
            .map(|(entry, own)| Flip::mask(entry.flip, &own.mask))
    }

    /// Each layer's flow in one frame, if anything is known of it. Directions not given are drawn.
    pub fn frame_flows(&self, profile: &Profile, random: &Random) -> Result<Option<Vec<Flow>>> {
        let is_wanted = self.file.frame_rate_hz().is_some() || !self.extras.has_incidental_winds;
        if !is_wanted || profile.flows().is_none() {
            return Ok(None);
        }
        let timeless = || self.fault("winds need sensor.frame_rate_hz, to say how far they blow in a frame");
        Ok(frame_flows(profile, self.file.frame_rate_hz().ok_or_else(timeless)?, random))
    }

    /// Whether tip and tilt count in the system's errors.
    pub fn includes_tilt(&self) -> bool {
        self.optics.targets[0].sensor.blind() < altomo_geometry::Modes::Tilt
    }

    /// The heading for the system's Strehl ratios, which says if they leave tilt out.
    pub fn strehl_label(&self) -> &'static str {
        if self.includes_tilt() { "Strehl" } else { "Strehl without tilt" }
    }

    /// The secant of the zenith angle.
    pub fn airmass(&self) -> f64 {
        airmass(&self.file)
    }

    /// The heights at which `solve` looks for layers.
    pub fn candidate_heights(&self) -> Vec<f64> {
        self.file.model.heights_m.clone().unwrap_or_else(|| self.optics.profile.heights())
    }

    /// The atmosphere, with each layer moved to the nearest of some heights.
    pub fn nearest_shares(&self, heights: &[f64]) -> Vec<f64> {
        let mut shares = vec![0.0; heights.len()];
        for layer in self.optics.profile.layers() {
            let distance = |index: &usize| (heights[*index] - layer.height).abs();
            let nearest = (0..heights.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            nearest.into_iter().for_each(|index| shares[index] += layer.fraction);
        }
        shares
    }

    /// Whether the model's layers are continuous or on grids.
    pub fn layering(&self) -> Layering {
        if self.file.model.layers == file::Layers::Grid { Layering::Grid } else { Layering::Continuous }
    }

    /// The candidate layers' clusters. A layer at a split belongs below it.
    pub fn clusters(&self) -> Result<Clusters> {
        let splits = &self.file.model.cluster_splits_m;
        let cluster_of = |height: f64| splits.partition_point(|&split| split < height);
        let mut members = vec![vec![]; splits.len() + 1];
        let mut totals = vec![0.0; splits.len() + 1];
        for (layer, height) in self.candidate_heights().into_iter().enumerate() {
            members[cluster_of(height)].push(layer);
        }
        for layer in self.optics.profile.layers() {
            totals[cluster_of(layer.height)] += layer.fraction;
        }
        let totals = self.file.model.cluster_fractions.clone().unwrap_or(totals);
        let sum: f64 = totals.iter().sum();
        Clusters::new(members, totals.iter().map(|total| total / sum).collect())
            .map_err(|error| self.fault(error))
    }
}
