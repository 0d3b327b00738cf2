//! Telemetry as each version of the system reads it.

use std::ops::Range;

use altomo_numerics::{Context, Failure};
use altomo_profiling::{MIN_ACROSS, Orientation, Profiler, Registration, Settings, orientations};
use altomo_system::{Error, FrameRange, Result, System, Warnings};
use altomo_telemetry::{Piece, Record};
use altomo_tomography::{Likeness, angle_between};

use super::revision::{Revision, flip_name, mirrored};
use super::sensor_fit::{FittedTo, SensorFit};
use crate::diagnosis::FrameSample;
use crate::fix::{Fix, Table, rounded};
use crate::{
    Code, ConventionFix, Diagnosis, Exclusion, Finding, Fitter, MeasuredProfile, ProfileResult, Subject,
    Verdict,
};

/// An orientation of the sensors must be likelier by this deviance for each value to count as better.
const MIN_DEVIANCE_GAIN: f64 = 0.004;

pub(super) struct Telemetry<'a> {
    pub pieces: &'a [Piece<'a>],
    pub frames: FrameRange,
    pub context: Context<'a>,
}

/// The telemetry's frames, and a system as it pointed during them.
pub(super) struct OpenRecord<'a> {
    system: System,
    record: Record<'a>,
    frames: Range<usize>,
}

/// The profile that the frames give with a corrected system.
pub(super) struct Examined<'a> {
    pub revision: Revision<'a>,
    pub opened: OpenRecord<'a>,
    pub profile: ProfileResult,
    diagnosis: Diagnosis,
}

impl<'a> Telemetry<'a> {
    pub fn open(&self, system: &System, warnings: &mut Warnings) -> Result<OpenRecord<'a>> {
        let record = Record::open(system.instrument(), self.pieces, self.context)?;
        let frames = self.frames.within(record.frames())?;
        Ok(OpenRecord { system: system.as_recorded(&record, &frames, warnings)?, record, frames })
    }

    /// Opens the frames for another version of the system. What their files state has already been warned of.
    fn reopen(&self, system: &System) -> Result<OpenRecord<'a>> {
        self.open(system, &mut Warnings::default())
    }

    pub fn examine(&self, revision: Revision<'a>) -> Result<Examined<'a>> {
        let opened = self.reopen(&revision.system)?;
        let MeasuredProfile { result, diagnosis } =
            opened.measured(&mut self.fitter(&opened.system), self.context)?;
        Ok(Examined { revision, opened, profile: result, diagnosis })
    }

    /// A fitter that compares rotated sensors by their spectra, where `profile` might take far longer over dense matrices.
    fn fitter(&self, system: &System) -> Fitter {
        let mut settings = Settings::default();
        settings.like_sensors_only = are_only_rotated(system);
        Fitter::of_system(system, settings)
    }

    /// The profile of some `examined` frames as `profile` itself gives it.
    pub fn final_profile(&self, examined: Examined) -> Result<ProfileResult> {
        let Examined { opened, profile, .. } = examined;
        match are_only_rotated(&opened.system) {
            true => Ok(opened
                .measured(&mut Fitter::of_system(&opened.system, Settings::default()), self.context)?
                .result),
            false => Ok(profile),
        }
    }

    /// Examines another `revision`, unless that has the same overrides as the `last`.
    pub fn examine_again(&self, last: Examined<'a>, revision: Revision<'a>) -> Result<Examined<'a>> {
        if revision.fixes == last.revision.fixes {
            return Ok(Examined { revision, ..last });
        }
        drop(last);
        self.examine(revision)
    }

    /// A revision that also brings in line the sensors that are mirrored or rotated far, in the way that suits the sky.
    pub fn oriented(&self, examined: &Examined<'a>) -> Result<Revision<'a>> {
        let ways = examined.opened.reorienting(self.context)?;
        let is_choice = ways.len() > 1;
        let mut best = (f64::INFINITY, examined.revision.clone());
        for fixes in ways {
            let mut revision = examined.revision.clone();
            revision.apply(fixes)?;
            let deviance =
                if is_choice { self.reopen(&revision.system)?.deviance(self.context)? } else { 0.0 };
            if deviance < best.0 - MIN_DEVIANCE_GAIN {
                best = (deviance, revision);
            }
        }
        Ok(best.1)
    }

    /// The sensors' registration, and whether its fit converged. Only the faulty sensors are left out.
    pub fn fit_sensors(&self, examined: &Examined) -> Result<(SensorFit, bool)> {
        let Examined { opened, diagnosis, .. } = examined;
        let OpenRecord { system, record, frames } = opened;
        let context = self.context;
        let faults = diagnosis.excluded.iter().filter(|(_, why)| why.is_fault());
        let faulty = Vec::from_iter(faults.map(|(star, _)| *star));
        let subject = Subject::new(system, record, frames.clone());
        let refit = (faulty.len() < diagnosis.excluded.len())
            .then(|| self.fitter(system).fit(&subject, &faulty, context));
        let refit = refit.transpose()?;
        let fit = refit.as_ref().unwrap_or(&diagnosis.fit);
        // A shift can pass for a lag, so a lag counts only if the profile leaves nothing unexplained.
        let FrameSample { mut live, frames } =
            FrameSample::of_fit(fit, examined.is_explained(), record, frames.clone(), context)?;
        // A misregistered sensor can pass for another outer scale, so that comes from the sensors that agree.
        live.optics.turbulence = diagnosis.fit.measurement.applied_to(&live.optics).turbulence;
        let fit =
            Registration::new(&live.optics, frames.as_ref(), context).map_err(|cause| opened.fault(cause))?;
        let sensors = SensorFit {
            stars: fit.stars.iter().map(|&star| live.stars[star]).collect(),
            sensors: fit.sensors,
            field_rotation: fit.field_rotation,
            fitted_to: FittedTo::Telemetry(fit.lowering),
        };
        Ok((sensors, fit.is_converged))
    }
}

/// Whether the sensors that see turbulence differ from each other in their grids' rotations and sizes, and in nothing else.
fn are_only_rotated(system: &System) -> bool {
    let guides =
        Vec::from_iter(system.optics().guides.iter().filter(|guide| guide.sees_turbulence()).cloned());
    let are_all = |likeness: Likeness| guides.iter().all(|own| likeness.holds(&guides[0], own));
    guides.iter().all(|own| own.sensor.mask().across() >= MIN_ACROSS)
        && are_all(Likeness::Rotated)
        && !are_all(Likeness::Close)
}

impl OpenRecord<'_> {
    fn measured(&self, fitter: &mut Fitter, context: Context) -> Result<MeasuredProfile> {
        MeasuredProfile::new(fitter, &self.system, &self.record, self.frames.clone(), true, false, context)
    }

    pub fn is_flat(&self) -> bool {
        self.record.is_flat(&self.frames)
    }

    pub fn is_closed_loop(&self) -> bool {
        self.record.is_closed_loop(&self.frames)
    }

    fn sample(&self, context: Context) -> Result<FrameSample> {
        Ok(FrameSample::new(self.system.optics(), &self.record, self.frames.clone(), context)?)
    }

    fn fault(&self, failure: Failure) -> Error {
        Error::from(failure).at(self.record.name(self.frames.start))
    }

    /// Each set of overrides that would bring in line the sensors that are mirrored or rotated far.
    fn reorienting(&self, context: Context) -> Result<Vec<Vec<Fix>>> {
        let FrameSample { live, frames } = self.sample(context)?;
        let found =
            orientations(&live.optics, frames.as_ref(), context).map_err(|cause| self.fault(cause))?;
        let fixes = |(own, Orientation { is_mirrored, rotation, .. }): (usize, Orientation)| {
            let star = &self.system.file().stars[live.stars[own]];
            let table = Table::Star(live.stars[own]);
            let stated = star.rotation_deg.to_radians();
            let (flip, rotation) = if is_mirrored {
                mirrored(star.flip, rotation - stated)
            } else {
                (star.flip, angle_between(0.0, rotation + stated))
            };
            let flip_fix = is_mirrored.then(|| table.set("flip", flip_name(flip)));
            flip_fix.into_iter().chain([table.set("rotation_deg", rounded(rotation.to_degrees(), 3))])
        };
        Ok(found.into_iter().map(|way| way.into_iter().flat_map(fixes).collect()).collect())
    }

    /// How badly the best profile fits: lower is better.
    fn deviance(&self, context: Context) -> Result<f64> {
        let FrameSample { live, frames } = self.sample(context)?;
        let mut settings = Settings::default();
        settings.like_sensors_only = true;
        let profiler = Profiler::new(&live.optics, &settings, context)?;
        Ok(profiler.full_deviance(frames.as_ref(), context).map_err(|cause| self.fault(cause))?.0)
    }
}

impl Examined<'_> {
    /// Whether the profile explains the data of every sensor that works, with the field as it is stated or nearly so.
    pub fn is_sound(&self) -> bool {
        let is_rotated = |own: &Finding| own.code == Code::FieldRotation && own.severity != Verdict::Good;
        self.is_explained() && !self.profile.findings.iter().any(is_rotated)
    }

    fn is_explained(&self) -> bool {
        self.profile.verdict != Verdict::Unusable
            && self.diagnosis.excluded.iter().all(|(_, why)| why.is_fault())
            && self.profile.findings.iter().all(|own| !own.code.is_unexplained())
    }

    /// The simplest of the best conventions for all the sensors, or else of each that was misread.
    pub fn better_conventions(&self) -> Vec<&ConventionFix> {
        let misread = self.diagnosis.excluded.iter().filter_map(|(_, why)| match why {
            Exclusion::Misread(advice) => Some(&advice.conventions[0]),
            _ => None,
        });
        // Each convention is against the present system, so one of all the sensors would undo the others.
        self.diagnosis
            .convention
            .as_ref()
            .map_or_else(|| misread.collect(), |advice| vec![&advice.conventions[0]])
    }

    /// The other grids that fit as well as the present one.
    pub fn equivalent_conventions(&self, context: Context) -> Result<Vec<ConventionFix>> {
        let instrument = self.opened.system.instrument();
        Ok(self.diagnosis.fit.equivalent_conventions(&instrument, self.opened.is_flat(), context)?)
    }
}
